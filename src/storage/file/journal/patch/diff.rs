//! Writes the patch between two documents, in time that follows their size only at the speed of
//! comparing bytes.

use std::ops::Range;

use foldhash::HashMap;
use xxhash_rust::xxh3::xxh3_64;

use super::{DEEPEST, summary};
use crate::document::{
    Array, Document, FieldPair, Object, ValueRef, View, common_end, common_start, print_string,
};

/// A value up to this size is replaced whole.
const SMALL: usize = 256;
/// How many items an array may have gained and lost in one place for what follows to be matched.
const REACH: usize = 64;

#[inline]
pub(in super::super) fn write(before: &Document, after: &Document, out: &mut Vec<u8>) {
    let mut writer = Writer { out, depth: 0 };
    match before.root().object().zip(after.root().object()) {
        Some((old, new)) => writer.object(old, new),
        None => writer.whole(Some(before.root()), Some(after.root())),
    }
}

/// Visits the fields that are not spelled the same: in the order of `new`, and then those that it lacks.
fn each_change<'v>(old: Object<'v>, new: Object<'v>, mut visit: impl FnMut(FieldPair<'v>)) {
    if old.has_keys_of(new) {
        for slot in old.differing_slots(new) {
            let (was, is) = (old.value_at(slot), new.value_at(slot));
            if was.bytes() != is.bytes() {
                visit((old.key_at(slot), Some(was), Some(is)));
            }
        }
        return;
    }
    let mut compare = |key, was: Option<ValueRef<'v>>, is: Option<ValueRef<'v>>| {
        if was.map(ValueRef::bytes) != is.map(ValueRef::bytes) {
            visit((key, was, is));
        }
    };
    // Most keys are where they were, which spares looking them up.
    let mut paired = 0;
    for ((key, was), (other, is)) in old.iter().zip(new.iter()) {
        if key != other {
            break;
        }
        paired += 1;
        compare(key, Some(was), Some(is));
    }
    let mut left: HashMap<_, _> = old.iter().skip(paired).collect();
    for (key, is) in new.iter().skip(paired) {
        compare(key, left.remove(key), Some(is));
    }
    for (key, was) in old.iter().skip(paired).filter(|(key, _)| left.contains_key(key)) {
        compare(key, Some(was), None);
    }
}

struct Writer<'o> {
    out: &'o mut Vec<u8>,
    depth: usize,
}

impl Writer<'_> {
    #[inline]
    fn raw(&mut self, text: &str) {
        self.out.extend_from_slice(text.as_bytes());
    }

    /// Writing our own values to memory cannot fail.
    fn put(&mut self, prefix: &str, value: impl serde::Serialize) {
        self.raw(prefix);
        let _ = serde_json::to_writer(&mut *self.out, &value);
    }

    /// Unless this is the first item of its container.
    #[inline]
    fn comma(&mut self) {
        if !matches!(self.out.last(), Some(b'{' | b'[')) {
            self.out.push(b',');
        }
    }

    fn is_worth_entering(&self, old: ValueRef<'_>, new: ValueRef<'_>) -> bool {
        self.depth < DEEPEST && old.bytes().len().min(new.bytes().len()) > SMALL
    }

    fn value(&mut self, old: ValueRef<'_>, new: ValueRef<'_>) {
        if !self.is_worth_entering(old, new) {
            return self.whole(Some(old), Some(new));
        }
        self.depth += 1;
        match (old.view(), new.view()) {
            (View::Object(old), View::Object(new)) => self.object(old, new),
            (View::Array(old), View::Array(new)) => self.array(old, new),
            (View::String(old), View::String(new)) => self.text(old, new),
            _ => self.whole(Some(old), Some(new)),
        }
        self.depth -= 1;
    }

    fn whole(&mut self, old: Option<ValueRef<'_>>, new: Option<ValueRef<'_>>) {
        self.raw("{");
        for (label, value) in [("\"old\":", old), ("\"new\":", new)] {
            if let Some(value) = value {
                self.comma();
                self.raw(label);
                value.print(self.out);
            }
        }
        self.raw("}");
    }

    fn object(&mut self, old: Object<'_>, new: Object<'_>) {
        self.raw("{\"fields\":{");
        each_change(old, new, |change| self.field(change));
        self.raw("}}");
    }

    fn key(&mut self, key: &str) {
        self.comma();
        print_string(key, self.out);
        self.raw(":");
    }

    fn field(&mut self, (key, old, new): FieldPair<'_>) {
        self.key(key);
        match old.zip(new) {
            Some((old, new)) => self.value(old, new),
            None => self.whole(old, new),
        }
    }

    fn array(&mut self, old: Array<'_>, new: Array<'_>) {
        let (old, new): (Vec<_>, Vec<_>) = (old.iter().collect(), new.iter().collect());
        self.put("{\"len\":", old.len());
        self.raw(",\"hunks\":[");
        for (gone, come) in hunks(&old, &new) {
            self.comma();
            self.put("{\"at\":", gone.start);
            match (&old[gone], &new[come]) {
                ([was], [is]) if self.is_worth_entering(*was, *is) => {
                    self.raw(",\"like\":");
                    summary(*was).get().print(self.out);
                    self.raw(",\"patch\":");
                    self.value(*was, *is);
                }
                (gone, come) => {
                    self.items(",\"old\":[", gone);
                    self.items(",\"new\":[", come);
                }
            }
            self.raw("}");
        }
        self.raw("]}");
    }

    fn items(&mut self, prefix: &str, items: &[ValueRef<'_>]) {
        self.raw(prefix);
        for item in items {
            self.comma();
            item.print(self.out);
        }
        self.raw("]");
    }

    fn text(&mut self, old: &[u8], new: &[u8]) {
        let is_inside_character =
            |at: usize| [old, new].iter().any(|text| text.get(at).is_some_and(is_continuation));
        let mut head = common_start(old, new);
        while is_inside_character(head) {
            head -= 1;
        }
        let mut tail = common_end(&old[head..], &new[head..]);
        while old.get(old.len() - tail).is_some_and(is_continuation) {
            tail -= 1;
        }
        self.put("{\"from\":", xxh3_64(old));
        self.put(",\"to\":", xxh3_64(new));
        self.put(",\"at\":", head);
        self.put(",\"cut\":", old.len() - head - tail);
        self.put(",\"put\":", String::from_utf8_lossy(&new[head..new.len() - tail]));
        self.raw("}");
    }
}

fn is_continuation(byte: &u8) -> bool {
    byte & 0xC0 == 0x80
}

/// The runs of `old` that give way to runs of `new`, in order.
fn hunks(old: &[ValueRef<'_>], new: &[ValueRef<'_>]) -> Vec<(Range<usize>, Range<usize>)> {
    let is_same = |(a, b): &(&ValueRef<'_>, &ValueRef<'_>)| a.bytes() == b.bytes();
    let head = old.iter().zip(new).take_while(is_same).count();
    let tail = old[head..].iter().rev().zip(new[head..].iter().rev()).take_while(is_same).count();
    let (old, new) = (&old[..old.len() - tail], &new[..new.len() - tail]);
    let is_match = |i: usize, j: usize| old.get(i).zip(new.get(j)).as_ref().is_some_and(is_same);

    let mut hunks = Vec::new();
    let (mut i, mut j) = (head, head);
    while i < old.len() || j < new.len() {
        if is_match(i, j) {
            (i, j) = (i + 1, j + 1);
            continue;
        }
        let nearest_first =
            (1..=REACH).flat_map(|far| (0..=far).map(move |gone| (gone, far - gone)));
        let mut candidates = nearest_first.map(|(gone, come)| (i + gone, j + come));
        let (next_i, next_j) =
            candidates.find(|(i, j)| is_match(*i, *j)).unwrap_or((old.len(), new.len()));
        hunks.push((i..next_i, j..next_j));
        (i, j) = (next_i, next_j);
    }
    hunks
}
