//! The channels that carry commits and notices to whoever listens.

use std::collections::VecDeque;

use foldhash::HashMap;
use parking_lot::Mutex;
use tokio::sync::broadcast::{self, Receiver, Sender};

use crate::commit::{Commit, Name};
use crate::error::Error;
use crate::live::Failures;
use crate::notice::{Notice, NoticeKind};

/// How many commits a change stream may fall behind, and how many are kept to resume from.
const COMMITS: usize = 1024;
/// Fewer commits are kept to resume from if together they hold more changes than this.
const HISTORY_CHANGES: usize = 16_384;
const NOTICES: usize = 256;

#[derive(Default)]
pub(in crate::database) struct Bus {
    commits: Mutex<Commits>,
    notices: Mutex<Notices>,
}

#[derive(Default)]
struct Commits {
    /// For the whole database under `None`. A channel is made when it is first asked for.
    channels: HashMap<Option<Name>, Sender<Commit>>,
    history: VecDeque<Commit>,
    history_changes: usize,
    seq: u64,
    closed: bool,
}

#[derive(Default)]
struct Notices {
    channel: Option<Sender<Notice>>,
    from_opening: Vec<Notice>,
    opened: bool,
    closed: bool,
}

/// The part of a commit that is about one collection.
pub(in crate::database) fn part_for(commit: &Commit, name: &str) -> Option<Commit> {
    if commit.collections().is_empty()
        && !commit.all_changes().iter().any(|change| change.collection != name)
    {
        return Some(commit.clone());
    }
    commit.narrowed(|change| change.collection == name, |change| change.concerns(name))
}

impl Bus {
    #[inline]
    pub fn send(&self, commit: Commit) {
        let commits = &mut *self.commits.lock();
        commits.channels.retain(|name, channel| {
            match name.as_ref().map_or_else(|| Some(commit.clone()), |name| part_for(&commit, name))
            {
                Some(part) => channel.send(part).is_ok(),
                None => channel.receiver_count() > 0,
            }
        });
        commits.seq = commit.seq();
        commits.history_changes += commit.all_changes().len();
        commits.history.push_back(commit);
        while commits.history.len() > COMMITS || commits.history_changes > HISTORY_CHANGES {
            commits.history_changes -=
                commits.history.pop_front().map_or(0, |old| old.all_changes().len());
        }
    }

    /// A receiver, and the last commit that it will not get.
    pub fn subscribe(&self, collection: Option<Name>) -> (Receiver<Commit>, u64) {
        let mut commits = self.commits.lock();
        let receiver = match commits.closed {
            true => broadcast::channel(1).1,
            false => commits
                .channels
                .entry(collection)
                .or_insert_with(|| Sender::new(COMMITS))
                .subscribe(),
        };
        (receiver, commits.seq)
    }

    /// Those of the commits after `after`, and up to `last`, that are still kept.
    pub fn history(&self, after: u64, last: u64) -> Vec<Commit> {
        self.commits
            .lock()
            .history
            .iter()
            .filter(|commit| commit.seq() > after && commit.seq() <= last)
            .cloned()
            .collect()
    }

    pub fn notify(&self, notice: Notice) {
        tracing::info!(kind = ?notice.kind(), "{notice}");
        let mut notices = self.notices.lock();
        if !notices.opened {
            notices.from_opening.push(notice);
        } else if let Some(channel) = &notices.channel {
            let _ = channel.send(notice);
        }
    }

    /// The notices raised while opening, and a receiver for the rest.
    pub fn notices(&self) -> (Vec<Notice>, Receiver<Notice>) {
        let mut notices = self.notices.lock();
        let receiver = match notices.closed {
            true => broadcast::channel(1).1,
            false => notices.channel.get_or_insert_with(|| Sender::new(NOTICES)).subscribe(),
        };
        (notices.from_opening.clone(), receiver)
    }

    pub fn finish_opening(&self) {
        self.notices.lock().opened = true;
    }

    pub fn close(&self) {
        let (mut commits, mut notices) = (self.commits.lock(), self.notices.lock());
        commits.channels.clear();
        (commits.closed, notices.closed, notices.channel) = (true, true, None);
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
