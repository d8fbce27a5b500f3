//! The conditions of a filter that can be looked up by key, for the planner and the router.
//!
//! Invariant: a document that passes a term's condition has, among its [`keys_at`] the term's
//! path, one that lies in one of the term's spans.
//!
//! [`keys_at`]: crate::query::keys_at

use smallvec::{SmallVec, smallvec};

use super::node::{Comparison, Leaf, Node, Subject, Test};
use crate::document::{Key, KeyBuf, Path, Rank, ValueRef};
use crate::query::collation::Collation;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Span {
    Point(Key),
    /// From the first bound, and up to but not including the second. A bound is `(prefix, past)`:
    /// the place before every key that starts with the prefix or, if `past`, after them all.
    Range((Key, bool), (Key, bool)),
}

/// Disjoint and ascending. Several are always points.
pub(crate) type Spans = SmallVec<[Span; 1]>;

impl Span {
    /// The lowest key at or after a bound.
    pub fn position((prefix, past): &(Key, bool)) -> Key {
        let mut key = KeyBuf::default();
        key.extend(prefix);
        if *past {
            key.step_past();
        }
        key.to_key()
    }

    /// The tighter of each bound, for two ranges. It may end before it starts.
    pub fn narrowed(&self, other: &Span) -> Option<Span> {
        let (Self::Range(low, high), Self::Range(other_low, other_high)) = (self, other) else {
            return None;
        };
        let low = std::cmp::max_by_key(low, other_low, |bound| Self::position(bound));
        let high = std::cmp::min_by_key(high, other_high, |bound| Self::position(bound));
        Some(Self::Range(low.clone(), high.clone()))
    }

    pub fn contains_null(&self) -> bool {
        let null = [Rank::Null as u8];
        match self {
            Self::Point(key) | Self::Range((key, _), _) => **key == null,
        }
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Term<'f> {
    pub path: &'f Path,
    leaf: &'f Leaf,
}

impl Node {
    #[inline]
    pub fn term(&self) -> Option<Term<'_>> {
        let Self::Leaf(leaf @ Leaf { subject: Subject::Path(path), .. }) = self else {
            return None;
        };
        Some(Term { path, leaf })
    }

    /// The terms that must all hold.
    #[inline]
    pub fn terms(&self) -> impl Iterator<Item = Term<'_>> + Clone {
        self.conjuncts().iter().filter_map(Node::term)
    }
}

impl<'f> Term<'f> {
    #[inline]
    pub fn collation(self) -> &'f Collation {
        &self.leaf.collation
    }

    /// The value that the field must equal, if there is just one.
    #[inline]
    pub fn value(self) -> Option<ValueRef<'f>> {
        match &self.leaf.test {
            Test::Compare(Comparison::Eq, value) => Some(value.get()),
            Test::In(set) if set.keys.len() == 1 => Some(set.values[0].get()),
            _ => None,
        }
    }

    /// The values of an `$in`.
    pub fn choices(self) -> Option<impl Iterator<Item = ValueRef<'f>> + Clone> {
        let Test::In(set) = &self.leaf.test else { return None };
        Some(set.values.iter().map(|value| value.get()))
    }

    /// `None` if the condition cannot be put as spans. An array operand cannot, since only an
    /// array's items have keys.
    pub fn spans(self) -> Option<Spans> {
        match &self.leaf.test {
            Test::Compare(comparison, operand) if !operand.get().is_array() => {
                let key = self.collation().key_of(operand.get()).to_key();
                let of_type = |past| (Key::from(&key[..1]), past);
                Some(smallvec![match comparison {
                    Comparison::Eq => Span::Point(key),
                    Comparison::Gt => Span::Range((key.clone(), true), of_type(true)),
                    Comparison::Gte => Span::Range((key.clone(), false), of_type(true)),
                    Comparison::Lt => Span::Range(of_type(false), (key, false)),
                    Comparison::Lte => Span::Range(of_type(false), (key, true)),
                }])
            }
            Test::In(set) if !set.values.iter().any(|value| value.get().is_array()) => {
                Some(set.keys.iter().cloned().map(Span::Point).collect())
            }
            Test::Pattern(pattern) if self.collation().is_plain() => {
                let mut prefix = KeyBuf::default();
                prefix.push_string_prefix(pattern.prefix()?.as_bytes());
                Some(smallvec![Span::Range((prefix.to_key(), false), (prefix.to_key(), true))])
            }
            _ => None,
        }
    }
}
