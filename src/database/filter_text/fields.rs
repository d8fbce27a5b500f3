//! Which fields a collection has, and what they hold, going by its first and last documents.

use std::collections::BTreeMap;

use jiff::fmt::temporal::Pieces;

use super::terms::{Word, has_shape};
use crate::database::collection::Collection;
use crate::document::ValueRef;
use crate::error::{Error, Result};
use crate::query::{Filter, did_you_mean, field};

/// How many documents are looked at, at each end.
const SAMPLE: usize = 200;
const MAX_FIELDS: usize = 1000;
/// 1973, in seconds. A smaller number is hardly a time.
const FIRST_EPOCH: f64 = 1e8;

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
    /// Several of these, something else, or not known.
    Any,
}

impl Kind {
    fn of(value: ValueRef<'_>) -> Self {
        if value.as_date_millis().is_some() {
            return Self::Instant;
        }
        if let Some(number) = value.as_f64() {
            return if number >= FIRST_EPOCH { Self::Epoch } else { Self::Number };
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
                    fields.add(key, value);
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
                self.add(&format!("{path}.{key}"), inner);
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
        let same: Vec<&str> = self.paths().filter(|path| path.to_lowercase() == name).collect();
        if !same.is_empty() {
            return same;
        }
        let ending = format!(".{name}");
        self.paths().filter(|path| path.to_lowercase().ends_with(&ending)).collect()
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

    /// `word_before` may be the first half of a misspelt name.
    pub fn resolve(&self, word: &Word, word_before: Option<&str>) -> Result<Known<'c>> {
        let name = word.text.as_str();
        // An empty collection tells nothing, and a rare field need not be in the sample.
        let is_as_written = self.kinds.is_empty()
            || self.kinds.contains_key(name)
            || self.collection.find(field(name).exists()).exists()?;
        let path = if is_as_written { Some(name) } else { self.sampled(name) };
        let Some(path) = path else { return Err(self.unknown(word, word_before)) };
        let kind = self.kinds.get(path).copied().flatten().unwrap_or(Kind::Any);
        Ok(Known { collection: self.collection, path: path.to_owned(), kind })
    }

    fn unknown(&self, word: &Word, word_before: Option<&str>) -> Error {
        let name = word.text.as_str();
        if name.starts_with('(') {
            return Error::query("there are no parentheses; write `status:500,502`, or JSON");
        }
        if let [first, second, ..] = self.candidates(name)[..] {
            return Error::query(format!("`{name}` could be `{first}` or `{second}`"));
        }
        let longer = word_before.map(|word| format!("{word} {name}")).unwrap_or_default();
        let last_keys = self.paths().filter_map(|path| path.rsplit('.').next());
        let hints = [
            did_you_mean(name, self.paths()),
            word_before.map(|_| did_you_mean(&longer, self.paths())).unwrap_or_default(),
            did_you_mean(name, last_keys),
        ];
        let hint = hints.into_iter().find(|hint| !hint.is_empty()).unwrap_or_else(|| {
            let some: Vec<&str> = self.paths().take(8).collect();
            let advice = if word.is_quoted { "" } else { ". To search for text, put it in quotes" };
            format!("; some have `{}`{advice}", some.join("`, `"))
        });
        Error::query(format!("no document has a field `{name}`{hint}"))
    }
}
