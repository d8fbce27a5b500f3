//! A subscriber that replays its diffs, and checks that none was needless.

use fastrand::Rng;
use rilldb::{Batch, Database, Diff, Document, Id, Live};

use super::naive::{Query, Tables};
use super::random;
use crate::engine::values;

pub struct Watcher {
    pub query: Query,
    pub live: Live,
    mirror: Vec<Document>,
    started: bool,
}

/// How many rows must be removed, inserted, updated and moved.
fn fewest_diffs(old: &[Document], new: &[Document]) -> [usize; 4] {
    let old_ids: Vec<Id> = old.iter().map(Document::id).collect();
    let kept: Vec<_> = (new.iter())
        .filter_map(|row| Some((old_ids.iter().position(|id| *id == row.id())?, row)))
        .collect();
    let mut runs: Vec<usize> = Vec::new();
    for (rank, _) in &kept {
        let earlier = runs.iter().zip(&kept).filter(|(_, (other, _))| other < rank);
        runs.push(1 + earlier.map(|(run, _)| *run).max().unwrap_or(0));
    }
    let updated = kept.iter().filter(|(rank, row)| old[*rank] != **row).count();
    let moved = kept.len() - runs.into_iter().max().unwrap_or(0);
    [old.len() - kept.len(), new.len() - kept.len(), updated, moved]
}

impl Watcher {
    pub fn new(db: &Database, query: Query) -> Self {
        let live = random::cursor(db, &query).live().unwrap();
        Self { query, live, mirror: Vec::new(), started: false }
    }

    /// Changes the window, or the whole query.
    pub fn change(&mut self, rng: &mut Rng, db: &Database) {
        if rng.bool() {
            let (stage, (skip, limit)) =
                (self.query.stages.last_mut().unwrap(), random::window(rng));
            (stage.skip, stage.limit) = (skip, limit);
            self.live.set_window(skip, limit.unwrap_or(usize::MAX)).unwrap();
        } else {
            self.query = random::query(rng, 0);
            self.live.requery(&random::cursor(db, &self.query)).unwrap();
        }
    }

    pub fn replay(&mut self, batch: &Batch<Document>) {
        let old = self.mirror.clone();
        batch.apply(&mut self.mirror);
        assert_eq!(self.mirror, self.live.rows());
        if !std::mem::replace(&mut self.started, true) {
            return assert!(matches!(batch.diffs(), [Diff::Reset { .. }]));
        }
        let mut counts = [0; 4];
        for diff in batch.diffs() {
            counts[match diff {
                Diff::Remove { row, .. } if old.contains(row) => 0,
                Diff::Insert { .. } => 1,
                Diff::Update { .. } => 2,
                Diff::Move { .. } => 3,
                other => panic!("unexpected {other:?}"),
            }] += 1;
        }
        let fewest = fewest_diffs(&old, &self.mirror);
        assert_ne!(fewest, [0; 4], "a batch that changes nothing: {batch:?}");
        assert_eq!(counts[..3], fewest[..3], "{old:?} {batch:?}");
        // A changed row moves, even where moving an untouched neighbour would take fewer steps.
        assert_eq!(counts[3] == 0, fewest[3] == 0, "{old:?} {batch:?}");
        assert!(counts[3] + counts[1] < self.mirror.len().max(counts[1] + 1), "{batch:?}");
    }

    #[track_caller]
    pub fn expect(&self, tables: &Tables) {
        let (shown, expected) = (values(&self.mirror), self.query.answer(tables));
        assert_eq!(super::text(shown.into()), super::text(expected.into()), "{:?}", self.query);
    }

    pub fn catch_up(&mut self, tables: &Tables) {
        while let Some(batch) = self.live.try_recv() {
            self.replay(&batch);
        }
        self.expect(tables);
    }
}
