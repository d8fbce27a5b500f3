//! Applies a patch to a document that may have been edited since. No patch makes it panic.

use xxhash_rust::xxh3::xxh3_64;

use super::{Patch, is_like};
use crate::document::{Builder, Document, FieldIndex, ValueRef};

/// How a document stands to a patch, from best to worst.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::storage::file) enum Fit {
    /// It holds what the patch replaces.
    Exact,
    /// A field that the patch sets holds something else, perhaps the new value already.
    Changed,
    /// A list or a text that the patch changes in part is no longer as it was, or an object is
    /// gone. The outcome has the new parts, but nobody ever wrote it.
    Guessed,
}

/// The two versions that a patch stands for, with the document's own values wherever it is silent.
pub(in crate::storage::file) struct Patched {
    pub before: Document,
    pub after: Document,
    pub fit: Fit,
}

impl Patch {
    pub fn fit(&self, doc: &Document) -> Fit {
        fit(self.json(), Some(doc.root()))
    }

    pub fn apply(&self, doc: &Document) -> Patched {
        let version = |side| {
            Builder::with(|out| {
                build(self.json(), Some(doc.root()), side, out);
                doc.with_contents(out.value())
            })
        };
        let fit = self.fit(doc);
        let before = if fit == Fit::Exact { doc.clone() } else { version("old") };
        Patched { before, after: version("new"), fit }
    }
}

enum Form<'p> {
    Fields(ValueRef<'p>),
    Items(Items<'p>),
    Text(Text<'p>),
    /// With `old` and `new`, where there is a value.
    Whole,
}

impl<'p> Form<'p> {
    fn of(patch: ValueRef<'p>) -> Self {
        if let Some(fields) = patch.field("fields") {
            Self::Fields(fields)
        } else if let Some(hunks) = patch.field("hunks") {
            Self::Items(Items {
                len: index(patch, "len"),
                hunks: hunks.items().map(Hunk::of).collect(),
            })
        } else if let Some(put) = patch.field("put").and_then(ValueRef::as_str) {
            Self::Text(Text { patch, put })
        } else {
            Self::Whole
        }
    }
}

fn index(object: ValueRef<'_>, key: &str) -> usize {
    let number = object.field(key).and_then(ValueRef::as_u64).unwrap_or(0);
    number.min(u32::MAX.into()) as usize
}

fn fit(patch: ValueRef<'_>, found: Option<ValueRef<'_>>) -> Fit {
    match Form::of(patch) {
        Form::Whole if patch.field("old") == found => Fit::Exact,
        Form::Whole => Fit::Changed,
        Form::Fields(fields) => {
            let Some(found) = found.filter(|found| found.is_object()) else { return Fit::Guessed };
            // An index of a large object pays only for many look-ups.
            let many = fields.fields().nth(8).map(|_| FieldIndex::new(found));
            let get = |key| many.as_ref().map_or_else(|| found.field(key), |index| index.get(key));
            fields.fields().map(|(key, patch)| fit(patch, get(key))).max().unwrap_or(Fit::Exact)
        }
        Form::Items(items) => match found.and_then(ValueRef::array) {
            Some(found) => items.fit(&found.iter().collect::<Vec<_>>()),
            None => Fit::Guessed,
        },
        Form::Text(text) => {
            found.and_then(ValueRef::as_str).map_or(Fit::Guessed, |found| text.fit(found))
        }
    }
}

/// Writes exactly one value: the one on this `side` of the patch, `"old"` or `"new"`.
fn build(patch: ValueRef<'_>, found: Option<ValueRef<'_>>, side: &str, out: &mut Builder) {
    let value = found.unwrap_or(ValueRef::NULL);
    match Form::of(patch) {
        Form::Whole => out.copy(patch.field(side).unwrap_or(ValueRef::NULL)),
        Form::Fields(fields) => build_object(fields, value, side, out),
        _ if side == "old" => out.copy(value),
        Form::Items(items) => items.build(&value.items().collect::<Vec<_>>(), out),
        Form::Text(text) => text.build(value.as_str().unwrap_or_default(), out),
    }
}

fn build_object(fields: ValueRef<'_>, found: ValueRef<'_>, side: &str, out: &mut Builder) {
    let patches = FieldIndex::new(fields);
    let patch_field = |key, patch: ValueRef<'_>, value, out: &mut Builder| {
        if patch.field(side).is_some() || !matches!(Form::of(patch), Form::Whole) {
            out.key(key);
            build(patch, value, side, out);
        }
    };
    let mut patched = foldhash::HashSet::default();
    out.open();
    for (key, value) in found.fields() {
        match patches.get(key) {
            Some(patch) => {
                patched.insert(key);
                patch_field(key, patch, Some(value), out);
            }
            None => out.field(key, value),
        }
    }
    for (key, patch) in fields.fields().filter(|(key, _)| !patched.contains(key)) {
        patch_field(key, patch, None, out);
    }
    out.close_object();
}

struct Items<'p> {
    len: usize,
    hunks: Vec<Hunk<'p>>,
}

struct Hunk<'p> {
    at: usize,
    change: ItemChange<'p>,
}

enum ItemChange<'p> {
    Replace { old: Vec<ValueRef<'p>>, new: Vec<ValueRef<'p>> },
    Patch { like: ValueRef<'p>, patch: ValueRef<'p> },
}

impl<'p> Hunk<'p> {
    fn of(hunk: ValueRef<'p>) -> Self {
        let list = |key| hunk.field(key).into_iter().flat_map(ValueRef::items).collect();
        let change = match hunk.field("patch") {
            Some(patch) => {
                ItemChange::Patch { like: hunk.field("like").unwrap_or(ValueRef::NULL), patch }
            }
            None => ItemChange::Replace { old: list("old"), new: list("new") },
        };
        Self { at: index(hunk, "at"), change }
    }

    /// How many items it replaces; `None` if they are not the first of these.
    fn replaces(&self, rest: &[ValueRef<'_>]) -> Option<usize> {
        match &self.change {
            ItemChange::Replace { old, .. } => rest.starts_with(old).then_some(old.len()),
            ItemChange::Patch { like, patch } => {
                let item = *rest.first()?;
                (is_like(item, *like) && fit(*patch, Some(item)) == Fit::Exact).then_some(1)
            }
        }
    }
}

impl Items<'_> {
    fn fit(&self, found: &[ValueRef<'_>]) -> Fit {
        let fits =
            |hunk: &Hunk<'_>| found.get(hunk.at..).and_then(|rest| hunk.replaces(rest)).is_some();
        if found.len() == self.len && self.hunks.iter().all(fits) {
            Fit::Exact
        } else if self.is_applied(found) {
            Fit::Changed
        } else {
            Fit::Guessed
        }
    }

    /// Whether the new items stand where they would afterwards.
    fn is_applied(&self, found: &[ValueRef<'_>]) -> bool {
        let (mut come, mut gone) = (0, 0);
        for hunk in &self.hunks {
            let rest = found.get((hunk.at + come).saturating_sub(gone)..).unwrap_or_default();
            match &hunk.change {
                // Any list that is shorter would pass for it.
                ItemChange::Replace { old, new }
                    if new.is_empty() && old.iter().any(|item| found.contains(item)) =>
                {
                    return false;
                }
                ItemChange::Replace { old, new } if rest.starts_with(new) => {
                    (come, gone) = (come + new.len(), gone + old.len());
                }
                ItemChange::Patch { patch, .. }
                    if rest.first().is_some_and(|item| has_effect_of(*patch, *item)) => {}
                _ => return false,
            }
        }
        gone <= come || found.len() + gone == self.len + come
    }

    fn build(&self, found: &[ValueRef<'_>], out: &mut Builder) {
        let hunks = if self.fit(found) == Fit::Changed { &[][..] } else { &self.hunks };
        let mut copied = 0;
        out.open();
        for hunk in hunks {
            let at =
                if hunk.at == self.len { found.len() } else { hunk.at.clamp(copied, found.len()) };
            found[copied..at].iter().for_each(|item| out.copy(*item));
            let replaced = hunk.replaces(&found[at..]).unwrap_or(0);
            match &hunk.change {
                ItemChange::Replace { new, .. } => new.iter().for_each(|item| out.copy(*item)),
                // Where its item is not there, the new fields make an item of their own.
                ItemChange::Patch { like, patch } => {
                    build(*patch, Some(if replaced == 1 { found[at] } else { *like }), "new", out);
                }
            }
            copied = at + replaced;
        }
        found[copied..].iter().for_each(|item| out.copy(*item));
        out.close_array();
    }
}

fn has_effect_of(patch: ValueRef<'_>, item: ValueRef<'_>) -> bool {
    Builder::with(|out| {
        build(patch, Some(item), "new", out);
        out.value() == item
    })
}

struct Text<'p> {
    patch: ValueRef<'p>,
    put: &'p str,
}

impl Text<'_> {
    fn fit(&self, found: &str) -> Fit {
        let hash = Some(xxh3_64(found.as_bytes()));
        let recorded = |key| self.patch.field(key).and_then(ValueRef::as_u64);
        if hash == recorded("from") {
            Fit::Exact
        } else if hash == recorded("to") {
            Fit::Changed
        } else {
            Fit::Guessed
        }
    }

    fn build(&self, found: &str, out: &mut Builder) {
        let cut = match self.fit(found) {
            Fit::Exact => index(self.patch, "cut"),
            Fit::Changed => return out.string(found),
            Fit::Guessed => 0,
        };
        let start = found.floor_char_boundary(index(self.patch, "at"));
        let end = found.floor_char_boundary(start.saturating_add(cut));
        out.string(&[&found[..start], self.put, &found[end..]].concat());
    }
}
