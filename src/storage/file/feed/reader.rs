//! One consumer's way through the records, with the data as it was at each.

use std::collections::{BTreeSet, VecDeque};
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::{Access, present, steps};
use crate::commit::{Name, Origin};
use crate::error::Result;
use crate::notice::{Notice, NoticeKind};
use crate::storage::backend::Label;
use crate::storage::feed::{FeedReader, Fidelity, Place, Sides, Step, Steps};
use crate::storage::file::context::Context;
use crate::storage::file::handle::Handle;
use crate::storage::file::history::{Applied, Member, Seat, Shadow, Snapshot};
use crate::storage::file::journal::{Cursor, Entry, Mark, Next, Record};
use crate::storage::file::replica::Told;

/// A new snapshot is due after this much history, or as much as the last one took if that is more.
const BETWEEN_SNAPSHOTS: u64 = 4 << 20;
/// One that is this small is also renewed on catching up, since the consumer may then stop.
const SMALL_SNAPSHOT: u64 = 256 << 10;
/// How often we check our own files, and list a folder.
const BETWEEN_ROUNDS: Duration = Duration::from_millis(200);

pub(super) struct Reader {
    access: Access,
    seat: Arc<Seat>,
    focus: Option<Name>,
    cursor: Cursor,
    /// The data as of the cursor.
    shadow: Shadow,
    /// The last step's record.
    mark: Mark,
    /// The last snapshot that we have passed, those still ahead, and the bytes read since.
    snapshot: Snapshot,
    later: VecDeque<Snapshot>,
    since_snapshot: u64,
    course: Course,
    trust: Trust,
    /// The replica's data as of a record. Taking it for the shadow there lets both share their rows.
    shared_data: Option<(u64, Shadow)>,
    progress: Progress,
    next_round: Instant,
    /// The members of which a notice has said that they cannot be read.
    unreadable: BTreeSet<Name>,
}

enum Course {
    /// On the way from the snapshot, which held this, to the record that was last acknowledged.
    Resuming {
        to: Mark,
        snapshot: Shadow,
    },
    Following,
    /// The records do not go on from the shadow.
    Broken,
}

/// Whether the records are known to tell all that has happened to the data.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Trust {
    Full,
    /// An edit was declared, and the next record should say what it did.
    Awaiting,
    Doubt,
}

/// How far we are with what was waiting at the start.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Progress {
    /// It reaches this record, and there may be edits that nobody has recorded.
    Behind(u64),
    Near,
    /// Those are recorded too, up to here.
    Finishing(u64),
    CaughtUp,
}

impl Reader {
    /// `present` is what the snapshot holds, if it was made just now.
    pub fn new(
        access: Access,
        seat: Arc<Seat>,
        member: Member,
        present: Option<Shadow>,
    ) -> Result<Self> {
        let context = &access.shared.context;
        let trust = if present.is_some() { Trust::Full } else { Trust::Doubt };
        let shadow = present.map_or_else(|| member.snapshot.read(context), Ok)?;
        let course = match member.mark() {
            to if to == member.snapshot.mark => Course::Following,
            to => Course::Resuming { to, snapshot: shadow.clone() },
        };
        let last = access.with(|handle| handle.with_journal(|replica, _, _| Ok(replica.mark())))?;
        Ok(Self {
            cursor: Cursor::after(context, member.snapshot.mark).syncing(),
            access,
            seat,
            focus: None,
            shadow,
            mark: member.snapshot.mark,
            snapshot: member.snapshot,
            later: member.later.into(),
            since_snapshot: 0,
            course,
            trust,
            shared_data: None,
            progress: Progress::Behind(last.map_or(0, |mark| mark.number)),
            next_round: Instant::now(),
            unreadable: BTreeSet::new(),
        })
    }

    fn context(&self) -> &Arc<Context> {
        &self.access.shared.context
    }

    fn place(&self) -> Place {
        let Mark { number, checksum, .. } = self.mark;
        Place::Record { snapshot: self.snapshot.serial, number, checksum }
    }

    /// Adds the steps of the next stretch of records, and gives what follows it.
    fn read_stretch(&mut self, steps: &mut Vec<Step>) -> Result<Next> {
        let stretch = self.cursor.read()?;
        self.since_snapshot += stretch.bytes;
        for (mark, record) in &stretch.records {
            if !matches!(self.course, Course::Broken) {
                self.follow(*mark, record, steps);
            }
        }
        let is_resuming = matches!(self.course, Course::Resuming { .. });
        if stretch.next == Next::Gap || (stretch.next == Next::Nothing && is_resuming) {
            self.break_off();
        }
        if let (Progress::Behind(last), Course::Following) = (self.progress, &self.course)
            && (stretch.next == Next::Nothing || self.cursor.at().number >= last)
        {
            self.progress = Progress::Near;
        }
        Ok(stretch.next)
    }

    fn follow(&mut self, mark: Mark, record: &Record, steps: &mut Vec<Step>) {
        self.trust = match (record, self.trust) {
            // A save that met another program's lines has brought them in undeclared.
            (Record::Saved(Some(_)), _) | (Record::Commit(_), Trust::Awaiting) => Trust::Doubt,
            (Record::Rebase { .. } | Record::Grown(_), Trust::Full) => Trust::Awaiting,
            (Record::Edited(_), Trust::Awaiting) => Trust::Full,
            (_, trust) => trust,
        };
        let count = steps.len();
        if let Some(entry) = record.change() {
            self.apply(mark, entry, steps);
        }
        if let Some(passed) = self.later.pop_front_if(|snapshot| snapshot.mark == mark) {
            self.start_from(passed);
            if let Some(step) = steps[count..].last_mut() {
                step.to = self.place();
            }
        }
        if let Some((_, data)) = self.shared_data.take_if(|(number, _)| *number == mark.number) {
            self.shadow = data;
        }
        if let Course::Resuming { to, .. } = self.course {
            steps.truncate(count);
            if mark == to {
                self.course = Course::Following;
            } else if mark.number >= to.number {
                self.break_off();
            }
        }
    }

    fn apply(&mut self, mark: Mark, entry: &Entry, steps: &mut Vec<Step>) {
        // Only where needed, since while a copy is held each change must copy what it touches.
        let before = steps::may_enclose(entry, self.focus.as_ref()).then(|| self.shadow.0.clone());
        let Applied { mut missed, mut changes, collections, is_misfit } = self.shadow.apply(entry);
        if is_misfit {
            self.trust = Trust::Doubt;
        }
        let (settings, from) = (&self.access.shared.context.settings, self.place());
        if let Some(before) = &before {
            let sides = Sides { before, after: &self.shadow.0, settings };
            let places = sides.add_nested(&mut changes, self.focus.as_ref());
            missed.retain(|change| !places.contains(&change.collection));
        }
        if !missed.is_empty() {
            let commit =
                steps::commit(settings, mark, &Label::of(Origin::File), missed, Vec::new());
            let id = steps::id_of_difference(&self.seat.key, self.mark, mark, &commit);
            let (from, to) = (from.clone(), from.clone());
            steps.push(Step { id, commit, fidelity: Fidelity::Exact, from, to });
        }
        if !entry.is_empty() {
            let commit = steps::commit(settings, mark, &entry.label, changes, collections);
            self.mark = mark;
            let (id, to) = (steps::id_of(mark), self.place());
            steps.push(Step { id, commit, fidelity: Fidelity::Exact, from, to });
        }
    }

    /// Records that do not lead to the acknowledged one may be others than those that were delivered.
    fn break_off(&mut self) {
        let course = std::mem::replace(&mut self.course, Course::Broken);
        if let Course::Resuming { snapshot, .. } = course {
            (self.shadow, self.mark) = (snapshot, self.snapshot.mark);
        }
    }

    fn start_from(&mut self, snapshot: Snapshot) {
        (self.mark, self.since_snapshot) = (snapshot.mark, 0);
        self.snapshot = snapshot;
    }

    /// The net difference to the next snapshot. If there is none, that is one of the present. It is
    /// written first, so that the same difference comes again until it is acknowledged.
    fn bridge(&mut self) -> Result<Step> {
        self.seat.renew()?;
        let context = Arc::clone(self.context());
        self.later.retain(|snapshot| snapshot.size(&context).is_some());
        let (snapshot, data) = match self.later.front() {
            Some(snapshot) => (snapshot.clone(), snapshot.read(&context)?),
            None => {
                let serial = self.snapshot.serial;
                self.access.with(|handle| present::enlist(handle, &self.seat, serial))?
            }
        };
        self.later.pop_front();
        let (to, (_, mut draft)) = (snapshot.mark, self.shadow.difference(&data.0));
        let sides = Sides { before: &self.shadow.0, after: &data.0, settings: &context.settings };
        sides.add_nested(&mut draft.changes, self.focus.as_ref());
        let label = Label::of(Origin::File);
        let changes = draft.changes.into_list();
        let commit = steps::commit(&context.settings, to, &label, changes, draft.collections);
        let id = steps::id_of_difference(&self.seat.key, self.mark, to, &commit);

        let from = self.place();
        self.start_from(snapshot);
        self.cursor = Cursor::after(&context, to).syncing();
        (self.shadow, self.shared_data, self.course) = (data, None, Course::Following);
        (self.trust, self.progress) = (Trust::Doubt, Progress::Behind(u64::MAX));
        Ok(Step { id, commit, fidelity: Fidelity::Net, from, to: self.place() })
    }

    /// Sees to it that the records tell of edits, which no writer may have seen.
    fn look_around(&mut self, handle: Handle<'_>) -> Result<()> {
        if Instant::now() >= self.next_round {
            self.seat.renew()?;
            if self.snapshot.size(handle.context()).is_none() {
                self.break_off();
                return Ok(());
            }
            self.load_members(handle)?;
            self.next_round = Instant::now() + BETWEEN_ROUNDS;
        }
        if self.trust != Trust::Full {
            let told = Told { shadow: self.shadow.clone(), mark: self.cursor.at(), files: None };
            let audited = handle.with_replica(|replica, write| replica.audit(write, told))?;
            self.trust = Trust::Full;
            match audited {
                Some((number, data)) if number == self.cursor.at().number => self.shadow = data,
                audited => self.shared_data = audited,
            }
        }
        present::declare_edits(handle)?;
        if self.progress == Progress::Near {
            let last = handle.shared.replica.lock().mark();
            self.progress = Progress::Finishing(last.map_or(0, |mark| mark.number));
        }
        Ok(())
    }

    /// One file that cannot be read does not hold up the changes to the others.
    fn load_members(&mut self, handle: Handle<'_>) -> Result<()> {
        let former = self.shadow.files(handle.context().places.filing);
        for name in present::unloaded(handle, former)? {
            match present::load(handle, &name) {
                Ok(()) if self.unreadable.remove(&name) => self.trust = Trust::Doubt,
                Ok(()) => {}
                Err(error) if self.unreadable.insert(name) => {
                    let error = error.followed_by("; its edits are delivered once it is fixed");
                    handle.host.notify(Notice::from_error(NoticeKind::InvalidFile, error));
                }
                Err(_) => {}
            }
        }
        Ok(())
    }

    /// Writes a snapshot as of the last step if one is due, so that older history can go.
    fn renew_snapshot(&mut self, last: &mut Step, next: Next) {
        let is_arriving = next == Next::Nothing && self.progress != Progress::CaughtUp;
        let is_only_one = self.later.is_empty() && self.seat.serial() == self.snapshot.serial;
        if !is_only_one || (!is_arriving && self.since_snapshot < BETWEEN_SNAPSHOTS) {
            return;
        }
        let size = self.snapshot.size(self.context()).unwrap_or(0);
        if self.since_snapshot < size && size > SMALL_SNAPSHOT {
            return;
        }
        let snapshot = self.seat.next_snapshot(self.mark, self.snapshot.serial);
        // If it fails, the old one still serves.
        if snapshot.write(self.context(), &self.shadow).is_ok() {
            self.start_from(snapshot);
            last.to = self.place();
        }
        self.since_snapshot = 0;
    }
}

impl FeedReader for Reader {
    fn read(&mut self, focus: Option<&Name>) -> Result<Steps> {
        // A split collection is tables under other names.
        self.focus =
            focus.filter(|name| !self.context().settings.splits.contains_key(*name)).cloned();
        let host = self.access.host.upgrade().ok_or_else(super::closed)?;
        let shared = Arc::clone(&self.access.shared);
        let mut steps = Vec::new();
        loop {
            let may_look = !matches!(self.progress, Progress::Behind(_));
            if may_look && matches!(self.course, Course::Following) {
                self.look_around(Handle { shared: &shared, host: &*host })?;
            }
            if matches!(self.course, Course::Broken) {
                return Ok(Steps {
                    steps: vec![self.bridge()?],
                    is_caught_up: false,
                    is_all: false,
                });
            }
            let next = self.read_stretch(&mut steps)?;
            if let Some(last) = steps.last_mut() {
                self.renew_snapshot(last, next);
            }
            let is_idle = may_look && next == Next::Nothing && self.trust == Trust::Full;
            let has_finished = matches!(self.progress, Progress::Finishing(last) if self.cursor.at().number >= last);
            if is_idle || has_finished {
                self.progress = Progress::CaughtUp;
            }
            if is_idle || !steps.is_empty() {
                let (is_caught_up, is_all) = (is_idle || has_finished, next == Next::Nothing);
                return Ok(Steps { steps, is_caught_up, is_all });
            }
        }
    }
}
