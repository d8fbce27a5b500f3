//! One tab's place in the log: reading on from there, adding to it, and shortening it.

use std::collections::VecDeque;

use wasm_bindgen::JsValue;

use super::connection::Connection;
use super::record::{Record, write_commit, write_snapshot};
use crate::error::{Error, ErrorKind, Result};
use crate::storage::backend::Label;
use crate::tables::{Contents, Draft, State};

/// What a commit counts for besides the documents that it replaces, since each costs a read.
const WASTE_PER_COMMIT: usize = 1 << 10;
/// The log is shortened when its waste exceeds both this and the data.
const LEAST_WASTE: usize = 512 << 10;
/// The latest commits stay, up to this much waste, for the tabs that are about to read them.
const KEPT_WASTE: usize = 64 << 10;

/// Whoever holds the data that the log leads to.
pub(super) trait Replica {
    fn contents(&self) -> Result<Contents>;

    /// Gives what [`Record::apply`] does.
    fn apply(&mut self, record: &Record) -> Result<usize>;
}

impl Replica for Contents {
    fn contents(&self) -> Result<Contents> {
        Ok(self.clone())
    }

    fn apply(&mut self, record: &Record) -> Result<usize> {
        Ok(record.apply(self))
    }
}

#[derive(Default)]
pub(super) struct Log {
    /// The number of the last commit that we have.
    position: u64,
    /// For each commit since the snapshot, the bytes that a new snapshot would save.
    wastes: VecDeque<usize>,
    total_waste: usize,
}

impl Log {
    pub fn is_empty(&self) -> bool {
        self.position == 0
    }

    pub async fn catch_up(
        &mut self,
        connection: &Connection,
        replica: &mut dyn Replica,
    ) -> Result<()> {
        loop {
            let news = connection.news_after(self.position).await?;
            if self.position + u64::from(news.commits.length()) == news.head {
                for commit in news.commits.iter() {
                    let record = read(&commit, "commit", self.position + 1)?;
                    self.advance(replica.apply(&record)?, &record.label);
                }
                self.forget_up_to(news.snapshot);
                return Ok(());
            }
            self.skip_to_snapshot(connection, replica).await?;
        }
    }

    /// For when the commits that we lack are no longer in the log.
    async fn skip_to_snapshot(
        &mut self,
        connection: &Connection,
        replica: &mut dyn Replica,
    ) -> Result<()> {
        let snapshot = connection.latest_snapshot().await?;
        let Some(snapshot) = snapshot.filter(|snapshot| snapshot.number > self.position) else {
            let message = format!("its log is incomplete after commit {}", self.position);
            return Err(Error::new(ErrorKind::InvalidFile, message));
        };
        let mut record = read(&snapshot.record, "snapshot", snapshot.number)?;
        record.rebase_on(&replica.contents()?);
        replica.apply(&record)?;
        *self = Self { position: snapshot.number, ..Self::default() };
        Ok(())
    }

    pub async fn append(
        &mut self,
        connection: &Connection,
        before: &State,
        draft: &Draft,
        label: &Label,
    ) -> Result<()> {
        connection.append(self.position, &write_commit(before, draft, label)).await?;
        let replaced = draft.changes.iter().filter_map(|change| change.before());
        self.advance(replaced.map(|doc| doc.size()).sum(), label);
        Ok(())
    }

    pub fn is_wasteful(&self, state: &State) -> bool {
        let data = || state.tables.values().map(|table| table.rows.census.bytes).sum();
        self.total_waste > LEAST_WASTE && self.total_waste > data()
    }

    /// Replaces all but the latest commits by `state`, which is what they lead to.
    pub async fn shorten(&mut self, connection: &Connection, state: &State) -> Result<()> {
        let mut waste = 0;
        let recent = self.wastes.iter().rev().take_while(|more| {
            waste += **more;
            waste <= KEPT_WASTE
        });
        let kept = recent.count().max(1);
        self.store_snapshot(connection, state, kept as u64).await
    }

    /// As [`shorten`](Self::shorten), and keeps no commit.
    pub async fn compact(&mut self, connection: &Connection, state: &State) -> Result<()> {
        if self.is_empty() { Ok(()) } else { self.store_snapshot(connection, state, 0).await }
    }

    async fn store_snapshot(
        &mut self,
        connection: &Connection,
        state: &State,
        kept: u64,
    ) -> Result<()> {
        // Even if it fails, so that the next try waits for as much waste again.
        self.forget_up_to(self.position);
        let record = write_snapshot(&state.contents());
        connection.store_snapshot(self.position, &record, self.position + 1 - kept).await
    }

    fn advance(&mut self, replaced: usize, label: &Label) {
        let waste = WASTE_PER_COMMIT + replaced + label.tag.as_ref().map_or(0, |tag| tag.len());
        self.position += 1;
        self.wastes.push_back(waste);
        self.total_waste = self.total_waste.saturating_add(waste);
    }

    fn forget_up_to(&mut self, snapshot: u64) {
        while self.wastes.len() as u64 > self.position.saturating_sub(snapshot) {
            let waste = self.wastes.pop_front().unwrap_or_default();
            self.total_waste = self.total_waste.saturating_sub(waste);
        }
    }
}

fn read(stored: &JsValue, what: &str, number: u64) -> Result<Record> {
    let record = stored.as_string().and_then(|json| Record::read(&json));
    record.ok_or_else(|| Error::new(ErrorKind::InvalidFile, format!("{what} {number} is damaged")))
}
