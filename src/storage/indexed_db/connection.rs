//! The three object stores, and the transactions on them.
//!
//! Every transaction is issued whole and committed at once, without looking at a result in between.
//! The browser can then finish it alone, so a tab that stops running holds up no other.

use js_sys::{Array, Promise};
use wasm_bindgen::prelude::*;
use wasm_bindgen_futures::JsFuture;

use super::web::{self, Database, Exception, Request, Transaction, error_of, option};
use crate::error::{Error, ErrorKind, Result};
use crate::storage::Durability;

/// The version of the IndexedDB database, which stands for these stores and their records.
const FORMAT: u32 = 1;

/// One entry, whose key is the number of the latest commit. Its value is a constant under a unique
/// index, so adding the next fails unless the writer knew which one to delete.
const HEAD: &str = "head";
/// The recent commits, by their numbers, which count up from 1.
const LOG: &str = "log";
/// All the data, by the number of the last commit in it.
const SNAPSHOTS: &str = "snapshots";

pub(super) struct Connection {
    database: Database,
    durability: &'static str,
    _on_version_change: Closure<dyn Fn()>,
}

/// What was stored after some commit.
pub(super) struct News {
    pub head: u64,
    /// The number of the latest snapshot, or 0.
    pub snapshot: u64,
    /// The commits up to `head`, as far back as the log has them.
    pub commits: Array,
}

pub(super) struct Snapshot {
    pub number: u64,
    pub record: JsValue,
}

#[derive(Clone, Copy)]
enum Mode {
    Read,
    Write,
}

impl Connection {
    pub async fn open(name: &str, durability: Durability) -> Result<Self> {
        let request = web::open_database(name, FORMAT).map_err(|thrown| error_of(Some(thrown)))?;
        let upgrading: Request = JsValue::clone(&request).unchecked_into();
        let create = Closure::<dyn Fn()>::new(move || create_stores(&upgrading));
        request.set_onupgradeneeded(create.as_ref());
        let opened = Promise::new(&mut |resolve, reject| {
            request.set_onsuccess(&resolve);
            request.set_onerror(&reject);
        });
        JsFuture::from(opened).await.map_err(|_| error_of(request.error()))?;

        let database: Database = request.result().unchecked_into();
        // Whoever deletes or upgrades the database waits for every connection to close.
        let closing = database.clone();
        let on_version_change = Closure::<dyn Fn()>::new(move || closing.close());
        database.set_onversionchange(on_version_change.as_ref());
        let durability = if durability == Durability::Sync { "strict" } else { "relaxed" };
        Ok(Self { database, durability, _on_version_change: on_version_change })
    }

    pub async fn news_after(&self, known: u64) -> Result<News> {
        let read = |transaction: &Transaction| {
            Ok([
                transaction.store(HEAD)?.keys()?,
                transaction.store(SNAPSHOTS)?.keys()?,
                transaction.store(LOG)?.values(&web::keys_from((known + 1) as f64))?,
            ])
        };
        let [head, snapshots, commits] = self.run(Mode::Read, read).await?;
        Ok(News { head: last_key(&head), snapshot: last_key(&snapshots), commits: list(&commits) })
    }

    pub async fn latest_snapshot(&self) -> Result<Option<Snapshot>> {
        let read = |transaction: &Transaction| {
            let snapshots = transaction.store(SNAPSHOTS)?;
            Ok([snapshots.keys()?, snapshots.values(&JsValue::UNDEFINED)?])
        };
        let [keys, records] = self.run(Mode::Read, read).await?;
        let number = last_key(&keys);
        Ok((number > 0).then(|| Snapshot { number, record: list(&records).pop() }))
    }

    /// Stores the commit that follows `known`, unless somebody else has.
    pub async fn append(&self, known: u64, record: &str) -> Result<()> {
        let next = (known + 1) as f64;
        let write = |transaction: &Transaction| {
            let head = transaction.store(HEAD)?;
            head.delete(&(known as f64).into())?;
            head.add(&0.into(), next)?;
            transaction.store(LOG)?.add(&record.into(), next)
        };
        let Err(error) = self.run(Mode::Write, write).await else { return Ok(()) };
        // Browsers differ in what they call a broken constraint after an early commit.
        match self.run(Mode::Read, |transaction| transaction.store(HEAD)?.keys()).await {
            Ok(head) if last_key(&head) != known => {
                Err(Error::new(ErrorKind::Conflict, "another tab wrote first"))
            }
            _ => Err(error),
        }
    }

    /// Stores the data as of commit `number`, and forgets the commits before `first_kept`.
    pub async fn store_snapshot(&self, number: u64, record: &str, first_kept: u64) -> Result<()> {
        debug_assert!(0 < first_kept && first_kept <= number + 1);
        let write = |transaction: &Transaction| {
            let snapshots = transaction.store(SNAPSHOTS)?;
            snapshots.delete(&web::keys_up_to(number as f64))?;
            snapshots.put(&record.into(), number as f64)?;
            transaction.store(LOG)?.delete(&web::keys_up_to((first_kept - 1) as f64))
        };
        self.run(Mode::Write, write).await
    }

    /// Transactions that are under way still finish.
    pub fn close(&self) {
        self.database.set_onversionchange(&JsValue::NULL);
        self.database.close();
    }

    async fn run<R>(
        &self,
        mode: Mode,
        issue: impl FnOnce(&Transaction) -> std::result::Result<R, Exception>,
    ) -> Result<R> {
        let stores = Array::of3(&HEAD.into(), &LOG.into(), &SNAPSHOTS.into());
        let mode = match mode {
            Mode::Read => "readonly",
            Mode::Write => "readwrite",
        };
        let transaction = self
            .database
            .transaction(&stores, mode, &option("durability", self.durability))
            .map_err(|thrown| error_of(Some(thrown)))?;
        let requests = match issue(&transaction) {
            Ok(requests) => requests,
            Err(thrown) => {
                // Otherwise the requests so far would be committed.
                let _ = transaction.abort();
                return Err(error_of(Some(thrown)));
            }
        };
        let ended = Promise::new(&mut |resolve, reject| {
            transaction.set_oncomplete(&resolve);
            transaction.set_onabort(&reject);
        });
        // Without this it still commits or aborts, only later.
        let _ = transaction.commit();
        JsFuture::from(ended).await.map_err(|_| error_of(transaction.error()))?;
        Ok(requests)
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.close();
    }
}

fn create_stores(opening: &Request) {
    let database: Database = opening.result().unchecked_into();
    database.create_store(HEAD).create_index("only", "", &option("unique", true));
    database.create_store(LOG);
    database.create_store(SNAPSHOTS);
}

fn list(request: &Request) -> Array {
    request.result().unchecked_into()
}

/// 0 if there is none.
fn last_key(keys: &Request) -> u64 {
    // Beyond 53 bits it is no number of ours, and counting on from it could overflow.
    list(keys).pop().as_f64().map_or(0, |key| (key as u64).min(1 << 53))
}
