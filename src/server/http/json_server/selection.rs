//! Which rows a list has, and in which order: the filters, `q` and `_sort`.

use std::cmp::Ordering;

use regex::{Regex, RegexBuilder};

use super::call::Params;
use super::javascript::{self, Path, Primitive};
use crate::protocol::failure::{Failure, Outcome};
use crate::{Budget, Collection, Cursor, Document, Filter, ValueRef};

/// Compiling is not on the request's budget, so it has limits of its own.
const MAX_PATTERNS: usize = 16;
const MAX_PATTERN_BYTES: usize = 1 << 20;
const MAX_SORT_KEYS: usize = 32;

/// The parameters that are never about a field. The last two are jQuery's.
const RESERVED: [&str; 12] = [
    "q", "_start", "_end", "_limit", "_page", "_sort", "_order", "_embed", "_expand", "_delay",
    "callback", "_",
];

enum Test {
    OneOf(Vec<String>),
    /// For a field that no row has yet. json-server ignores it, and a live list must heed it later.
    MissingOrOneOf(Vec<String>),
    NoneOf(Vec<String>),
    AtLeast(Vec<String>),
    AtMost(Vec<String>),
    Like(Vec<Regex>),
}

struct Condition {
    path: Path,
    test: Test,
}

impl Condition {
    fn new(from: &Collection, key: &str, values: Vec<String>, budget: &Budget) -> Outcome<Self> {
        let (name, test) = match key.rsplit_once('_') {
            Some((name, "ne")) => (name, Test::NoneOf(values)),
            Some((name, "gte")) => (name, Test::AtLeast(values)),
            Some((name, "lte")) => (name, Test::AtMost(values)),
            Some((name, "like")) => {
                let patterns = values.iter().map(|text| pattern(key, text));
                (name, Test::Like(patterns.collect::<Outcome<_>>()?))
            }
            _ if some_row_has(from, key, budget)? => (key, Test::OneOf(values)),
            _ => (key, Test::MissingOrOneOf(values)),
        };
        Ok(Self { path: visible_path(from, name)?, test })
    }

    fn holds(&self, row: &Document) -> bool {
        let found = self.path.find(row);
        let Some(text) = found.text() else {
            return found.is_nothing() && matches!(self.test, Test::MissingOrOneOf(_));
        };
        let reaches = |bounds: &[String], side: fn(Ordering) -> bool| {
            let order = |bound: &str| found.primitive()?.compare(&Primitive::Text(bound.into()));
            bounds.iter().any(|bound| order(bound).is_some_and(side))
        };
        match &self.test {
            Test::OneOf(values) | Test::MissingOrOneOf(values) => {
                values.iter().any(|value| *value == *text)
            }
            Test::NoneOf(values) => values.iter().all(|value| *value != *text),
            Test::AtLeast(bounds) => reaches(bounds, Ordering::is_ge),
            Test::AtMost(bounds) => reaches(bounds, Ordering::is_le),
            Test::Like(patterns) => patterns.iter().any(|pattern| pattern.is_match(&text)),
        }
    }
}

fn pattern(key: &str, text: &str) -> Outcome<Regex> {
    let built =
        RegexBuilder::new(text).case_insensitive(true).size_limit(MAX_PATTERN_BYTES).build();
    built.map_err(|error| Failure::bad_request(format!("`{key}`: {error}")))
}

fn some_row_has(from: &Collection, key: &str, budget: &Budget) -> Outcome<bool> {
    let path = Path::new(key);
    let has = Filter::matching(move |row| !path.find(row).is_nothing());
    Ok(from.find(has).budget(budget).exists()?)
}

/// No row seems to have a hidden field. If it were ignored for that, as other such fields are,
/// `?name=ann&password=wrong` would find Ann.
fn visible_path(from: &Collection, text: &str) -> Outcome<Path> {
    let path = Path::new(text);
    if from.hidden_fields().iter().any(|field| field == path.head()) {
        let message = format!("field `{}` of `{}` is hidden", path.head(), from.name());
        return Err(Failure::bad_request(message));
    }
    Ok(path)
}

fn contains(value: ValueRef<'_>, lowercase: &str) -> bool {
    if value.is_array() {
        return value.items().any(|item| contains(item, lowercase));
    }
    if value.is_object() {
        return value.fields().any(|(_, field)| contains(field, lowercase));
    }
    javascript::is_truthy(value) && javascript::text(value).to_lowercase().contains(lowercase)
}

pub(super) fn filter(from: &Collection, params: &Params, budget: &Budget) -> Outcome<Filter> {
    let likes = params.iter().filter(|(key, _)| key.ends_with("_like"));
    if likes.map(|(_, patterns)| patterns.len()).sum::<usize>() > MAX_PATTERNS {
        return Err(Failure::too_large(format!("a request may have {MAX_PATTERNS} patterns")));
    }
    let mut conditions = Vec::new();
    for (key, values) in params.iter().filter(|(key, _)| !RESERVED.contains(&key.as_str())) {
        conditions.push(Condition::new(from, key, values.clone(), budget)?);
    }
    let search = params.first("q").map(str::to_lowercase);
    if conditions.is_empty() && search.is_none() {
        return Ok(Filter::all());
    }
    Ok(Filter::matching(move |row| {
        conditions.iter().all(|condition| condition.holds(row))
            && search.as_ref().is_none_or(|text| contains(row.root(), text))
    }))
}

struct SortKey {
    path: Path,
    descends: bool,
}

impl SortKey {
    fn compare(&self, left: &Document, right: &Document) -> Ordering {
        let order = self.path.find(left).sort_order(self.path.find(right));
        if self.descends { order.reverse() } else { order }
    }
}

pub(super) fn sorted(cursor: Cursor, from: &Collection, params: &Params) -> Outcome<Cursor> {
    let mut orders = params.all("_order").into_iter().flat_map(|list| list.split(','));
    let mut keys = Vec::new();
    for name in params.all("_sort").into_iter().flat_map(|list| list.split(',')) {
        if keys.len() == MAX_SORT_KEYS {
            return Err(Failure::too_large(format!("`_sort` may name {MAX_SORT_KEYS} fields")));
        }
        let descends = orders.next().is_some_and(|order| order.eq_ignore_ascii_case("desc"));
        keys.push(SortKey { path: visible_path(from, name)?, descends });
    }
    if keys.is_empty() {
        return Ok(cursor);
    }
    Ok(cursor.sort_with(move |left, right| {
        let mut orders = keys.iter().map(|key| key.compare(left, right));
        orders.find(|order| order.is_ne()).unwrap_or(Ordering::Equal)
    }))
}
