//! Holding a consumer's name for a while, by the server's clock, and again and again.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use mongodb::bson::{DateTime, Document, doc};

use crate::error::{Error, ErrorKind, Result};
use crate::storage::feed::{Bookmark, Place};
use crate::storage::mongodb::CONSUMERS;
use crate::storage::mongodb::link::Link;

const TERM_MILLIS: i32 = 10_000;
const RENEWAL: Duration = Duration::from_secs(2);
/// If giving it up takes longer, it runs out by itself.
const FAREWELL: Duration = Duration::from_secs(1);

pub(super) struct Lease {
    link: Arc<Link>,
    name: String,
    holder: String,
    is_over: AtomicBool,
}

/// Gives the consumer's document, if one matched. The change is one that may be repeated.
fn modify(link: &Link, query: Document, change: Document) -> Result<Option<Document>> {
    let mut command = doc! {"findAndModify": CONSUMERS, "query": query};
    command.extend(change);
    command.insert("writeConcern", doc! {"w": "majority", "wtimeout": link.patience_millis()});
    let reply = link.command(command)?;
    if let Some(cause) = reply.get("writeConcernError") {
        let message = format!("no majority confirmed a consumer's position: {cause}");
        return Err(Error::new(ErrorKind::Unavailable, message).within(&link.shown));
    }
    Ok(reply.get_document("value").ok().cloned())
}

fn if_free(name: &str) -> Document {
    doc! {"_id": name, "$expr": {"$lte": ["$until", "$$NOW"]}}
}

fn term_for(holder: &str) -> Document {
    let term = doc! {"holder": holder, "until": {"$add": ["$$NOW", TERM_MILLIS]}};
    doc! {"update": [{"$set": term}]}
}

pub(super) fn remove_if_free(link: &Link, name: &str) -> Result<bool> {
    Ok(modify(link, if_free(name), doc! {"remove": true})?.is_some())
}

impl Lease {
    /// With the consumer's document, which starts at `now` if it is new.
    pub fn try_take(
        link: &Arc<Link>,
        name: &str,
        now: &str,
    ) -> Result<Option<(Arc<Self>, Document)>> {
        let first = doc! {"place": now, "until": DateTime::from_millis(0)};
        modify(link, doc! {"_id": name}, doc! {"update": {"$setOnInsert": first}, "upsert": true})?;
        let holder = uuid::Uuid::new_v4().simple().to_string();
        let Some(stored) = modify(link, if_free(name), term_for(&holder))? else { return Ok(None) };
        let (link, name) = (Arc::clone(link), name.to_owned());
        let lease = Arc::new(Self { link, name, holder, is_over: AtomicBool::new(false) });
        let weak = Arc::downgrade(&lease);
        std::thread::Builder::new().name("rilldb-lease".to_owned()).spawn(move || {
            loop {
                std::thread::sleep(RENEWAL);
                let Some(lease) = weak.upgrade().filter(|lease| lease.check().is_ok()) else {
                    return;
                };
                // After an outage it is still ours, unless somebody has taken it.
                let _ = lease.update(term_for(&lease.holder));
            }
        })?;
        Ok(Some((lease, stored)))
    }

    pub fn check(&self) -> Result<()> {
        if !self.is_over.load(Relaxed) {
            return Ok(());
        }
        let message = format!("this process no longer holds the consumer `{}`", self.name);
        Err(Error::new(ErrorKind::Busy, message).within(&self.link.shown))
    }

    fn if_ours(&self) -> Document {
        doc! {"_id": &self.name, "holder": &self.holder}
    }

    fn update(&self, change: Document) -> Result<()> {
        if modify(&self.link, self.if_ours(), change)?.is_none() {
            self.is_over.store(true, Relaxed);
        }
        self.check()
    }

    pub fn give_up(&self) {
        if self.is_over.swap(true, Relaxed) {
            return;
        }
        let free = doc! {"$set": {"holder": null, "until": DateTime::from_millis(0)}};
        let command = doc! {"findAndModify": CONSUMERS, "query": self.if_ours(), "update": free};
        let _ = self.link.run(|db| async move {
            drop(tokio::time::timeout(FAREWELL, db.run_command(command).into_future()).await);
            Ok(())
        });
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        self.give_up();
    }
}

impl Bookmark for Lease {
    fn set(&self, place: &Place, event: Option<&str>) -> Result<()> {
        let Place::Token(place) = place else { return Ok(()) };
        self.update(doc! {"update": {"$set": {"place": &**place, "event": event}}})
    }

    fn is_remote(&self) -> bool {
        true
    }
}

/// The bookmark of a consumer of which nothing lasts.
pub(super) struct Unnamed;

impl Bookmark for Unnamed {
    fn set(&self, _: &Place, _: Option<&str>) -> Result<()> {
        Ok(())
    }
}
