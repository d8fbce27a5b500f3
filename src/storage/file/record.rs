//! The journal's records, and their JSON. `docs/files.md` describes the format.

use std::sync::Arc;

use serde::Serialize;

use super::entry::{Created, Edit, Entry, Known, Place};
use super::sample::Hash;
use crate::commit::{Name, Origin};
use crate::document::{Builder, Document, MAX_DEPTH, Parser, ValueRef};
use crate::storage::backend::Label;
use crate::storage::settings::Layout;
use crate::store::Form;

/// The text that a sheet's unsaved entries apply to.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, serde::Deserialize)]
pub(super) struct Base {
    pub sheet: String,
    pub hash: Hash,
    /// Entries up to this number are in the text.
    pub covers: u64,
    /// Whether it holds nothing, so that an empty file is no accident.
    pub empty: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub layout: Option<RecordedLayout>,
}

/// The layouts that a text may be mistaken about.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum RecordedLayout {
    Object,
    Keyed,
    Lines,
}

impl RecordedLayout {
    pub fn of(layout: Option<Layout>) -> Option<Self> {
        [Self::Object, Self::Keyed, Self::Lines]
            .into_iter()
            .find(|known| layout == Some(known.get()))
    }

    pub fn get(self) -> Layout {
        match self {
            Self::Object => Layout::Object,
            Self::Keyed => Layout::Keyed,
            Self::Lines => Layout::Lines,
        }
    }
}

/// A save that is about to swap files.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, serde::Deserialize)]
pub(super) struct Saving {
    pub from: Hash,
    pub to: Base,
}

#[derive(Debug)]
pub(super) enum Record {
    Commit(Arc<Entry>),
    /// The files were edited. If there are `entries`, they replace all that are unsaved.
    /// `displaced` has the hashes of the documents that were set aside.
    Rebase {
        bases: Vec<Base>,
        entries: Option<Vec<Arc<Entry>>>,
        displaced: Vec<u64>,
    },
    Saving(Saving),
    Saved,
    Abandoned,
    /// Follows the old records in a shortened journal, and says what they came to.
    Checkpoint(Vec<Base>),
}

/// The journal calls a collection that is the whole file "", since each process may name it otherwise.
#[derive(Clone, Copy)]
pub(super) struct Names<'n> {
    /// Our name for such a collection, and whether there is one now.
    pub stem: &'n Name,
    pub is_alone: bool,
}

struct Writer<'o, 'n> {
    out: &'o mut Vec<u8>,
    names: Names<'n>,
}

impl Writer<'_, '_> {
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
    fn document(&mut self, prefix: &str, doc: &Document) {
        self.raw(prefix);
        doc.root().print(self.out);
    }

    #[inline]
    fn list<T>(&mut self, prefix: &str, items: &[T], mut write: impl FnMut(&mut Self, &T)) {
        self.raw(prefix);
        for (position, item) in items.iter().enumerate() {
            self.raw(if position == 0 { "" } else { "," });
            write(self, item);
        }
        self.raw("]");
    }

    #[inline]
    fn name(&mut self, prefix: &str, name: &Name, is_alone: bool) {
        self.put(prefix, if is_alone && name == self.names.stem { "" } else { name });
    }

    #[inline]
    fn entry(&mut self, entry: &Entry) {
        let is_alone = self.names.is_alone || entry.created.iter().any(|created| created.alone);
        self.put("{\"number\":", entry.number);
        entry.label.tag.iter().for_each(|tag| self.put(",\"tag\":", &**tag));
        self.raw(if entry.label.indivisible { ",\"transaction\":true" } else { "" });
        self.raw(if entry.label.origin == Origin::Expiry { ",\"expiry\":true" } else { "" });
        if !entry.created.is_empty() || !entry.dropped.is_empty() {
            self.list(",\"dropped\":[", &entry.dropped, |writer, name| {
                writer.name("", name, is_alone)
            });
            self.list(",\"created\":[", &entry.created, |writer, created| {
                writer.name("{\"name\":", &created.name, created.alone);
                if let Form::Keyed { implicit } = created.form {
                    writer.put(",\"implicit_keys\":", implicit);
                }
                writer.raw("}");
            });
        }
        self.list(",\"edits\":[", &entry.edits, |writer, edit| writer.edit(edit, is_alone));
        self.raw("}");
    }

    #[inline]
    fn edit(&mut self, edit: &Edit, is_alone: bool) {
        self.name("{\"in\":", &edit.collection, is_alone);
        if edit.id_field != "_id" {
            self.put(",\"id_field\":", &*edit.id_field);
        }
        if edit.any_version().is_some_and(Document::has_temporary_id) {
            self.put(",\"rank\":", edit.before.as_ref().map_or(0, |known| known.rank));
        }
        edit.before.iter().for_each(|known| self.document(",\"before\":", &known.doc));
        edit.after.iter().for_each(|doc| self.document(",\"after\":", doc));
        match &edit.place {
            Place::Usual => {}
            Place::End => self.raw(",\"next\":null"),
            Place::Before(Known { doc, rank }) => {
                self.document(",\"next\":", doc);
                doc.has_temporary_id().then(|| self.put(",\"next_rank\":", rank));
            }
        }
        self.raw("}");
    }
}

impl Record {
    #[inline]
    pub fn write(&self, names: Names<'_>, out: &mut Vec<u8>) {
        let mut writer = Writer { out, names };
        match self {
            Self::Commit(entry) => {
                writer.raw("{\"commit\":");
                writer.entry(entry);
            }
            Self::Rebase { bases, entries, displaced } => {
                writer.put("{\"rebase\":", bases);
                writer.put(",\"displaced\":", displaced);
                entries.iter().for_each(|entries| {
                    writer.list(",\"commits\":[", entries, |writer, entry| writer.entry(entry))
                });
            }
            Self::Saving(saving) => writer.put("{\"saving\":", saving),
            Self::Saved => writer.put("{\"saved\":", true),
            Self::Abandoned => writer.put("{\"saved\":", false),
            Self::Checkpoint(bases) => writer.put("{\"checkpoint\":", bases),
        }
        writer.raw("}");
    }

    pub fn read(json: &str, stem: &Name) -> Option<Self> {
        Builder::with(|out| {
            let mut parser = Parser::new(json);
            parser.max_depth = MAX_DEPTH + 8;
            parser.whole(out).ok()?;
            let record = out.value();
            let (kind, body) = record.fields().next()?;
            Some(match kind {
                "commit" => Self::Commit(read_entry(body, stem)?),
                "rebase" => Self::Rebase {
                    bases: body.deserialize().ok()?,
                    displaced: record.field("displaced")?.deserialize().ok()?,
                    entries: match record.field("commits") {
                        Some(entries) => Some(
                            entries
                                .items()
                                .map(|entry| read_entry(entry, stem))
                                .collect::<Option<_>>()?,
                        ),
                        None => None,
                    },
                },
                "saving" => Self::Saving(body.deserialize().ok()?),
                "saved" => {
                    if body.as_bool()? {
                        Self::Saved
                    } else {
                        Self::Abandoned
                    }
                }
                "checkpoint" => Self::Checkpoint(body.deserialize().ok()?),
                _ => return None,
            })
        })
    }
}

fn read_entry(entry: ValueRef<'_>, stem: &Name) -> Option<Arc<Entry>> {
    let name = |value: ValueRef<'_>| {
        value.as_str().map(|name| if name.is_empty() { stem.clone() } else { name.into() })
    };
    let list = |key| entry.field(key).into_iter().flat_map(ValueRef::items);
    let created = |value: ValueRef<'_>| {
        let form = value
            .field("implicit_keys")
            .and_then(ValueRef::as_bool)
            .map_or(Form::List, |implicit| Form::Keyed { implicit });
        Some(Created {
            name: name(value.field("name")?)?,
            form,
            alone: value.field("name")?.as_str()?.is_empty(),
        })
    };
    let edit = |value: ValueRef<'_>| {
        let id_field = value.field("id_field").and_then(ValueRef::as_str).unwrap_or("_id");
        let known = |key: &str, rank_key: &str| {
            let (object, rank) = (
                value.field(key).filter(|object| object.is_object())?,
                value.field(rank_key).and_then(ValueRef::as_u64),
            );
            let doc = Document::with_id_field(object, id_field)
                .filter(|_| rank.is_none())
                .unwrap_or_else(|| Document::with_temporary_id(object));
            Some(Known { doc, rank: rank.unwrap_or(0) as usize })
        };
        let place = value
            .field("next")
            .map_or(Place::Usual, |_| known("next", "next_rank").map_or(Place::End, Place::Before));
        let edit = Edit {
            collection: name(value.field("in")?)?,
            id_field: id_field.into(),
            before: known("before", "rank"),
            after: known("after", "rank").map(|known| known.doc),
            place,
        };
        edit.any_version().is_some().then_some(edit)
    };
    let origin = if entry.field("expiry").is_some() { Origin::Expiry } else { Origin::Process };
    Some(Arc::new(Entry {
        number: entry.field("number")?.as_u64()?,
        label: Label {
            origin,
            tag: entry.field("tag").and_then(ValueRef::as_str).map(Into::into),
            indivisible: entry.field("transaction").is_some(),
        },
        created: list("created").map(created).collect::<Option<_>>()?,
        dropped: list("dropped").map(name).collect::<Option<_>>()?,
        edits: list("edits").map(edit).collect::<Option<_>>()?,
        is_foreign: true,
    }))
}
