//! `FILE` and `FILE [COLLECTION]`.

use std::collections::BTreeSet;
use std::path::PathBuf;

use clap::{Args, ValueHint};
use rilldb::__command::pointer_step;
use rilldb::{Collection, Database, ErrorKind, Filter, Value, json};

use super::open::{Access, OpenFlags, is_url};
use crate::failure::{Failure, Outcome};
use crate::output;

/// A database and how to open it. Flatten it last: its flags have a heading of their own.
#[derive(Clone, Debug, Args)]
pub struct Source {
    /// The database: a file, a folder or a mongodb:// URL
    #[arg(index = 1, help_heading = None, value_hint = ValueHint::AnyPath)]
    pub file: PathBuf,
    #[command(flatten)]
    pub flags: OpenFlags,
}

impl Source {
    /// As [`OpenFlags::open`].
    pub async fn open(&self, access: Access) -> Outcome<Database> {
        self.flags.open(&self.file, access).await
    }

    /// FILE, fit to be shown.
    pub fn name(&self) -> String {
        output::without_passwords(&self.file.to_string_lossy()).into_owned()
    }
}

/// What a collection's name leads to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Holding {
    /// There may be none at present.
    Rows,
    Nothing,
    /// A value that cannot be read as rows.
    Other,
}

pub fn holding(db: &Database, name: &str) -> Outcome<Holding> {
    let collection = db.collection(name);
    rilldb::block_on(collection.load())?;
    if collection.find(Filter::all()).exists()? || db.collections()?.iter().any(|it| it == name) {
        return Ok(Holding::Rows);
    }
    let name = collection.name();
    let pointer = if name.starts_with('/') { name.to_owned() } else { pointer_step(name) };
    Ok(match db.at(&pointer).get() {
        Ok(None) => Holding::Nothing,
        Ok(Some(Value::Null)) if name.starts_with('/') => Holding::Nothing,
        Ok(Some(Value::Array(items))) if items.iter().all(Value::is_null) => Holding::Rows,
        Ok(Some(Value::Object(fields))) if fields.is_empty() => Holding::Rows,
        Err(error) if error.kind() != ErrorKind::TypeMismatch => return Err(error.into()),
        _ => Holding::Other,
    })
}

/// The collections, and the other places that hold rows.
pub fn known_names(db: &Database) -> Outcome<BTreeSet<String>> {
    Ok(db.collections()?.into_iter().chain(db.places().into_iter().map(|(name, _)| name)).collect())
}

fn only_one(mut names: Vec<String>) -> Option<String> {
    names.pop().filter(|_| names.is_empty())
}

/// One collection of a database.
#[derive(Clone, Debug, Args)]
pub struct Target {
    /// May be left out when the database has only one
    #[arg(index = 2, help_heading = None)]
    pub collection: Option<String>,
    #[command(flatten)]
    pub source: Source,
}

impl Target {
    /// Opens the database, and reads the collection in.
    pub async fn open(&self, access: Access) -> Outcome<(Database, Collection)> {
        let db = self.source.open(access).await?;
        let collection = self.choose(&db, access)?;
        collection.load().await?;
        Ok((db, collection))
    }

    fn choose(&self, db: &Database, access: Access) -> Outcome<Collection> {
        // A folder's file counts as a collection until it is read.
        if let Some(name) = self.collection.clone().or(only_one(db.collections()?)) {
            rilldb::block_on(db.collection(&name).load())?;
        }
        let (names, file) = (db.collections()?, self.source.name());
        let has = match known_names(db)?.into_iter().collect::<Vec<_>>().as_slice() {
            [] => "no collections".to_owned(),
            names => format!("`{}`", names.join("`, `")),
        };
        match (&self.collection, names.as_slice()) {
            (Some(name), _) => {
                if access != Access::Create && !names.contains(name) {
                    match holding(db, name)? {
                        Holding::Rows => {}
                        // No error, since it is as good as empty and may be about to appear.
                        Holding::Nothing => {
                            output::note(format_args!(
                                "{file}: no collection `{name}` yet; it has {has}"
                            ));
                        }
                        Holding::Other => {
                            return Err(Failure::Usage(format!(
                                "{file}: `{name}` is no array of objects, nor an object of objects; it has {has}, and `rilldb get` reads any value"
                            )));
                        }
                    }
                }
                Ok(db.collection(name))
            }
            (None, [only]) => Ok(db.collection(only)),
            (None, []) => match self.stem() {
                Some(stem) if db.at("").get::<Value>()? == Some(json!({})) => {
                    Ok(db.collection(stem))
                }
                _ => Err(Failure::Usage(format!(
                    "{file} has no collections (arrays of objects); name one, or see `rilldb get` \
                     and `--keyed` for its other values"
                ))),
            },
            (None, _) => Err(Failure::Usage(format!("name a collection; {file} has {has}"))),
        }
    }

    /// What the first collection of an empty file is called, if no name is given.
    fn stem(&self) -> Option<&str> {
        let file = &self.source.file;
        file.file_prefix()?.to_str().filter(|_| !is_url(file) && !file.is_dir())
    }
}
