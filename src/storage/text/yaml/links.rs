//! Anchors, aliases and merges, as the new text defines them.
//!
//! Invariant: a write changes one value. An alias therefore stays only while its anchor still gives
//! what that place is to hold, and is otherwise written out.

use foldhash::{HashMap, HashSet};

use super::tree::{Entry, Form, Node, sources};
use crate::commit::Name;
use crate::document::{FieldIndex, OwnedValue, ValueRef};

/// So many are reported for one save.
const MOST_SIDE_EFFECTS: usize = 20;

#[derive(Default)]
pub(super) struct Links {
    /// What each anchor stands for at the point that the new text has reached.
    anchors: HashMap<Name, OwnedValue>,
    /// The anchors that an alias has taken over, because their own node has gone or comes later.
    moved: HashSet<Name>,
    /// By offset in the old text.
    pub side_effects: Vec<(usize, String)>,
}

/// The key under which a mapping's entry is paired. A merge gets one that no field has.
pub(super) fn pairing_key(entry: &Entry) -> Name {
    match &entry.key {
        Some(key) if !key.is_merge => key.name.clone(),
        _ => format!("\0<<{}", entry.start).into(),
    }
}

impl Links {
    /// The anchor to write for a node that now holds `value`.
    pub fn define(&mut self, node: &Node, value: ValueRef<'_>) -> Option<Name> {
        let name = node.anchor().filter(|name| !self.moved.remove(*name))?;
        self.anchors.insert(name.clone(), value.into());
        Some(name.clone())
    }

    fn current(&self, alias: &Node) -> Option<ValueRef<'_>> {
        Some(self.anchors.get(alias.resolved().anchor()?)?.get())
    }

    pub fn gives(&self, alias: &Node, value: ValueRef<'_>) -> bool {
        self.current(alias) == Some(value)
    }

    /// Told of an alias that gives way to `value`. Gives the anchor that this is to take over.
    pub fn write_out(&mut self, alias: &Node, value: ValueRef<'_>) -> Option<Name> {
        let name = alias.resolved().anchor()?;
        if alias.value.get() != value {
            if value.is_array() || value.is_object() {
                self.report(alias.start, format!("`*{name}` is written out, to change only here"));
            }
            return None;
        }
        if self.anchors.contains_key(name) {
            let cause = format!("`&{name}` has changed, so `*{name}` is written out as it was");
            self.report(alias.start, cause);
            return None;
        }
        self.report(alias.start, format!("`&{name}` has left its place, so it now stands here"));
        self.anchors.insert(name.clone(), value.into());
        self.moved.insert(name.clone());
        Some(name.clone())
    }

    fn report(&mut self, offset: usize, cause: String) {
        if self.side_effects.len() < MOST_SIDE_EFFECTS {
            self.side_effects.push((offset, cause));
        }
    }

    /// What the value of a `<<` comes to if its aliases stay.
    fn merged(&self, node: &Node) -> OwnedValue {
        match &node.form {
            Form::Alias(_) => match self.current(node) {
                Some(current) if current.is_object() => current.into(),
                _ => node.value.clone(),
            },
            _ if node.value.get().is_array() => {
                let items =
                    Vec::from_iter(node.entries().iter().map(|item| self.merged(&item.node)));
                OwnedValue::build(|out| out.array(items.iter().map(OwnedValue::get)))
            }
            _ => node.value.clone(),
        }
    }

    /// The entries that a mapping with merges needs in order to come to `new`, by [`pairing_key`]:
    /// the merges that can stay, and the fields that these do not give.
    pub fn entries_for(&mut self, mapping: &Node, new: ValueRef<'_>) -> OwnedValue {
        let (in_old, in_new) = (FieldIndex::new(mapping.value.get()), FieldIndex::new(new));
        let mut merges = Vec::new();
        let mut own = HashSet::default();
        for entry in mapping.entries() {
            if !entry.is_merge() {
                own.insert(pairing_key(entry));
                continue;
            }
            let merged = self.merged(&entry.node);
            let extra = sources(merged.get())
                .flat_map(ValueRef::fields)
                .find(|(key, _)| in_new.get(key).is_none())
                .map(|(key, _)| format!("this merge would bring in `{key}`, so it is written out"));
            match extra {
                Some(cause) => self.report(entry.start, cause),
                None => merges.push((pairing_key(entry), merged)),
            }
        }
        let mut inherited = HashMap::default();
        for (_, merged) in &merges {
            for (key, value) in sources(merged.get()).flat_map(ValueRef::fields) {
                inherited.entry(key).or_insert(value);
            }
        }
        let mut fields = Vec::from_iter(merges.iter().map(|(key, merged)| (&**key, merged.get())));
        for (key, value) in new.fields() {
            match inherited.get(key).filter(|_| !own.contains(key)) {
                Some(given) if *given == value => continue,
                Some(_) if in_old.get(key) == Some(value) => {
                    let cause =
                        format!("the merged `{key}` has changed, so it is set here as it was");
                    self.report(mapping.content, cause);
                }
                _ => {}
            }
            fields.push((key, value));
        }
        OwnedValue::build(|out| out.object(fields))
    }
}
