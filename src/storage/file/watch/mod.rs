//! Noticing outside edits and other processes' commits.
//!
//! Events say when to look, and a slow poll backs them up. Folders are watched rather than files,
//! because an editor's save replaces the file.

mod audit;
mod hints;
mod listing;

use std::path::PathBuf;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

pub(super) use listing::left_out;

use self::audit::Audits;
use self::hints::{Hints, Listener};
use self::listing::KnownFiles;
use super::context::Context;
use super::data_file::{DataFile, Health, Seen};
use super::edit::Depth;
use super::handle::{Handle, Shared};
use super::places::resolve;
use super::replica::Freshness;
use super::save::has_late_writes;
use super::schedule::Setback;
use crate::commit::Name;
use crate::error::{Error, Result};
use crate::notice::{Notice, NoticeKind};
use crate::storage::backend::Host;
use crate::storage::background::next_tick;
use crate::storage::os::{Identity, Stamp, Subscription, identity_and_len};
use crate::storage::settings::Watch;

const BACKUP_POLL: Duration = Duration::from_secs(2);
/// Where the system has no events to give.
const FALLBACK_POLL: Duration = Duration::from_millis(250);
/// An event for each append would slow every write, so a busy journal is polled instead, until
/// it has been quiet for a while.
const BUSY_POLL: Duration = Duration::from_millis(4);
const BUSY_FOR: Duration = Duration::from_millis(200);

#[derive(Default)]
pub(super) struct Watcher(Arc<Hints>);

impl Watcher {
    pub fn start(&self, shared: &Arc<Shared>, host: Weak<dyn Host>) -> Result<()> {
        let context = &shared.context;
        let events = match context.settings.watch {
            Watch::Off => return Ok(()),
            Watch::Poll(_) => None,
            Watch::Events => {
                let listener = Listener::new(Arc::clone(context), Arc::clone(&self.0));
                Subscription::new(move |event| listener.hear(event))
            }
        };
        let mut rounds = Rounds {
            hints: Arc::clone(&self.0),
            events,
            next_poll: Instant::now(),
            next_look: None,
            journal: None,
            busy_until: None,
            audits: Audits::default(),
            // Listed here, because a file that came before the first round would never be news.
            known_files: context.places.is_folder().then(|| KnownFiles::new(shared)),
        };
        let owner = Arc::downgrade(shared);
        self.0.task.start(move || {
            let (shared, host) = owner.upgrade().zip(host.upgrade())?;
            Some(rounds.run(Handle { shared: &shared, host: &*host }))
        })?;
        self.0.task.wake_at(Instant::now());
        Ok(())
    }

    pub fn stop(&self) {
        self.0.task.stop();
    }
}

impl Drop for Watcher {
    fn drop(&mut self) {
        self.stop();
    }
}

/// What the watcher carries from one round to the next.
struct Rounds {
    hints: Arc<Hints>,
    events: Option<Subscription>,
    next_poll: Instant,
    /// For a file that is in a passing state.
    next_look: Option<Instant>,
    journal: Option<(Identity, u64)>,
    busy_until: Option<Instant>,
    audits: Audits,
    known_files: Option<KnownFiles>,
}

impl Rounds {
    /// Gives when the next round is due, unless an event comes first.
    fn run(&mut self, handle: Handle<'_>) -> Instant {
        let (context, now) = (handle.context(), Instant::now());
        let due = self.hints.take(now);
        let is_poll = now >= self.next_poll;
        let has_pace_changed = self.note_journal(context, now);
        let has_new_folder =
            (is_poll || due.have_names_changed || has_pace_changed) && self.follow_folders(context);
        if is_poll {
            self.next_poll = next_tick(self.poll_interval(context));
        }
        let must_read = read_journal(handle);
        let is_time = self.next_look.map_or(must_read, |moment| moment <= now);
        if is_poll || due.look || has_new_folder || is_time {
            self.next_look = look_at_files(handle).map(|wait| Instant::now() + wait);
            let follows_a_log = handle
                .shared
                .replica
                .lock()
                .files()
                .values()
                .any(|file| file.version().tailable().is_some());
            self.hints.rest_after(now, follows_a_log);
        }
        if let Some(known) =
            self.known_files.as_mut().filter(|_| is_poll || due.look || has_new_folder)
        {
            known.look(handle);
        }
        for name in self.audits.advance(handle.shared) {
            let wait = look_at(handle, &name, Depth::Whole);
            self.next_look =
                self.next_look.into_iter().chain(wait.map(|wait| Instant::now() + wait)).min();
        }
        if is_poll && context.saves_in_background() {
            look_for_unsaved_work(handle);
        }
        let busy_poll = self.busy_until.map(|_| Instant::now() + BUSY_POLL);
        [self.next_look, busy_poll, self.audits.next, self.hints.next_look()]
            .into_iter()
            .flatten()
            .fold(self.next_poll, Instant::min)
    }

    /// Gives whether the journal has become busy, or ceased to be.
    fn note_journal(&mut self, context: &Context, now: Instant) -> bool {
        let was_busy = self.busy_until.is_some();
        let journal = identity_and_len(&context.places.journal).ok().flatten();
        if std::mem::replace(&mut self.journal, journal) != journal && self.events.is_some() {
            self.busy_until = Some(now + BUSY_FOR);
        }
        self.busy_until = self.busy_until.filter(|until| *until > now);
        was_busy != self.busy_until.is_some()
    }

    /// Gives whether one of them is new.
    fn follow_folders(&mut self, context: &Context) -> bool {
        let Some(events) = &mut self.events else { return false };
        let places = &context.places;
        // For a folder that does not exist yet, its nearest ancestor.
        let home = |path: PathBuf| {
            path.ancestors()
                .skip(usize::from(!places.is_folder()))
                .find(|folder| folder.is_dir())
                .map(resolve)
        };
        let homes = [places.path.clone(), resolve(&places.path)].into_iter().filter_map(home);
        events.follow(homes.chain(self.busy_until.is_none().then(|| resolve(&places.hidden))))
    }

    fn poll_interval(&self, context: &Context) -> Duration {
        match context.settings.watch {
            Watch::Poll(interval) => {
                interval.clamp(Duration::from_millis(1), Duration::from_secs(86_400))
            }
            _ if self.events.as_ref().is_some_and(|events| !events.is_empty()) => BACKUP_POLL,
            _ => FALLBACK_POLL,
        }
    }
}

/// Gives whether the journal refers to a text that we have not read.
fn read_journal(handle: Handle<'_>) -> bool {
    let has_news = handle.shared.replica.lock().has_news();
    let read = if has_news {
        handle.with_replica(|replica, write| replica.catch_up(write))
    } else {
        Ok(())
    };
    match read {
        Err(error) => report_journal(handle, error),
        Ok(()) => {
            let context = handle.context();
            if context.status.troubles.lock().journal.take().is_some() {
                let message = format!(
                    "{}: the database can be written to again",
                    context.places.shown.display()
                );
                handle.host.notify(Notice::new(NoticeKind::Recovered, message));
                context.schedule.retry_now(Setback::Failed);
            }
        }
    }
    handle.shared.replica.lock().must_read()
}

fn report_journal(handle: Handle<'_>, error: Error) {
    let known = handle.context().status.troubles.lock().journal.replace(error.clone());
    if known.is_none_or(|known| known.to_string() != error.to_string()) {
        handle.host.notify(Notice::from_error(NoticeKind::InvalidFile, error));
    }
}

/// Gives how soon to look again, if a file is in a passing state.
fn look_at_files(handle: Handle<'_>) -> Option<Duration> {
    let seen_at_rest = |file: &DataFile| {
        let is_at_rest =
            !file.standing().must_read() && !matches!(file.health(), Health::Suspect(..));
        is_at_rest.then(|| file.seen())
    };
    let files: Vec<_> = (handle.shared.replica.lock().files().iter())
        .map(|(name, file)| (name.clone(), Arc::clone(file.source()), seen_at_rest(file)))
        .collect();
    let waits = files.into_iter().filter_map(|(name, source, seen)| match seen {
        Some(Seen::Proven(stamp @ Some(_))) if Stamp::at(&source.path).ok() == Some(stamp) => None,
        Some(Seen::Unproven(Some(stamp))) => {
            stamp.time_to_leave_alone(&source.path).or_else(|| look_at(handle, &name, Depth::Tail))
        }
        _ => look_at(handle, &name, Depth::Tail),
    });
    waits.min()
}

fn look_at(handle: Handle<'_>, name: &Name, depth: Depth) -> Option<Duration> {
    match handle.refresh(name, depth) {
        Ok(Freshness::Later(wait)) => Some(wait),
        Ok(Freshness::Fresh | Freshness::Broken(_)) => None,
        Err(error) => {
            let mut troubles = handle.context().status.troubles.lock();
            let known = troubles.journal.clone().or(troubles.file.replace(error.clone()));
            drop(troubles);
            if known.is_none_or(|known| known.to_string() != error.to_string()) {
                handle.host.notify(Notice::from_error(NoticeKind::InvalidFile, error));
            }
            None
        }
    }
}

/// What a dead process has left, and what was written to a file that a save replaced.
fn look_for_unsaved_work(handle: Handle<'_>) {
    let has_orphans = handle.shared.replica.lock().has_orphaned_commits();
    if has_orphans || has_late_writes(handle.context()) {
        handle.context().schedule.ensure();
    }
}
