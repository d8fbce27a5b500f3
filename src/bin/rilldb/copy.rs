//! `rilldb copy`

use std::collections::BTreeMap;
use std::path::PathBuf;

use clap::{Args, ValueHint};
use rilldb::__command::pointer_step;
use rilldb::{Collection, Database, Document, Filter, Transaction};
use serde::de::IgnoredAny;

use crate::args::{Access, OpenFlags, is_folder, is_same, is_url};
use crate::failure::{Failure, Outcome};
use crate::json::Json;
use crate::output::{self, counted};
use crate::save;
use crate::terminal::progress;

/// The top-level key that holds the migration version, id counters and metadata.
const META_KEY: &str = "$rilldb";

#[derive(Debug, Args)]
pub struct Copy {
    /// The database to read: a file, a folder or a mongodb:// URL
    #[arg(value_hint = ValueHint::AnyPath)]
    from: PathBuf,
    /// The database to fill; end a new folder's name with a slash
    #[arg(value_hint = ValueHint::AnyPath)]
    to: PathBuf,
    /// Remove what TO holds, instead of refusing
    #[arg(long)]
    replace: bool,
    /// Write TO unencrypted, although RILLDB_PASSPHRASE is set
    #[arg(long, conflicts_with = "encrypt")]
    decrypt: bool,
    #[command(flatten)]
    flags: OpenFlags,
}

/// All that a database holds.
struct Contents {
    collections: Vec<(String, Vec<Document>)>,
    values: Vec<(String, Json)>,
    /// Whether the file is just one collection, with no room for more.
    is_single: bool,
}

/// Nested rows travel inside their values.
fn top_level(db: &Database) -> Outcome<Vec<String>> {
    let (mut names, places) = (db.collections()?, db.places());
    names.retain(|name| !places.iter().any(|(place, _)| place == name));
    Ok(names)
}

impl Contents {
    async fn read(db: &Database) -> Outcome<Self> {
        let mut collections = Vec::new();
        for name in top_level(db)? {
            let collection = db.collection(&name);
            collection.load().await?;
            collections.push((name, collection.find(Filter::all()).all()?));
        }
        // A folder's file may have turned out to hold no collection.
        let names = top_level(db)?;
        collections.retain(|(name, _)| names.contains(name));

        let keys = db.at("").get::<BTreeMap<String, IgnoredAny>>();
        let is_single = match (&keys, names.as_slice()) {
            (Ok(Some(keys)), [only]) => !keys.contains_key(only),
            (Err(_), []) => {
                return Err(Failure::Failed("the file is a single value, not a database".into()));
            }
            (keys, _) => keys.is_err(),
        };
        let mut values = Vec::new();
        if !is_single {
            for key in keys?.unwrap_or_default().into_keys().chain([META_KEY.to_owned()]) {
                if !names.contains(&key) {
                    values.extend(db.at(&pointer_step(&key)).get()?.map(|value| (key, value)));
                }
            }
        }
        Ok(Self { collections, values, is_single })
    }

    fn documents(&self) -> usize {
        self.collections.iter().map(|(_, docs)| docs.len()).sum()
    }

    fn keys(&self) -> impl Iterator<Item = &String> {
        let names = self.collections.iter().map(|(name, _)| name);
        names.chain(self.values.iter().map(|(key, _)| key))
    }

    fn check_ids(&self, flags: &OpenFlags) -> Outcome {
        for (name, docs) in self.collections.iter().filter(|(name, _)| flags.needs_id_field(name)) {
            if docs.iter().any(|doc| !doc.id().is_temporary() && doc.get("_id").is_none()) {
                return Err(Failure::Usage(format!(
                    "the ids of `{name}` are not in `_id`; a split collection then needs \
                     `--id-field`, here and whenever it is opened"
                )));
            }
        }
        Ok(())
    }

    /// Setting a path, unlike inserting, adds no ids to rows that have none.
    fn write_over(&self, old: &Self, tx: &Transaction, flags: &OpenFlags) -> rilldb::Result<()> {
        if let (true, [(name, _)], [(_, docs)]) =
            (old.is_single, &*old.collections, &*self.collections)
        {
            tx.drop_collection(name)?;
            return match tx.get_at::<Vec<IgnoredAny>>("") {
                Ok(_) => tx.set_at("", docs),
                Err(_) => tx.collection(name).insert_many(docs).map(drop),
            };
        }
        for key in old.keys().filter(|old| !self.keys().any(|key| key == *old)) {
            tx.delete_at(&pointer_step(key))?;
        }
        for (name, docs) in &self.collections {
            tx.drop_collection(name)?;
            match flags.is_keyed(name) {
                true => tx.collection(name).insert_many(docs).map(drop)?,
                false => tx.set_at(&pointer_step(name), docs)?,
            }
        }
        self.values.iter().try_for_each(|(key, value)| tx.set_at(&pointer_step(key), value))
    }

    /// Rows inside a collection's documents are counted with those.
    fn summary(&self, mut nested: Vec<(String, usize)>) -> String {
        nested.retain(|(place, _)| {
            let is_inside = |name: &String| place.starts_with(&(pointer_step(name) + "/"));
            !self.collections.iter().any(|(name, _)| is_inside(name))
        });
        let rows: usize = nested.iter().map(|(_, count)| count).sum();
        format!(
            "{} in {}",
            counted(self.documents() + rows, "document"),
            counted(self.collections.len() + nested.len(), "collection")
        )
    }
}

impl Copy {
    pub async fn run(self) -> Outcome {
        if is_same(&self.from, &self.to) {
            return Err(Failure::Usage("FROM and TO are the same database".into()));
        }
        let reading = self.flags.for_reading().beside(&self.from, &self.to);
        let from = reading.open(&self.from, Access::Read).await?;
        let contents = Contents::read(&from).await?;
        let mut flags = self.flags.clone().beside(&self.to, &self.from);
        if is_folder(&self.to) {
            flags.make_folder();
        }
        if self.decrypt {
            flags.make_plain();
        }
        contents.check_ids(&flags)?;
        let to = flags.open(&self.to, Access::Create).await?;
        let old = Contents::read(&to).await?;
        self.check_room(&old, &contents)?;

        let spinner = progress::spinner("Copying");
        to.transaction(|tx| contents.write_over(&old, tx, &flags)).await?;
        for (name, _) in &contents.collections {
            let only = old.collections.first().filter(|_| old.is_single);
            let target = to.collection(only.map_or(name, |(only, _)| only));
            self.copy_indexes(&from.collection(name), &target).await;
        }
        save::after_write(&to).await?;
        drop(spinner);
        output::line(format_args!("copied {}", contents.summary(from.places())))
    }

    fn check_room(&self, old: &Contents, contents: &Contents) -> Outcome {
        // A URL may hold a password.
        let name = if is_url(&self.to) { "TO".into() } else { self.to.to_string_lossy() };
        if !self.replace && (old.documents() > 0 || !old.values.is_empty()) {
            return Err(Failure::Failed(format!("{name} holds data; `--replace` removes it")));
        }
        if old.is_single && (contents.collections.len() != 1 || !contents.values.is_empty()) {
            let keys: Vec<_> = contents.keys().map(|key| format!("`{key}`")).collect();
            return Err(Failure::Failed(format!(
                "{name} has room for just one collection, but the source has [{}]; \
                 `rilldb export` writes a single one",
                keys.join(", ")
            )));
        }
        Ok(())
    }

    /// A NeDB file keeps its indexes. One that expires would start by removing documents.
    async fn copy_indexes(&self, source: &Collection, target: &Collection) {
        let keeps_indexes = is_url(&self.to) || self.to.extension().is_some_and(|end| end == "db");
        for index in source.indexes() {
            let keys = index.keys();
            let is_wanted = keeps_indexes && index.lifetime().is_none();
            if !is_wanted || target.create_index(index).await.is_err() {
                output::note(format_args!(
                    "the index `{keys}` of `{}` is not copied",
                    source.name()
                ));
            }
        }
    }
}
