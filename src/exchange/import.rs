//! Reading another program's file, and storing what it holds as one commit.

use std::io::Read;
use std::path::Path;

use super::format::Format;
use super::source::{Contents, Source, Table};
use super::{encoding, json};
use crate::database::{Database, Transaction, TransactionCollection};
use crate::error::{Error, ErrorKind, Result};
use crate::notice::Notice;
use crate::tables::nested::{name_of, pointer_to};

/// The most that is read, as for a database file.
const MAX_SIZE: u64 = 2 << 30;

/// How to read a file of documents. What is not set is found out from its name and content, and
/// what stays ambiguous is an error that names the line and the remedy.
///
/// ```
/// use rilldb::{Database, Import, ImportMode, block_on, json};
///
/// let text = "{\"id\": 1, \"name\": \"Ann\"}\n{\"id\": 2, \"name\": \"Bob\"}\n";
/// let people = Import::new().read("people.jsonl", text.as_bytes())?;
///
/// let db = Database::memory();
/// let summary = block_on(people.store(&db, ImportMode::Add))?;
/// assert_eq!(summary.collections(), [("people".to_owned(), 2)]);
/// assert_eq!(db.collection("people").get(2)?.unwrap(), json!({"id": 2, "name": "Bob"}));
/// # Ok::<(), rilldb::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Import {
    format: Option<Format>,
    collection: Option<String>,
    encoding: Option<String>,
    #[cfg(feature = "csv")]
    hints: super::csv::Hints,
}

/// What becomes of the documents that a collection already has.
///
/// ```
/// use rilldb::{Database, Import, ImportMode, json};
///
/// # rilldb::block_on(async {
/// let db = Database::memory();
/// db.collection("people").insert(json!({"id": 1, "name": "Ann"})).await?;
/// let people = Import::new().read("people.json", &br#"[{"id": 1, "name": "Anna"}]"#[..])?;
/// assert!(people.store(&db, ImportMode::Add).await.is_err());
/// people.store(&db, ImportMode::Upsert).await?;
/// assert_eq!(db.collection("people").get(1)?.unwrap()["name"], "Anna");
/// # Ok::<(), rilldb::Error>(()) }).unwrap();
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum ImportMode {
    /// They stay, and an id that is taken fails the import.
    #[default]
    Add,
    /// They stay, unless an imported document has their id.
    Upsert,
    /// They are removed.
    Replace,
}

impl Import {
    /// Finds everything out by itself.
    pub fn new() -> Self {
        Self::default()
    }

    /// The format. [`Format::Json`] reads another store's envelope as ordinary JSON.
    pub fn format(self, format: Format) -> Self {
        Self { format: Some(format), ..self }
    }

    /// The collection to fill; otherwise the file's content or name says. Of a file with several
    /// collections, only the one with this name is imported. A JSON Pointer such as `/data/items`
    /// picks the rows that it leads to, and puts them in the same place.
    pub fn collection(self, name: &str) -> Self {
        Self { collection: Some(name.to_owned()), ..self }
    }

    /// The encoding of a file with no byte-order mark, such as `windows-1251` or `shift_jis`.
    pub fn encoding(self, label: &str) -> Self {
        Self { encoding: Some(label.to_owned()), ..self }
    }

    /// What separates the cells of CSV.
    #[cfg(feature = "csv")]
    pub fn delimiter(mut self, delimiter: char) -> Self {
        self.hints.delimiter = Some(delimiter);
        self
    }

    /// The decimal mark of CSV, `.` or `,`. The other one then groups thousands.
    #[cfg(feature = "csv")]
    pub fn decimal(mut self, mark: char) -> Self {
        self.hints.decimal = Some(mark);
        self
    }

    /// The line of CSV, counted from 1, that names the columns. With 0 there is none, and they are
    /// called `column1`, `column2` and so on.
    #[cfg(feature = "csv")]
    pub fn header_line(mut self, line: usize) -> Self {
        self.hints.header_line = Some(line);
        self
    }

    /// Keeps a column of CSV as text, whatever it looks like.
    #[cfg(feature = "csv")]
    pub fn text_column(mut self, name: &str) -> Self {
        self.hints.text_columns.push(name.to_owned());
        self
    }

    /// As [`read`](Self::read), from the file at `path`, or from all files of a SencilloDB.
    pub fn read_file(&self, path: impl AsRef<Path>) -> Result<Imported> {
        let path = path.as_ref();
        if matches!(self.format, None | Some(Format::Sencillo))
            && let Some(text) = super::sencillo::gather(path)?
        {
            return self.read(path, text.as_bytes());
        }
        self.read(path, std::fs::File::open(path).map_err(|error| Error::io("read", path, error))?)
    }

    /// Reads the input to its end, blocking, and touches no database. `name` appears in messages,
    /// and hints at the format and the collection.
    pub fn read(&self, name: impl AsRef<Path>, input: impl Read) -> Result<Imported> {
        let (path, mut bytes) = (name.as_ref(), Vec::new());
        let mut source =
            Source { path: path.into(), collection: self.collection.clone(), warnings: Vec::new() };
        let size = input.take(MAX_SIZE + 1).read_to_end(&mut bytes);
        if size.map_err(|error| Error::io("read", path, error))? as u64 > MAX_SIZE {
            let message = format!("{}: larger than the limit of 2 GiB", path.display());
            return Err(Error::new(ErrorKind::Limit, message));
        }
        let text = encoding::decode(&bytes, self.encoding.as_deref(), &mut source)?;
        // A failed export leaves an empty file, which must not empty a collection in its turn.
        if text.trim().is_empty() {
            return Err(source.error("there is nothing in it to import"));
        }
        let mut contents = self.parse(&text, &mut source)?;
        if let Some(name) = &self.collection {
            contents = choose(contents, name, &mut source)?.into();
        }
        Ok(Imported { source, contents, is_named: self.collection.is_some() })
    }

    fn parse(&self, text: &str, source: &mut Source) -> Result<Contents> {
        let by_content = || match text.trim_start() {
            start if start.starts_with(['{', '[', '/']) => Format::Json,
            start if start.starts_with("---") || start.starts_with("- ") => Format::Yaml,
            start if start.lines().next().is_some_and(|line| line.ends_with(':')) => Format::Yaml,
            _ => Format::Csv,
        };
        match self.format.or(Format::of_path(&source.path)).unwrap_or_else(by_content) {
            #[cfg(feature = "csv")]
            Format::Csv => super::csv::read(text, &self.hints, source).map(Contents::from),
            #[cfg(not(feature = "csv"))]
            Format::Csv => Err(Format::Csv.left_out()),
            #[cfg(feature = "yaml")]
            Format::Yaml => {
                json::read(&crate::storage::yaml::stream_to_json(&source.path, text)?, None, source)
            }
            #[cfg(not(feature = "yaml"))]
            Format::Yaml => Err(Format::Yaml.left_out()),
            Format::Json => json::read(text, self.format, source),
            format => json::read(text, Some(format), source),
        }
    }
}

fn choose(
    Contents { mut tables, values }: Contents,
    name: &str,
    source: &mut Source,
) -> Result<Table> {
    // Flat rows may go to any place, but among nested ones a pointer picks.
    let is_nested = |table: &Table| table.name.as_ref().is_some_and(|name| name.starts_with('/'));
    if tables.len() > 1 || (name.starts_with('/') && tables.iter().any(is_nested)) {
        let names: Vec<_> = tables.iter().filter_map(|table| table.name.clone()).collect();
        tables.retain(|table| table.name.as_deref() == Some(name));
        if tables.len() != 1 {
            let names = names.join("`, `");
            return Err(source.error(format_args!("no one collection `{name}`; it has `{names}`")));
        }
    } else if !values.is_empty() {
        let keys: Vec<_> = values.iter().map(|(path, _)| name_of(path)).collect();
        source.warn(format_args!("left out `{}`, beside the documents", keys.join("`, `")));
    }
    Ok(Table { name: Some(name.to_owned()), ..tables.pop().unwrap_or_default() })
}

/// The documents of a file, read and not yet stored; see [`Import`].
///
/// ```
/// use rilldb::Import;
///
/// let people = Import::new().read("people.json", &br#"[{"id": 1}, {"id": 2}]"#[..])?;
/// assert_eq!((people.count(), people.warnings().len()), (2, 0));
/// # Ok::<(), rilldb::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use = "nothing is imported until it is stored"]
pub struct Imported {
    source: Source,
    contents: Contents,
    /// Whether the caller chose the collection.
    is_named: bool,
}

/// What [`Imported::store`] did.
///
/// ```
/// use rilldb::{Database, Import, ImportMode};
///
/// # rilldb::block_on(async {
/// let dump = Import::new().read("dump.json", &br#"{"users": [{"id": 1}, {"id": 2}]}"#[..])?;
/// let summary = dump.store(&Database::memory(), ImportMode::Add).await?;
/// assert_eq!(summary.collections(), [("users".to_owned(), 2)]);
/// # Ok::<(), rilldb::Error>(()) }).unwrap();
/// ```
#[derive(Clone, Debug)]
pub struct ImportSummary {
    collections: Vec<(String, usize)>,
}

impl ImportSummary {
    /// The name of each collection, and how many documents went into it.
    pub fn collections(&self) -> &[(String, usize)] {
        &self.collections
    }
}

impl Imported {
    /// How many documents were read.
    pub fn count(&self) -> usize {
        self.contents.tables.iter().map(|table| table.docs.len()).sum()
    }

    /// What was assumed or left out while reading, for the person who asked for the import.
    pub fn warnings(&self) -> &[Notice] {
        &self.source.warnings
    }

    /// Stores everything as one commit, or nothing. Models apply as in a transaction.
    pub async fn store(&self, db: &Database, mode: ImportMode) -> Result<ImportSummary> {
        self.store_with_progress(db, mode, |_| {}).await
    }

    /// As [`store`](Self::store), telling `progress` now and then how many documents are done.
    pub async fn store_with_progress(
        &self,
        db: &Database,
        mode: ImportMode,
        mut progress: impl FnMut(usize),
    ) -> Result<ImportSummary> {
        let existing = db.top_level_collections()?;
        db.transaction(|tx| {
            let (mut stored, mut done) = (Vec::new(), 0);
            for table in &self.contents.tables {
                let name = self.create(tx, table, &existing)?;
                let collection = tx.collection(&name);
                if mode == ImportMode::Replace && !stored.iter().any(|(seen, _)| *seen == name) {
                    collection.remove_many(crate::query::Filter::all())?;
                }
                self.store_table(table, collection, mode, || {
                    done += 1;
                    if done % 1024 == 0 {
                        progress(done);
                    }
                })?;
                stored.push((name, table.docs.len()));
            }
            self.store_values(tx, mode)?;
            progress(done);
            Ok(ImportSummary { collections: stored })
        })
        .await
    }

    /// Documents that bring an id go in first, so that they settle the id field and no new id takes
    /// one of theirs. The others are then moved to their places.
    fn store_table(
        &self,
        table: &Table,
        collection: TransactionCollection<'_>,
        mode: ImportMode,
        mut count_one: impl FnMut(),
    ) -> Result<()> {
        let (own, new): (Vec<_>, Vec<_>) =
            (0..table.docs.len()).partition(|at| !table.docs[*at].id_value().is_null());
        let mut ids = vec![None; table.docs.len()];
        for &at in own.iter().chain(&new) {
            let written = match mode {
                ImportMode::Upsert => collection.save(&table.docs[at]),
                _ => collection.insert(&table.docs[at]),
            };
            ids[at] = Some(written.map_err(|error| match table.lines.get(at) {
                Some(line) => error.at(self.source.line(*line)),
                None => {
                    error.within(format_args!("{}: item {}", self.source.path.display(), at + 1))
                }
            })?);
            count_one();
        }
        for &at in &new {
            let Some(&next) = own.get(own.partition_point(|other| *other < at)) else { break };
            let Some(id) = ids[at].take() else { continue };
            match collection.move_before(id, ids[next].clone()) {
                // The fields of a nested object have no order to keep.
                Err(error) if error.kind() == ErrorKind::Unsupported => break,
                moved => moved?,
            }
        }
        Ok(())
    }

    /// Gives the name of the table's collection, which then exists.
    fn create(&self, tx: &mut Transaction, table: &Table, existing: &[String]) -> Result<String> {
        let stem = || self.source.path.file_stem().unwrap_or_default().to_string_lossy().into();
        let name = table.name.clone().unwrap_or_else(stem);
        match (tx.create_collection(&name), existing) {
            // A file that is just one collection takes it under the name that it has.
            (Err(error), [only])
                if error.kind() == ErrorKind::Unsupported
                    && !self.is_named
                    && self.contents.tables.len() == 1 =>
            {
                Ok(only.clone())
            }
            (created, _) => created.map(|()| name),
        }
    }

    fn store_values(&self, tx: &mut Transaction, mode: ImportMode) -> Result<()> {
        for (path, value) in &self.contents.values {
            let (key, pointer) = (name_of(path), pointer_to(path));
            tx.check_room(&format!("the value `{key}`"))?;
            let old = tx.get_at::<serde_json::Value>(&pointer)?;
            if mode == ImportMode::Add && old.is_some_and(|old| old != value.get().to_value()) {
                let message = format!("the database already has another value for `{key}`");
                return Err(Error::new(ErrorKind::Duplicate, message));
            }
            tx.set_at(&pointer, value.get())?;
        }
        Ok(())
    }
}
