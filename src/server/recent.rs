//! The latest commits, from which all clients of `/changes` are served.
//!
//! One consumer fills the window, and acknowledges a commit only as it leaves. So after a restart
//! the window holds what it held, with all that happened meanwhile.

use std::collections::{BTreeMap, VecDeque};

use tokio::sync::{Mutex, watch};
use xxhash_rust::xxh3::xxh3_64;

use super::failure::{Failure, Outcome};
use super::shared::Shared;
use crate::{Consumer, Database, Delivery, Error, ErrorKind, Result};

const MOST_BYTES: usize = 32 << 20;
const MOST_PLACES: usize = 8;
/// How many commits go in at a time, before the clients have a turn.
const BATCH: usize = 256;

/// It starts with the first client, since a database without a consumer keeps no history.
#[derive(Debug, Default)]
pub(super) struct Recent(Mutex<BTreeMap<Option<String>, watch::Receiver<Window>>>);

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

impl Recent {
    /// Once it has caught up. Rows below the top level need a window that looks for them.
    pub async fn window(
        &self,
        shared: &Shared,
        place: Option<&str>,
    ) -> Outcome<watch::Receiver<Window>> {
        let (mut known, place) = (self.0.lock().await, place.map(str::to_owned));
        known.retain(|_, window| window.has_changed().is_ok());
        let places = known.keys().flatten().count();
        if place.is_some() && places >= MOST_PLACES && !known.contains_key(&place) {
            return Err(Failure::too_many(format!(
                "the server keeps the changes of at most {MOST_PLACES} collections below the top level"
            )));
        }
        let mut window = known.entry(place.clone()).or_insert_with(|| start(shared, place)).clone();
        drop(known);
        let has_ended = window.wait_for(|window| window.is_filled).await.is_err();
        if has_ended { Err(ended(&window)) } else { Ok(window) }
    }
}

fn start(shared: &Shared, place: Option<String>) -> watch::Receiver<Window> {
    let (window, receiver) = watch::channel(Window::default());
    let (db, stopped) = (shared.db.clone(), shared.stopped());
    tokio::spawn(async move {
        tokio::select! {
            outcome = fill(&db, place.as_deref(), &window) => window.send_modify(|it| it.failure = outcome.err()),
            () = stopped => {}
        }
    });
    receiver
}

/// Several servers may share a database.
async fn free_consumer(db: &Database, place: Option<&str>) -> Result<Consumer> {
    let suffix =
        place.map(|name| format!("-{:016x}", xxh3_64(name.as_bytes()))).unwrap_or_default();
    let mut count = 1;
    loop {
        match db.try_consumer(&format!("rilldb-server-{count}{suffix}")).await? {
            Some(consumer) => return Ok(consumer),
            None => count += 1,
        }
    }
}

async fn fill(db: &Database, place: Option<&str>, window: &watch::Sender<Window>) -> Result<()> {
    let mut consumer = free_consumer(db, place).await?;
    if let Some(place) = place {
        consumer = consumer.collection(place);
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
