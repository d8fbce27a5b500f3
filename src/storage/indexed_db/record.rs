//! A commit or a snapshot, as JSON text. IndexedDB would round the large integers of an object, and
//! reorder its keys.
//!
//! ```text
//! {"tag": "sidebar", "expiry": true, "renamed": [["from", "to"]], "dropped": ["name"],
//!  "tables": [{"name": "todos", "id_field": "_id", "removed": [id], "rows": [[order, document]]}]}
//! ```
//!
//! Only `tables` is always there. A row whose id is not in its id field has it as a third item.
//!
//! Invariant: all tabs that have applied the same commits hold the same ids and order keys.

use std::collections::BTreeMap;

use foldhash::HashSet;
use serde::Serialize;

use crate::commit::{Change, Name, Origin, Row};
use crate::document::{Builder, Document, Id, MAX_DEPTH, Parser, ValueRef};
use crate::storage::backend::Label;
use crate::storage::drafts::renames;
use crate::tables::{Contents, Draft, Rows, State};

#[derive(Default)]
struct Writer(Vec<u8>);

impl Writer {
    fn raw(&mut self, text: &str) {
        self.0.extend_from_slice(text.as_bytes());
    }

    /// Writing our own values to memory cannot fail.
    fn put(&mut self, prefix: &str, value: impl Serialize) {
        self.raw(prefix);
        let _ = serde_json::to_writer(&mut self.0, &value);
    }

    fn list<T>(
        &mut self,
        prefix: &str,
        items: impl IntoIterator<Item = T>,
        mut write: impl FnMut(&mut Self, T),
    ) {
        self.raw(prefix);
        self.raw("[");
        for (position, item) in items.into_iter().enumerate() {
            self.raw(if position == 0 { "" } else { "," });
            write(self, item);
        }
        self.raw("]");
    }

    fn table<'r>(
        &mut self,
        name: &str,
        id_field: &str,
        removed: impl Iterator<Item = ValueRef<'r>>,
        rows: impl Iterator<Item = &'r Row>,
    ) {
        self.put("{\"name\":", name);
        self.put(",\"id_field\":", id_field);
        self.list(",\"removed\":", removed, |writer, id| id.print(&mut writer.0));
        self.list(",\"rows\":", rows, |writer, row| writer.row(row, id_field));
        self.raw("}");
    }

    fn row(&mut self, Row { order, doc }: &Row, id_field: &str) {
        self.put("[", order);
        self.raw(",");
        doc.root().print(&mut self.0);
        if doc.root().field(id_field) != Some(doc.id_value()) {
            self.raw(",");
            doc.id_value().print(&mut self.0);
        }
        self.raw("]");
    }

    fn finish(mut self) -> String {
        self.raw("}");
        String::from_utf8(self.0).expect("JSON is UTF-8")
    }
}

pub(super) fn write_commit(before: &State, draft: &Draft, label: &Label) -> String {
    let mut touched = BTreeMap::<&Name, Vec<&Change>>::new();
    for (name, ..) in &draft.tables {
        touched.entry(name).or_default();
    }
    for change in &draft.changes {
        touched.entry(&change.collection).or_default().push(change);
    }
    let table_after = |name: &Name| draft.table_after(name).unwrap_or(before.table(name));
    let (kept, dropped): (Vec<_>, Vec<_>) =
        touched.into_iter().partition(|(name, _)| table_after(name).exists);

    let mut writer = Writer::default();
    writer.list("{\"tables\":", kept, |writer, (name, changes)| {
        let removed = changes.iter().filter(|change| change.after.is_none());
        let rows = changes.iter().filter_map(|change| change.after.as_ref());
        let id_field = &table_after(name).rows.id_field;
        writer.table(name, id_field, removed.map(|change| change.id_value()), rows);
    });
    if !dropped.is_empty() {
        writer.list(",\"dropped\":", dropped, |writer, (name, _)| writer.put("", name.as_str()));
        writer.list(",\"renamed\":", renames(draft), |writer, (from, to)| {
            writer.put("", [from.as_str(), to.as_str()]);
        });
    }
    if let Some(tag) = &label.tag {
        writer.put(",\"tag\":", tag.as_str());
    }
    if label.origin == Origin::Expiry {
        writer.put(",\"expiry\":", true);
    }
    writer.finish()
}

pub(super) fn write_snapshot(contents: &Contents) -> String {
    let mut writer = Writer::default();
    writer.list("{\"tables\":", contents, |writer, (name, rows)| {
        writer.table(name, &rows.id_field, std::iter::empty(), rows.iter());
    });
    writer.finish()
}

/// Room for the order keys of more rows than fit in memory.
const MAX_ORDER: u64 = 1 << 62;

pub(super) struct Record {
    pub label: Label,
    pub renamed: Vec<(Name, Name)>,
    dropped: Vec<Name>,
    tables: Vec<TableRecord>,
}

struct TableRecord {
    name: Name,
    id_field: Name,
    removed: Vec<Id>,
    rows: Vec<Row>,
}

impl Record {
    pub fn read(json: &str) -> Option<Self> {
        let mut out = Builder::default();
        let mut parser = Parser::new(json);
        parser.max_depth = MAX_DEPTH + 8;
        parser.whole(&mut out).ok()?;
        let record = out.value();
        let list = |key| record.field(key).into_iter().flat_map(ValueRef::items);
        let rename = |pair: ValueRef<'_>| {
            let mut names = pair.items().map(read_name);
            names.next()?.zip(names.next()?)
        };
        let origin =
            if record.field("expiry").is_some() { Origin::Expiry } else { Origin::Process };
        Some(Self {
            label: Label { tag: record.field("tag").and_then(read_name), ..Label::of(origin) },
            renamed: list("renamed").map(rename).collect::<Option<_>>()?,
            dropped: list("dropped").map(read_name).collect::<Option<_>>()?,
            tables: read_list(record, "tables", TableRecord::read)?,
        })
    }

    /// Turns a snapshot into the commit that leads to it from `contents`.
    pub fn rebase_on(&mut self, contents: &Contents) {
        let is_kept = |name: &Name| self.tables.iter().any(|table| table.name == *name);
        self.dropped = contents.keys().filter(|name| !is_kept(name)).cloned().collect();
        for table in &mut self.tables {
            let Some(old) = contents.get(&table.name) else { continue };
            let kept: HashSet<_> = table.rows.iter().map(|row| row.doc.id_value()).collect();
            let gone = old.docs().filter(|doc| !kept.contains(&doc.id_value()));
            table.removed = gone.map(Document::id).collect();
        }
    }

    /// Gives the size of the documents that it replaced or removed.
    pub fn apply(&self, contents: &mut Contents) -> usize {
        let dropped = self.dropped.iter().filter_map(|name| contents.remove(name));
        let mut replaced: usize = dropped.map(|rows| rows.census.bytes).sum();
        for table in &self.tables {
            replaced += table.apply(contents.entry(table.name.clone()).or_default());
        }
        replaced
    }
}

impl TableRecord {
    fn read(table: ValueRef<'_>) -> Option<Self> {
        let id_field = read_name(table.field("id_field")?)?;
        Some(Self {
            name: read_name(table.field("name")?)?,
            removed: read_list(table, "removed", |id| Some(Id::from(id)))?,
            rows: read_list(table, "rows", |row| read_row(row, &id_field))?,
            id_field,
        })
    }

    fn apply(&self, rows: &mut Rows) -> usize {
        let size_of = |rows: &Rows, id| rows.get(id).map_or(0, |row| row.doc.size());
        let mut replaced = 0;
        rows.id_field = self.id_field.clone();
        for id in &self.removed {
            replaced += size_of(rows, id.get());
            rows.remove(id.get());
        }
        for row in &self.rows {
            replaced += size_of(rows, row.doc.id_value());
            rows.put(row.clone());
        }
        replaced
    }
}

fn read_name(name: ValueRef<'_>) -> Option<Name> {
    name.as_str().map(Name::from)
}

fn read_list<T>(
    object: ValueRef<'_>,
    key: &str,
    read: impl Fn(ValueRef<'_>) -> Option<T>,
) -> Option<Vec<T>> {
    object.field(key).filter(|list| list.is_array())?.items().map(read).collect()
}

fn read_row(row: ValueRef<'_>, id_field: &str) -> Option<Row> {
    let mut items = row.items();
    let order = items.next()?.as_u64().filter(|order| *order <= MAX_ORDER)?;
    let object = items.next().filter(|object| object.is_object())?;
    let doc = match items.next() {
        Some(id) => Document::with_id(object, Id::from(id).get()),
        None => Document::with_id_field(object, id_field)?,
    };
    Some(Row { order, doc })
}
