//! A compiled filter, and how it tests a document.

use std::cmp::Ordering;
use std::sync::Arc;

use smol_str::SmolStr;

use super::pattern::Pattern;
use super::time::TimeTest;
use crate::budget::Effort;
use crate::compact_sort::QuickSort;
use crate::document::{
    Document, Id, Key, Number, OwnedValue, Path, Rank, Segment, ValueRef, View, Wrapping,
};
use crate::query::arithmetic::Modulo;
use crate::query::closure::Closure;
use crate::query::collation::Collation;
use crate::query::reads::Reads;
use crate::query::search::{Scope, Search};
use crate::query::walk::{LastStep, any_at};

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Node {
    All(Vec<Node>),
    Any(Vec<Node>),
    Not(Box<Node>),
    Leaf(Leaf),
    Id(Id),
    Search(Arc<Search>),
    Custom(Closure<dyn Fn(&Document) -> bool + Send + Sync>),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Leaf {
    pub(super) subject: Subject,
    pub(super) test: Test,
    pub(super) collation: Collation,
}

/// What a test is applied to.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) enum Subject {
    Path(Path),
    /// Every field with this key, at any depth.
    Anywhere(Segment),
    /// The array item at hand. `$elemMatch` takes it as it is; `$pull` also looks inside it.
    Item {
        look_inside: bool,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Comparison {
    Eq,
    Gt,
    Gte,
    Lt,
    Lte,
}

impl Comparison {
    #[cfg_attr(not(target_family = "wasm"), inline(always))]
    pub fn accepts(self, order: Ordering) -> bool {
        // One bit for each of less, equal and greater, so that a scan does not branch here.
        let accepted: u8 = match self {
            Self::Eq => 0b010,
            Self::Gt => 0b100,
            Self::Gte => 0b110,
            Self::Lt => 0b001,
            Self::Lte => 0b011,
        };
        accepted >> (order as i8 + 1) & 1 == 1
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Type {
    Rank(Rank),
    Int,
    Long,
    Double,
    /// An Extended JSON object with this key.
    Tagged(&'static str),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) enum Test {
    Compare(Comparison, OwnedValue),
    In(Box<Set>),
    Exists,
    Type(Vec<Type>),
    Pattern(Box<Pattern>),
    Remainder(Box<Modulo>),
    Size(usize),
    /// The length of an array, or of a string in characters, passes these conditions.
    Length(Box<Node>),
    AnyItem(Box<Node>),
    Includes(OwnedValue),
    Time(TimeTest),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Set {
    pub values: Vec<OwnedValue>,
    /// Sorted and distinct.
    pub keys: Vec<Key>,
}

impl Set {
    pub fn new(values: Vec<OwnedValue>, collation: &Collation) -> Box<Self> {
        let mut keys: Vec<_> =
            values.iter().map(|value| collation.key_of(value.get()).to_key()).collect();
        keys.quick_sort();
        keys.dedup();
        Box::new(Self { values, keys })
    }
}

/// The document under test, and what the work on it draws on.
#[derive(Clone, Copy)]
pub(in crate::query) struct Trial<'a> {
    pub doc: &'a Document,
    pub effort: &'a Effort<'a>,
}

impl Node {
    pub const ALWAYS: Node = Node::All(Vec::new());

    #[inline]
    pub(super) fn leaf(subject: Subject, test: Test) -> Self {
        Self::Leaf(Leaf { subject, test, collation: Collation::default() })
    }

    pub fn equal(path: Path, value: OwnedValue) -> Self {
        Self::leaf(Subject::Path(path), Test::Compare(Comparison::Eq, value))
    }

    pub fn one_of(path: Path, mut values: Vec<OwnedValue>) -> Self {
        if values.len() == 1 {
            return Self::equal(path, values.remove(0));
        }
        Self::leaf(Subject::Path(path), Test::In(Set::new(values, &Collation::default())))
    }

    #[inline]
    pub fn is_always(&self) -> bool {
        matches!(self, Self::All(nodes) if nodes.is_empty())
    }

    /// Whether testing a document runs the caller's code.
    pub fn has_closure(&self) -> bool {
        match self {
            Self::Custom(_) => true,
            Self::All(nodes) | Self::Any(nodes) => nodes.iter().any(Self::has_closure),
            Self::Not(node) | Self::Leaf(Leaf { test: Test::AnyItem(node), .. }) => {
                node.has_closure()
            }
            Self::Leaf(_) | Self::Id(_) | Self::Search(_) => false,
        }
    }

    /// Conjunctions stay flat, and a lone condition needs no list.
    pub fn and(self, other: Node) -> Node {
        match (self, other) {
            (always, other) if always.is_always() => other,
            (Self::All(mut nodes), Self::All(more)) => {
                nodes.extend(more);
                Self::All(nodes)
            }
            (Self::All(mut nodes), other) => {
                nodes.push(other);
                Self::All(nodes)
            }
            (first, other) => Self::All(vec![first]).and(other),
        }
    }

    pub fn or(self, other: Node) -> Node {
        match self {
            Self::Any(mut nodes) => {
                nodes.push(other);
                Self::Any(nodes)
            }
            first => Self::Any(vec![first, other]),
        }
    }

    pub fn negated(self) -> Node {
        Self::Not(Box::new(self))
    }

    /// The conditions that must all hold.
    #[inline]
    pub fn conjuncts(&self) -> &[Node] {
        match self {
            Self::All(nodes) => nodes,
            single => std::slice::from_ref(single),
        }
    }

    /// The searches that speak for a document: not those that are negated, or about an item.
    pub fn searches(&self) -> Vec<&Search> {
        match self {
            Self::Search(search) => vec![search],
            Self::All(nodes) | Self::Any(nodes) => nodes.iter().flat_map(Self::searches).collect(),
            Self::Not(_) | Self::Leaf(_) | Self::Id(_) | Self::Custom(_) => Vec::new(),
        }
    }

    /// Takes out the searches of every string that must hold, and gives them blind to `hidden`.
    /// They can then run on the stored documents, where an index serves them.
    pub fn take_searches_without(&mut self, hidden: &[SmolStr]) -> Node {
        let mut taken = Node::ALWAYS;
        let all = match std::mem::replace(self, Node::ALWAYS) {
            Self::All(nodes) => nodes,
            single => vec![single],
        };
        for node in all {
            match node {
                Self::Search(search) if matches!(search.scope, Scope::AllBut(_)) => {
                    taken = taken.and(Self::Search(Arc::new(search.without(hidden))));
                }
                other => *self = std::mem::replace(self, Node::ALWAYS).and(other),
            }
        }
        taken
    }

    pub fn collate(&mut self, collation: &Collation) {
        match self {
            Self::All(nodes) | Self::Any(nodes) => {
                nodes.iter_mut().for_each(|node| node.collate(collation))
            }
            Self::Not(node) => node.collate(collation),
            Self::Leaf(leaf) => {
                leaf.collation = collation.clone();
                match &mut leaf.test {
                    Test::In(set) => *set = Set::new(std::mem::take(&mut set.values), collation),
                    Test::AnyItem(node) => node.collate(collation),
                    _ => {}
                }
            }
            Self::Id(_) | Self::Search(_) | Self::Custom(_) => {}
        }
    }

    pub fn add_reads(&self, reads: &mut Reads) {
        match self {
            Self::All(nodes) | Self::Any(nodes) => {
                nodes.iter().for_each(|node| node.add_reads(reads))
            }
            Self::Not(node) => node.add_reads(reads),
            Self::Leaf(Leaf { subject: Subject::Path(path), .. }) => reads.add(path.head()),
            Self::Id(_) => {}
            Self::Search(search) => search.add_reads(reads),
            Self::Leaf(_) | Self::Custom(_) => *reads = Reads::Everything,
        }
    }

    #[inline]
    pub fn matches(&self, doc: &Document) -> bool {
        self.matches_within(doc, &Effort::default())
    }

    /// The answer means nothing if the effort is over.
    pub fn matches_within(&self, doc: &Document, effort: &Effort<'_>) -> bool {
        self.holds(doc.root(), Trial { doc, effort })
    }

    /// For the rare case in a tight loop.
    #[cold]
    #[inline(never)]
    pub(super) fn matches_out_of_line(&self, doc: &Document, effort: &Effort<'_>) -> bool {
        self.matches_within(doc, effort)
    }

    /// Tests one item of an array. Conditions on fields apply only to items that can have some.
    pub(in crate::query) fn matches_item(&self, item: ValueRef<'_>, trial: Trial<'_>) -> bool {
        (self.is_about_the_item() || item.is_object() || item.is_array()) && self.holds(item, trial)
    }

    pub(in crate::query) fn is_about_the_item(&self) -> bool {
        match self {
            Self::All(nodes) | Self::Any(nodes) => {
                nodes.first().is_some_and(Self::is_about_the_item)
            }
            Self::Not(node) => node.is_about_the_item(),
            Self::Leaf(leaf) => matches!(leaf.subject, Subject::Item { .. }),
            Self::Search(_) => true,
            Self::Id(_) | Self::Custom(_) => false,
        }
    }

    #[inline]
    fn holds(&self, root: ValueRef<'_>, trial: Trial<'_>) -> bool {
        self.conjuncts().iter().all(|node| match node {
            Self::Leaf(leaf) => trial.effort.allows(root.bytes().len()) && leaf.holds(root, trial),
            other => other.holds_otherwise(root, trial),
        })
    }

    #[inline(never)]
    fn holds_otherwise(&self, root: ValueRef<'_>, trial: Trial<'_>) -> bool {
        match self {
            Self::Any(nodes) => {
                nodes.iter().any(|node| node.holds(root, trial) || trial.effort.is_over())
            }
            Self::Not(node) => !node.holds(root, trial),
            Self::Id(id) => trial.doc.id_value() == id.get(),
            Self::Search(search) => search.matches(root, trial.effort),
            Self::Custom(test) => test.0(trial.doc),
            Self::All(_) | Self::Leaf(_) => self.holds(root, trial),
        }
    }

    /// The first item of the array at `array_path` that made the filter match: what `$` means in
    /// an update.
    pub(in crate::query) fn matched_position(
        &self,
        trial: Trial<'_>,
        array_path: &[Segment],
    ) -> Option<usize> {
        let leaf = match self {
            Self::All(nodes) => {
                return nodes
                    .iter()
                    .rev()
                    .find_map(|node| node.matched_position(trial, array_path));
            }
            Self::Any(nodes) => {
                return nodes
                    .iter()
                    .filter(|node| node.holds(trial.doc.root(), trial))
                    .find_map(|node| node.matched_position(trial, array_path));
            }
            Self::Leaf(leaf) if trial.effort.allows(trial.doc.size()) => leaf,
            _ => return None,
        };
        let Subject::Path(path) = &leaf.subject else { return None };
        let rest = path.segments().strip_prefix(array_path)?;
        let array = array_path
            .iter()
            .try_fold(trial.doc.root(), |value, segment| segment.child_of(value))?
            .array()?;
        array.iter().position(|item| match (&leaf.test, rest) {
            (Test::AnyItem(node), []) => node.matches_item(item, trial) || trial.effort.is_over(),
            (Test::Includes(value), []) => leaf.collation.compare(item, value.get()).is_eq(),
            (_, []) => leaf.test.looks_inside() && leaf.accepts(item, trial),
            _ => {
                item.is_object()
                    && any_at(item, rest, &mut |found, last| leaf.accepts_at(found, last, trial))
            }
        })
    }
}

impl Test {
    /// Whether an array passes when one of its items does.
    fn looks_inside(&self) -> bool {
        !matches!(self, Self::Exists | Self::Size(_) | Self::Length(_) | Self::AnyItem(_))
    }
}

impl Leaf {
    #[cfg_attr(not(target_family = "wasm"), inline(always))]
    fn holds(&self, root: ValueRef<'_>, trial: Trial<'_>) -> bool {
        match &self.subject {
            Subject::Path(path) if let Some(value) = path.known(root) => {
                self.accepts_found(Some(value), trial)
            }
            // An array tested by `$elemMatch` has positions for fields, and nothing else.
            Subject::Path(path) if root.is_array() && path.segments()[0].position().is_none() => {
                self.accepts_found(None, trial)
            }
            Subject::Path(path) => any_at(root, path.segments(), &mut |found, last| {
                self.accepts_at(found, last, trial)
            }),
            Subject::Anywhere(key) => self.holds_anywhere(key, root, trial),
            Subject::Item { look_inside: true } => self.accepts_slowly(Some(root), trial),
            Subject::Item { look_inside: false } => self.accepts(root, trial),
        }
    }

    fn holds_anywhere(&self, key: &Segment, value: ValueRef<'_>, trial: Trial<'_>) -> bool {
        let here = value.object().and_then(|object| key.field_of(object));
        let mut children = value.items().chain(value.fields().map(|(_, child)| child));
        (here.is_some() && self.accepts_slowly(here, trial))
            || children.any(|child| self.holds_anywhere(key, child, trial))
    }

    #[cfg_attr(not(target_family = "wasm"), inline(always))]
    fn accepts_at(&self, found: Option<ValueRef<'_>>, last: LastStep, trial: Trial<'_>) -> bool {
        match (found, last) {
            // `$includes` is about the array itself.
            (Some(item), LastStep::Position) if !matches!(self.test, Test::Includes(_)) => {
                self.accepts(item, trial)
            }
            _ => self.accepts_found(found, trial),
        }
    }

    /// Integers and strings against their own kind are nearly all that a scan meets.
    #[cfg_attr(not(target_family = "wasm"), inline(always))]
    fn accepts_found(&self, found: Option<ValueRef<'_>>, trial: Trial<'_>) -> bool {
        if let (Some(value), Test::Compare(comparison, operand)) = (found, &self.test) {
            let operand = operand.get();
            if let (Some(a), Some(b)) = (value.string_bytes(), operand.string_bytes()) {
                if *comparison == Comparison::Eq && self.collation.is_plain() {
                    return a.len() == b.len() && a.first() == b.first() && a == b;
                }
            } else if let (Some(Number::Int(a)), Some(Number::Int(b))) =
                (value.number(), operand.number())
            {
                return comparison.accepts(a.cmp(&b));
            }
        }
        self.accepts_slowly(found, trial)
    }

    #[inline(never)]
    fn accepts_slowly(&self, found: Option<ValueRef<'_>>, trial: Trial<'_>) -> bool {
        let Some(value) = found else {
            return matches!(self.test, Test::Compare(..) | Test::In(_))
                && self.accepts(ValueRef::NULL, trial);
        };
        match (&self.test, value.array()) {
            (Test::Includes(operand), Some(array)) => {
                array.iter().any(|item| self.collation.compare(item, operand.get()).is_eq())
            }
            (test, Some(array)) if test.looks_inside() => {
                array.iter().any(|item| self.accepts(item, trial)) || self.accepts(value, trial)
            }
            _ => self.accepts(value, trial),
        }
    }

    fn accepts(&self, value: ValueRef<'_>, trial: Trial<'_>) -> bool {
        match &self.test {
            Test::Compare(comparison, operand) => {
                value.rank() == operand.get().rank()
                    && comparison.accepts(self.collation.compare(value, operand.get()))
            }
            Test::In(set) => set.keys.binary_search(&self.collation.key_of(value).to_key()).is_ok(),
            Test::Exists => true,
            Test::Time(test) => test.accepts(value, trial.effort),
            Test::Type(types) => types.iter().any(|wanted| wanted.covers(value)),
            Test::Pattern(pattern) => value.string_bytes().is_some_and(|text| {
                trial.effort.allows(Pattern::cost_of(text)) && pattern.is_match(text)
            }),
            Test::Remainder(modulo) => modulo.holds_for(value),
            Test::Size(size) => value.array().is_some_and(|array| array.len() == *size),
            Test::Length(node) => {
                let length = value
                    .array()
                    .map(|array| array.len())
                    .or_else(|| Some(value.as_str()?.chars().count()));
                length.is_some_and(|length| {
                    node.holds(OwnedValue::number(Number::Int(length as i64)).get(), trial)
                })
            }
            Test::AnyItem(node) => {
                value.items().any(|item| node.matches_item(item, trial) || trial.effort.is_over())
            }
            Test::Includes(operand) => value
                .string_bytes()
                .zip(operand.get().string_bytes())
                .is_some_and(|(text, part)| self.collation.contains(text, part)),
        }
    }
}

impl Type {
    fn covers(self, value: ValueRef<'_>) -> bool {
        match (self, value.view()) {
            (Self::Rank(Rank::Number), _) => value.is_numeric(),
            (Self::Rank(rank), _) => value.rank() == rank,
            (Self::Tagged(key), _) => value.field(key).is_some(),
            (_, View::Number(Number::Float(_))) => self == Self::Double,
            (_, View::Number(Number::Int(small))) if i32::try_from(small).is_ok() => {
                self == Self::Int
            }
            (_, View::Number(_) | View::BigInteger(_)) => self == Self::Long,
            _ => matches!(
                (self, value.wrapping()),
                (Self::Int, Some(Wrapping::Int))
                    | (Self::Long, Some(Wrapping::Long))
                    | (Self::Double, Some(Wrapping::Double))
            ),
        }
    }
}
