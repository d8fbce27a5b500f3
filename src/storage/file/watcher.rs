//! The thread that notices outside edits and other processes' commits.
//!
//! Events are only hints to go and look: content decides, and a slow poll backs them up. Folders
//! are watched rather than files, because an editor's save replaces the file.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use notify::event::{AccessKind, ModifyKind};
use notify::{
    Config, Event, EventKind, EventKindMask, RecommendedWatcher, RecursiveMode, Watcher as _,
};
use parking_lot::{Condvar, Mutex};

use super::FileStore;
use super::places::resolve;
use super::refresh::{Freshness, Turns};
use crate::commit::Name;
use crate::error::Result;
use crate::notice::{Notice, NoticeKind};
use crate::storage::backend::{Host, Lazy};
use crate::storage::disk::{Stamp, identity_and_len};
use crate::storage::settings::Watch;

const BACKUP_POLL: Duration = Duration::from_secs(2);
/// Where the system has no events to give.
const FALLBACK_POLL: Duration = Duration::from_millis(250);
/// An event for each append would slow every write, so a busy journal is polled instead, until
/// it has been quiet for a while.
const BUSY_POLL: Duration = Duration::from_millis(4);
const BUSY_FOR: Duration = Duration::from_millis(200);
/// How long the end of a write in place is awaited, to spare reading half a file.
const MID_WRITE: Duration = Duration::from_millis(30);

#[derive(Default)]
pub(super) struct Watcher(Arc<Signals>);

#[derive(Default)]
struct Signals {
    hints: Mutex<Hints>,
    changed: Condvar,
}

#[derive(Default)]
struct Hints {
    data: bool,
    journal: bool,
    /// The files that were written to and not closed since, with the time. Only Linux tells.
    open: BTreeMap<OsString, Instant>,
    is_stopped: bool,
}

impl Signals {
    /// `names` are the data file's; with none, every file counts.
    fn on_event(&self, event: notify::Result<Event>, hidden: &Path, names: &[OsString]) {
        let mut hints = self.hints.lock();
        let event = event.unwrap_or_default();
        let is_write = matches!(
            event.kind,
            EventKind::Modify(ModifyKind::Data(_) | ModifyKind::Any) | EventKind::Access(_)
        );
        hints.data |= event.paths.is_empty();
        hints.journal |= event.paths.is_empty();
        for (path, name) in event.paths.iter().filter_map(|path| Some((path, path.file_name()?))) {
            if path.starts_with(hidden) {
                hints.journal |= name == "journal" || path == hidden;
            } else if names.is_empty() || names.iter().any(|ours| ours == name) {
                hints.data = true;
                match event.kind {
                    EventKind::Modify(ModifyKind::Data(_)) if cfg!(target_os = "linux") => {
                        _ = hints.open.insert(name.to_owned(), Instant::now())
                    }
                    EventKind::Access(AccessKind::Close(_))
                    | EventKind::Modify(ModifyKind::Name(_))
                    | EventKind::Remove(_) => _ = hints.open.remove(name),
                    _ => {}
                }
            } else {
                // It may be a symlink on the way to the file.
                hints.data |= !is_write;
            }
        }
        if hints.data || hints.journal {
            self.changed.notify_one();
        }
    }
}

/// The system's watcher, and which folders it has.
struct Events {
    watcher: RecommendedWatcher,
    folders: BTreeMap<PathBuf, (u64, u64)>,
}

impl Events {
    /// Watches just these folders, anew where one was replaced. True if any is new.
    fn follow(&mut self, wanted: impl Iterator<Item = PathBuf>) -> bool {
        let wanted: BTreeMap<_, _> = wanted
            .filter_map(|folder| Some((Stamp::at(&folder).ok()??.identity, folder)))
            .map(|(identity, folder)| (folder, identity))
            .collect();
        for (folder, _) in
            self.folders.extract_if(.., |folder, identity| wanted.get(folder) != Some(identity))
        {
            // It fails only if the folder is gone.
            let _ = self.watcher.unwatch(&folder);
        }
        let before = self.folders.len();
        for (folder, identity) in wanted {
            if !self.folders.contains_key(&folder)
                && self.watcher.watch(&folder, RecursiveMode::NonRecursive).is_ok()
            {
                self.folders.insert(folder, identity);
            }
        }
        self.folders.len() > before
    }
}

impl Watcher {
    pub fn start(&self, store: &Arc<FileStore>, host: Weak<dyn Host>) -> Result<()> {
        let (places, watch) = (&store.context.places, store.context.settings.watch);
        if watch == Watch::Off {
            return Ok(());
        }
        let (signals, hidden) = (Arc::clone(&self.0), places.hidden.clone());
        let names: Vec<_> = [places.path.clone(), resolve(&places.path)]
            .iter()
            .filter(|_| !places.is_folder)
            .filter_map(|path| Some(path.file_name()?.to_owned()))
            .collect();
        // Without a mask, our own reads would raise events.
        let config =
            Config::default().with_event_kinds(EventKindMask::CORE | EventKindMask::ACCESS_CLOSE);
        let watcher = (watch == Watch::Events)
            .then(|| {
                RecommendedWatcher::new(
                    move |event| signals.on_event(event, &hidden, &names),
                    config,
                )
                .ok()
            })
            .flatten();
        let (store, events) = (
            Arc::clone(store),
            watcher.map(|watcher| Events { watcher, folders: BTreeMap::new() }),
        );
        // Listed here, because a file that came before the thread got going would never be news.
        let members = store.context.places.is_folder.then(|| store.members().ok()).flatten();
        std::thread::Builder::new()
            .name("rilldb-watcher".to_owned())
            .spawn(move || store.watch(&host, events, members))?;
        Ok(())
    }

    pub fn stop(&self) {
        self.0.hints.lock().is_stopped = true;
        self.0.changed.notify_one();
    }

    /// Whether some program has written to the file and not closed it yet.
    pub fn is_being_written(&self, path: &Path) -> bool {
        let hints = self.0.hints.lock();
        !hints.open.is_empty()
            && resolve(path).file_name().is_some_and(|name| hints.open.contains_key(name))
    }

    /// Gives whether the data and the journal may have changed; `None` once stopped.
    fn wait(&self, until: Instant) -> Option<(bool, bool)> {
        let mut hints = self.0.hints.lock();
        while !(hints.is_stopped
            || hints.data
            || hints.journal
            || self.0.changed.wait_until(&mut hints, until).timed_out())
        {}
        let patience = Instant::now() + MID_WRITE;
        while hints.data
            && hints.open.values().any(|since| since.elapsed() < MID_WRITE)
            && !self.0.changed.wait_until(&mut hints, patience).timed_out()
        {}
        (!hints.is_stopped)
            .then(|| (std::mem::take(&mut hints.data), std::mem::take(&mut hints.journal)))
    }
}

impl FileStore {
    /// The folders in which a change concerns us. For one that does not exist yet, its nearest ancestor.
    fn folders(&self, with_journal: bool) -> impl Iterator<Item = PathBuf> {
        let places = &self.context.places;
        let homes = [places.path.clone(), resolve(&places.path)].map(|path| {
            path.ancestors()
                .skip(usize::from(!places.is_folder))
                .find(|folder| folder.is_dir())
                .map(resolve)
        });
        homes.into_iter().flatten().chain(with_journal.then(|| places.hidden.clone()))
    }

    fn watch(
        &self,
        host: &Weak<dyn Host>,
        mut events: Option<Events>,
        mut members: Option<Vec<Name>>,
    ) {
        let (mut next_poll, mut next_look, mut busy_until) =
            (Instant::now(), None::<Instant>, None::<Instant>);
        let mut journal_stamp = None;
        let mut hinted = (true, true);
        loop {
            let Some(host) = host.upgrade() else { return };
            let now = Instant::now();
            let is_poll = now >= next_poll;
            let was_busy = busy_until.is_some();
            let stamp = identity_and_len(&self.context.places.journal).ok().flatten();
            if std::mem::replace(&mut journal_stamp, stamp) != stamp && events.is_some() {
                busy_until = Some(now + BUSY_FOR);
            }
            busy_until = busy_until.filter(|until| *until > now);
            let mut has_new_folder = false;
            if let Some(events) = events
                .as_mut()
                .filter(|_| is_poll || hinted != (false, false) || was_busy != busy_until.is_some())
            {
                has_new_folder = events.follow(self.folders(busy_until.is_none()));
            }
            if is_poll {
                next_poll = now
                    + match self.context.settings.watch {
                        Watch::Poll(interval) => {
                            interval.clamp(Duration::from_millis(1), Duration::from_secs(86_400))
                        }
                        _ if events.as_ref().is_some_and(|events| !events.folders.is_empty()) => {
                            BACKUP_POLL
                        }
                        _ => FALLBACK_POLL,
                    };
            }
            let is_stale = self.read_journal_if_grown(&*host);
            if is_poll
                || hinted.0
                || has_new_folder
                || next_look.is_some_and(|moment| moment <= now)
                || (is_stale && next_look.is_none())
            {
                next_look = self.look_at_sheets(&*host).map(|wait| Instant::now() + wait);
                self.look_at_listing(&*host, &mut members);
            }
            drop(host);
            let until =
                [Some(next_poll), next_look, busy_until.map(|_| Instant::now() + BUSY_POLL)]
                    .into_iter()
                    .flatten()
                    .min()
                    .unwrap_or(next_poll);
            let Some(hints) = self.watcher.wait(until) else { return };
            hinted = hints;
        }
    }

    /// Gives whether the journal refers to a text that we have not read.
    fn read_journal_if_grown(&self, host: &dyn Host) -> bool {
        let has_news = {
            let shared = self.shared.lock();
            // While we hold the lock, whatever is new is ours.
            !shared.journal.is_locked()
                && shared.journal.unread(&self.context).is_ok_and(|unread| unread > 0)
        };
        if has_news
            && let Err(error) = host.with_turn(|turn| self.catch_up(&mut self.shared.lock(), turn))
        {
            self.report_unreadable_journal(host, error);
        }
        self.shared.lock().sheets.values().any(|sheet| sheet.is_stale)
    }

    fn report_unreadable_journal(&self, host: &dyn Host, error: crate::error::Error) {
        if self
            .status
            .lock()
            .problem
            .replace(error.clone())
            .is_none_or(|known| known.to_string() != error.to_string())
        {
            host.notify(Notice::from_error(NoticeKind::InvalidFile, error));
        }
    }

    /// Gives how soon to look again, if a file is in a passing state.
    fn look_at_sheets(&self, host: &dyn Host) -> Option<Duration> {
        let sheets: Vec<_> = {
            let shared = self.shared.lock();
            let needs_look = |sheet: &super::Sheet| {
                sheet.is_stale || sheet.suspect.is_some() || !sheet.seen.1 || sheet.seen.0.is_none()
            };
            shared
                .sheets
                .iter()
                .map(|(name, sheet)| {
                    (
                        name.clone(),
                        Arc::clone(&sheet.source),
                        (!needs_look(sheet)).then_some(sheet.seen.0),
                    )
                })
                .collect()
        };
        let look = |name: Name| match self.refresh(&mut Turns::Host(host), &name) {
            Ok(Freshness::Later(wait)) => Some(wait),
            Ok(_) => None,
            Err(error) => {
                self.report_unreadable_journal(host, error);
                None
            }
        };
        sheets
            .into_iter()
            .filter(|(_, source, known)| known.is_none() || Stamp::at(&source.path).ok() != *known)
            .map(|(name, ..)| name)
            .filter_map(look)
            .min()
    }

    /// Tells of a folder's files that came or went. A loaded one is followed as a sheet as well.
    fn look_at_listing(&self, host: &dyn Host, known: &mut Option<Vec<Name>>) {
        let Some((known, Ok(now))) = known.as_mut().map(|known| (known, self.members())) else {
            return;
        };
        let changes =
            now.iter().filter(|name| !known.contains(name)).map(|name| (name, "appeared")).chain(
                known.iter().filter(|name| !now.contains(name)).map(|name| (name, "is gone")),
            );
        for (name, what) in
            changes.filter(|(name, _)| !self.shared.lock().sheets.contains_key(*name))
        {
            host.notify(Notice::new(
                NoticeKind::Reloaded,
                format!("{}: `{name}` {what}", self.context.places.shown.display()),
            ));
        }
        *known = now;
        host.follow_members();
    }
}
