//! A MongoDB replica set, of which each node holds a copy of the collections that it uses.
//!
//! | File | Job |
//! |---|---|
//! | `link`, `stream` | the connection, and a change stream on it |
//! | `catalog`, `stored` | the kinds of collection, and documents that may be unreadable |
//! | `loading`, `mirror`, `watcher` | reading collections, applying events, and waiting for them |
//! | `write`, `dropping` | a draft as a transaction, and the drop that follows it |
//! | `feed` | consumers |
//! | `extended` | BSON to JSON and back |

mod catalog;
mod dropping;
mod extended;
mod feed;
mod link;
mod loading;
mod mirror;
mod stored;
mod stream;
mod watcher;
mod write;

use std::collections::BTreeSet;
use std::path::Path;
use std::sync::{Arc, OnceLock, Weak};
use std::time::Duration;

use foldhash::HashMap;
use mongodb::bson::{self, doc};
use parking_lot::Mutex;

use self::catalog::{Catalog, Kind};
use self::feed::MongoFeeds;
use self::link::{Link, code, code_of, waited_in_vain};
use self::mirror::Mirror;
use self::stored::LeftOut;
use self::write::Patience;
use super::backend::{Backend, Host, Label, Lazy, MayWait, WriteGuard, refuse_single_value};
use super::drafts::renames;
use super::feed::Feeds;
use super::{Settings, Status, Watch, write_plain};
use crate::commit::{Name, VALUES, is_hidden};
use crate::document::OwnedValue;
use crate::error::{Error, ErrorKind, Result};
use crate::notice::{Notice, NoticeKind};
use crate::query::{Collation, Filter, Node};
use crate::tables::{Contents, Draft, IndexSpec, State};

/// The collection that holds the top-level values, as `{_id: key, value}`.
const SERVER_VALUES: &str = "rilldb.values";
/// The collection of the consumers' positions, which is no part of the data.
const CONSUMERS: &str = "rilldb.consumers";

/// The server ends a dead client's transaction after a minute, and looks for those every half.
const HELD_DOCUMENT: Duration = Duration::from_secs(120);
/// A write that can be staged again waits in parts, between which others' commits get through.
const HELD_DOCUMENT_PER_ATTEMPT: Duration = Duration::from_millis(600);

fn server_name(name: &str) -> &str {
    if name == VALUES { SERVER_VALUES } else { name }
}

fn local_name(name: &str) -> Name {
    if name == SERVER_VALUES { VALUES } else { name }.into()
}

/// Whether it can be a collection's name. Any name can be a top-level value's.
fn is_storable(name: &str) -> bool {
    let is_reserved = name == SERVER_VALUES || name == CONSUMERS || name.starts_with("system.");
    !(is_reserved || name.is_empty() || name.starts_with('.') || name.contains(['$', '\0']))
}

/// The part of a collection that a node holds: as we test it, and as the server does.
struct Subset {
    node: Node,
    query: bson::Document,
}

pub(super) struct Mongo {
    link: Arc<Link>,
    settings: Settings,
    subsets: HashMap<Name, Subset>,
    /// Taken only under the write lock.
    mirror: Mutex<Mirror>,
    catalog: Mutex<Catalog>,
    /// The entries of the catalog of which a notice has said that they are not listed.
    excluded: Mutex<BTreeSet<Name>>,
    left_out: Mutex<LeftOut>,
    problem: Mutex<Option<Error>>,
    /// The last refusal by a unique index, which was passed off as a lost race.
    last_duplicate: Mutex<Option<String>>,
    host: OnceLock<Weak<dyn Host>>,
    feeds: MongoFeeds,
    is_new: OnceLock<bool>,
}

impl Mongo {
    pub fn connect(url: &str, settings: &Settings) -> Result<Arc<Self>> {
        settings.refuse_file_options("MongoDB")?;
        if let Some(field) =
            settings.id_fields.values().chain(&settings.id_field).find(|field| *field != "_id")
        {
            let message =
                format!("on MongoDB the id field is always `_id`, so it cannot be `{field}`");
            return Err(Error::new(ErrorKind::Unsupported, message));
        }
        let subset = |(name, filter): (&Name, &serde_json::Value)| {
            let parsed = Filter::from(filter).node.and_then(|node| {
                if node.reads_clock() {
                    return Err(Error::query("a subset is fixed, so it cannot have `$now`"));
                }
                Ok(Subset {
                    node,
                    query: extended::to_object(OwnedValue::from_json(filter)?.get(), None)?,
                })
            });
            Ok((
                name.clone(),
                parsed.map_err(|error| error.within(format_args!("the subset of `{name}`")))?,
            ))
        };
        let subsets: HashMap<Name, Subset> =
            settings.subsets.iter().map(subset).collect::<Result<_>>()?;
        let nodes = subsets.iter().map(|(name, subset)| (name.clone(), subset.node.clone()));
        let link = Arc::new(Link::connect(url)?);
        Ok(Arc::new(Self {
            feeds: MongoFeeds::new(Arc::clone(&link), nodes.collect()),
            subsets,
            link,
            settings: settings.clone(),
            mirror: Mutex::default(),
            catalog: Mutex::default(),
            excluded: Mutex::default(),
            left_out: Mutex::default(),
            problem: Mutex::default(),
            last_duplicate: Mutex::default(),
            host: OnceLock::new(),
            is_new: OnceLock::new(),
        }))
    }

    fn host(&self) -> Option<Arc<dyn Host>> {
        self.host.get()?.upgrade()
    }

    fn warn(&self, error: Error) {
        if let Some(host) = self.host() {
            host.notify(Notice::from_error(NoticeKind::Warning, error));
        }
    }

    fn kind_of(&self, name: &str) -> Kind {
        self.catalog.lock().get(name).copied().unwrap_or_default()
    }

    /// Fails at once during an outage, which the watcher will see the end of.
    fn check_reachable(&self) -> Result<()> {
        self.problem.lock().clone().map_or(Ok(()), Err)
    }

    /// Creates a collection, with the unique indexes that a drop took with it.
    fn create(&self, name: &str, draft: &Draft) -> Result<()> {
        if !is_storable(name) {
            return Err(Error::query(format!(
                "on MongoDB {name:?} cannot be the name of a collection"
            )));
        }
        self.feeds.prepare_collection(name)?;
        let indexes = draft.table_after(name).into_iter().flat_map(|table| &table.indexes);
        indexes.into_iter().try_for_each(|index| self.set_index(name, &index.spec, true))?;
        if draft.changes.iter().any(|change| change.collection == name) {
            return Ok(());
        }
        self.link
            .alter(doc! {"create": name})
            .or_else(|error| unless_code(error, &[code::NAMESPACE_EXISTS]))
    }

    /// A duplicate may be a document that we have not seen yet, which an upsert should update. So
    /// the write is staged once more before it fails.
    fn doubt_duplicate(&self, outcome: Result<()>) -> Result<()> {
        let earlier = self.last_duplicate.lock().take();
        match outcome {
            Err(error)
                if error.kind() == ErrorKind::Duplicate && earlier != Some(error.to_string()) =>
            {
                *self.last_duplicate.lock() = Some(error.to_string());
                Err(error.into_kind(ErrorKind::Conflict))
            }
            outcome => outcome,
        }
    }
}

fn unless_code(error: Error, harmless: &[i32]) -> Result<()> {
    if code_of(&error).is_some_and(|code| harmless.contains(&code)) { Ok(()) } else { Err(error) }
}

impl Backend for Mongo {
    fn start(self: Arc<Self>, host: Weak<dyn Host>, guard: &mut dyn WriteGuard) -> Result<()> {
        self.catch_up(&mut self.mirror.lock(), guard)?;
        let is_new = self.catalog.lock().values().all(|kind| kind.unfollowed().is_some());
        self.is_new.get_or_init(|| is_new);
        self.host.get_or_init(|| host.clone());
        self.feeds.start(host.clone());
        if self.settings.watch != Watch::Off {
            std::thread::Builder::new()
                .name("rilldb-watcher".to_owned())
                .spawn(move || self.watch(&host))?;
        }
        Ok(())
    }

    fn begin(&self, guard: &mut dyn WriteGuard, may_wait: MayWait) -> Result<bool> {
        if may_wait == MayWait::Yes {
            self.check_reachable()?;
            self.catch_up(&mut self.mirror.lock(), guard)?;
        }
        Ok(may_wait == MayWait::Yes)
    }

    fn respell(&self, before: &State, draft: Draft) -> Result<Draft> {
        write::respelled(before, draft)
    }

    fn append(&self, _: &State, draft: &Draft, label: &Label) -> Result<()> {
        refuse_single_value(draft)?;
        let unsupported = |message: String| Err(Error::new(ErrorKind::Unsupported, message));
        let mut edits = write::edits(draft);
        if edits.is_empty() && draft.collections.is_empty() {
            return unsupported(
                "MongoDB keeps no order of documents; sort by a field instead".into(),
            );
        }
        let toggled = |exists: bool| {
            let tables = draft.tables.iter().filter(|(name, ..)| !is_hidden(name));
            tables
                .filter(move |(_, old, new)| old.exists != exists && new.exists == exists)
                .map(|(name, ..)| name)
        };
        if let Some(name) = toggled(false).find(|name| self.subsets.contains_key(*name)) {
            return unsupported(format!(
                "collection `{name}` cannot be dropped or renamed by a node that holds only a subset"
            ));
        }
        if let Some((name, _)) =
            renames(draft).iter().find(|(from, _)| self.left_out.lock().count(from) > 0)
        {
            return unsupported(format!(
                "collection `{name}` cannot be renamed, since the documents that were left out would be lost"
            ));
        }
        toggled(true).try_for_each(|name| self.create(name, draft))?;
        for (name, edits) in &mut edits {
            edits.subset = self.subsets.get(name).map(|subset| subset.node.clone());
        }
        if !edits.is_empty() {
            let document =
                if label.indivisible { HELD_DOCUMENT } else { HELD_DOCUMENT_PER_ATTEMPT };
            let patience = Patience { server: self.link.patience, document };
            let outcome = self.link.run(|db| write::commit(db, edits, patience));
            if label.indivisible { outcome } else { self.doubt_duplicate(outcome) }?;
        }
        // A transaction cannot drop a collection. It has emptied it.
        for name in toggled(false) {
            if let Err(error) = self.drop_emptied(name) {
                self.warn(
                    error.within(format_args!(
                        "collection `{name}` was emptied, but may still exist"
                    )),
                );
            }
        }
        Ok(())
    }

    fn end(&self) {}

    fn save(&self, _: &dyn Host) -> Result<()> {
        Ok(())
    }

    fn reload(&self, host: &dyn Host) -> Result<()> {
        if self.check_reachable().is_err() {
            self.link.confirmed_now()?;
        }
        host.with_write_lock(|guard| {
            let mirror = &mut *self.mirror.lock();
            if mirror.read_at.keys().any(|name| self.kind_of(name).unfollowed().is_some()) {
                mirror.position = None;
            }
            self.catch_up(mirror, guard)
        })?;
        self.report(None, host);
        Ok(())
    }

    fn backup(&self, contents: &Contents, to: Option<&Path>, _: &str) -> Result<()> {
        to.map_or(Ok(()), |path| write_plain(contents, path, &self.settings))
    }

    fn expect_close(&self) {
        self.link.expect_close();
    }

    fn stop(&self) {
        self.feeds.stop();
        self.link.close();
    }

    fn status(&self) -> Status {
        Status { problem: self.problem.lock().clone(), ..Status::default() }
    }

    fn is_new(&self) -> bool {
        self.is_new.get() == Some(&true)
    }

    /// Only a unique index is any use on the server, since queries run on our copy.
    fn set_index(&self, collection: &str, spec: &IndexSpec, present: bool) -> Result<()> {
        if !spec.unique || self.settings.read_only {
            return Ok(());
        }
        let columns = spec.columns.iter();
        let key: bson::Document = columns
            .map(|column| (column.path.to_string(), if column.descending { -1 } else { 1 }.into()))
            .collect();
        let name =
            format!("rilldb:{spec}{}", if spec.collation.is_plain() { "" } else { ":ignore-case" });
        if !present {
            let dropped = self.link.alter(doc! {"dropIndexes": collection, "index": name});
            return dropped.or_else(|error| {
                unless_code(error, &[code::NAMESPACE_NOT_FOUND, code::INDEX_NOT_FOUND])
            });
        }
        let mut index = doc! {"key": key, "name": name, "unique": true};
        if spec.sparse {
            index.insert("sparse", true);
        }
        if spec.collation == Collation::ignore_case() {
            index.insert("collation", doc! {"locale": "en", "strength": 2});
        } else if !spec.collation.is_plain() {
            let message =
                format!("on MongoDB the unique index `{spec}` cannot have a locale's collation");
            return Err(Error::new(ErrorKind::Unsupported, message));
        }
        match self.link.alter(doc! {"createIndexes": collection, "indexes": [index]}) {
            // Another client has made the same one.
            Err(error) if error.message().contains("with a different name") => {
                unless_code(error, &[code::INDEX_OPTIONS_CONFLICT])
            }
            outcome => outcome,
        }
    }

    fn feeds(&self) -> Option<&dyn Feeds> {
        Some(&self.feeds)
    }

    fn lazy(&self) -> Option<&dyn Lazy> {
        Some(self)
    }
}

impl Lazy for Mongo {
    fn members(&self) -> Result<Vec<Name>> {
        let catalog = self.catalog.lock().clone();
        let mut names = BTreeSet::new();
        for (name, kind) in catalog {
            match kind.exclusion(&name) {
                Some(reason) if self.excluded.lock().insert(name.clone()) => {
                    let message = format!("`{name}` is left out of the collections: {reason}");
                    self.warn(Error::new(ErrorKind::Unsupported, message));
                }
                None if name != VALUES => drop(names.insert(name)),
                _ => {}
            }
        }
        if let Some(host) = self.host() {
            let state = host.snapshot();
            names.extend(
                state
                    .table(VALUES)
                    .rows
                    .docs()
                    .filter_map(|doc| doc.id_value().as_str().map(Name::from)),
            );
        }
        Ok(names.into_iter().collect())
    }

    fn load(&self, guard: &mut dyn WriteGuard, name: &Name, _: &Node) -> Result<()> {
        self.check_reachable()?;
        let outcome = self.load_collection(&mut self.mirror.lock(), guard, name);
        // Only the watcher would see the outage end.
        if let (Err(error), Some(host)) = (&outcome, self.host())
            && waited_in_vain(error)
            && self.settings.watch != Watch::Off
        {
            self.report(Some(error.clone()), &*host);
        }
        outcome
    }

    fn is_remote(&self) -> bool {
        true
    }
}
