//! The notices about files, and what keeps them from repeating.

use std::path::Path;
use std::time::{Duration, Instant};

use foldhash::HashSet;

use crate::commit::VALUES;
use crate::notice::{Notice, NoticeKind};
use crate::storage::backend::WriteGuard;
use crate::storage::displaced::fingerprint;
use crate::storage::file::context::Context;
use crate::storage::file::reconcile::Conflict;
use crate::storage::settings::OnConflict;

const MOST_CONFLICTS: usize = 100;
/// A log that has grown this often without a second's pause is no longer news.
const STEADY_GROWTH: u32 = 10;

#[derive(Default)]
pub(super) struct Notices {
    outbox: Vec<Notice>,
    /// The conflicts that were reported, while they may be found again.
    conflicts: HashSet<u64>,
    damage_after: Option<u64>,
    has_warned_of_locks: bool,
    growth: Option<(Instant, u32)>,
}

fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

fn way_back(context: &Context) -> String {
    format!("`rilldb displaced {}` lists and restores", context.places.shown.display())
}

impl Notices {
    pub fn add(&mut self, kind: NoticeKind, about: &Path, message: impl std::fmt::Display) {
        self.outbox.push(Notice::new(kind, format!("{}: {message}", about.display())));
    }

    pub fn extend(&mut self, notices: impl IntoIterator<Item = Notice>) {
        self.outbox.extend(notices);
    }

    #[inline]
    pub fn send(&mut self, write: &dyn WriteGuard) {
        self.outbox.drain(..).for_each(|notice| write.notify(notice));
    }

    pub fn damaged_journal(&mut self, context: &Context, after: u64) {
        if self.damage_after.replace(after) != Some(after) {
            let message = "a record is damaged; it and any after it are not applied, \
                           and the next write keeps them in a file beside it";
            self.add(NoticeKind::Warning, &context.places.journal, message);
        }
    }

    pub fn missing_locks(&mut self, context: &Context) {
        if !std::mem::replace(&mut self.has_warned_of_locks, true) {
            let message =
                "its file system has no locks, so only one program at a time may write to it";
            self.add(NoticeKind::Warning, &context.places.shown, message);
        }
    }

    pub fn reloaded(&mut self, file: &Path, changes: usize) {
        self.add(
            NoticeKind::Reloaded,
            file,
            format_args!("reloaded, with {}", counted(changes, "change")),
        );
    }

    pub fn grown(&mut self, file: &Path, changes: usize) {
        let recent = self.growth.filter(|(last, _)| last.elapsed() < Duration::from_secs(1));
        let times = recent.map_or(1, |(_, times)| times.saturating_add(1));
        self.growth = Some((Instant::now(), times));
        if times <= STEADY_GROWTH {
            self.reloaded(file, changes);
        }
    }

    pub fn taken_back(&mut self, context: &Context, documents: usize) {
        if documents > 0 {
            let message = format!(
                "an edit took back recent writes to {}, perhaps from an editor that had not reloaded the file; {} the versions that it replaced",
                counted(documents, "document"),
                way_back(context)
            );
            self.add(NoticeKind::Conflict, &context.places.shown, message);
        }
    }

    pub fn replaced_journal(&mut self, context: &Context, documents: usize) {
        if documents > 0 {
            let message = format!(
                "its hidden folder was replaced, as by a backup or a sync client, which changed {}; {} the versions that we had",
                counted(documents, "document"),
                way_back(context)
            );
            self.add(NoticeKind::Conflict, &context.places.shown, message);
        }
    }

    /// The journal has taken note of them.
    pub fn forget_conflicts(&mut self) {
        self.conflicts.clear();
    }

    pub fn conflicts(&mut self, context: &Context, conflicts: &[Conflict]) {
        let is_new = |conflict: &&Conflict| {
            let version = conflict.loser.as_ref().map_or(conflict.id.get(), |doc| doc.root());
            self.conflicts.insert(fingerprint(&conflict.collection, version))
        };
        let new: Vec<_> = conflicts.iter().filter(is_new).collect();
        for (count, conflict) in (1..=MOST_CONFLICTS).zip(&new) {
            let Conflict { collection, id, loser, is_guess, cause, winner } = conflict;
            let subject = match collection == VALUES {
                true => format!("the value {id:?}"),
                false => format!("document {id:?} of `{collection}`"),
            };
            let winner = if *winner == OnConflict::FileWins { "file" } else { "program" };
            let mut message = format!(
                "{}: conflict over {subject}: {cause}; the {winner}'s version stays",
                context.places.shown.display()
            );
            if loser.is_some() {
                message += &format!(", and {} the other", way_back(context));
            }
            if loser.is_some() && *is_guess {
                message += ", which is pieced together from its changes alone, so look at it first";
            }
            if count == MOST_CONFLICTS {
                message += &format!(" ({} conflicts in all)", new.len());
            }
            let notice = Notice::new(NoticeKind::Conflict, message);
            self.outbox.push(if collection == VALUES {
                notice
            } else {
                notice.about(collection, id.clone())
            });
        }
    }
}
