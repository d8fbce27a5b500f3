//! Laying documents out as columns, for the printed table and the live one.

use std::collections::HashMap;

use rilldb::Document;
use unicode_width::{UnicodeWidthChar, UnicodeWidthStr};

use crate::output::inert;

/// The spaces between two columns.
pub const GAP: usize = 2;
/// Text is not squeezed below this; rather, columns are left out.
const NARROWEST: usize = 16;
/// No cell needs more characters than this, however long its value.
const LONGEST: usize = 400;
/// Documents that are used as maps have keys without end.
const MOST: usize = 500;

#[derive(Clone, Debug)]
pub struct Column {
    key: String,
    pub width: usize,
    /// Numbers are aligned to the right, and not squeezed.
    is_numeric: bool,
}

/// The top-level fields seen so far, in order of appearance. They only ever grow, so a live table
/// does not jitter.
#[derive(Debug, Default)]
pub struct Columns {
    columns: Vec<Column>,
    positions: HashMap<String, usize>,
}

fn shown(text: &str) -> String {
    let end = text.char_indices().nth(LONGEST).map_or(text.len(), |(at, _)| at);
    inert(&text[..end]).into_owned()
}

fn cell(value: rilldb::ValueRef<'_>) -> String {
    value.as_str().map_or_else(|| shown(&value.to_string()), shown)
}

impl Columns {
    pub fn len(&self) -> usize {
        self.columns.len()
    }

    /// Makes room for these rows.
    pub fn measure(&mut self, rows: &[Document]) {
        for (key, value) in rows.iter().flat_map(|row| row.root().fields()) {
            let position = match self.positions.get(key) {
                Some(position) => *position,
                None if self.len() == MOST => continue,
                None => {
                    self.positions.insert(key.into(), self.len());
                    let width = shown(key).width().max(1);
                    self.columns.push(Column { key: key.into(), width, is_numeric: true });
                    self.len() - 1
                }
            };
            let column = &mut self.columns[position];
            column.width = column.width.max(cell(value).width());
            column.is_numeric &= value.is_null() || value.as_f64().is_some();
        }
    }

    /// The columns from `first` on that fit into `room`, with the widest texts cut down.
    pub fn fit(&self, first: usize, room: usize) -> Vec<Column> {
        let capped = |column: &Column, cap: usize| {
            if column.is_numeric { column.width } else { column.width.min(cap) }
        };
        let fits = |columns: &[Column], cap: usize| {
            columns.iter().map(|column| capped(column, cap) + GAP).sum::<usize>() <= room + GAP
        };
        let rest = self.columns.get(first..).unwrap_or_default();
        let count = (2..=rest.len()).take_while(|n| fits(&rest[..*n], NARROWEST)).last();
        let kept = &rest[..count.unwrap_or(rest.len().min(1))];
        let cap = (NARROWEST..=room.min(LONGEST)).take_while(|cap| fits(kept, *cap)).last();
        let width = |column| capped(column, cap.unwrap_or(NARROWEST)).min(room.max(1));
        kept.iter().map(|column| Column { width: width(column), ..column.clone() }).collect()
    }
}

impl Column {
    pub fn heading(&self) -> String {
        self.padded(shown(&self.key))
    }

    pub fn cell(&self, row: &Document) -> String {
        self.padded(row.root().field(&self.key).map(cell).unwrap_or_default())
    }

    fn padded(&self, mut text: String) -> String {
        if text.width() > self.width {
            let mut used = 0;
            let fitting = text.chars().take_while(|character| {
                used += character.width().unwrap_or(0);
                used < self.width
            });
            text = fitting.chain(['…']).collect();
        }
        let padding = " ".repeat(self.width.saturating_sub(text.width()));
        if self.is_numeric { padding + &text } else { text + &padding }
    }
}
