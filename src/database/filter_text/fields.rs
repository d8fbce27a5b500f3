//! Which fields a collection has, and what they hold, going by its first and last documents.

use std::collections::BTreeMap;

use jiff::fmt::temporal::Pieces;

use super::terms::{Comparison, Word, has_shape, no_parentheses};
use crate::database::collection::Collection;
use crate::document::ValueRef;
use crate::error::{Error, Result};
use crate::query::{Filter, did_you_mean, field};

/// How many documents are looked at, at each end.
const SAMPLE: usize = 200;
const MAX_FIELDS: usize = 1000;
/// 1973, in seconds. A smaller number is hardly a time.
const FIRST_EPOCH: f64 = 1e8;
/// The year 5138, in milliseconds. A larger number counts in some finer unit.
const LAST_EPOCH: f64 = 1e14;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Kind {
    Number,
    /// Numbers that are large enough to be times.
    Epoch,
    /// Dates, or ISO 8601 text with an offset.
    Instant,
    /// ISO 8601 text without an offset, which is UTC.
    PlainTime,
    /// Text such as `2001/01/31 14:05`, which is no time to a query, but sorts like one.
    SlashedTime,
    Text,
    Boolean,
    /// Several of these, something else, or not known.
    Any,
}

impl Kind {
    fn of(value: ValueRef<'_>) -> Self {
        if value.as_date_millis().is_some() {
            return Self::Instant;
        }
        if let Some(number) = value.as_f64() {
            let is_epoch = (FIRST_EPOCH..LAST_EPOCH).contains(&number);
            return if is_epoch { Self::Epoch } else { Self::Number };
        }
        if value.as_bool().is_some() {
            return Self::Boolean;
        }
        let Some(text) = value.as_str() else { return Self::Any };
        if !has_shape(text.get(..10).unwrap_or_default(), "0000-00-00") {
            return Self::Text;
        }
        match Pieces::parse(text) {
            Ok(pieces) if pieces.offset().is_some() => Self::Instant,
            Ok(_) => Self::PlainTime,
            Err(_) if text[..10].contains('/') => Self::SlashedTime,
            Err(_) => Self::Text,
        }
    }

    fn with(self, other: Self) -> Self {
        match (self, other) {
            _ if self == other => self,
            (Self::Number | Self::Epoch, Self::Number | Self::Epoch) => Self::Number,
            (Self::Instant | Self::PlainTime, Self::Instant | Self::PlainTime) => Self::Instant,
            _ => Self::Any,
        }
    }
}

/// A field that a name was found to mean.
pub(super) struct Known<'c> {
    collection: &'c Collection,
    pub path: String,
    pub kind: Kind,
}

impl Known<'_> {
    /// Whether any document has a value of this `$type` there, in the sample or beyond it.
    pub fn ever_holds(&self, type_name: &str) -> Result<bool> {
        self.collection.find(serde_json::json!({&self.path: {"$type": type_name}})).exists()
    }

    /// If no document has this text there, one that differs in case or goes on with more words.
    pub fn near_miss(&self, text: &str, as_pattern: &str) -> Result<Option<String>> {
        if self.collection.find(field(&self.path).eq(text)).exists()? {
            return Ok(None);
        }
        let like = serde_json::json!({"$regex": format!("^{as_pattern}( |$)"), "$options": "i"});
        let found = self.collection.find(serde_json::json!({&self.path: like})).limit(1).all()?;
        Ok(found.first().and_then(|doc| Some(doc.get(&self.path)?.as_str()?.to_owned())))
    }
}

pub(super) struct Fields<'c> {
    collection: &'c Collection,
    /// `None` for a field that has been `null` or an empty array so far.
    kinds: BTreeMap<String, Option<Kind>>,
}

impl<'c> Fields<'c> {
    pub fn of(collection: &'c Collection) -> Result<Self> {
        let all = collection.find(Filter::all());
        let last_part = all.count()?.saturating_sub(SAMPLE).max(SAMPLE);
        let mut fields = Self { collection, kinds: BTreeMap::new() };
        for start in [0, last_part] {
            for doc in all.clone().skip(start).limit(SAMPLE).all()? {
                for (key, value) in doc.root().fields() {
                    fields.add(&as_step(key), value);
                }
            }
        }
        Ok(fields)
    }

    fn add(&mut self, path: &str, value: ValueRef<'_>) {
        if self.kinds.len() >= MAX_FIELDS && !self.kinds.contains_key(path) {
            return;
        }
        let known = self.kinds.entry(path.to_owned()).or_default();
        if !value.is_null() && !value.is_array() {
            let kind = Kind::of(value);
            *known = Some(known.map_or(kind, |known| known.with(kind)));
        }
        for item in value.items() {
            self.add(path, item);
        }
        if value.as_date_millis().is_none() {
            for (key, inner) in value.fields() {
                self.add(&format!("{path}.{}", as_step(key)), inner);
            }
        }
    }

    pub fn numeric(&self) -> impl Iterator<Item = &str> {
        self.paths().filter(|path| {
            let is_nameable = path.split('.').all(|key| !key.is_empty() && !key.starts_with('$'));
            is_nameable && matches!(self.kinds[*path], Some(Kind::Number | Kind::Epoch))
        })
    }

    fn paths(&self) -> impl Iterator<Item = &str> {
        self.kinds.keys().map(String::as_str)
    }

    /// The paths that are `name` but for their case, or else those that end in it.
    fn candidates(&self, name: &str) -> Vec<&str> {
        let name = name.to_lowercase();
        let plain = |path: &str| path.replace("\\.", ".").to_lowercase();
        let same: Vec<&str> = self.paths().filter(|path| plain(path) == name).collect();
        if !same.is_empty() {
            return same;
        }
        let ending = format!(".{name}");
        self.paths().filter(|path| plain(path).ends_with(&ending)).collect()
    }

    /// The one path of the sample that `name` can mean.
    pub fn sampled(&self, name: &str) -> Option<&str> {
        if let Some((path, _)) = self.kinds.get_key_value(name) {
            return Some(path);
        }
        match self.candidates(name)[..] {
            [only] => Some(only),
            _ => None,
        }
    }

    /// `word_before` may be the first half of a misspelt name. One may ask whether a field is there
    /// before it ever is, unless its name looks like a slip.
    pub fn resolve(&self, comparison: &Comparison, word_before: Option<&str>) -> Result<Known<'c>> {
        let word = &comparison.name;
        let name = word.text.as_str();
        // An empty collection tells nothing, and a rare field need not be in the sample.
        let is_as_written = self.kinds.is_empty()
            || self.kinds.contains_key(name)
            || self.collection.find(field(name).exists()).exists()?;
        let path = if is_as_written { Some(name) } else { self.sampled(name) };
        let is_awaited = || {
            comparison.asks_for_presence()
                && self.candidates(name).is_empty()
                && self.suggestion(name, word_before).is_none()
        };
        let Some(path) = path.or_else(|| is_awaited().then_some(name)) else {
            return Err(self.unknown(word, word_before));
        };
        let kind = self.kinds.get(path).copied().flatten().unwrap_or(Kind::Any);
        Ok(Known { collection: self.collection, path: path.to_owned(), kind })
    }

    fn unknown(&self, word: &Word, word_before: Option<&str>) -> Error {
        let name = word.text.as_str();
        if name.starts_with('(') {
            return no_parentheses();
        }
        if let [first, second, ..] = self.candidates(name)[..] {
            return Error::query(format!("`{name}` could be `{first}` or `{second}`"));
        }
        let hint = self.suggestion(name, word_before).unwrap_or_else(|| {
            let some: Vec<&str> = self.paths().take(8).collect();
            let advice = if word.is_quoted { "" } else { ". To search for text, put it in quotes" };
            format!("; some have `{}`{advice}", some.join("`, `"))
        });
        Error::query(format!("no document has a field `{name}`{hint}"))
    }

    fn suggestion(&self, name: &str, word_before: Option<&str>) -> Option<String> {
        let longer = word_before.map(|word| format!("{word} {name}"));
        let last_keys = self.paths().filter_map(|path| path.rsplit('.').next());
        let hints = [
            did_you_mean(name, self.paths()),
            longer.map(|longer| did_you_mean(&longer, self.paths())).unwrap_or_default(),
            did_you_mean(name, last_keys),
        ];
        hints.into_iter().find(|hint| !hint.is_empty())
    }
}

/// A key as a part of a path.
fn as_step(key: &str) -> String {
    key.replace('.', "\\.")
}
