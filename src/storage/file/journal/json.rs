//! Records as JSON, and back. Format 2 only adds to format 1, so one reader serves both.

use std::sync::Arc;

use serde::Serialize;

use super::edits::{Edits, Updates};
use super::entry::{Action, Created, Edit, Entry, Known, Place};
use super::patch::{self, MAX_PATCH_DEPTH, Patch};
use super::record::Record;
use crate::commit::{Change, Name, Origin};
use crate::document::{BATCH, Builder, Document, Parser, ValueRef, print_string};
use crate::runtime::in_pieces;
use crate::storage::backend::Label;
use crate::tables::Form;

/// Our name for a collection that is the whole file, if there is one now. The journal calls it "",
/// since each process may name it otherwise.
pub(in crate::storage::file) type WholeFile<'n> = Option<&'n Name>;

/// About how many bytes a piece has. It stays in the processor's cache until it is written.
const PIECE: usize = 256 << 10;
const ROWS_A_PIECE: usize = 1024;
/// So many are spelled before they are passed on, to keep their memory small.
const PIECES_AT_ONCE: usize = 8;

struct Writer<'o> {
    out: &'o mut Vec<u8>,
    /// Takes what has been written, whenever that has grown to a piece.
    take_piece: Option<&'o mut dyn FnMut(Vec<u8>)>,
}

impl Writer<'_> {
    #[inline]
    fn raw(&mut self, text: &str) {
        self.out.extend_from_slice(text.as_bytes());
    }

    /// `prefix`, then the value. Writing our own values to memory cannot fail.
    #[inline]
    fn put(&mut self, prefix: &str, value: impl Serialize) {
        self.raw(prefix);
        let _ = serde_json::to_writer(&mut *self.out, &value);
    }

    #[inline]
    fn value(&mut self, prefix: &str, value: ValueRef<'_>) {
        self.raw(prefix);
        value.print(self.out);
    }

    #[inline]
    fn list<T>(
        &mut self,
        prefix: &str,
        items: impl IntoIterator<Item = T>,
        mut write: impl FnMut(&mut Self, T),
    ) {
        self.raw(prefix);
        for (position, item) in items.into_iter().enumerate() {
            if position > 0 {
                self.raw(",");
            }
            write(self, item);
        }
        self.raw("]");
    }

    #[inline]
    fn end_edit(&mut self) {
        self.raw("}");
        if let Some(take) = &mut self.take_piece
            && self.out.len() >= PIECE
        {
            take(std::mem::replace(self.out, Vec::with_capacity(PIECE + PIECE / 8)));
        }
    }

    fn piece(&mut self, piece: Vec<u8>) {
        let Some(take) = &mut self.take_piece else { return self.out.extend(piece) };
        take(std::mem::take(self.out));
        take(piece);
    }

    #[inline]
    fn name(&mut self, prefix: &str, name: &Name, whole: WholeFile<'_>) {
        self.raw(prefix);
        print_string(if whole == Some(name) { "" } else { name }, self.out);
    }

    fn entries(&mut self, entries: Option<&[Arc<Entry>]>, whole: WholeFile<'_>) {
        if let Some(entries) = entries {
            self.list(",\"commits\":[", entries, |writer, entry| writer.entry(entry, whole));
        }
    }

    #[inline]
    fn entry(&mut self, entry: &Entry, whole: WholeFile<'_>) {
        let created_whole = entry.created.iter().find(|created| created.alone);
        let whole = whole.or(created_whole.map(|created| &created.name));
        self.put("{\"number\":", entry.number);
        if let Some(tag) = &entry.label.tag {
            self.put(",\"tag\":", &**tag);
        }
        if entry.label.indivisible {
            self.raw(",\"transaction\":true");
        }
        if entry.label.origin == Origin::Expiry {
            self.raw(",\"expiry\":true");
        }
        if !entry.created.is_empty() || !entry.dropped.is_empty() {
            self.list(",\"dropped\":[", &entry.dropped, |writer, name| {
                writer.name("", name, whole)
            });
            self.list(",\"created\":[", &entry.created, Self::created);
        }
        match &entry.edits {
            Edits::Updates(updates) => self.updates(updates, whole),
            Edits::Listed(edits) => {
                self.list(",\"edits\":[", edits, |writer, edit| writer.edit(edit, whole));
            }
        }
        self.raw("}");
    }

    fn created(&mut self, created: &Created) {
        self.name("{\"name\":", &created.name, created.alone.then_some(&created.name));
        if let Form::Keyed { implicit } = created.form {
            self.put(",\"implicit_keys\":", implicit);
        }
        self.raw("}");
    }

    /// What listing them as edits would give, but spelled on two threads.
    fn updates(&mut self, updates: &Updates, whole: WholeFile<'_>) {
        let mut opening = Vec::new();
        if let Some(first) = updates.first() {
            Writer { out: &mut opening, take_piece: None }.open_edit(&first, whole);
        }
        let piece_of = |changes: &[Change]| {
            let mut out = Vec::with_capacity(PIECE);
            let mut writer = Writer { out: &mut out, take_piece: None };
            for batch in changes.chunks(BATCH) {
                for (before, after) in batch.iter().filter_map(Change::in_place) {
                    before.touch_widely();
                    after.touch_widely();
                }
                for (before, after) in batch.iter().filter_map(Change::in_place) {
                    if !writer.out.is_empty() {
                        writer.raw(",");
                    }
                    writer.out.extend_from_slice(&opening);
                    writer.value(",\"before\":", before.root());
                    writer.raw(",\"patch\":");
                    patch::write(before, after, writer.out);
                    writer.raw("}");
                }
            }
            out
        };
        let rounds = updates.changes.chunks(ROWS_A_PIECE * PIECES_AT_ONCE);
        let pieces = rounds.flat_map(|round| in_pieces(round.chunks(ROWS_A_PIECE), piece_of));
        self.list(",\"edits\":[", pieces, Self::piece);
    }

    /// Says which collection it is to.
    fn open_edit(&mut self, edit: &Edit, whole: WholeFile<'_>) {
        self.name("{\"in\":", &edit.collection, whole);
        if edit.id_field != "_id" {
            self.put(",\"id_field\":", &*edit.id_field);
        }
        if let Form::Keyed { implicit } = edit.form {
            self.put(",\"implicit_keys\":", implicit);
        }
        if let Some(nest) = &edit.nest {
            self.put(",\"nest\":", &**nest);
        }
    }

    fn edit(&mut self, edit: &Edit, whole: WholeFile<'_>) {
        self.open_edit(edit, whole);
        if edit.action.row().has_temporary_id() {
            self.put(",\"rank\":", edit.action.target().map_or(0, |known| known.rank));
        }
        if let Some(known) = edit.action.target() {
            self.value(
                if known.is_summary { ",\"like\":" } else { ",\"before\":" },
                known.doc.root(),
            );
        }
        match &edit.action {
            Action::Insert(doc) => self.value(",\"after\":", doc.root()),
            Action::Remove(_) => {}
            Action::Replace(before, after) => {
                self.raw(",\"patch\":");
                patch::write(&before.doc, after, self.out);
            }
            Action::Patch(_, patch) => self.value(",\"patch\":", patch.json()),
        }
        match &edit.place {
            Place::Usual => {}
            Place::End => self.raw(",\"next\":null"),
            Place::Before(next) => {
                self.value(
                    if next.is_summary { ",\"next_like\":" } else { ",\"next\":" },
                    next.doc.root(),
                );
                if next.doc.has_temporary_id() {
                    self.put(",\"next_rank\":", next.rank);
                }
            }
        }
        self.end_edit();
    }
}

impl Record {
    #[inline]
    pub(super) fn write(&self, whole: WholeFile<'_>, salt: Option<u64>, out: &mut Vec<u8>) {
        self.write_to(&mut Writer { out, take_piece: None }, whole, salt);
    }

    /// The first piece begins with `out`.
    pub(super) fn write_in_pieces(
        &self,
        whole: WholeFile<'_>,
        salt: Option<u64>,
        mut out: Vec<u8>,
        take: &mut dyn FnMut(Vec<u8>),
    ) {
        self.write_to(&mut Writer { out: &mut out, take_piece: Some(take) }, whole, salt);
        take(out);
    }

    fn write_to(&self, writer: &mut Writer<'_>, whole: WholeFile<'_>, salt: Option<u64>) {
        match self {
            Self::Commit(entry) => {
                writer.raw("{\"commit\":");
                writer.entry(entry, whole);
            }
            Self::Rebase { bases, entries, displaced } => {
                writer.put("{\"rebase\":", bases);
                writer.put(",\"displaced\":", displaced);
                writer.entries(entries.as_deref(), whole);
            }
            Self::Grown(base) => writer.put("{\"grown\":", base),
            Self::Saving(saving) => writer.put("{\"saving\":", saving),
            Self::Saved(None) => writer.put("{\"saved\":", true),
            Self::Saved(Some(base)) => writer.put("{\"saved\":true,\"as\":", base),
            Self::Abandoned => writer.put("{\"saved\":", false),
            Self::Consumers(are_there) => writer.put("{\"consumers\":", are_there),
            Self::Edited(entry) => {
                writer.raw("{\"edited\":");
                writer.entry(entry, whole);
            }
            Self::Checkpoint { bases, entries, has_consumers } => {
                writer.put("{\"checkpoint\":", bases);
                if *has_consumers {
                    writer.raw(",\"consumers\":true");
                }
                writer.entries(entries.as_deref(), whole);
            }
            Self::Continued => writer.put("{\"continued\":", true),
            Self::Note => writer.put("{\"note\":", ()),
        }
        if let Some(salt) = salt {
            writer.put(",\"salt\":", salt);
        }
        writer.raw("}");
    }

    pub(super) fn read(json: &str, stem: &Name) -> Option<Self> {
        Builder::with(|out| {
            let mut parser = Parser::new(json);
            parser.max_depth = MAX_PATCH_DEPTH + 8;
            parser.whole(out).ok()?;
            read_record(out.value(), stem)
        })
    }
}

fn read_record(record: ValueRef<'_>, stem: &Name) -> Option<Record> {
    let (kind, body) = record.fields().next()?;
    let entries = match record.field("commits") {
        Some(list) => Some(
            list.items()
                .map(|entry| read_entry(entry, stem, Origin::Process))
                .collect::<Option<_>>()?,
        ),
        None => None,
    };
    Some(match kind {
        "commit" => Record::Commit(read_entry(body, stem, Origin::Process)?),
        "rebase" => {
            let displaced = record.field("displaced")?.read_as()?;
            Record::Rebase { bases: body.read_as()?, entries, displaced }
        }
        "grown" => Record::Grown(body.read_as()?),
        "saving" => Record::Saving(body.read_as()?),
        "saved" if !body.as_bool()? => Record::Abandoned,
        "saved" => Record::Saved(record.field("as").unwrap_or(ValueRef::NULL).read_as()?),
        "checkpoint" => {
            let has_consumers = record.field("consumers").is_some();
            Record::Checkpoint { bases: body.read_as()?, entries, has_consumers }
        }
        "consumers" => Record::Consumers(body.as_bool()?),
        "edited" => Record::Edited(read_entry(body, stem, Origin::File)?),
        "continued" => Record::Continued,
        "note" => Record::Note,
        _ => return None,
    })
}

fn read_name(name: ValueRef<'_>, stem: &Name) -> Option<Name> {
    name.as_str().map(|name| if name.is_empty() { stem.clone() } else { name.into() })
}

fn read_form(owner: ValueRef<'_>) -> Form {
    let implicit = owner.field("implicit_keys").and_then(ValueRef::as_bool);
    implicit.map_or(Form::List, |implicit| Form::Keyed { implicit })
}

fn read_entry(entry: ValueRef<'_>, stem: &Name, origin: Origin) -> Option<Arc<Entry>> {
    let list = |key| entry.field(key).into_iter().flat_map(ValueRef::items);
    let created = |value: ValueRef<'_>| {
        let name = value.field("name")?;
        let form = read_form(value);
        Some(Created { name: read_name(name, stem)?, form, alone: name.as_str()?.is_empty() })
    };
    let label = Label {
        origin: if entry.field("expiry").is_some() { Origin::Expiry } else { origin },
        tag: entry.field("tag").and_then(ValueRef::as_str).map(Into::into),
        indivisible: entry.field("transaction").is_some(),
    };
    let entry = Entry {
        number: entry.field("number")?.as_u64()?,
        label,
        created: list("created").map(created).collect::<Option<_>>()?,
        dropped: list("dropped").map(|name| read_name(name, stem)).collect::<Option<_>>()?,
        edits: list("edits").map(|edit| read_edit(edit, stem)).collect::<Option<_>>()?,
        is_foreign: true,
    };
    Some(Arc::new(entry))
}

fn read_edit(edit: ValueRef<'_>, stem: &Name) -> Option<Edit> {
    let id_field = edit.field("id_field").and_then(ValueRef::as_str).unwrap_or("_id");
    let known = |key: &str, rank_key: &str| {
        let object = edit.field(key).filter(|object| object.is_object())?;
        let rank = edit.field(rank_key).and_then(ValueRef::as_u64);
        let named = Document::with_id_field(object, id_field).filter(|_| rank.is_none());
        let doc = named.unwrap_or_else(|| Document::with_temporary_id(object));
        Some(Known { doc, rank: rank.unwrap_or(0) as usize, is_summary: key.ends_with("like") })
    };
    let action = match (edit.field("patch"), known("like", "rank")) {
        (Some(patch), Some(row)) => Action::Patch(row, Patch::read(patch)?),
        (Some(patch), None) => {
            let before = known("before", "rank")?;
            let after = Patch::read(patch)?.apply(&before.doc).after;
            Action::Replace(before, after)
        }
        (None, _) => {
            Action::between(known("before", "rank"), known("after", "rank").map(|known| known.doc))?
        }
    };
    let place = match known("next", "next_rank").or_else(|| known("next_like", "next_rank")) {
        Some(next) => Place::Before(next),
        None if edit.field("next").is_some() => Place::End,
        None => Place::Usual,
    };
    Some(Edit {
        collection: read_name(edit.field("in")?, stem)?,
        id_field: id_field.into(),
        action,
        place,
        form: read_form(edit),
        nest: edit.field("nest").map(ValueRef::deserialize).transpose().ok()?.map(Arc::new),
    })
}
