//! What a file shows of the habits of whoever keeps it, so that a write can follow them. These are
//! pure functions of documents: `database/write` applies them.

mod dates;
mod db_json;
mod ids;
mod logs;
mod owners;
mod sencillo;

pub(crate) use dates::{Spelling, has_new_date, respell_dates};
pub(crate) use db_json::{is_db_json_id, type_in_db_json};
pub(crate) use ids::{IdForm, twin_of};
pub(crate) use logs::{LogOwner, LogSigns};
pub(crate) use owners::{CATALOGUES, Entry, Owner, Shelf};
pub(crate) use sencillo::{STATS, sencillo_buckets};

use crate::document::Document;
use crate::tables::Rows;

/// The rows that a new one takes after: the last eight, newest first, and the first. An emptied
/// collection has the id of the one that left last.
pub(crate) fn neighbours(rows: &Rows) -> impl Iterator<Item = &Document> {
    let newest = rows.len().saturating_sub(8)..rows.len();
    let first = (newest.start > 0).then_some(0);
    let present = newest.rev().chain(first).filter_map(|rank| Some(&rows.nth(rank)?.doc));
    present.chain(rows.last_removed.iter().filter(|_| rows.is_empty()))
}
