//! The flags that say how a database is opened.

use std::path::Path;
use std::time::Duration;

use clap::{Args, ValueEnum};
use rilldb::{Database, Durability, Index, Layout, Model, OnConflict, Options, Report, Watch};

use super::models::ModelFlags;
use super::passphrase;
use super::source::{Holding, holding};
use super::spellings::{IdField, assignment, id_field, indent, share, size};
use crate::failure::{Failure, Outcome};
use crate::{exit, output};

/// What a command will do with a database.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    /// It must exist, and nothing is written.
    Read,
    /// It must exist.
    Write,
    /// The first write creates it, if need be.
    Create,
}

#[derive(Clone, Copy, Debug, ValueEnum)]
enum LayoutName {
    Object,
    Array,
    Keyed,
    Lines,
    Folder,
}

#[derive(Clone, Copy, Debug, ValueEnum)]
enum Winner {
    File,
    Program,
}

#[derive(Clone, Debug, Args)]
#[command(next_help_heading = "Opening the database")]
pub struct OpenFlags {
    #[command(flatten)]
    pub models: ModelFlags,
    /// The layout to read the file in, or to create it in [default: by content, then extension]
    #[arg(long)]
    layout: Option<LayoutName>,
    /// The field that holds the ids, in every collection or in one; repeatable [default: whichever
    /// of _id, id, $id and $idbID is in use]
    #[arg(long, value_name = "[COLLECTION=]FIELD", value_parser = id_field)]
    id_field: Vec<IdField>,
    /// Read the object of objects under this top-level key as a collection; repeatable
    #[arg(long, value_name = "KEY", hide_short_help = true)]
    keyed: Vec<String>,
    /// Index these fields for searches, as in notes=title,body or 'notes=$**' for all; repeatable
    #[arg(long, value_name = "COLLECTION=FIELDS", value_parser = assignment)]
    text_index: Vec<(String, String)>,
    /// Keep a folder's collection in a file for each value of the field; repeatable
    #[arg(long, value_name = "COLLECTION=FIELD", value_parser = assignment, hide_short_help = true)]
    split: Vec<(String, String)>,
    /// Let go of a folder's idle collections above this size, in bytes or with K, M or G
    #[arg(long, value_name = "SIZE", value_parser = size, hide_short_help = true)]
    memory_budget: Option<u64>,
    /// On MongoDB, hold only the documents that match the filter; repeatable
    #[cfg(feature = "mongodb")]
    #[arg(long, value_name = "COLLECTION=FILTER", value_parser = subset, hide_short_help = true)]
    subset: Vec<(String, rilldb::Value)>,
    /// The name of the collection in a file that is just one [default: the file's name]
    #[arg(long, value_name = "NAME", hide_short_help = true)]
    collection_name: Option<String>,
    /// Indentation of a new file: a number of spaces, 0 for minified, or `tab` [default: 2]
    #[arg(long, value_name = "N", value_parser = indent, hide_short_help = true)]
    indent: Option<String>,
    /// Check for changes at this interval, on a mount that raises no events
    #[arg(long, value_name = "MS", value_parser = clap::value_parser!(u32).range(1..))]
    poll: Option<u32>,
    /// Encrypt a new file, with a passphrase that is asked for unless RILLDB_PASSPHRASE has it
    #[arg(long)]
    encrypt: bool,
    /// Whether RILLDB_PASSPHRASE is only for unlocking, and does not ask for encryption.
    #[arg(skip)]
    may_be_plain: bool,
    /// Fsync each commit, so that it survives a power cut
    #[arg(long, hide_short_help = true)]
    sync: bool,
    /// How long writes must pause before the file is saved [default: 100, more for a large file]
    #[arg(long, value_name = "MS", hide_short_help = true)]
    save_delay: Option<u32>,
    /// Save into the file itself instead of replacing it, as hard links need
    #[arg(long, hide_short_help = true)]
    in_place: bool,
    /// Who wins when an outside edit and an unsaved write change the same field [default: file]
    #[arg(long, value_name = "WINNER", hide_short_help = true)]
    on_conflict: Option<Winner>,
    /// The largest document, in bytes or with K, M or G [default: 64M]
    #[arg(long, value_name = "SIZE", value_parser = size, hide_short_help = true)]
    max_document_size: Option<u64>,
    /// The largest file, in bytes or with K, M or G [default: 2G]
    #[arg(long, value_name = "SIZE", value_parser = size, hide_short_help = true)]
    max_file_size: Option<u64>,
    /// The share of a lines file that may be corrupt, from 0 to 1 [default: 0.1]
    #[arg(long, value_name = "SHARE", value_parser = share, hide_short_help = true)]
    max_corrupt_share: Option<f64>,
}

#[cfg(feature = "mongodb")]
fn subset(text: &str) -> Result<(String, rilldb::Value), String> {
    let (collection, filter) = assignment(text)?;
    let filter = super::object(&filter).map_err(|error| format!("the filter: {error}"))?;
    Ok((collection, filter))
}

/// Whether FILE names a server.
pub fn is_url(file: &Path) -> bool {
    file.to_str().is_some_and(|text| {
        ["mongodb://", "mongodb+srv://"].iter().any(|scheme| text.starts_with(scheme))
    })
}

/// Whether FILE is a folder, or is to become one.
pub fn is_folder(file: &Path) -> bool {
    file.is_dir() || (!is_url(file) && file.to_string_lossy().ends_with(std::path::is_separator))
}

/// Whether both name one database, by whatever links.
pub fn is_same(one: &Path, other: &Path) -> bool {
    let resolved = |file: &Path| file.canonicalize().unwrap_or_else(|_| file.into());
    resolved(one) == resolved(other)
}

/// Applies a setter, if its flag was given.
fn given<T>(options: Options, flag: Option<T>, set: fn(Options, T) -> Options) -> Options {
    flag.into_iter().fold(options, set)
}

impl OpenFlags {
    /// The flags for the source of a copy: without those that describe the file to be written.
    pub fn for_reading(&self) -> Self {
        let models = ModelFlags::default();
        Self { layout: None, models, encrypt: false, may_be_plain: true, ..self.clone() }
    }

    /// The flags for one side of a copy: without those that only the other side can take.
    pub fn beside(mut self, own: &Path, other: &Path) -> Self {
        if is_folder(other) && !is_folder(own) {
            self.split.clear();
        }
        #[cfg(feature = "mongodb")]
        if is_url(other) && !is_url(own) {
            self.subset.clear();
        }
        self
    }

    /// Leaves a new file unencrypted, whatever the environment holds.
    pub fn make_plain(&mut self) {
        self.may_be_plain = true;
    }

    /// Makes a new database a folder, unless another layout was asked for.
    pub fn make_folder(&mut self) {
        self.layout.get_or_insert(LayoutName::Folder);
    }

    /// Whether the collection is split, which keeps its id field from being detected.
    pub fn needs_id_field(&self, collection: &str) -> bool {
        let applies =
            |given: &IdField| given.collection.as_ref().is_none_or(|name| name == collection);
        !self.id_field.iter().any(applies) && self.split.iter().any(|(name, _)| name == collection)
    }

    pub fn is_keyed(&self, collection: &str) -> bool {
        self.keyed.iter().any(|key| key == collection)
    }

    /// The library's options for these flags.
    async fn options(&self) -> Outcome<Options> {
        let millis = |count: u32| Duration::from_millis(count.into());
        let layout = self.layout.map(|name| match name {
            LayoutName::Object => Layout::Object,
            LayoutName::Array => Layout::Array,
            LayoutName::Keyed => Layout::Keyed,
            LayoutName::Lines => Layout::Lines,
            LayoutName::Folder => Layout::Folder,
        });
        let winner = self.on_conflict.map(|winner| match winner {
            Winner::File => OnConflict::FileWins,
            Winner::Program => OnConflict::ProgramWins,
        });
        let in_memory = |bytes: u64| bytes.try_into().unwrap_or(usize::MAX);

        let mut options = self.keyed.iter().fold(Options::new(), |options, key| options.keyed(key));
        for (collection, field) in &self.split {
            options = options.split(collection, field);
        }
        #[cfg(feature = "mongodb")]
        for (collection, filter) in &self.subset {
            options = options.subset(collection, filter.clone());
        }
        options = given(options, self.memory_budget.map(in_memory), Options::memory_budget);
        options = given(options, layout, Options::layout);
        options = given(options, self.collection_name.as_deref(), Options::collection_name);
        options = given(options, self.indent.as_deref(), Options::indent);
        // A short command is done before events would pay, and Wine can hang if a process ends
        // while it asks for them.
        if cfg!(windows) && !crate::exit::runs_until_stopped() {
            options = options.watch(Watch::Poll(millis(250)));
        }
        options = given(options, self.poll.map(millis).map(Watch::Poll), Options::watch);
        options = given(options, self.sync.then_some(Durability::Sync), Options::durability);
        options = given(options, self.save_delay.map(millis), Options::save_delay);
        options = options.save_in_place(self.in_place);
        options = given(options, winner, Options::on_conflict);
        options = given(options, self.max_document_size.map(in_memory), Options::max_document_size);
        options = given(options, self.max_file_size, Options::max_file_size);
        options = given(options, self.max_corrupt_share, Options::max_corrupt_share);
        let mut models = self.models.models().await?;
        for IdField { collection, field } in &self.id_field {
            match collection {
                Some(name) => {
                    let model = models.remove(name).unwrap_or_else(Model::new);
                    models.insert(name.clone(), model.id_field(field));
                }
                None => options = options.id_field(field),
            }
        }
        for (collection, model) in models {
            options = options.model(&collection, model);
        }
        Ok(options)
    }

    /// Opens a database. Its notices go to stderr, and it is saved and closed however the process
    /// ends.
    pub async fn open(&self, file: &Path, access: Access) -> Outcome<Database> {
        if access != Access::Create {
            require(file)?;
        }
        let options = self.options().await?.read_only(access == Access::Read);
        let known = self.passphrase(file)?;
        let db = passphrase::unlock(file, options, known, |options| options.open(file)).await?;
        exit::attend(&db).await;
        for name in self.id_field.iter().filter_map(|given| given.collection.as_ref()) {
            if holding(&db, name).is_ok_and(|found| found == Holding::Nothing) {
                output::note(format_args!("--id-field: there is no collection `{name}` yet"));
            }
        }
        for (collection, fields) in &self.text_index {
            if !db.collections()?.contains(collection) && !collection.starts_with('/') {
                crate::output::note(format_args!("--text-index: no collection `{collection}` yet"));
            }
            db.collection(collection).create_index(Index::text(fields)).await?;
        }
        Ok(db)
    }

    /// Reads a database for its problems.
    pub async fn check(&self, file: &Path) -> Outcome<Report> {
        require(file)?;
        let (options, known) = (self.options().await?, self.passphrase(file)?);
        passphrase::unlock(file, options, known, |options| options.check(file)).await
    }

    /// The passphrase that the file must have, as far as that is known before opening it.
    fn passphrase(&self, file: &Path) -> Outcome<Option<String>> {
        match passphrase::from_environment()? {
            _ if self.encrypt && is_url(file) => {
                Err(Failure::Usage("`--encrypt` is for files, not for a server".into()))
            }
            _ if self.may_be_plain || is_url(file) => Ok(None),
            None if self.encrypt => passphrase::choose(file).map(Some),
            given => Ok(given),
        }
    }
}

/// The library opens a missing file as an empty database, but here that would hide a typo.
pub(super) fn require(file: &Path) -> Outcome {
    match is_missing(file) {
        true => Err(Failure::Failed(format!("{}: no such file or folder", file.display()))),
        false => Ok(()),
    }
}

/// A file is not missing while a save on Windows, or a crash in one, has it set aside.
pub fn is_missing(file: &Path) -> bool {
    let is_absent = |path: &Path| matches!(path.try_exists(), Ok(false));
    let hidden = format!(".{}.rilldb", file.file_name().unwrap_or_default().display());
    let aside = file.with_file_name(hidden).join("saving-aside");
    // The second look is for a save that has ended in between.
    !is_url(file) && is_absent(file) && is_absent(&aside) && is_absent(file)
}
