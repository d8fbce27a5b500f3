//! Opening: read the data, give a new file its defaults, migrate, and check the models.

use std::future::ready;
use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Weak};

use futures::future::LocalBoxFuture;
use tracing::Instrument;

use super::db::Database;
use super::engine::{Config, Engine, Handle, plain_name};
use super::options::Options;
use super::transaction::Transaction;
use super::write::{OwnJob, PathEdit, RawTransaction, expire, stored_version};
use crate::commit::Origin;
use crate::compact_sort::CompactSort;
use crate::document::{Number, OwnedValue};
use crate::error::{Error, ErrorKind, Result};
use crate::model::Reference;
use crate::query::Node;
use crate::runtime::{Pending, offload_waiting};
use crate::storage::{self, Adapter, Backend, Host, Label, MayWait, Settings, Storage};
use crate::tables::{META_KEY, State};

/// Only the backends that a program asks for are linked into it.
type MakeBackend =
    Box<dyn FnOnce(&Settings) -> LocalBoxFuture<'_, Result<Option<Arc<dyn Backend>>>> + Send>;

impl Options {
    /// Opens a file, or a folder with a file for each collection. It fails, with the line and
    /// column, if the file is invalid. With the feature `mongodb`, it also opens a
    /// `mongodb://host/database` URL.
    ///
    /// ```
    /// # use rilldb::{ErrorKind, Options, json};
    /// # let folder = tempfile::tempdir()?;
    /// # let path = folder.path().join("db.json");
    /// # rilldb::block_on(async {
    /// std::fs::write(&path, r#"{"todos": []}"#)?;
    /// let db = Options::new().read_only(true).open(&path).await?;
    /// assert_eq!(db.collection("todos").insert(json!({})).await.unwrap_err().kind(), ErrorKind::ReadOnly);
    /// # Ok::<(), rilldb::Error>(()) })?;
    /// # Ok::<(), rilldb::Error>(())
    /// ```
    ///
    /// Its errors and cancel safety are those of [`Database::open`].
    pub async fn open(self, path: impl AsRef<Path>) -> Result<Database> {
        self.open_path(path.as_ref().to_owned()).await
    }

    pub(super) fn open_path(mut self, path: PathBuf) -> Pending<'static, Database> {
        if storage::url(&path).is_some() {
            self.settings.id_field.get_or_insert_with(|| "_id".into());
        }
        self.open_with(Box::new(move |settings| {
            Box::pin(ready(storage::open(&path, settings).map(Some)))
        }))
    }

    /// Opens a database that is kept in a [`Storage`] of your own.
    pub async fn open_storage(self, storage: impl Storage) -> Result<Database> {
        self.open_boxed_storage(Box::new(storage)).await
    }

    fn open_boxed_storage(self, storage: Box<dyn Storage>) -> Pending<'static, Database> {
        self.open_with(Box::new(|settings| {
            Box::pin(async { Ok(Some(Adapter::new(storage, settings)? as _)) })
        }))
    }

    /// In a browser, opens the database that the site keeps in IndexedDB under this name, or
    /// creates it. All tabs and workers that open it share it, as processes do a file.
    ///
    /// [The manual](crate::manual::browser) has an example, and says what is promised.
    #[cfg(all(target_family = "wasm", target_os = "unknown"))]
    pub async fn open_indexed_db(self, name: &str) -> Result<Database> {
        let name = name.to_owned();
        self.open_with(Box::new(|settings| {
            Box::pin(async move { Ok(Some(storage::IndexedDb::open(&name, settings).await? as _)) })
        }))
        .await
    }

    /// Opens a database that is kept only in memory.
    pub async fn memory(self) -> Result<Database> {
        self.open_with(Box::new(|_| Box::pin(ready(Ok(None))))).await
    }

    fn open_with(mut self, backend: MakeBackend) -> Pending<'static, Database> {
        let open = async move || {
            let config = self.configure()?;
            let backend = backend(&config.settings).await?;
            self.prepare(start(config, backend)?).await
        };
        offload_waiting(async move || open().instrument(tracing::debug_span!("open")).await)
    }

    async fn prepare(mut self, db: Database) -> Result<Database> {
        let engine = &db.0.0;
        for (name, model) in &engine.config.models {
            engine.follow_for_good(name)?;
            for reference in &model.rules.references {
                engine.follow_for_good(&reference.target)?;
            }
        }
        self.write_defaults(engine).await?;
        self.migrate(engine).await?;
        if let Some(error) = engine.audit(engine.config.models.keys().cloned(), 1).pop() {
            return Err(error);
        }
        engine.audits_loads.store(true, Relaxed);
        engine.declare_indexes()?;
        engine.finish_opening();
        Ok(db)
    }

    pub(super) fn configure(&mut self) -> Result<Config> {
        let mut config = Config {
            settings: self.settings.clone(),
            models: Default::default(),
            auto_index: !self.no_auto_index,
            expire,
        };
        if !config.settings.indent.chars().all(|c| matches!(c, ' ' | '\t')) {
            return Err(Error::query("the indentation must consist of spaces or tabs"));
        }
        for (name, model) in std::mem::take(&mut self.models) {
            let mut definition =
                model.0.map_err(|error| error.within(format_args!("the model of `{name}`")))?;
            let name = plain_name(&name).unwrap_or(name);
            for Reference { target, .. } in &mut definition.rules.references {
                *target = plain_name(target).unwrap_or_else(|| target.clone());
            }
            config
                .settings
                .id_fields
                .extend(definition.id_field.clone().map(|field| (name.clone(), field)));
            config.models.insert(name, Arc::new(definition));
        }
        Ok(config)
    }

    fn latest_version(&self) -> u64 {
        self.migrations.iter().map(|(version, _)| u64::from(*version)).max().unwrap_or(0)
    }

    async fn write_defaults(&self, engine: &Arc<Engine>) -> Result<()> {
        let Some(defaults) = self.defaults.clone().transpose()? else { return Ok(()) };
        if engine.config.settings.read_only
            || !engine.backend.as_ref().is_none_or(|backend| backend.is_new())
        {
            return Ok(());
        }
        let job = |transaction: &mut RawTransaction| {
            // Another process may have been first.
            transaction.require_path(&[])?;
            if !is_empty(transaction.stage.state()) {
                return Ok(());
            }
            transaction
                .edit_path(&[], &PathEdit::Set(defaults.clone()))
                .map_err(|error| error.within("the default contents"))?;
            // The defaults are in today's form, so the migrations are not for them.
            if self.migrations.is_empty() { Ok(()) } else { self.set_version(transaction) }
        };
        engine
            .write_at_front(OwnJob(&job), &Label { indivisible: true, ..Label::of(Origin::Local) })
            .await
    }

    fn set_version(&self, transaction: &mut RawTransaction) -> Result<()> {
        transaction.set_meta(
            &["version"],
            &OwnedValue::number(Number::Int(self.latest_version() as i64)),
            "a migration version",
        )
    }

    async fn migrate(&mut self, engine: &Arc<Engine>) -> Result<()> {
        self.migrations.compact_sort_by_key(|(version, _)| *version);
        if self.migrations.first().is_some_and(|(version, _)| *version == 0)
            || self.migrations.windows(2).any(|pair| pair[0].0 == pair[1].0)
        {
            return Err(Error::query("each migration needs a number of its own, from 1 up"));
        }
        let latest = self.latest_version();
        let is_due = |state: &State| match stored_version(state) {
            stored if stored > latest => Err(Error::new(
                ErrorKind::Unsupported,
                format!(
                    "the data is at version {stored}, but this program knows only up to {latest}; update the program"
                ),
            )),
            stored => Ok(stored < latest),
        };
        if latest == 0 || !is_due(&*engine.load(&META_KEY.into(), &Node::ALWAYS, MayWait::Yes)?)? {
            return Ok(());
        }
        let job = |transaction: &mut RawTransaction| {
            transaction.require_path(&[])?;
            let before = Arc::clone(transaction.stage.state());
            // Now that we hold the lock: another process may have done it meanwhile.
            if !is_due(&before)? {
                return Ok(());
            }
            let stored = stored_version(&before);
            self.set_version(transaction)?;
            if let Some(backend) = engine.backend.as_ref().filter(|_| !is_empty(&before)) {
                backend.backup(
                    &before.contents(),
                    self.migration_backup.as_deref(),
                    &format!("version-{stored}"),
                )?;
            }
            transaction.unruled = true;
            for (version, step) in
                self.migrations.iter().filter(|(version, _)| u64::from(*version) > stored)
            {
                Transaction::lend(transaction, &mut &*step.0)
                    .map_err(|error| error.within(format_args!("migration {version}")))?;
            }
            engine
                .audit_state(transaction.stage.state())
                .map_err(|error| error.within("after the migrations"))
        };
        engine
            .write_at_front(OwnJob(&job), &Label { indivisible: true, ..Label::of(Origin::Local) })
            .await
            .map_err(|error| error.within("cannot migrate"))
    }
}

/// Reads the data, and nothing more.
pub(super) fn start(config: Config, backend: Option<Arc<dyn Backend>>) -> Result<Database> {
    let engine = Engine::new(config, backend.clone());
    let db = Database(Arc::new(Handle(Arc::clone(&engine))));
    if let Some(backend) = backend {
        let host: &dyn Host = &*engine;
        host.with_write_lock(|guard| {
            backend.start(Arc::downgrade(&engine) as Weak<dyn Host>, guard)
        })?;
    }
    Ok(db)
}

fn is_empty(state: &State) -> bool {
    state.tables.values().all(|table| table.rows.is_empty() && (!table.exists || table.rows.alone))
}
