//! Filters: which documents a query or a write is about.

mod builder;
mod dialect;
mod node;
mod parse;
mod pattern;
mod probes;
mod sieve;
mod terms;
mod time;
mod time_ranges;

use std::sync::Arc;

use serde_json::Value;

pub use builder::{Field, field};
#[cfg(test)]
pub(super) use dialect::translate;
pub(crate) use node::Node;
pub(super) use node::Trial;
pub(super) use parse::{is_literal_object, names_field, parse_item_match, parse_pull};
pub(super) use pattern::Allowance;
pub(crate) use sieve::Batch;
pub(super) use sieve::keep;
pub(crate) use terms::{Span, Spans, Term};

use super::closure::Closure;
use super::collation::Collation;
use super::search::{Scope, Search};
use crate::document::{Document, Id, MAX_DEPTH};
use crate::error::{Error, Result};

/// A condition on documents. It converts from a MongoDB-style [`Value`] and from an id,
/// and parses from JSON text; [`field`] builds one from untrusted input. A mistake in it surfaces
/// when it is used.
///
/// `json!` widens an `f32`, so that `json!({"x": 0.1_f32})` asks for 0.10000000149…, while a
/// struct's `0.1_f32` is stored as 0.1. Use `field("x").eq(0.1_f32)`, which agrees with the struct.
///
/// ```
/// use rilldb::{Document, Filter, field, json};
///
/// let adults = Filter::from(json!({"age": {"$gte": 18}}));
/// let named = field("name").eq("Ann").or(Filter::matching(|doc| doc.get("nick").is_some()));
/// let filter = adults.and(!named);
/// assert!(filter.matches(&Document::try_from(json!({"name": "Bo", "age": 40}))?)?);
/// # Ok::<(), rilldb::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Filter {
    pub(crate) node: Result<Node>,
    depth: usize,
}

impl Filter {
    #[inline]
    pub(crate) fn new(node: Result<Node>) -> Self {
        Self { node, depth: 0 }
    }

    fn nested(node: Result<Node>, depth: usize) -> Self {
        let node = if depth > MAX_DEPTH { Err(parse::too_deep()) } else { node };
        Self { node, depth }
    }

    /// Matches every document, as `{}` does.
    pub fn all() -> Self {
        Self::new(Ok(Node::ALWAYS))
    }

    /// Matches the document with this id, whatever the id field is called, or if there is none.
    pub fn id(id: impl Into<Id>) -> Self {
        let id = id.into();
        if id.may_be_rounded() {
            return Self::new(Err(Error::query(format!(
                "the id {id:?} has a float where an integer may have been rounded; give every digit, by `u128` or `serde_json::from_str::<Id>`"
            ))));
        }
        Self::new(Ok(Node::Id(id)))
    }

    /// Matches the documents for which `test` is true: our `$where`.
    ///
    /// The answer must depend on the document alone, because a live cursor asks again about a
    /// document's old version to learn whether it had been in the result.
    ///
    /// ```
    /// # use rilldb::{Database, Filter, json};
    /// # rilldb::block_on(async {
    /// let users = Database::memory().collection("users");
    /// users.insert_many([json!({"name": "Ann", "nick": "Ann"}), json!({"name": "Bo"})]).await?;
    /// assert_eq!(users.find(Filter::matching(|user| user["name"] == user["nick"])).count()?, 1);
    /// # Ok::<(), rilldb::Error>(()) }).unwrap();
    /// ```
    pub fn matching(test: impl Fn(&Document) -> bool + Send + Sync + 'static) -> Self {
        Self::new(Ok(Node::Custom(Closure(Arc::new(test)))))
    }

    /// `$search`: every word of the text starts some word in the document's strings, at any depth.
    /// Case and accents do not count, scripts without spaces match anywhere, and a text without
    /// words matches everything. No character in it has a special meaning.
    ///
    /// `sort("-$relevance")` puts the best matches first, and [`Index::text`](crate::Index::text)
    /// makes both fast.
    ///
    /// ```
    /// use rilldb::{Database, Filter, block_on, json};
    ///
    /// let shops = Database::memory().collection("shops");
    /// block_on(shops.insert(json!({"name": "Printing Press", "city": "Zürich"})))?;
    /// assert_eq!(shops.find(Filter::search("prin zurich")).count()?, 1);
    /// assert_eq!(shops.find(Filter::search_in("zurich", ["name"])).count()?, 0);
    /// # Ok::<(), rilldb::Error>(())
    /// ```
    pub fn search(text: &str) -> Self {
        Self::new(Search::new(text, Scope::all()).map(|search| Node::Search(search.into())))
    }

    /// As [`search`](Self::search), in the strings at or below these dotted paths.
    pub fn search_in(text: &str, fields: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        let fields: Vec<_> = fields.into_iter().collect();
        let names: Vec<&str> = fields.iter().map(AsRef::as_ref).collect();
        Self::new(Search::in_fields(text, &names).map(|search| Node::Search(search.into())))
    }

    /// Matches what both match.
    pub fn and(self, other: impl Into<Filter>) -> Self {
        let flat = matches!(self.node, Ok(Node::All(_)));
        self.join(other.into(), flat, Node::and)
    }

    /// Matches what either matches.
    pub fn or(self, other: impl Into<Filter>) -> Self {
        let flat = matches!(self.node, Ok(Node::Any(_)));
        self.join(other.into(), flat, Node::or)
    }

    fn join(self, other: Filter, flat: bool, join: fn(Node, Node) -> Node) -> Self {
        let depth = (self.depth + usize::from(!flat)).max(other.depth + 1);
        Self::nested(self.node.and_then(|left| Ok(join(left, other.node?))), depth)
    }

    /// Compares strings by `collation` in the conditions given so far. Regular expressions keep
    /// their own options.
    pub fn collate(mut self, collation: Collation) -> Self {
        if let Ok(node) = &mut self.node {
            node.collate(&collation);
        }
        self
    }

    /// Whether the document passes.
    pub fn matches(&self, doc: &Document) -> Result<bool> {
        self.node.as_ref().map(|node| node.matches(doc)).map_err(Error::clone)
    }
}

impl std::ops::Not for Filter {
    type Output = Filter;

    fn not(self) -> Filter {
        Self::nested(self.node.map(Node::negated), self.depth + 1)
    }
}

impl From<&Value> for Filter {
    fn from(json: &Value) -> Self {
        Self::new(parse::parse(json))
    }
}

impl From<Value> for Filter {
    fn from(json: Value) -> Self {
        Self::from(&json)
    }
}

/// Parses JSON text. Integers of any size stay exact, which they do not in
/// `serde_json::from_str::<Value>`.
impl std::str::FromStr for Filter {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let json =
            text.parse::<Document>().map_err(|error| Error::query(format!("filter: {error}")))?;
        parse::parse(&json.to_value()).map(|node| Self::new(Ok(node)))
    }
}

impl From<Id> for Filter {
    fn from(id: Id) -> Self {
        Self::id(id)
    }
}

impl From<&Id> for Filter {
    fn from(id: &Id) -> Self {
        Self::id(id)
    }
}
