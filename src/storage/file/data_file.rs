//! A data file that is loaded: what it holds, and how that stands to the journal and to the disk.

use std::sync::Arc;
use std::time::Instant;

use super::journal::{Base, Entry, Saving};
use super::reconcile::force;
use super::source::{Hash, Sample, Source, Version};
use crate::error::Error;
use crate::notice::Notice;
use crate::storage::os::{Identity, Stamp};
use crate::tables::Contents;

/// Entries that another process has saved are applied to our copy of its text only when that is
/// needed, or when they take this much memory.
const MOST_PENDING: usize = 4 << 20;

/// How what we hold stands to the text that the journal builds on, its base.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Standing {
    /// The journal has no base for it yet.
    Unrecorded,
    InStep,
    /// We have read lines beyond the base, and the unsaved entries apply as they are.
    Grown,
    /// We have read an edit that the journal does not know of.
    Ahead(Losses),
    /// The base has lines that we have not read.
    Behind,
    /// The base is a text that we have not read.
    Stale,
}

/// Whether we took account of what an edit destroyed. If not, the journal's history must tell.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Losses {
    Noted,
    Unknown,
}

/// A text that was read, as far as its standing depends on it.
#[derive(Clone, Copy, Debug)]
pub(super) struct Text {
    pub hash: Hash,
    pub size: u64,
    /// Whether it starts with what was the base when reading began.
    pub extends_base: bool,
}

impl Standing {
    pub fn of(text: Text, base: Option<&Base>, losses: Losses) -> Self {
        let Some(base) = base else { return Self::Unrecorded };
        match base.size.filter(|_| text.extends_base) {
            _ if text.hash == base.hash => Self::InStep,
            None => Self::Ahead(losses),
            Some(size) if size < text.size => Self::Grown,
            Some(size) if size > text.size => Self::Behind,
            Some(_) => Self::Stale,
        }
    }

    /// The base became longer, and is not the text that we hold, which has `size` bytes.
    fn after_growth(self, size: u64, base: &Base) -> Self {
        match self {
            Self::Grown if base.size.is_some_and(|base| base < size) => Self::Grown,
            Self::InStep | Self::Grown | Self::Behind => Self::Behind,
            Self::Unrecorded | Self::Ahead(_) | Self::Stale => Self::Stale,
        }
    }

    /// A save moved the base, and we have applied its entries to the text of `hash`.
    fn after_save(self, hash: Hash, saving: &Saving, base: &Base) -> Self {
        let is_as_announced = hash == saving.from && base.hash == saving.to.hash;
        match self {
            Self::InStep if !saving.is_append() || is_as_announced => Self::InStep,
            Self::InStep | Self::Grown | Self::Behind if saving.is_append() => Self::Behind,
            _ => Self::Stale,
        }
    }

    /// Whether the file must be read before another process's commit can be applied, or ours made.
    #[inline]
    pub fn must_read(self) -> bool {
        matches!(self, Self::Behind | Self::Stale)
    }

    /// Whether the journal must be told of our text before a commit builds on it.
    #[inline]
    pub fn must_declare(self) -> bool {
        matches!(self, Self::Unrecorded | Self::Grown | Self::Ahead(_))
    }

    #[inline]
    pub fn is_ahead(self) -> bool {
        matches!(self, Self::Ahead(_))
    }

    /// Whether we hold just what the journal's entries were made for, or that and more lines.
    #[inline]
    pub fn fits_entries(self) -> bool {
        matches!(self, Self::Unrecorded | Self::InStep | Self::Grown)
    }
}

/// What we make of the text that is on the disk now.
#[derive(Clone, Debug)]
pub(super) enum Health {
    Good,
    /// It looks like the middle of somebody's save. Any problem from before still stands.
    Suspect(Doubt, Option<Error>),
    Broken(Error),
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Doubt {
    pub began: Instant,
    /// The latest text in doubt, and when we first saw it.
    pub hash: Hash,
    pub since: Instant,
}

impl Health {
    pub fn problem(&self) -> Option<&Error> {
        match self {
            Self::Good => None,
            Self::Suspect(_, problem) => problem.as_ref(),
            Self::Broken(problem) => Some(problem),
        }
    }

    /// Our doubt, if the text of this hash is one more to doubt.
    pub fn doubt_of(&self, hash: Hash) -> Doubt {
        let now = Instant::now();
        match *self {
            Self::Suspect(doubt, _) if doubt.hash == hash => doubt,
            Self::Suspect(doubt, _) => Doubt { hash, since: now, ..doubt },
            _ => Doubt { began: now, hash, since: now },
        }
    }
}

/// The file's stamp when we last looked; `None` if it was missing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Seen {
    /// While the stamp stays, so do the contents.
    Proven(Option<Stamp>),
    /// It was too fresh for that, or we read only its end.
    Unproven(Option<Stamp>),
}

impl Seen {
    pub fn of(sample: &Sample) -> Self {
        if sample.is_settled { Self::Proven(sample.stamp) } else { Self::Unproven(sample.stamp) }
    }

    pub fn stamp(self) -> Option<Stamp> {
        let (Self::Proven(stamp) | Self::Unproven(stamp)) = self;
        stamp
    }
}

/// What the text of a hash holds. After another process's save that is ahead of the version that
/// we have read, since we need not read its text in order to write.
#[derive(Clone)]
pub(super) struct Saved {
    pub hash: Hash,
    contents: Contents,
    pending: Vec<Arc<Entry>>,
    pending_size: usize,
}

impl Saved {
    fn of(version: &Version) -> Self {
        Self {
            hash: version.hash,
            contents: version.contents.clone(),
            pending: Vec::new(),
            pending_size: 0,
        }
    }

    pub fn contents(&mut self) -> &Contents {
        if !self.pending.is_empty() {
            self.contents =
                force(std::mem::take(&mut self.contents), &std::mem::take(&mut self.pending));
            self.pending_size = 0;
        }
        &self.contents
    }

    fn add(&mut self, entries: &[Arc<Entry>]) {
        self.pending.extend_from_slice(entries);
        self.pending_size += entries.iter().map(|entry| entry.size()).sum::<usize>();
        // A commit may make or drop a collection, which others ask about without applying it.
        let reshapes = |entry: &Arc<Entry>| !entry.created.is_empty() || !entry.dropped.is_empty();
        if self.pending_size > MOST_PENDING || entries.iter().any(reshapes) {
            self.contents();
        }
    }
}

pub(super) struct DataFile {
    source: Arc<Source>,
    /// The last good text that we read or wrote.
    version: Arc<Version>,
    saved: Saved,
    standing: Standing,
    health: Health,
    seen: Seen,
    /// The file's identity when its text was last believed.
    identity: Option<Identity>,
    /// The base's hash and contents, while an edit that replaced it is undeclared.
    before_edit: Option<(Hash, Contents)>,
    /// A save whose entries are in the text, though its saver died before it could say so.
    unrecorded_save: Option<Saving>,
    /// The kinds of remark that were made about it, so as not to repeat them at each reload.
    remarks: Vec<String>,
}

/// What a new text has pushed out. It is large, so it is best dropped where no writer waits.
pub(super) struct Outdated {
    _version: Arc<Version>,
    _saved: Saved,
}

impl DataFile {
    pub fn new(
        source: Source,
        version: Version,
        standing: Standing,
        seen: Seen,
        unrecorded_save: Option<Saving>,
    ) -> Self {
        Self {
            source: Arc::new(source),
            saved: Saved::of(&version),
            version: Arc::new(version),
            standing,
            health: Health::Good,
            seen,
            identity: seen.stamp().map(|stamp| stamp.identity),
            before_edit: None,
            unrecorded_save,
            remarks: Vec::new(),
        }
    }

    #[inline]
    pub fn source(&self) -> &Arc<Source> {
        &self.source
    }

    #[inline]
    pub fn version(&self) -> &Arc<Version> {
        &self.version
    }

    pub fn saved(&self) -> &Saved {
        &self.saved
    }

    pub fn saved_contents(&mut self) -> &Contents {
        self.saved.contents()
    }

    /// The saved collections with their forms, but perhaps not their latest rows.
    #[inline]
    pub fn saved_collections(&self) -> &Contents {
        &self.saved.contents
    }

    #[inline]
    pub fn standing(&self) -> Standing {
        self.standing
    }

    pub fn health(&self) -> &Health {
        &self.health
    }

    #[inline]
    pub fn seen(&self) -> Seen {
        self.seen
    }

    pub fn identity(&self) -> Option<Identity> {
        self.identity
    }

    /// What the file held when it was this base, if an edit has come since and we know.
    pub fn before_edit(&self, base: &Base) -> Option<&Contents> {
        let (hash, contents) = self.before_edit.as_ref()?;
        (self.standing.is_ahead() && *hash == base.hash).then_some(contents)
    }

    pub fn note_before_edit(&mut self, hash: Hash, contents: Contents) {
        self.before_edit = Some((hash, contents));
    }

    pub fn unrecorded_save(&self) -> Option<&Saving> {
        self.unrecorded_save.as_ref()
    }

    /// Whether the saved contents are those of the version, and the journal has not moved on.
    pub fn is_as_read(&self) -> bool {
        self.saved.hash == self.version.hash && !self.standing.must_read()
    }

    pub fn note_seen(&mut self, seen: Seen) {
        self.seen = seen;
    }

    /// Gives the problem that it had.
    pub fn note_good(&mut self) -> Option<Error> {
        self.identity = self.seen.stamp().map(|stamp| stamp.identity);
        std::mem::replace(&mut self.health, Health::Good).problem().cloned()
    }

    pub fn note_suspect(&mut self, doubt: Doubt) {
        self.health = Health::Suspect(doubt, self.health.problem().cloned());
    }

    pub fn note_broken(&mut self, problem: Error) {
        self.health = Health::Broken(problem);
    }

    /// Takes a text that was read, or that we saved.
    pub fn take(
        &mut self,
        version: Version,
        standing: Standing,
        unrecorded_save: Option<Saving>,
    ) -> Outdated {
        self.standing = standing;
        self.unrecorded_save = unrecorded_save;
        Outdated {
            _saved: std::mem::replace(&mut self.saved, Saved::of(&version)),
            _version: std::mem::replace(&mut self.version, Arc::new(version)),
        }
    }

    /// The collection is now in another file, which is yet to be read.
    pub fn move_to(&mut self, source: Source, missing: Version) {
        self.source = Arc::new(source);
        self.version = Arc::new(missing);
    }

    /// Unsaved entries conflict with the lines that came, so those were more than growth.
    pub fn note_conflict(&mut self) {
        if self.standing == Standing::Grown {
            self.standing = Standing::Ahead(Losses::Noted);
        }
    }

    /// We have told the journal of our text.
    pub fn note_declared(&mut self) {
        debug_assert!(self.standing.must_declare(), "{:?}", self.standing);
        self.standing = Standing::InStep;
        self.before_edit = None;
    }

    /// Another process has declared an edit.
    pub fn follow_rebase(&mut self, base: &Base) {
        self.before_edit = None;
        self.standing =
            if self.saved.hash == base.hash { Standing::InStep } else { Standing::Stale };
    }

    /// Another process has declared more lines.
    pub fn follow_growth(&mut self, base: &Base) {
        self.standing = match self.saved.hash == base.hash {
            true => Standing::InStep,
            false => self.standing.after_growth(self.version.size, base),
        };
    }

    /// A save has put these entries in the file. Gives whether the data must be merged anew.
    pub fn follow_save(&mut self, saving: &Saving, base: &Base, covered: &[Arc<Entry>]) -> bool {
        let has_them = self.unrecorded_save.take().is_some();
        if self.saved.hash == base.hash && !self.standing.must_read() {
            self.standing = Standing::InStep;
            // The text stayed as it was, so whatever we made of those entries must go.
            return has_them || !covered.is_empty();
        }
        if has_them {
            self.standing = Standing::Stale;
            return true;
        }
        self.saved.add(covered);
        self.standing = self.standing.after_save(self.saved.hash, saving, base);
        if self.standing == Standing::InStep {
            self.saved.hash = base.hash;
        }
        false
    }

    /// A save was given up, or the journal is another. Gives whether the data must be merged anew.
    pub fn forget_unrecorded_save(&mut self) -> bool {
        let had_one = self.unrecorded_save.take().is_some();
        if had_one {
            self.standing = Standing::Stale;
        }
        had_one
    }

    pub fn follow_break(&mut self) {
        self.unrecorded_save = None;
        self.standing = Standing::Stale;
    }

    /// The base is gone, and the file is broken. What we hold stands in for it, so that writes can go on.
    pub fn stand_in_for(&mut self, base: Option<&Base>) {
        debug_assert!(self.standing.must_read(), "{:?}", self.standing);
        self.saved.hash = base.map_or(self.saved.hash, |base| base.hash);
        self.standing = if base.is_some() { Standing::InStep } else { Standing::Unrecorded };
        self.seen = Seen::Unproven(None);
    }

    /// Of the notices about a whole text, those of a kind that the previous one did not have.
    pub fn new_remarks(&mut self, notices: Vec<Notice>) -> Vec<Notice> {
        let known =
            std::mem::replace(&mut self.remarks, notices.iter().take(100).map(kind_of).collect());
        notices.into_iter().filter(|notice| !known.contains(&kind_of(notice))).collect()
    }

    /// The same for lines that were added to it.
    pub fn further_remarks(&mut self, mut notices: Vec<Notice>) -> Vec<Notice> {
        notices.retain(|notice| {
            let kind = kind_of(notice);
            let is_new = !self.remarks.contains(&kind) && self.remarks.len() < 200;
            self.remarks.extend(is_new.then_some(kind));
            is_new
        });
        notices
    }
}

fn kind_of(notice: &Notice) -> String {
    notice.to_string().replace(|c: char| c.is_ascii_digit(), "")
}

#[cfg(test)]
mod tests {
    use super::Standing::*;
    use super::*;
    use crate::storage::file::journal::Way;

    const AHEAD: Standing = Ahead(Losses::Noted);

    fn base(hash: Hash, size: u64) -> Base {
        Base {
            file: String::new(),
            hash,
            size: Some(size),
            covers: 0,
            empty: false,
            layout: None,
            shared: false,
        }
    }

    #[test]
    fn a_text_stands_to_the_base_by_its_hash_and_size() {
        for (hash, size, extends_base, expected) in [
            (1, 100, false, InStep),
            (2, 150, true, Grown),
            (2, 150, false, AHEAD),
            (2, 50, true, Behind),
            (2, 100, true, Stale),
        ] {
            let text = Text { hash, size, extends_base };
            assert_eq!(
                Standing::of(text, Some(&base(1, 100)), Losses::Noted),
                expected,
                "{text:?}"
            );
            assert_eq!(Standing::of(text, None, Losses::Noted), Unrecorded);
        }
    }

    #[test]
    fn only_what_fitted_the_old_base_follows_it_without_a_whole_read() {
        let saving = |way| Saving { from: 1, to: base(2, 120), way };
        let append = saving(Way::Append { offset: 100, hash: 9, also: Vec::new() });
        // After growth to less and to more than we hold, a rewrite, an append, and one beside a logger.
        for (before, expected) in [
            (InStep, [Behind, Behind, InStep, InStep, Behind]),
            (Grown, [Grown, Behind, Stale, Behind, Behind]),
            (Behind, [Behind, Behind, Stale, Behind, Behind]),
            (AHEAD, [Stale; 5]),
            (Stale, [Stale; 5]),
        ] {
            let found = [
                before.after_growth(100, &base(2, 90)),
                before.after_growth(100, &base(2, 110)),
                before.after_save(1, &saving(Way::Exchange), &base(2, 120)),
                before.after_save(1, &append, &base(2, 120)),
                before.after_save(1, &append, &base(3, 140)),
            ];
            assert_eq!(found, expected, "{before:?}");
        }
    }
}
