//! What carries commits and notices to whoever listens, and keeps the latest commits to resume from.

use std::sync::{Arc, Weak};

use foldhash::HashMap;
use parking_lot::Mutex;
use tokio::sync::broadcast::{self, Receiver, Sender};

use super::backlog::{Backlog, Weighing};
use super::inbox::Inbox;
use super::numbers::Numbers;
use crate::commit::{Commit, Name};
use crate::error::Error;
use crate::live::{Failures, Wakeups};
use crate::notice::{Notice, NoticeKind};

/// The history is kept whether or not anybody will resume, within all three of these.
const HISTORY_COMMITS: usize = 1024;
const HISTORY_CHANGES: usize = 16_384;
const HISTORY_BYTES: usize = 16 << 20;
const TOUCHED_TOGETHER: usize = 16;
const NOTICES: usize = 256;

pub(in crate::database) struct Bus {
    pub numbers: Numbers,
    commits: Mutex<Commits>,
    notices: Mutex<Notices>,
    weighing: Weighing,
}

struct Commits {
    /// By collection, and for the whole database under `None`.
    inboxes: HashMap<Option<Name>, Vec<Weak<Inbox>>>,
    history: Backlog,
    history_changes: usize,
    seq: u64,
    is_closed: bool,
}

#[derive(Default)]
struct Notices {
    /// Made when it is first asked for.
    channel: Option<Sender<Notice>>,
    /// Those raised while opening or after closing, when nobody can be listening.
    kept: Vec<Notice>,
    phase: Phase,
}

#[derive(Default)]
enum Phase {
    #[default]
    Opening,
    Open,
    Closed {
        room: usize,
    },
}

/// The part of a commit that is about one collection, or for `None` all of it.
pub(in crate::database) fn part_for(commit: &Commit, collection: Option<&Name>) -> Option<Commit> {
    let Some(name) = collection else { return Some(commit.clone()) };
    if commit.collections().is_empty()
        && commit.all_changes().iter().all(|change| change.collection == *name)
    {
        return Some(commit.clone());
    }
    commit.narrowed(|change| change.collection == *name, |change| change.concerns(name))
}

impl Commits {
    fn forget_dropped_streams(&mut self) {
        self.inboxes.retain(|_, inboxes| {
            inboxes.retain(|inbox| inbox.strong_count() > 0);
            !inboxes.is_empty()
        });
    }

    #[inline]
    fn remember(&mut self, commit: Commit) {
        debug_assert_eq!(commit.seq(), self.seq + 1);
        self.seq = commit.seq();
        self.history_changes += commit.all_changes().len();
        self.history.push(commit);
        if self.seq.is_multiple_of(TOUCHED_TOGETHER as u64) {
            self.history.touch_oldest(TOUCHED_TOGETHER);
        }
        while self.history.len() > HISTORY_COMMITS
            || self.history_changes > HISTORY_CHANGES
            || self.history.bytes() > HISTORY_BYTES
        {
            self.history_changes -= self.history.pop().map_or(0, |old| old.all_changes().len());
        }
    }
}

impl Bus {
    pub(super) fn new(weighing: Weighing) -> Self {
        let commits = Commits {
            inboxes: HashMap::default(),
            history: Backlog::new(weighing),
            history_changes: 0,
            seq: 0,
            is_closed: false,
        };
        let commits = Mutex::new(commits);
        Self { numbers: Numbers::default(), commits, notices: Mutex::default(), weighing }
    }

    #[inline]
    pub(super) fn send(&self, commit: Commit, wakeups: &mut Wakeups) {
        let mut commits = self.commits.lock();
        if !commits.inboxes.is_empty() {
            commits.forget_dropped_streams();
            for (collection, inboxes) in &commits.inboxes {
                let Some(part) = part_for(&commit, collection.as_ref()) else { continue };
                for inbox in inboxes.iter().filter_map(Weak::upgrade) {
                    inbox.deliver(part.clone(), wakeups);
                }
            }
        }
        commits.remember(commit);
    }

    /// An inbox, and the last commit that it will not get.
    pub fn subscribe(&self, collection: Option<Name>) -> (Arc<Inbox>, u64) {
        let inbox = Arc::new(Inbox::new(self.weighing));
        let mut commits = self.commits.lock();
        if commits.is_closed {
            inbox.end(&mut Wakeups::default());
        } else {
            commits.forget_dropped_streams();
            commits.inboxes.entry(collection).or_default().push(Arc::downgrade(&inbox));
        }
        (inbox, commits.seq)
    }

    /// Those of the commits after `after`, and up to `last`, that are still kept.
    pub fn history(&self, after: u64, last: u64) -> Vec<Commit> {
        let is_wanted = |commit: &&Commit| commit.seq() > after && commit.seq() <= last;
        self.commits.lock().history.iter().filter(is_wanted).cloned().collect()
    }

    pub fn notify(&self, notice: Notice) {
        tracing::info!(kind = ?notice.kind(), "{notice}");
        let notices = &mut *self.notices.lock();
        match (&mut notices.phase, &notices.channel) {
            (Phase::Opening, _) => notices.kept.push(notice),
            (Phase::Open, Some(channel)) => drop(channel.send(notice)),
            (Phase::Open, None) | (Phase::Closed { room: 0 }, _) => {}
            (Phase::Closed { room }, _) => {
                *room -= 1;
                notices.kept.push(notice);
            }
        }
    }

    /// The notices that were kept, and a receiver for the rest.
    pub fn notices(&self) -> (Vec<Notice>, Receiver<Notice>) {
        let mut notices = self.notices.lock();
        let receiver = match notices.phase {
            Phase::Closed { .. } => broadcast::channel(1).1,
            _ => notices.channel.get_or_insert_with(|| Sender::new(NOTICES)).subscribe(),
        };
        (notices.kept.clone(), receiver)
    }

    pub fn finish_opening(&self) {
        self.notices.lock().phase = Phase::Open;
    }

    pub(super) fn close(&self, wakeups: &mut Wakeups) {
        let mut commits = self.commits.lock();
        commits.is_closed = true;
        let inboxes = commits.inboxes.drain().flat_map(|(_, inboxes)| inboxes);
        for inbox in inboxes.filter_map(|inbox| inbox.upgrade()) {
            inbox.end(wakeups);
        }
        drop(commits);

        let mut notices = self.notices.lock();
        notices.phase = Phase::Closed { room: NOTICES };
        notices.channel = None;
    }
}

impl Failures for Bus {
    fn subscription_failed(&self, error: Error) {
        self.notify(Notice::from_error(
            NoticeKind::SubscriberFailed,
            error.within("a subscription ended"),
        ));
    }
}
