//! The system's file events, through one watcher for the whole process. Linux allows a user only
//! 128 of those by default, and each takes a thread.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use notify::event::{AccessKind, ModifyKind};
use notify::{Config, EventKind, EventKindMask, RecommendedWatcher, RecursiveMode, Watcher};
use parking_lot::Mutex;

use super::stamp::{Identity, Stamp};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::storage) enum Event<'p> {
    /// Only Linux follows this with `Closed`.
    Written(&'p Path),
    /// A program that had it open for writing let go.
    Closed(&'p Path),
    /// The name was removed, or moved from or to.
    Renamed(&'p Path),
    /// It was made, or its metadata changed.
    Touched(&'p Path),
    /// Events were dropped, so anything may have happened.
    Missed,
}

/// It runs on the system watcher's thread, and must be brief.
type Listener = Arc<dyn Fn(Event<'_>) + Send + Sync>;

#[derive(Default)]
struct Route {
    /// That of the folder that is being watched under this path.
    watched: Option<Identity>,
    listeners: Vec<Listener>,
}

/// Taken before `ROUTES`. Calls to the watcher wait for its thread, which takes `ROUTES`.
static WATCHER: Mutex<Option<RecommendedWatcher>> = Mutex::new(None);
static ROUTES: Mutex<BTreeMap<PathBuf, Route>> = Mutex::new(BTreeMap::new());

fn deliver(event: notify::Result<notify::Event>) {
    let event = event.unwrap_or_default();
    let mut routes = ROUTES.lock();
    if event.paths.is_empty() {
        for listener in routes.values().flat_map(|route| &route.listeners) {
            listener(Event::Missed);
        }
    }
    for path in &event.paths {
        let happened = match event.kind {
            EventKind::Modify(ModifyKind::Data(_) | ModifyKind::Any) => Event::Written(path),
            EventKind::Access(AccessKind::Close(_)) => Event::Closed(path),
            EventKind::Modify(ModifyKind::Name(_)) | EventKind::Remove(_) => Event::Renamed(path),
            _ => Event::Touched(path),
        };
        // The next folder of that name may get the same inode.
        if let (Event::Renamed(_), Some(route)) = (happened, routes.get_mut(path)) {
            route.watched = None;
        }
        let folders = [Some(path.as_path()), path.parent()].into_iter().flatten();
        for route in folders.filter_map(|folder| routes.get(folder)) {
            route.listeners.iter().for_each(|listener| listener(happened));
        }
    }
}

/// One listener's folders. Dropping it ends the events.
pub(in crate::storage) struct Subscription {
    listener: Listener,
    folders: BTreeSet<PathBuf>,
}

impl Subscription {
    /// `None` if the system has no events to give.
    pub fn new(listener: impl Fn(Event<'_>) + Send + Sync + 'static) -> Option<Self> {
        let mut watcher = WATCHER.lock();
        if watcher.is_none() {
            // Without a mask, our own reads would raise events.
            let mask = EventKindMask::CORE | EventKindMask::ACCESS_CLOSE;
            let config = Config::default().with_event_kinds(mask);
            *watcher = Some(RecommendedWatcher::new(deliver, config).ok()?);
        }
        Some(Self { listener: Arc::new(listener), folders: BTreeSet::new() })
    }

    pub fn is_empty(&self) -> bool {
        self.folders.is_empty()
    }

    /// Listens to just these folders, anew where one was replaced. True if events from any of
    /// them may have been missed until now.
    pub fn follow(&mut self, wanted: impl Iterator<Item = PathBuf>) -> bool {
        let with_identity = |folder: PathBuf| {
            let identity = Stamp::at(&folder).ok()??.identity;
            Some((folder, identity))
        };
        let wanted: BTreeMap<PathBuf, Identity> = wanted.filter_map(with_identity).collect();
        let mut watcher = WATCHER.lock();
        let Some(watcher) = watcher.as_mut() else { return false };
        for folder in self.folders.clone() {
            if !wanted.contains_key(&folder) {
                self.leave(watcher, &folder);
            }
        }
        let mut has_new = false;
        for (folder, identity) in wanted {
            has_new |= self.join(watcher, folder, identity);
        }
        has_new
    }

    fn join(&mut self, watcher: &mut RecommendedWatcher, folder: PathBuf, now: Identity) -> bool {
        let mut routes = ROUTES.lock();
        let route = routes.entry(folder.clone()).or_default();
        let is_new = self.folders.insert(folder.clone());
        if is_new {
            route.listeners.push(Arc::clone(&self.listener));
        }
        if route.watched.replace(now) == Some(now) {
            return is_new;
        }
        drop(routes);
        // It fails unless an earlier folder of this name is still watched.
        let _ = watcher.unwatch(&folder);
        let is_watched = watcher.watch(&folder, RecursiveMode::NonRecursive).is_ok();
        if !is_watched {
            ROUTES.lock().entry(folder.clone()).or_default().watched = None;
            self.leave(watcher, &folder);
        }
        is_watched
    }

    fn leave(&mut self, watcher: &mut RecommendedWatcher, folder: &Path) {
        self.folders.remove(folder);
        let mut routes = ROUTES.lock();
        let Some(route) = routes.get_mut(folder) else { return };
        route.listeners.retain(|listener| !Arc::ptr_eq(listener, &self.listener));
        if route.listeners.is_empty() {
            routes.remove(folder);
            drop(routes);
            // It fails only if the folder is gone.
            let _ = watcher.unwatch(folder);
        }
    }
}

impl Drop for Subscription {
    fn drop(&mut self) {
        self.follow(std::iter::empty());
    }
}
