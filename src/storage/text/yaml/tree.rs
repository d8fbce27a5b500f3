//! A YAML text's nodes: what each one means, how it is written, and where it stands.

use std::rc::Rc;

use crate::commit::Name;
use crate::document::{OwnedValue, ValueRef};

pub(super) const LINE_ENDS: [char; 2] = ['\n', '\r'];

#[derive(Clone)]
pub(super) struct Node {
    /// With aliases and merges resolved.
    pub value: OwnedValue,
    pub form: Form,
    pub properties: Option<Box<Properties>>,
    /// Where its properties start, and where what follows them does.
    pub start: usize,
    pub content: usize,
    /// A block collection ends where its last entry does.
    pub end: usize,
    /// Whether it has or holds an anchor or an alias, so that a change elsewhere may affect it.
    pub has_links: bool,
    /// How deeply its value nests.
    pub height: usize,
}

#[derive(Clone, Default)]
pub(super) struct Properties {
    pub anchor: Option<Name>,
    pub tag: Option<Tag>,
    pub end: usize,
}

#[derive(Clone)]
pub(super) struct Tag {
    pub spelling: Name,
    /// Such as `int`, if it is one of YAML's own.
    pub standard: Option<Name>,
}

#[derive(Clone)]
pub(super) enum Form {
    /// It has no text where a value is left out.
    Plain,
    Quoted(char),
    BlockScalar(BlockScalar),
    Alias(Rc<Node>),
    /// `step` is how much further in it stands than its parent.
    Block {
        column: usize,
        step: usize,
        entries: Vec<Entry>,
    },
    Flow(Vec<Entry>),
    /// A mapping without braces, as in `[a: 1]`.
    Pair,
}

#[derive(Clone, Copy)]
pub(super) struct BlockScalar {
    pub is_folded: bool,
    /// Whether the blank lines after it are a part of it.
    pub keeps_blank_lines: bool,
    pub column: usize,
    pub step: usize,
}

#[derive(Clone)]
pub(super) struct Entry {
    /// At its dash or its key.
    pub start: usize,
    pub key: Option<Key>,
    /// Just after its dash or its colon.
    pub slot: usize,
    pub node: Node,
    /// In a block, the end of its last line, or of the comments that are indented under it.
    pub end: usize,
}

#[derive(Clone)]
pub(super) struct Key {
    pub name: Name,
    pub node: Node,
    /// Whether it is `<<`.
    pub is_merge: bool,
}

impl Entry {
    pub fn is_merge(&self) -> bool {
        self.key.as_ref().is_some_and(|key| key.is_merge)
    }

    pub fn has_links(&self) -> bool {
        self.node.has_links || self.key.as_ref().is_some_and(|key| key.node.has_links)
    }
}

impl Node {
    pub fn anchor(&self) -> Option<&Name> {
        self.properties.as_ref()?.anchor.as_ref()
    }

    pub fn tag(&self) -> Option<&Tag> {
        self.properties.as_ref()?.tag.as_ref()
    }

    pub fn is_left_out(&self) -> bool {
        self.start == self.end
    }

    pub fn entries(&self) -> &[Entry] {
        match &self.form {
            Form::Block { entries, .. } | Form::Flow(entries) => entries,
            _ => &[],
        }
    }

    /// The node that an alias stands for, and otherwise itself.
    pub fn resolved(&self) -> &Self {
        match &self.form {
            Form::Alias(target) => target,
            _ => self,
        }
    }

    /// The entry that gives a mapping this key, be it through a merge. It shows a style, so a
    /// large mapping is not searched to its end.
    pub fn entry(&self, name: &str) -> Option<&Entry> {
        let entries = || self.resolved().entries().iter().take(64);
        let own = entries().find(|entry| entry.key.as_ref().is_some_and(|key| key.name == name));
        own.or_else(|| {
            let mut merged = entries().filter(|entry| entry.is_merge() || entry.key.is_none());
            let source = merged.find(|entry| {
                sources(entry.node.value.get()).any(|source| source.field(name).is_some())
            });
            source?.node.entry(name)
        })
    }

    /// The innermost node with which its text ends.
    pub fn last_leaf(&self) -> &Self {
        match &self.form {
            Form::Block { entries, .. } => {
                entries.last().map_or(self, |last| last.node.last_leaf())
            }
            _ => self,
        }
    }

    /// The block scalar that runs up to `end`, if its text stops in one.
    pub fn open_scalar(&self, end: usize) -> Option<BlockScalar> {
        let last = self.last_leaf();
        match last.form {
            Form::BlockScalar(scalar) if last.end == end => Some(scalar),
            _ => None,
        }
    }
}

/// The mappings that the value of a `<<` merges in. Of two, the earlier one counts.
pub(super) fn sources(merged: ValueRef<'_>) -> impl Iterator<Item = ValueRef<'_>> {
    merged.items().chain([merged]).filter(|source| source.is_object())
}

pub(super) fn end_of_line(text: &str, from: usize) -> usize {
    memchr::memchr2(b'\n', b'\r', &text.as_bytes()[from..]).map_or(text.len(), |at| from + at)
}

/// The end of the line after the one that ends at `end`, with that line's text.
pub(super) fn next_line(text: &str, end: usize) -> Option<(usize, &str)> {
    let start = end + if text[end..].starts_with("\r\n") { 2 } else { 1 };
    let end = (start <= text.len()).then(|| end_of_line(text, start))?;
    Some((end, &text[start..end]))
}
