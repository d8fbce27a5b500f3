//! Finding the row that a journal entry means.

use crate::commit::Row;
use crate::document::{ValueRef, View};
use crate::storage::file::journal::Known;
use crate::tables::Rows;

/// How far the ranks that an entry gives can be trusted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Ranks {
    /// The rows are those that its writer had.
    Exact,
    /// An edit may have moved them.
    Approximate,
}

pub(super) struct Finder {
    ranks: Ranks,
    /// How far the last row without an id had shifted from its recorded rank.
    shift: isize,
}

impl Finder {
    pub fn new(ranks: Ranks) -> Self {
        Self { ranks, shift: 0 }
    }

    /// The temporary ids of a foreign entry name none of our rows.
    pub fn find(&mut self, rows: &Rows, known: &Known, is_foreign: bool) -> Option<Known> {
        if let Some(row) = rows.get(known.doc.id_value()) {
            return Some(Known::of(row, rows));
        }
        let is_anonymous = known.doc.has_temporary_id();
        // Its writer may have been told another id field than we were.
        // Rows that were lifted for this replay have new temporary ids, too.
        let may_be_there =
            if is_anonymous { is_foreign || rows.is_nested() } else { rows.census.temporary > 0 };
        if !may_be_there {
            return None;
        }
        let by_rank = if is_anonymous { self.by_rank(rows, known) } else { None };
        let found = Known::of(by_rank.or_else(|| only_match(rows, known))?, rows);
        self.shift = found.rank as isize - known.rank as isize;
        Some(found)
    }

    fn by_rank<'r>(&self, rows: &'r Rows, known: &Known) -> Option<&'r Row> {
        // Rows that are wholly alike can stand for each other, but not those that merely look it.
        if known.is_summary && self.ranks == Ranks::Approximate {
            return None;
        }
        let ranks = [Some(known.rank), known.rank.checked_add_signed(self.shift)];
        let is_it =
            |row: &&Row| known.describes(&row.doc) || rounds_to(row.doc.root(), known.doc.root());
        ranks.into_iter().flatten().filter_map(|rank| rows.nth(rank)).find(is_it)
    }
}

/// Of several with the same contents, there is no telling which was meant.
fn only_match<'r>(rows: &'r Rows, known: &Known) -> Option<&'r Row> {
    let mut matches = rows.iter().filter(|row| known.describes(&row.doc));
    matches.next().filter(|_| matches.next().is_none())
}

/// Whether it is the same value as format 1 recorded it, with integers beyond 64 bits as floats.
fn rounds_to(exact: ValueRef<'_>, recorded: ValueRef<'_>) -> bool {
    match (exact.view(), recorded.view()) {
        (View::Array(a), View::Array(b)) => {
            a.len() == b.len() && a.iter().zip(b.iter()).all(|(a, b)| rounds_to(a, b))
        }
        (View::Object(a), View::Object(b)) => {
            a.len() == b.len()
                && a.iter().all(|(key, a)| b.get(key).is_some_and(|b| rounds_to(a, b)))
        }
        _ => match (exact.big_integer(), recorded.big_integer()) {
            (Some(integer), None) => recorded.as_f64() == Some(integer.to_f64()),
            _ => exact == recorded,
        },
    }
}
