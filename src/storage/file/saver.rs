//! The thread that saves soon after writes pause. It starts with the first write.

use std::fs::File;
use std::sync::{Arc, OnceLock, Weak};
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};

use super::FileStore;
use super::sample::Sample;
use super::version::Source;
use crate::error::Result;
use crate::notice::{Notice, NoticeKind};
use crate::storage::backend::{Backend, Host};
use crate::storage::disk::Stamp;

/// Under steady writes, a save comes after this many save delays, or durations of a save.
const STEADY: u32 = 10;
const FIRST_RETRY: Duration = Duration::from_millis(250);
const LAST_RETRY: Duration = Duration::from_secs(8);
/// How long a replaced file is watched for a program that had opened it before the save.
const LINGER: Duration = Duration::from_secs(2);

#[derive(Default)]
pub(super) struct Saver {
    owners: OnceLock<(Weak<FileStore>, Weak<dyn Host>)>,
    agenda: Mutex<Agenda>,
    changed: Condvar,
}

#[derive(Default)]
struct Agenda {
    /// When the first and the last unsaved write were made.
    writes: Option<(Instant, Instant)>,
    /// After a failure, or a slow save.
    not_before: Option<Instant>,
    is_urgent: bool,
    /// Whether a broken file was mended since the last save began.
    was_mended: bool,
    replaced: Vec<Replaced>,
    is_running: bool,
    is_stopped: bool,
}

struct Replaced {
    source: Arc<Source>,
    file: File,
    stamp: Stamp,
    until: Instant,
}

impl Saver {
    pub fn attach(&self, store: &Arc<FileStore>, host: Weak<dyn Host>) {
        self.owners.get_or_init(|| (Arc::downgrade(store), host));
    }

    #[inline]
    pub fn note_write(&self) {
        let (now, mut agenda) = (Instant::now(), self.agenda.lock());
        let first = agenda.writes.map(|(first, _)| first);
        agenda.writes = Some((first.unwrap_or(now), now));
        if first.is_none() {
            self.wake(&mut agenda);
        }
    }

    /// The file is fit to be saved again.
    pub fn retry_now(&self) {
        let mut agenda = self.agenda.lock();
        (agenda.not_before, agenda.was_mended) = (None, true);
        self.changed.notify_one();
    }

    /// Memory is short until what is unsaved can be let go.
    pub fn hurry(&self) {
        let mut agenda = self.agenda.lock();
        agenda.is_urgent = agenda.writes.is_some();
        self.changed.notify_one();
    }

    pub fn linger(&self, source: &Arc<Source>, replaced: Option<(File, Stamp)>) {
        let mut agenda = self.agenda.lock();
        let excess = agenda.replaced.len().saturating_sub(15);
        agenda.replaced.drain(..excess);
        agenda.replaced.extend(replaced.map(|(file, stamp)| Replaced {
            source: Arc::clone(source),
            file,
            stamp,
            until: Instant::now() + LINGER,
        }));
        self.wake(&mut agenda);
    }

    pub fn stop(&self) {
        let replaced = {
            let mut agenda = self.agenda.lock();
            agenda.is_stopped = true;
            std::mem::take(&mut agenda.replaced)
        };
        self.changed.notify_one();
        if let Some((store, host)) = self.owners() {
            replaced.into_iter().for_each(|replaced| drop(store.look_back_at(replaced, &*host)));
        }
    }

    fn owners(&self) -> Option<(Arc<FileStore>, Arc<dyn Host>)> {
        let (store, host) = self.owners.get()?;
        store.upgrade().zip(host.upgrade())
    }

    fn wake(&self, agenda: &mut Agenda) {
        self.changed.notify_one();
        if let Some((store, _)) = self.owners().filter(|_| !agenda.is_running && !agenda.is_stopped)
        {
            // Without a thread, the journal still has everything, and closing saves it.
            agenda.is_running = std::thread::Builder::new()
                .name("rilldb-saver".to_owned())
                .spawn(move || store.saver.run(&store))
                .is_ok();
        }
    }

    fn run(&self, store: &FileStore) {
        let delay = store.context.settings.save_delay.min(Duration::from_secs(86_400 * 365));
        let (mut took, mut retry, mut last_failure) = (Duration::ZERO, FIRST_RETRY, None);
        let mut agenda = self.agenda.lock();
        while !agenda.is_stopped {
            let now = Instant::now();
            let due = agenda.writes.map(|(first, last)| {
                let due = (last + delay).min(first + delay.max(took) * STEADY);
                if agenda.is_urgent && last_failure.is_none() {
                    now
                } else {
                    due.max(agenda.not_before.unwrap_or(due))
                }
            });
            let expired = agenda
                .replaced
                .first()
                .is_some_and(|replaced| replaced.until <= now)
                .then(|| agenda.replaced.remove(0));
            if expired.is_none() && due.is_none_or(|due| due > now) {
                match due
                    .into_iter()
                    .chain(agenda.replaced.first().map(|replaced| replaced.until))
                    .min()
                {
                    Some(moment) => _ = self.changed.wait_until(&mut agenda, moment),
                    None => self.changed.wait(&mut agenda),
                }
                continue;
            }
            let Some((_, host)) = self.owners() else { return };
            if let Some(replaced) = expired {
                parking_lot::MutexGuard::unlocked(&mut agenda, move || {
                    drop(store.look_back_at(replaced, &*host))
                });
                continue;
            }
            (agenda.writes, agenda.is_urgent, agenda.was_mended) = (None, false, false);
            let failure =
                parking_lot::MutexGuard::unlocked(&mut agenda, || store.save(&*host).err());
            match &failure {
                // A large file gets a rest as long as its save, so that saving never takes a whole core.
                None => {
                    (took, retry, agenda.not_before) =
                        (now.elapsed(), FIRST_RETRY, Some(Instant::now() + now.elapsed()))
                }
                Some(_) if agenda.was_mended => _ = agenda.writes.get_or_insert((now, now)),
                Some(error) => {
                    if last_failure.as_ref() != Some(&error.to_string())
                        && store.status().problem().is_none()
                    {
                        host.notify(Notice::from_error(NoticeKind::SaveFailed, error.clone()));
                    }
                    agenda.writes.get_or_insert((now, now));
                    (agenda.not_before, retry) =
                        (Some(Instant::now() + retry), (retry * 2).min(LAST_RETRY));
                }
            }
            last_failure = failure.map(|error| error.to_string());
        }
    }
}

impl FileStore {
    /// Keeps what a program wrote into a file after we had replaced it.
    fn look_back_at(
        &self,
        Replaced { source, file, stamp, .. }: Replaced,
        host: &dyn Host,
    ) -> Result<()> {
        if Stamp::of(&file.metadata()?).is_unwritten(&stamp) {
            return Ok(());
        }
        let edit = Sample::of(Some(file), self.context.settings.max_file)?;
        host.with_turn(|turn| {
            self.locked(turn, |_, turn| self.salvage(&source, edit, &turn.state().contents(), turn))
        })
    }
}
