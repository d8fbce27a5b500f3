//! Updating or removing many rows in one pass over their table.
//!
//! It comes to what `rows.rs` would do a row at a time, errors included. So it is only for rows
//! that nothing needs to see one by one: no model, and no other store's bookkeeping.

use super::catalogues::catalogue_key;
use super::rows::{about, check_id_is_kept};
use super::target::Target;
use super::transaction::RawTransaction;
use crate::budget::Meter;
use crate::commit::{Change, ChangeSet, Name, Row};
use crate::conventions::has_new_date;
use crate::document::{BATCH, Builder, Document};
use crate::error::Result;
use crate::query::{self, Node, Rewrite};
use crate::runtime::{HAS_THREADS, in_pieces};
use crate::tables::Rows;

/// Fewer rows are as quickly written one by one.
const MANY: usize = 1024;
/// A piece is worth starting a thread for.
const ROWS_A_PIECE: usize = 1024;

impl RawTransaction {
    pub(super) fn can_write_in_bulk(&mut self, target: &Target, rows: usize) -> bool {
        // A browser is spared the code.
        if !HAS_THREADS || rows < MANY {
            return false;
        }
        let (name, engine) = (&target.name, &self.engine);
        target.model.is_none()
            && engine.references_to(name).next().is_none()
            && engine.lazy().is_none_or(|lazy| lazy.partition_key(name).is_none())
            && engine.data_files().is_none_or(|files| files.log_signs(name).is_none())
            && catalogue_key(name).is_none()
            && !self.has_owner(name)
            && self.stage.state().table(name).coverage.covers(&Node::ALWAYS)
    }

    /// `matches` are in file order.
    pub(super) fn update_in_bulk(
        &mut self,
        target: &Target,
        matches: Vec<Row>,
        rewrite: &Rewrite,
        context: query::Target<'_>,
        meter: &Meter,
    ) -> Result<ChangeSet> {
        let rows = self.stage.state().table(&target.name).rows.clone();
        let new_version = |row: &Row| {
            meter.check()?;
            let new = Builder::with(|out| {
                rewrite.apply_within(&row.doc, context, meter, out)?;
                Result::<_>::Ok(row.doc.with_contents(out.value()))
            })?;
            self.checked_version(target, &rows, &row.doc, new)
        };
        // The application's code is promised its caller's thread.
        let calls_out =
            rewrite.has_closure() || context.filter.has_closure() || target.is_checked();
        let pieces = matches.chunks(if calls_out { usize::MAX } else { ROWS_A_PIECE });
        let pieces = in_pieces(pieces, |piece| {
            let mut versions = Vec::with_capacity(piece.len());
            for batch in piece.chunks(BATCH) {
                batch.iter().for_each(|row| row.doc.touch_widely());
                for row in batch {
                    versions.push(new_version(row)?);
                }
            }
            Ok(versions)
        });
        let pieces: Vec<Vec<Option<Document>>> = pieces.into_iter().collect::<Result<_>>()?;

        let mut changes = Vec::with_capacity(matches.len());
        for (old, new) in matches.into_iter().zip(pieces.into_iter().flatten()) {
            if let Some(doc) = new {
                let new = Row { order: old.order, doc };
                changes.push(Change::new(target.name.clone(), Some(old), Some(new)));
            }
        }
        self.stage.put_all(&target.name, changes)
    }

    /// The version as it is to be stored; `None` if it comes to no change.
    fn checked_version(
        &self,
        target: &Target,
        rows: &Rows,
        old: &Document,
        mut new: Document,
    ) -> Result<Option<Document>> {
        if self.engine.data_files().is_some() && has_new_date(new.root(), Some(old.root())) {
            new = self.with_dates_respelt(target, Some(old), &new, None);
        }
        if new == *old {
            return Ok(None);
        }
        check_id_is_kept(rows, old, &new)?;
        self.check_fits(&target.name, rows, &new)?;
        target.check_type(&new).map_err(|error| about(&target.name, &new, error))?;
        Ok(Some(new))
    }

    /// `matches` are in file order.
    pub(super) fn remove_in_bulk(&mut self, name: &Name, matches: Vec<Row>) -> Result<ChangeSet> {
        let removal = |row| Change::new(name.clone(), Some(row), None);
        let changes: Vec<Change> = matches.into_iter().map(removal).collect();
        self.stage.put_all(name, changes)
    }
}
