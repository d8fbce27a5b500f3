//! A folder in which some collections are split into a file for each value of a field.
//!
//! To the folder each part is a collection, so journal, merge, watching and eviction are its own.
//! The engine is shown the union of the parts that are loaded.

mod guard;
mod names;
mod union;

use std::collections::BTreeSet;
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, OnceLock, Weak};

use parking_lot::Mutex;

use self::guard::Inner;
use self::names::{keyless_part, part_for, part_of, values_fixed_by};
use self::union::Union;
use super::backend::{Backend, Host, Label, Lazy, MayWait, WriteGuard};
use super::drafts::state_after;
use super::feed::Feeds;
use super::file::FileBackend;
use super::{Displaced, Layout, Settings, Status};
use crate::commit::{Name, is_hidden};
use crate::document::{self, Id, Key};
use crate::error::{Error, ErrorKind, Location, Result};
use crate::notice::{Notice, NoticeKind};
use crate::query::Node;
use crate::tables::{Contents, Coverage, Draft, Rows, State, Table};

pub(super) struct Split {
    folder: Arc<FileBackend>,
    settings: Settings,
    /// Never held across a call to the folder or the engine.
    union: Mutex<Union>,
    engine: OnceLock<Weak<dyn Host>>,
    is_writing: AtomicBool,
    /// Whether a part was loaded since the last eviction.
    has_grown: AtomicBool,
}

impl Split {
    pub fn new(path: &Path, settings: &Settings) -> Result<Arc<Self>> {
        let unsupported =
            |message| Err(Error::new(ErrorKind::Unsupported, message).within(path.display()));
        let folder = FileBackend::new(path, settings)?;
        if folder.lazy().is_none() {
            return unsupported(
                "only a folder can have split collections; end a new one's name with a slash"
                    .to_owned(),
            );
        }
        let members = folder.members()?;
        for (whole, field) in &settings.splits {
            if whole.is_empty()
                || is_hidden(whole)
                || settings.whole_of(whole).is_some()
                || settings.keyed.contains(whole)
            {
                return unsupported(format!("collection {whole:?} cannot be split"));
            } else if field.is_empty() || field.contains('.') {
                return unsupported(format!(
                    "`{whole}` must be split by a top-level field, not by {field:?}"
                ));
            } else if members.contains(whole) {
                return unsupported(format!(
                    "`{whole}` is stored as one file; to split it, move that file out of the folder and import it"
                ));
            }
        }
        Ok(Arc::new(Self {
            folder,
            settings: settings.clone(),
            union: Mutex::default(),
            engine: OnceLock::new(),
            is_writing: AtomicBool::new(false),
            has_grown: AtomicBool::new(false),
        }))
    }

    fn engine(&self) -> Option<Arc<dyn Host>> {
        self.engine.get()?.upgrade()
    }

    fn within<R>(&self, guard: &mut dyn WriteGuard, work: impl FnOnce(&mut Inner<'_>) -> R) -> R {
        let mut inner = Inner::new(self, guard);
        let result = work(&mut inner);
        inner.finish();
        result
    }

    fn keep_parts(&self, inner: &State) {
        let parts = inner.tables.iter().filter(|(name, _)| self.settings.whole_of(name).is_some());
        self.union.lock().parts =
            parts.map(|(name, table)| (name.clone(), Arc::clone(table))).collect();
    }

    fn evict(&self, inner: &mut Inner<'_>) {
        if !self.is_writing.load(Relaxed) && self.has_grown.swap(false, Relaxed) {
            self.folder.evict(inner);
        }
    }

    fn load_parts(
        &self,
        inner: &mut Inner<'_>,
        whole: &Name,
        field: &str,
        filter: &Node,
    ) -> Result<()> {
        let path = document::Path::key(field);
        let mut stored = self.folder.members()?;
        stored.retain(|name| self.settings.whole_of(name) == Some(whole));
        let values = values_fixed_by(filter, &path);
        for value in values.iter().flatten() {
            part_for(whole, *value)
                .map_or(Ok(()), |part| inner.show(whole, &part, Some(Key::of(*value))))?;
        }
        if values.is_none() {
            stored.iter().try_for_each(|part| inner.show(whole, part, None))?;
            self.union.lock().open_ended.insert(whole.clone());
        }
        let mut table = Table::clone(inner.outer.state().table(whole));
        table.coverage = match (values, table.coverage) {
            (None, _) | (_, Coverage::Everything) => Coverage::Everything,
            (Some(values), coverage) => {
                let mut keys =
                    if let Coverage::Parts(_, keys) = coverage { keys } else { Arc::default() };
                Arc::make_mut(&mut keys).extend(values.into_iter().map(Key::of));
                Coverage::Parts(path, keys)
            }
        };
        table.exists |= !stored.is_empty();
        table.rows.id_field = self.settings.id_field_of(whole).unwrap_or_default().into();
        inner.outer.install(whole, table);
        Ok(())
    }

    /// The folder must have looked at a file before it is written to, even one that is missing.
    fn prepare_new_parts(&self, draft: &Draft) -> Result<()> {
        let shown = |name: &Name| self.union.lock().shown.contains_key(name);
        let new = draft.tables.iter().filter(|(name, ..)| !shown(name));
        let new: Vec<_> =
            new.filter_map(|(name, ..)| Some((self.settings.whole_of(name)?, name))).collect();
        let Some(engine) = self.engine().filter(|_| !new.is_empty()) else { return Ok(()) };
        engine.with_write_lock(|guard| {
            let (seq, mut inner) = (guard.state().seq, Inner::new(self, guard));
            let shown = new.iter().try_for_each(|(whole, part)| inner.show(whole, part, None));
            inner.flush();
            let state = inner.state();
            if shown.is_ok()
                && (state.seq != seq || new.iter().any(|(_, part)| state.table(part).exists))
            {
                return Err(Error::new(
                    ErrorKind::Conflict,
                    "the write goes to a file that it had not read",
                ));
            }
            shown
        })
    }
}

/// The engine, as the folder's threads see it.
impl Host for Split {
    fn run_locked(&self, work: &mut dyn FnMut(&mut dyn WriteGuard)) {
        if let Some(engine) = self.engine() {
            engine.run_locked(&mut |guard| self.within(guard, |inner| work(inner)));
        }
    }

    fn snapshot(&self) -> Arc<State> {
        let outer = self.engine().map(|engine| engine.snapshot()).unwrap_or_default();
        Arc::new(self.union.lock().inner(&outer, &self.settings))
    }

    fn notify(&self, notice: Notice) {
        if notice.kind() == NoticeKind::Reloaded {
            // A file has come or gone.
            self.run_locked(&mut |_| {});
        }
        if let Some(engine) = self.engine() {
            engine.notify(notice);
        }
    }

    fn follow_members(&self) {
        if let Some(engine) = self.engine() {
            engine.follow_members();
        }
    }
}

impl Backend for Split {
    fn start(self: Arc<Self>, host: Weak<dyn Host>, guard: &mut dyn WriteGuard) -> Result<()> {
        self.engine.get_or_init(|| host);
        let host = Arc::downgrade(&self) as Weak<dyn Host>;
        self.within(guard, |inner| Arc::clone(&self.folder).start(host, inner))
    }

    fn wait_for_room(&self) {
        self.folder.wait_for_room();
    }

    fn begin(&self, guard: &mut dyn WriteGuard, may_wait: MayWait) -> Result<bool> {
        let begun = self.within(guard, |inner| {
            self.evict(inner);
            self.folder.begin(inner, may_wait)
        })?;
        self.is_writing.store(begun, Relaxed);
        Ok(begun)
    }

    fn append(&self, before: &State, draft: &Draft, label: &Label) -> Result<()> {
        let names = draft.changes.iter().map(|change| &change.collection);
        if !names
            .chain(draft.tables.iter().map(|(name, ..)| name))
            .any(|name| self.settings.splits.contains_key(name))
        {
            return self.folder.append(before, draft, label);
        }
        let translate = || self.union.lock().inner_after(before, draft, &self.settings);
        let (mut inner, mut parts) = translate()?;
        let loaded = self.union.lock().shown.len();
        self.prepare_new_parts(&parts)?;
        if self.union.lock().shown.len() != loaded {
            (inner, parts) = translate()?;
        }
        // A move among the documents of other keys changes no file.
        if parts.is_visible() {
            self.folder.append(&inner, &parts, label)?;
            let after = state_after(&inner, &parts);
            self.keep_parts(&after);
            self.union.lock().note_in_step(&after);
        }
        Ok(())
    }

    fn end(&self) {
        self.is_writing.store(false, Relaxed);
        self.folder.end();
    }

    fn needs_sync(&self) -> bool {
        self.folder.needs_sync()
    }

    fn sync(&self) -> Result<()> {
        self.folder.sync()
    }

    fn save(&self, _: &dyn Host) -> Result<()> {
        self.folder.save(self)
    }

    fn save_on_close(&self, _: &dyn Host) -> Result<()> {
        self.folder.save_on_close(self)
    }

    fn reload(&self, _: &dyn Host) -> Result<()> {
        self.folder.reload(self)
    }

    fn compact(&self, _: &dyn Host) -> Result<()> {
        self.folder.compact(self)
    }

    fn backup(&self, contents: &Contents, to: Option<&Path>, label: &str) -> Result<()> {
        let mut parts = contents.clone();
        for (whole, field) in &self.settings.splits {
            let Some(rows) = parts.remove(whole) else { continue };
            for doc in rows.docs() {
                let part = parts.entry(part_of(whole, field, doc)?);
                part.or_insert_with(|| Rows::with_id_field(&rows.id_field)).store(doc.clone());
            }
            if rows.is_empty() {
                let union = self.union.lock();
                let stored = union.parts.iter().find(|(name, table)| {
                    table.exists && self.settings.whole_of(name) == Some(whole)
                });
                parts.insert(
                    stored.map_or_else(|| keyless_part(whole), |(name, _)| name.clone()),
                    rows,
                );
            }
        }
        self.folder.backup(&parts, to, label)
    }

    fn saves_manually(&self) -> bool {
        self.folder.saves_manually()
    }

    fn stop(&self) {
        self.folder.stop();
    }

    fn status(&self) -> Status {
        self.folder.status()
    }

    fn is_new(&self) -> bool {
        self.folder.is_new()
    }

    fn locate(&self, collection: &str, id: &Id) -> Option<Location> {
        let holds_it = |(name, table): &(&Name, &Arc<Table>)| {
            self.settings.whole_of(name).is_some_and(|whole| whole == collection)
                && table.rows.get(id.get()).is_some()
        };
        let part = self.union.lock().parts.iter().find(holds_it).map(|(name, _)| name.clone());
        self.folder.locate(part.as_deref().unwrap_or(collection), id)
    }

    fn data_files(&self) -> Option<&dyn super::DataFiles> {
        self.folder.data_files()
    }

    fn layout(&self) -> Option<Layout> {
        self.folder.layout()
    }

    fn displaced(&self) -> Result<Vec<Displaced>> {
        let mut all = self.folder.displaced()?;
        for displaced in &mut all {
            if let Some(whole) = self.settings.whole_of(displaced.collection()) {
                displaced.collection = whole.as_str().into();
            }
        }
        Ok(all)
    }

    fn purge_displaced(&self, _: &dyn Host) -> Result<()> {
        self.folder.purge_displaced(self)
    }

    fn feeds(&self) -> Option<&dyn Feeds> {
        self.folder.feeds()
    }

    fn lazy(&self) -> Option<&dyn Lazy> {
        Some(self)
    }
}

impl Lazy for Split {
    fn members(&self) -> Result<Vec<Name>> {
        let names = self.folder.members()?.into_iter();
        let names: BTreeSet<_> =
            names.map(|name| self.settings.whole_of(&name).cloned().unwrap_or(name)).collect();
        Ok(names.into_iter().collect())
    }

    fn load(&self, guard: &mut dyn WriteGuard, name: &Name, filter: &Node) -> Result<()> {
        if let Some(whole) = self.settings.whole_of(name) {
            return Err(Error::query(format!(
                "`{name}` names a file of the split collection `{whole}`"
            )));
        }
        // Not every caller has pinned what it asks for.
        let keep = self.parts(name, filter).unwrap_or_else(|| vec![name.clone()]);
        self.within(guard, |inner| {
            let Some(field) = self.settings.splits.get(name) else {
                return self.folder.load(inner, name, filter);
            };
            self.load_parts(inner, name, field, filter)?;
            inner.keep = keep;
            self.evict(inner);
            Ok(())
        })
    }

    fn touch(&self, name: &str) {
        self.folder.touch(name);
    }

    fn parts(&self, name: &str, filter: &Node) -> Option<Vec<Name>> {
        let values = values_fixed_by(filter, &self.partition_key(name)?)?;
        Some(values.into_iter().filter_map(|value| part_for(name, value)).collect())
    }

    fn partition_key(&self, name: &str) -> Option<document::Path> {
        self.settings.splits.get(name).map(|field| document::Path::key(field))
    }
}
