//! One save, from taking its lock to letting go.

use std::collections::BTreeSet;
use std::path::Path;
use std::time::{Duration, Instant};

use super::append::NewRows;
use super::choose::{Appendable, Choice, Facts, choose};
use super::rewrite::Rewriting;
use super::session::{Attempt, Session};
use super::shortening::shorten_journal;
use super::{append, replaced, rewrite};
use crate::commit::Name;
use crate::error::{Error, ErrorKind, Result};
use crate::storage::file::edit::{Depth, SETTLE_CUT};
use crate::storage::file::handle::Handle;
use crate::storage::file::places::resolve;
use crate::storage::file::replica::{Plan, Purpose};
use crate::storage::os::{self, Holder, Stamp, Writing, is_irreplaceable, is_mount_point};

/// How long a save keeps trying against a program that saves all the time.
const PERSISTENCE: Duration = Duration::from_secs(10);
/// An editor lets go of a file sooner than this, so only a longer hold is reported.
const BRIEF_HOLD: Duration = Duration::from_millis(500);

/// What the earlier attempts at a file have shown.
struct Experience {
    began: Instant,
    was_overtaken: bool,
    was_refused: bool,
}

pub(super) struct Saver<'s> {
    session: Session<'s>,
    written: u64,
}

impl<'s> Saver<'s> {
    pub fn new(handle: Handle<'s>, purpose: Purpose) -> Result<Self> {
        let lock = handle.context().locks.save()?;
        Ok(Self { session: Session { handle, lock, purpose }, written: 0 })
    }

    /// In bytes.
    pub fn written(&self) -> u64 {
        self.written
    }

    /// One file's failure does not keep the others from being saved. With `None` for `names`, it
    /// only looks after the files that earlier saves replaced.
    pub fn run(&mut self, names: Option<BTreeSet<Name>>) -> Result<()> {
        let handle = self.session.handle;
        self.session.recover()?;
        let mut failures: Vec<Error> = replaced::follow(&self.session).err().into_iter().collect();
        let Some(names) = names else { return failures.pop().map_or(Ok(()), Err) };
        if names.is_empty() {
            handle.with_replica(|replica, write| replica.get_ready(write).map(drop))?;
        }
        failures.extend(names.iter().filter_map(|name| self.save_file(name).err()));
        // A leftover does no harm, and a journal that stays long is shortened next time.
        let _ = self.session.clear_staged();
        let shortened = shorten_journal(handle, &self.session.lock, self.session.purpose);
        failures.extend(shortened.err().filter(|_| self.session.purpose == Purpose::Compaction));
        handle.with_replica(|replica, write| {
            replica.evict(write, None);
            Ok(())
        })?;
        failures.into_iter().min_by_key(|error| error.kind() == ErrorKind::Busy).map_or(Ok(()), Err)
    }

    fn save_file(&mut self, name: &Name) -> Result<()> {
        let context = self.session.context();
        let patience =
            if context.schedule.is_waiting_for_holder() { Duration::ZERO } else { BRIEF_HOLD };
        let mut experience =
            Experience { began: Instant::now(), was_overtaken: false, was_refused: false };
        loop {
            let attempt = self.attempt(name, &experience);
            let recovered = self.session.recover();
            let elapsed = experience.began.elapsed();
            match attempt.and_then(|attempt| recovered.map(|()| attempt))? {
                Attempt::Saved => return Ok(()),
                Attempt::Held(holder) if elapsed >= patience => {
                    return Err(self.held(name, &holder));
                }
                Attempt::Held(_) => std::thread::sleep(elapsed.clamp(
                    Duration::from_millis(5),
                    patience - elapsed + Duration::from_millis(5),
                )),
                _ if elapsed > PERSISTENCE => return Err(self.session.handle.keeps_changing()),
                Attempt::Again => std::thread::sleep(Duration::from_millis(1)),
                Attempt::Overtaken => experience.was_overtaken = true,
                Attempt::Refused => experience.was_refused = true,
            }
        }
    }

    fn held(&self, name: &Name, holder: &Holder) -> Error {
        let context = self.session.context();
        let source = context.places.source(name, &context.settings);
        let shown = source.map_or_else(|_| context.places.shown.clone(), |source| source.shown);
        let message = format!(
            "{holder} has it open for writing, so the save waits until that program closes it"
        );
        Error::new(ErrorKind::Busy, message).within(shown.display())
    }

    fn attempt(&mut self, name: &Name, experience: &Experience) -> Result<Attempt> {
        let session = &self.session;
        let context = session.context();
        let real = resolve(&context.places.source(name, &context.settings)?.path);
        let holder = context.disk().holder(&real);
        let writing = holder.as_ref().map(|holder| holder.writing);
        let is_log = session
            .handle
            .shared
            .replica
            .lock()
            .files()
            .get(name)
            .is_some_and(|file| file.version().log.is_some());
        if is_log && writing != Some(Writing::Anywhere) {
            session.refresh(name, Depth::Tail)?;
        }
        let Some(plan) =
            session.handle.with_replica(|replica, write| replica.plan_save(write, name))?
        else {
            return Ok(Attempt::Again);
        };
        let must_tidy = session.purpose == Purpose::Compaction && plan.version.has_void_lines();
        let must_restore = session.purpose != Purpose::Routine
            && !context.places.is_folder()
            && !os::exists(&real);
        if plan.entries.is_empty() && !must_tidy && !must_restore {
            return Ok(Attempt::Saved);
        }
        let rows = NewRows::of(&plan);
        let choice = choose(Facts {
            holder: writing,
            appendable: rows.as_ref().map_or(Appendable::None, NewRows::share),
            is_untidy: must_tidy || plan.version.is_damaged,
            is_contended: experience.was_overtaken,
            must_keep_inode: experience.was_refused
                || context.settings.save_in_place
                || wants_its_inode(&real),
        });
        if holder.is_none() && wait_for_unfinished_text(&plan, &real, choice, experience) {
            return Ok(Attempt::Again);
        }
        let (attempt, written) = match (choice, rows, holder) {
            (Choice::Append, Some(rows), _) => match append::save(session, &plan, &real, rows)? {
                (Attempt::Saved, written) if must_tidy => (Attempt::Again, written),
                appended => appended,
            },
            (_, _, Some(holder)) => (Attempt::Held(holder), 0),
            (Choice::InPlace, ..) => rewrite::save(session, &plan, &real, Rewriting::InPlace)?,
            (Choice::Exchange, ..) => rewrite::save(session, &plan, &real, Rewriting::Exchange)?,
            (Choice::Append | Choice::Wait, _, None) => unreachable!("{choice:?} was not possible"),
        };
        self.written += written;
        Ok(attempt)
    }
}

/// A file that is mounted on its own, or may not be deleted, cannot be replaced. And Vim, which keeps a swap file beside
/// one that it has open, refuses to write it if its inode changes during a prompt.
fn wants_its_inode(real: &Path) -> bool {
    let swap = format!(".{}.swp", real.file_name().unwrap_or_default().display());
    is_mount_point(real) || is_irreplaceable(real) || real.with_file_name(swap).exists()
}

/// Whoever wrote a torn line, or a text that has no end to show, may be about to go on, without our
/// seeing that they hold it. We wait only so long for the latter, or a busy log would never be saved.
/// Gives whether it waited.
fn wait_for_unfinished_text(
    plan: &Plan,
    real: &Path,
    choice: Choice,
    experience: &Experience,
) -> bool {
    let is_early = experience.began.elapsed() < SETTLE_CUT * 2;
    let shows_no_end = plan.version.is_blank || plan.version.has_no_closing_bracket();
    let would_drop_torn_line = choice != Choice::Append
        && plan.version.has_corrupt_lines()
        && plan.version.appendable().is_none();
    let may_go_on = is_early && shows_no_end && plan.was_last_written_by_another;
    if !would_drop_torn_line && !may_go_on {
        return false;
    }
    let age = Stamp::at(real).ok().flatten().and_then(|stamp| stamp.age()).unwrap_or(SETTLE_CUT);
    std::thread::sleep(SETTLE_CUT.saturating_sub(age));
    age < SETTLE_CUT
}
