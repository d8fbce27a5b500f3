//! The strings of a document that a text index takes.

use std::ops::Range;

use smallvec::SmallVec;

use super::segment::Held;
use crate::document::{Document, ValueRef};
use crate::query::Scope;

/// Strings outside the index's fields are taken too while they weigh no more than this together.
/// Otherwise an id or a status would leave every document to be read by a search without `fields`.
const FEW_OTHERS: usize = 1024;
/// What a string weighs beside its bytes, and a document beside its strings.
const STRING_WEIGHT: usize = 20;
const DOCUMENT_WEIGHT: usize = 32;

#[derive(PartialEq)]
pub(super) struct Strings<'d> {
    /// Those that lead to each string in turn.
    keys: SmallVec<[&'d str; 16]>,
    strings: SmallVec<[(Range<usize>, &'d [u8]); 8]>,
    pub held: Held,
}

impl<'d> Strings<'d> {
    pub fn of(doc: &'d Document, fields: &Scope) -> Self {
        let mut all =
            Self { keys: SmallVec::new(), strings: SmallVec::new(), held: Held::Everything };
        all.collect(doc.root(), &mut SmallVec::new());
        if all.weight() <= FEW_OTHERS {
            return all;
        }
        let others = all.iter().filter(|(keys, _)| !fields.has_place(keys));
        if others.map(|(_, text)| STRING_WEIGHT + text.len()).sum::<usize>() > FEW_OTHERS {
            all.strings.retain(|(keys, _)| fields.has_place(&all.keys[keys.clone()]));
            all.held = Held::Named;
        }
        all
    }

    fn collect(&mut self, value: ValueRef<'d>, way: &mut SmallVec<[&'d str; 8]>) {
        if let Some(text) = value.string_bytes() {
            let start = self.keys.len();
            self.keys.extend_from_slice(way);
            return self.strings.push((start..self.keys.len(), text));
        }
        for item in value.items() {
            self.collect(item, way);
        }
        for (key, child) in value.fields() {
            way.push(key);
            self.collect(child, way);
            way.pop();
        }
    }

    pub fn len(&self) -> usize {
        self.strings.len()
    }

    /// Each with the keys that lead to it.
    pub fn iter(&self) -> impl Iterator<Item = (&[&'d str], &'d [u8])> {
        self.strings.iter().map(|(keys, text)| (&self.keys[keys.clone()], *text))
    }

    /// A measure of the work of packing them, in about bytes.
    pub fn weight(&self) -> usize {
        let strings = self.strings.iter().map(|(_, text)| STRING_WEIGHT + text.len());
        DOCUMENT_WEIGHT + strings.sum::<usize>()
    }
}
