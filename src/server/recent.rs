//! The latest commits, from which all clients of `/changes` are served.
//!
//! One consumer fills the window, and acknowledges a commit only as it leaves. So after a restart
//! the window holds what it held, with all that happened meanwhile.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{Mutex, watch};
use xxhash_rust::xxh3::xxh3_64;

use super::shared::Shared;
use crate::protocol::failure::{Failure, Outcome};
use crate::{Consumer, Database, Delivery, Error, ErrorKind, Result};

const MOST_BYTES: usize = 32 << 20;
const MOST_PLACES: usize = 8;
/// How many commits go in at a time, before the clients have a turn.
const BATCH: usize = 256;

/// It starts with the first client, since a database without a consumer keeps no history.
#[derive(Debug, Default)]
pub(super) struct Recent(Mutex<BTreeMap<Option<String>, Share>>);

#[derive(Debug, Default)]
pub(super) struct Window {
    commits: VecDeque<Delivery>,
    bytes: usize,
    /// How many have left, and the id of the last of them.
    left: u64,
    start: String,
    is_filled: bool,
    failure: Option<Error>,
}

impl Window {
    /// The index that the next commit will have.
    pub fn end(&self) -> u64 {
        self.left + self.commits.len() as u64
    }

    /// The id by which to resume at an index that is in the window, or at its end.
    pub fn id_before(&self, index: u64) -> &str {
        let previous = (index - self.left).checked_sub(1);
        previous.map_or(&self.start, |at| self.commits[at as usize].id())
    }

    /// The index of the commit that has an event of this id, or that follows a commit of this id.
    pub fn find(&self, id: &str) -> Option<u64> {
        if id == self.start {
            return Some(self.left);
        }
        let at = self.commits.iter().rposition(|commit| id.starts_with(commit.id()))?;
        Some(self.left + at as u64 + u64::from(id == self.commits[at].id()))
    }

    /// Some commits from the index on; `None` if that one has left.
    pub fn from(&self, index: u64) -> Option<Vec<Delivery>> {
        let at = index.checked_sub(self.left)? as usize;
        Some(self.commits.range(at..).take(BATCH).cloned().collect())
    }

    /// Gives the last commit that had to leave. The newest stay whatever their size.
    fn add(&mut self, commits: Vec<Delivery>) -> Option<Delivery> {
        let (count, mut last) = (commits.len(), None);
        self.bytes += commits.iter().map(Delivery::size).sum::<usize>();
        self.commits.extend(commits);
        while self.bytes > MOST_BYTES
            && self.commits.len() > count
            && let Some(oldest) = self.commits.pop_front()
        {
            self.bytes -= oldest.size();
            self.left += 1;
            oldest.id().clone_into(&mut self.start);
            last = Some(oldest);
        }
        last
    }
}

/// Why nothing more comes into the window.
pub(super) fn ended(window: &watch::Receiver<Window>) -> Failure {
    window.borrow().failure.clone().unwrap_or_else(closed).into()
}

fn closed() -> Error {
    Error::new(ErrorKind::Closed, "the database is closed")
}

/// Rows below the top level, which need a window that looks for them.
#[derive(Clone)]
pub(super) struct Place {
    pub name: String,
    /// If not, nothing is kept for it beyond this run, since a client can make up any name.
    pub has_rows: bool,
}

/// A client's share of a window, which stays for as long as it has any.
#[derive(Clone, Debug)]
pub(super) struct Share {
    pub window: watch::Receiver<Window>,
    count: Arc<()>,
}

impl Recent {
    /// Once the window has caught up.
    pub async fn share(&self, shared: &Shared, place: Option<&Place>) -> Outcome<Share> {
        let (mut known, key) = (self.0.lock().await, place.map(|place| place.name.clone()));
        known.retain(|_, share| share.window.has_changed().is_ok());
        if key.is_some()
            && !known.contains_key(&key)
            && known.keys().flatten().count() >= MOST_PLACES
        {
            let unused = known
                .iter()
                .filter(|(name, it)| name.is_some() && Arc::strong_count(&it.count) == 1);
            let Some((emptiest, _)) = unused.min_by_key(|(_, share)| share.window.borrow().end())
            else {
                return Err(Failure::too_many(format!(
                    "clients are following {MOST_PLACES} collections below the top level, which is the limit"
                )));
            };
            let emptiest = emptiest.clone();
            known.remove(&emptiest);
        }
        let mut share = known.entry(key).or_insert_with(|| start(shared, place.cloned())).clone();
        drop(known);
        let has_ended = share.window.wait_for(|window| window.is_filled).await.is_err();
        if has_ended { Err(ended(&share.window)) } else { Ok(share) }
    }
}

fn start(shared: &Shared, place: Option<Place>) -> Share {
    let (window, receiver) = watch::channel(Window::default());
    let (db, stopped) = (shared.service.db.clone(), shared.stopped());
    tokio::spawn(async move {
        tokio::select! {
            // A server that is gone has dropped its windows too, and their consumers must stay.
            biased;
            () = stopped => {}
            outcome = keep(&db, place.as_ref(), &window) => window.send_modify(|it| it.failure = outcome.err()),
        }
    });
    Share { window: receiver, count: Arc::default() }
}

/// Fills the window. If that has to make room for another, its consumer goes with it.
async fn keep(db: &Database, place: Option<&Place>, window: &watch::Sender<Window>) -> Result<()> {
    let (consumer, name) = free_consumer(db, place).await?;
    tokio::select! {
        outcome = fill(consumer, place, window) => return outcome,
        () = window.closed(), if place.is_some() => {}
    }
    let Some(name) = name else { return Ok(()) };
    // A read that is under way holds the name a moment longer.
    for _ in 0..20 {
        tokio::time::sleep(Duration::from_millis(100)).await;
        if db.remove_consumer(&name).await.is_ok() {
            break;
        }
    }
    Ok(())
}

/// With its name, if it has one. Several servers may share a database.
async fn free_consumer(db: &Database, place: Option<&Place>) -> Result<(Consumer, Option<String>)> {
    let suffix = match place {
        None => String::new(),
        Some(Place { name, has_rows: true }) => format!("-{:016x}", xxh3_64(name.as_bytes())),
        Some(_) => return Ok((db.temporary_consumer().await?, None)),
    };
    let mut count = 1;
    loop {
        let name = format!("rilldb-server-{count}{suffix}");
        match db.try_consumer(&name).await? {
            Some(consumer) => return Ok((consumer, Some(name))),
            None => count += 1,
        }
    }
}

async fn fill(
    mut consumer: Consumer,
    place: Option<&Place>,
    window: &watch::Sender<Window>,
) -> Result<()> {
    if let Some(place) = place {
        consumer = consumer.collection(&place.name);
    }
    window.send_modify(|window| consumer.position().clone_into(&mut window.start));
    while let Some(first) = consumer.recv_waiting().await? {
        add(window, &mut consumer, first).await?;
    }
    window.send_modify(|window| window.is_filled = true);
    while let Some(first) = consumer.recv().await {
        add(window, &mut consumer, first?).await?;
    }
    Ok(())
}

async fn add(
    window: &watch::Sender<Window>,
    consumer: &mut Consumer,
    first: Delivery,
) -> Result<()> {
    let more = std::iter::from_fn(|| consumer.try_recv());
    let commits = [first].into_iter().chain(more).take(BATCH).collect();
    let mut left = None;
    window.send_modify(|window| left = window.add(commits));
    if let Some(left) = left {
        consumer.ack(&left).await?;
    }
    tokio::task::yield_now().await;
    Ok(())
}
