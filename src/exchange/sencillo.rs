//! SencilloDB's collections, and its databases that are more than one plain file: compressed, a
//! folder, shards, or with a log of later changes.

use std::path::Path;

use foldhash::HashSet;

use crate::conventions::{STATS, sencillo_buckets};
use crate::document::{Builder, Document, Id, Number, OwnedValue, Parser, ValueRef};
use crate::error::{Error, ErrorKind, Result};

/// In the stats of our exports: the field of which `_id` is only a copy.
const COPIED_FROM: &str = "idField";

fn number(value: i64) -> OwnedValue {
    OwnedValue::number(Number::Int(value))
}

/// A row of `collection`, without an `_id` that our export gave it.
pub(super) fn read(collection: ValueRef<'_>, row: Document) -> Document {
    let original = collection.field(STATS).and_then(|stats| stats.field(COPIED_FROM)?.as_str());
    match original.and_then(|field| row.root().field(field)) {
        Some(id) if row.root().field("_id") == Some(id) => {
            Document::loose(row.without(|key| key == "_id").root())
        }
        _ => row,
    }
}

/// A collection with one bucket. Sencillo finds a row by its `_id`, so each gets one.
pub(super) fn write(docs: &[Document]) -> Document {
    let mut seen = HashSet::default();
    let can_copy = docs.iter().all(|doc| {
        let id = doc.root().field("id").filter(|id| id.as_str().is_some() || id.as_i64().is_some());
        doc.root().field("_id").is_none()
            && id.is_some_and(|id| seen.insert(Id::from(id).to_string()))
    });
    let field = if can_copy { "id" } else { "_id" };
    let numbers = docs.iter().filter_map(|doc| doc.root().field(field)?.as_i64());
    let mut inserted = numbers.fold(0, i64::max);
    let mut rows = Vec::with_capacity(docs.len());
    for doc in docs {
        let id = doc.root().field(field).map(OwnedValue::from).unwrap_or_else(|| {
            inserted = inserted.saturating_add(1);
            number(inserted)
        });
        rows.push(doc.with_field("_id", id.get()));
    }
    let collection = OwnedValue::build(|out| {
        out.open();
        out.key(STATS);
        out.open();
        out.field("inserted", number(inserted.max(rows.len() as i64)).get());
        out.field("total", number(rows.len() as i64).get());
        if can_copy && !rows.is_empty() {
            out.field(COPIED_FROM, OwnedValue::string(field).get());
        }
        out.close_object();
        out.key("__id_map");
        out.open();
        for id in rows.iter().filter_map(|row| row.root().field("_id")) {
            out.field(&Id::from(id).to_string(), OwnedValue::string("default").get());
        }
        out.close_object();
        out.key("default");
        out.array(rows.iter().map(Document::root));
        out.close_object();
    });
    Document::loose(collection.get())
}

#[derive(Default)]
struct Collection {
    inserted: i64,
    /// A removed one leaves a gap.
    rows: Vec<Option<Document>>,
    places: foldhash::HashMap<Id, usize>,
}

impl Collection {
    fn add(&mut self, row: Document) {
        if let Some(id) = row.root().field("_id") {
            self.places.insert(id.into(), self.rows.len());
        }
        self.rows.push(Some(row));
    }

    fn create(&mut self, data: ValueRef<'_>) -> Option<()> {
        data.object()?;
        self.inserted = self.inserted.checked_add(1)?;
        self.add(Document::loose(data).with_field("_id", number(self.inserted).get()));
        Some(())
    }

    fn row(&mut self, id: ValueRef<'_>) -> Option<&mut Option<Document>> {
        self.rows.get_mut(*self.places.get(&Id::from(id))?)
    }
}

#[derive(Default)]
struct Gathered(std::collections::BTreeMap<String, Collection>);

/// The database at `path` as the text of one plain file. `None` if it is that already, or is not
/// Sencillo's.
pub(super) fn gather(path: &Path) -> Result<Option<String>> {
    let mut gathered = Gathered::default();
    let log = if path.is_dir() {
        gathered.take_folder(path)?;
        path.join("log.aof")
    } else {
        let is_log = path.extension().is_some_and(|extension| extension == "aof");
        let file = if is_log { path.with_extension("") } else { path.to_owned() };
        let log = file.with_added_extension("aof");
        if !log.is_file() && file.extension().is_none_or(|extension| extension != "gz") {
            return Ok(None);
        }
        if file.exists() && gathered.take_file(&file).is_none() {
            return if is_log { Err(not_sencillos(&file)) } else { Ok(None) };
        }
        log
    };
    if log.is_file() {
        gathered.replay(&log)?;
    }
    Ok((!gathered.0.is_empty()).then(|| gathered.text()))
}

fn not_sencillos(path: &Path) -> Error {
    let message = "only a SencilloDB is imported as a folder, and this is none of its files; import each file by itself";
    Error::new(ErrorKind::InvalidFile, message).within(path.display())
}

fn parse(text: &str) -> Option<OwnedValue> {
    Builder::with(|out| Parser::new(text).whole(out).ok().map(|()| out.value().into()))
}

fn value_in(path: &Path) -> Option<OwnedValue> {
    let bytes = std::fs::read(path).ok()?;
    #[cfg(feature = "gzip")]
    if bytes.starts_with(&[0x1F, 0x8B]) {
        let inflating = flate2::read::MultiGzDecoder::new(&*bytes);
        return parse(&std::io::read_to_string(std::io::Read::take(inflating, 2 << 30)).ok()?);
    }
    parse(std::str::from_utf8(&bytes).ok()?)
}

fn name_of(path: &Path) -> String {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    name.trim_end_matches(".gz").trim_end_matches(".json").to_owned()
}

impl Gathered {
    fn take_collection(&mut self, name: &str, value: ValueRef<'_>) -> Option<()> {
        let buckets = sencillo_buckets(value)?;
        let inserted = value.field(STATS)?.field("inserted")?.as_i64()?;
        self.0.entry(name.to_owned()).or_default().inserted = inserted;
        buckets.into_iter().try_for_each(|(_, rows)| self.take_bucket(name, rows))
    }

    fn take_bucket(&mut self, name: &str, rows: ValueRef<'_>) -> Option<()> {
        let collection = self.0.entry(name.to_owned()).or_default();
        for row in rows.array()?.iter() {
            row.object()?;
            collection.add(Document::loose(row));
        }
        Some(())
    }

    /// The file is a database, or one collection.
    fn take_file(&mut self, path: &Path) -> Option<()> {
        let value = value_in(path)?;
        if value.get().field(STATS).is_some() {
            return self.take_collection(&name_of(path), value.get());
        }
        value.get().object()?.iter().try_for_each(|(name, it)| self.take_collection(name, it))
    }

    fn take_folder(&mut self, folder: &Path) -> Result<()> {
        let listing = std::fs::read_dir(folder)
            .and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
        let mut paths: Vec<std::path::PathBuf> =
            listing.map_err(|error| Error::io("list", folder, error))?;
        paths.retain(|path| !name_of(path).starts_with('.') && !path.ends_with("log.aof"));
        paths.sort();
        let is_sharded = paths.iter().any(|path| name_of(path).starts_with("shard_"));
        for path in paths {
            let taken = if path.is_dir() && !path.is_symlink() {
                Some(self.take_folder(&path)?)
            } else if !is_sharded {
                self.take_file(&path)
            } else if name_of(&path) == "meta" {
                value_in(&path).and_then(|meta| self.take_collection(&name_of(folder), meta.get()))
            } else {
                value_in(&path).and_then(|shard| self.take_bucket(&name_of(folder), shard.get()))
            };
            taken.ok_or_else(|| not_sencillos(&path))?;
        }
        Ok(())
    }

    fn replay(&mut self, log: &Path) -> Result<()> {
        let text = std::fs::read_to_string(log).map_err(|error| Error::io("read", log, error))?;
        for (number, line) in (1..).zip(text.lines()).filter(|(_, line)| !line.trim().is_empty()) {
            if parse(line).and_then(|line| self.apply(line.get())).is_none() {
                let message = "this change cannot be followed; call SencilloDB's `compact()`, and import again";
                let place = crate::error::Location::new(log, number, 1);
                return Err(Error::new(ErrorKind::InvalidFile, message).at(place));
            }
        }
        Ok(())
    }

    /// `None` for a change that depends on buckets, since the log does not say where rows went.
    fn apply(&mut self, line: ValueRef<'_>) -> Option<()> {
        let instructions = line.field("instructions")?;
        let name = instructions.field("collection").and_then(ValueRef::as_str).unwrap_or("default");
        let (data, id) = (instructions.field("data"), instructions.field("_id"));
        let collection = self.0.entry(name.to_owned()).or_default();
        match line.field("op")?.as_str()? {
            "create" => collection.create(data?)?,
            "createMany" => data?.array()?.iter().try_for_each(|data| collection.create(data))?,
            "update" => {
                let data = data.filter(|data| data.is_object())?;
                *collection.row(id?)? = Some(Document::loose(data).with_field("_id", id?));
            }
            "destroy" => *collection.row(id?)? = None,
            "dropCollection" => drop(self.0.remove(name)),
            "ensureIndex" => {}
            _ => return None,
        }
        Some(())
    }

    fn text(self) -> String {
        let database = OwnedValue::build(|out| {
            out.open();
            for (name, collection) in self.0 {
                let rows: Vec<_> = collection.rows.into_iter().flatten().collect();
                out.field(&name, write(&rows).root());
            }
            out.close_object();
        });
        database.get().to_string()
    }
}
