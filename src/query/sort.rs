//! Sort orders, as the keys that they give to documents.

use std::sync::Arc;

use serde_json::Value;
use smallvec::SmallVec;

use super::closure::Closure;
use super::collation::Collation;
use super::reads::Reads;
use super::search::Search;
use super::walk::until_array;
use crate::document::{
    Document, KeyBuf, Number, OwnedValue, Path, Rank, Segment, ValueRef, split_path,
};
use crate::error::{Error, Result};

const MAX_KEYS: usize = 32;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct SortKey {
    pub path: Path,
    pub descending: bool,
}

pub(crate) type SortKeys = SmallVec<[SortKey; 1]>;

impl SortKey {
    /// Reads `"-score,name"`. A blank text gives no keys.
    pub fn parse_list(text: &str) -> Result<SortKeys> {
        if text.trim().is_empty() {
            return Ok(SortKeys::new());
        }
        if text.trim_start().starts_with('{') || text.split(',').count() > MAX_KEYS {
            return Err(Error::query(format!(
                "expected up to {MAX_KEYS} fields, as in `-score,name`, found `{text:.80}`"
            )));
        }
        let parse = |part: &str| {
            let part = part.trim();
            let name = part.strip_prefix(['-', '+']).unwrap_or(part);
            if split_path(name).any(|key| key.is_empty()) {
                return Err(Error::query(format!("a field name is missing in `{text:.80}`")));
            }
            Ok(Self { path: Path::parse(name)?, descending: part.starts_with('-') })
        };
        text.split(',').map(parse).collect()
    }

    /// Whether it is `$relevance`, which in a query without a search is a field like any other.
    #[inline]
    pub fn is_relevance(&self) -> bool {
        self.path.is_key("$relevance")
    }

    /// Writes the key of a document that has no array on the path; false if it has one.
    #[cfg_attr(not(target_family = "wasm"), inline(always))]
    pub fn push_plain(&self, root: ValueRef<'_>, collation: &Collation, key: &mut KeyBuf) -> bool {
        if let Some(number) = self.path.known(root).and_then(ValueRef::number) {
            key.push_number(number, self.descending);
            return true;
        }
        self.push_any_plain(root, collation, key)
    }

    fn push_any_plain(&self, root: ValueRef<'_>, collation: &Collation, key: &mut KeyBuf) -> bool {
        let (value, _) = until_array(root, self.path.segments());
        let plain = !value.is_array();
        if plain {
            self.push(Some(value), collation, key);
        }
        plain
    }

    /// The value that it sorts by, or else the first array on its path.
    #[inline(always)]
    pub fn plain_value<'a>(&self, root: ValueRef<'a>) -> ValueRef<'a> {
        self.path.known(root).unwrap_or_else(|| until_array(root, self.path.segments()).0)
    }

    /// `None` is an empty array.
    #[cfg_attr(not(target_family = "wasm"), inline(always))]
    pub fn push(&self, value: Option<ValueRef<'_>>, collation: &Collation, key: &mut KeyBuf) {
        if let Some(number) = value.and_then(ValueRef::number) {
            return key.push_number(number, self.descending);
        }
        let start = key.len();
        match value {
            Some(value) => collation.push(value, key),
            None => key.push_rank(Rank::Nothing),
        }
        if self.descending {
            key.invert_from(start);
        }
    }
}

impl std::fmt::Display for SortKey {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}{}", if self.descending { "-" } else { "" }, self.path)
    }
}

type KeyFn = dyn Fn(&Document) -> Value + Send + Sync;

/// With no keys and no closure, every document gets the empty key.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Sort {
    pub keys: SortKeys,
    pub custom: Option<(Closure<KeyFn>, bool)>,
    pub collation: Collation,
    /// The searches whose scores add up to `$relevance`, once a plan has told it.
    pub searches: Option<Arc<[Search]>>,
}

/// How far one sort key has been followed into a document.
#[derive(Clone, Copy)]
enum Reach<'a, 'p> {
    Open(ValueRef<'a>, &'p [Segment]),
    /// `None` is an empty array.
    Done(Option<ValueRef<'a>>),
}

impl Sort {
    #[inline]
    pub fn none() -> &'static Self {
        static NONE: Sort = Sort {
            keys: SortKeys::new_const(),
            custom: None,
            collation: Collation::PLAIN,
            searches: None,
        };
        &NONE
    }

    #[inline]
    pub fn set_keys(&mut self, keys: SortKeys) {
        (self.keys, self.custom) = (keys, None);
    }

    pub fn set_closure(&mut self, key: Closure<KeyFn>, descending: bool) {
        (self.keys, self.custom) = (SortKeys::new(), Some((key, descending)));
    }

    pub fn is_empty(&self) -> bool {
        self.keys.is_empty() && self.custom.is_none()
    }

    #[inline]
    pub fn names_relevance(&self) -> bool {
        self.keys.iter().any(SortKey::is_relevance)
    }

    pub fn rank_by(&mut self, searches: Vec<Search>) {
        self.searches = (!searches.is_empty()).then(|| searches.into());
    }

    /// What the searches read is left out: their filters read it too.
    pub fn add_reads(&self, reads: &mut Reads) {
        self.keys.iter().for_each(|key| reads.add(key.path.head()));
        if self.custom.is_some() {
            *reads = Reads::Everything;
        }
    }

    /// Writes the document's key. An array sorts by its lowest item, or its highest when descending.
    ///
    /// The error is for two keys that lie in different arrays, which MongoDB refuses. The key is
    /// written all the same, from each array on its own, for a live cursor that must go on.
    pub fn push(&self, doc: &Document, key: &mut KeyBuf) -> Result<()> {
        if let Some((closure, descending)) = &self.custom {
            let start = key.len();
            let value = OwnedValue::from_serialize(&closure.0(doc));
            self.collation.push(value.as_ref().map_or(ValueRef::NULL, OwnedValue::get), key);
            if *descending {
                key.invert_from(start);
            }
            return Ok(());
        }
        if let Some(searches) = &self.searches {
            let scores = searches.iter().map(|search| search.score(doc.root()));
            return self.push_scored(doc, scores.fold(0, u32::saturating_add), key);
        }
        self.push_fields(&self.keys, doc, key)
    }

    /// As [`push`](Self::push), for a document whose `$relevance` is known.
    pub fn push_scored(&self, doc: &Document, score: u32, key: &mut KeyBuf) -> Result<()> {
        let mut outcome = Ok(());
        for keys in self.keys.chunk_by(|a, b| !a.is_relevance() && !b.is_relevance()) {
            match keys {
                [by] if by.is_relevance() => {
                    key.push_number(Number::Int(score.into()), by.descending)
                }
                fields => outcome = outcome.and(self.push_fields(fields, doc, key)),
            }
        }
        outcome
    }

    #[cfg_attr(not(target_family = "wasm"), inline(always))]
    fn push_fields(&self, keys: &[SortKey], doc: &Document, key: &mut KeyBuf) -> Result<()> {
        let start = key.len();
        if keys.iter().all(|by| by.push_plain(doc.root(), &self.collation, key)) {
            return Ok(());
        }
        key.truncate(start);
        self.push_through_arrays(keys, doc, key)
    }

    fn push_through_arrays(
        &self,
        keys: &[SortKey],
        doc: &Document,
        key: &mut KeyBuf,
    ) -> Result<()> {
        let lowest = |keys: &[SortKey]| {
            let reaches: SmallVec<[_; 4]> =
                keys.iter().map(|by| Reach::Open(doc.root(), by.path.segments())).collect();
            self.lowest(keys, reaches)
        };
        if let Some(found) = lowest(keys) {
            key.extend(&found);
            return Ok(());
        }
        keys.chunks(1).filter_map(lowest).for_each(|found| key.extend(&found));
        Err(Error::query(format!(
            "sort: document {} has different arrays under two of the sort keys, so it has no one place",
            doc.id_value()
        )))
    }

    /// Keys that pass through the same array take their values from the same item.
    fn lowest(
        &self,
        keys: &[SortKey],
        mut reaches: SmallVec<[Reach<'_, '_>; 4]>,
    ) -> Option<KeyBuf> {
        let mut shared: Option<ValueRef<'_>> = None;
        for reach in &mut reaches {
            while let Reach::Open(value, path) = *reach {
                let (value, rest) = until_array(value, path);
                let Some(array) = value.array() else {
                    *reach = Reach::Done(Some(value));
                    break;
                };
                if let Some(item) =
                    rest.first().and_then(Segment::position).and_then(|at| array.get(at))
                {
                    *reach = Reach::Open(item, &rest[1..]);
                    continue;
                }
                if !std::ptr::eq(shared.get_or_insert(value).bytes(), value.bytes()) {
                    return None;
                }
                *reach = match array.is_empty() {
                    true => Reach::Done((!rest.is_empty()).then_some(ValueRef::NULL)),
                    false => Reach::Open(value, rest),
                };
                break;
            }
        }
        let Some(array) = shared.and_then(ValueRef::array).filter(|array| !array.is_empty()) else {
            let mut key = KeyBuf::default();
            for (by, reach) in keys.iter().zip(reaches) {
                if let Reach::Done(value) = reach {
                    by.push(value, &self.collation, &mut key);
                }
            }
            return Some(key);
        };
        let mut lowest: Option<KeyBuf> = None;
        for item in array.iter() {
            let inside = reaches.iter().map(|reach| match *reach {
                Reach::Open(_, []) => Reach::Done(Some(item)),
                Reach::Open(_, rest) if item.is_object() => Reach::Open(item, rest),
                Reach::Open(..) => Reach::Done(Some(ValueRef::NULL)),
                done => done,
            });
            let key = self.lowest(keys, inside.collect())?;
            lowest = lowest.filter(|lowest| **lowest <= *key).or(Some(key));
        }
        lowest
    }
}
