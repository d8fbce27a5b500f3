//! Filters built in Rust, whose operands are always plain values.

use serde::Serialize;

use super::Filter;
use super::node::{Comparison, Node, Set, Subject, Test};
use super::pattern::{Allowance, Pattern};
use crate::document::{OwnedValue, Path, Segment};
use crate::error::Result;
use crate::query::collation::Collation;

/// Starts a condition on the field at a dotted path.
///
/// Operands are always literals, so user input cannot become an operator:
///
/// ```
/// use rilldb::{Document, field, json};
///
/// let user = Document::try_from(json!({"token": "secret", "age": 31}))?;
/// let hostile = json!({"$ne": null});
/// assert!(!field("token").eq(hostile).matches(&user)?);
/// assert!(field("age").gt(30).and(field("age").lte(40)).matches(&user)?);
/// # Ok::<(), rilldb::Error>(())
/// ```
pub fn field(path: &str) -> Field {
    Field(Path::parse(path).map(Subject::Path))
}

/// A field that awaits its condition; see [`field`].
///
/// ```
/// use rilldb::{Document, Field, json};
///
/// let doc = Document::try_from(json!({"hits": {"example.org": 3}}))?;
/// assert!(Field::at(["hits", "example.org"]).gt(2).matches(&doc)?);
/// # Ok::<(), rilldb::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Field(Result<Subject>);

macro_rules! comparisons {
    ($($method:ident $comparison:ident $doc:literal)*) => {$(
        #[doc = $doc]
        pub fn $method(self, value: impl Serialize) -> Filter {
            self.test(OwnedValue::from_serialize(&value).map(|value| Test::Compare(Comparison::$comparison, value)))
        }
    )*};
}

impl Field {
    /// The field at a path of literal keys, which may contain dots or start with `$`.
    pub fn at<K: AsRef<str>>(keys: impl IntoIterator<Item = K>) -> Self {
        let keys: Vec<K> = keys.into_iter().collect();
        Self(Path::from_keys(keys.iter().map(K::as_ref)).map(Subject::Path))
    }

    /// Any field with this key, at any depth.
    pub fn anywhere(key: &str) -> Self {
        Self(Ok(Subject::Anywhere(Segment::new(key))))
    }

    pub(super) fn test(self, test: Result<Test>) -> Filter {
        Filter::new(self.0.and_then(|subject| Ok(Node::leaf(subject, test?))))
    }

    comparisons! {
        eq Eq "`$eq`: the field equals `value`, or is an array that holds it."
        gt Gt "`$gt`: the field is of `value`'s type and greater."
        gte Gte "`$gte`: the field is of `value`'s type and not less."
        lt Lt "`$lt`: the field is of `value`'s type and less."
        lte Lte "`$lte`: the field is of `value`'s type and not greater."
    }

    /// `$ne`: the opposite of [`eq`](Self::eq), so a missing field passes.
    pub fn ne(self, value: impl Serialize) -> Filter {
        !self.eq(value)
    }

    /// `$in`: the field equals one of `values`.
    pub fn one_of(self, values: impl IntoIterator<Item = impl Serialize>) -> Filter {
        let values: Result<_> =
            values.into_iter().map(|value| OwnedValue::from_serialize(&value)).collect();
        self.test(values.map(|values| Test::In(Set::new(values, &Collation::default()))))
    }

    /// `$exists`: the field is there, even as `null`.
    pub fn exists(self) -> Filter {
        self.test(Ok(Test::Exists))
    }

    /// `$includes`: the field is an array with this item, or a string with this text in it.
    pub fn includes(self, value: impl Serialize) -> Filter {
        self.test(OwnedValue::from_serialize(&value).map(Test::Includes))
    }

    /// The field is a string that starts with exactly this text.
    pub fn starts_with(self, prefix: &str) -> Filter {
        self.regex(&format!("^{}", regex::escape(prefix)), "")
    }

    /// `$regex` with `$options`. Unlike the other operands, `pattern` is interpreted.
    pub fn regex(self, pattern: &str, options: &str) -> Filter {
        self.test(Pattern::new(pattern, options, &Allowance::default()).map(Test::Pattern))
    }

    /// `$size`: the field is an array of exactly this length.
    pub fn size(self, length: usize) -> Filter {
        self.test(Ok(Test::Size(length)))
    }

    /// `$elemMatch`: the field is an array with one object that passes all of `filter`.
    pub fn any_item(self, filter: impl Into<Filter>) -> Filter {
        let Filter { node, depth } = filter.into();
        Filter::nested(self.test(node.map(|node| Test::AnyItem(Box::new(node)))).node, depth + 1)
    }
}
