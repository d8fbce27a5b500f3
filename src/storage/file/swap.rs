//! Putting a new file in the place of the old one without destroying an edit that came in between,
//! and finishing that job for a saver that died.
//!
//! The new text waits in the hidden folder as `saving`. After an exchange the old file is there
//! instead, so that file and the data file together show how far a save got.

use std::fs::File;
use std::io::{self, ErrorKind as IoKind};
use std::path::{Path, PathBuf};

use super::displaced::{self, absent_from};
use super::places::resolve;
use super::record::{Record, Saving};
use super::sample::{Hash, MISSING, Sample, hash_of};
use super::version::Source;
use super::{FileStore, Shared};
use crate::commit::Name;
use crate::error::{Error, Result};
use crate::notice::{Notice, NoticeKind};
use crate::storage::backend::{Backend, Turn};
use crate::storage::disk::{Stamp, unless_missing};
use crate::store::Contents;

pub(super) enum Evidence {
    NotDone,
    Done,
    /// The exchange took out an edit that was saved just before it.
    SwappedOutAnEdit(Sample),
    /// The same, and the file has been edited again since.
    OvertakenEdit(Sample),
}

pub(super) enum Swap {
    /// With the file that was replaced, which a slow writer may still have open.
    Done(Option<(File, Stamp)>),
    /// Somebody else's text is in place. These stood there on the way, oldest first.
    Yielded(Vec<Sample>),
}

impl FileStore {
    pub(super) fn waiting_room(&self) -> PathBuf {
        self.context.places.hidden.join("saving")
    }

    /// What waits there is the evidence of the last save, until its outcome is surely on the disk.
    pub(super) fn clear_waiting_room(&self) -> Result<()> {
        self.sync().map_err(|error| error.into_kind(crate::error::ErrorKind::Io))?;
        let path = self.waiting_room();
        self.context.settings.disk.remove(&path).map_err(|error| Error::io("remove", &path, error))
    }

    /// The saver's lock, if it is free.
    pub(super) fn try_lock_saving(&self) -> Option<File> {
        let file = File::open(self.context.places.hidden.join("save.lock"))
            .map_err(drop)
            .or_else(|()| self.context.open_own("save.lock"))
            .ok()?;
        file.try_lock().ok().map(|()| file)
    }

    pub(super) fn is_saver_alive(&self) -> bool {
        File::open(self.context.places.hidden.join("save.lock")).is_ok_and(|file| {
            matches!(file.try_lock_shared(), Err(std::fs::TryLockError::WouldBlock))
        })
    }

    pub(super) fn evidence(&self, saving: &Saving, source: &Source) -> Result<Evidence> {
        let (settings, (from, to)) = (&self.context.settings, (saving.from, saving.to.hash));
        let (file, waiting) =
            (source.sample(settings)?.hash, Sample::at(&self.waiting_room(), settings.max_file)?);
        Ok(match waiting.hash {
            ours if ours == to && from != to => Evidence::NotDone,
            // A plain rename leaves nothing behind. Nor does a hidden folder that was restored without it.
            MISSING if file == from && from != to => Evidence::NotDone,
            old if old == from || old == MISSING => Evidence::Done,
            _ if file == to => Evidence::SwappedOutAnEdit(waiting),
            _ => Evidence::OvertakenEdit(waiting),
        })
    }

    /// Records the outcome of a save that never did so itself. Both locks must be held.
    pub(super) fn recover_save(&self, shared: &mut Shared, turn: &mut dyn Turn) -> Result<()> {
        let Some(saving) = shared.ledger.saving.clone() else { return Ok(()) };
        let (context, name) = (&self.context, Name::from(&saving.to.sheet));
        let source = context.places.source(&name, &context.settings)?;
        let (evidence, real) = (self.evidence(&saving, &source)?, resolve(&source.path));
        let failed = |error| Error::io("finish an interrupted save", &source.shown, error);
        let is_done = matches!(evidence, Evidence::Done);
        let leftovers = match evidence {
            Evidence::Done | Evidence::NotDone => Vec::new(),
            Evidence::OvertakenEdit(edit) => vec![edit],
            Evidence::SwappedOutAnEdit(_) => {
                let mut samples =
                    self.swap_back(&real, Stamp::at(&real).map_err(failed)?).map_err(failed)?;
                samples.pop();
                samples
            }
        };
        leftovers
            .into_iter()
            .try_for_each(|edit| self.salvage(&source, edit, &turn.state().contents(), turn))?;
        real.parent()
            .map_or(Ok(()), |folder| context.settings.disk.sync_folder(folder))
            .map_err(failed)?;
        let (outcome, is_alone) =
            (if is_done { Record::Saved } else { Record::Abandoned }, shared.is_alone(context));
        shared.journal.append(context, &outcome, is_alone)?;
        self.apply_mark(shared, outcome);
        self.catch_up(shared, turn)
    }

    /// Keeps what is in a text that can no longer be merged: its documents that differ from the
    /// state, and the text itself in the hidden folder.
    pub(super) fn salvage(
        &self,
        source: &Source,
        edit: Sample,
        state: &Contents,
        turn: &dyn Turn,
    ) -> Result<()> {
        if edit.bytes.is_empty() {
            return Ok(());
        }
        let kept = self.context.set_aside(edit.hash, &edit.bytes)?;
        if let Ok((version, _)) =
            source.read(&edit.bytes, edit.hash, None, &Contents::new(), &self.context.settings)
        {
            let docs = version
                .parsed
                .contents
                .iter()
                .flat_map(|(name, rows)| rows.docs().map(move |doc| (name, doc)));
            displaced::append(&self.context, &absent_from(state, docs))?;
        }
        turn.notify(Notice::new(
            NoticeKind::Conflict,
            format!(
                "{}: an edit crossed a save, and is kept as {}",
                source.shown.display(),
                kept.display()
            ),
        ));
        Ok(())
    }

    /// Moves the waiting file into place, or with `MISSING` for `to` moves the old one out. `old`
    /// is the stamp of the text that it was made from.
    pub(super) fn swap(
        &self,
        real: &Path,
        old: Option<Stamp>,
        from: Hash,
        to: Hash,
    ) -> io::Result<Swap> {
        let (disk, waiting) = (&self.context.settings.disk, self.waiting_room());
        let (ours, sync) = (Stamp::at(&waiting)?, || {
            real.parent().map_or(Ok(()), |folder| disk.sync_folder(folder))
        });
        let Some(old) = old else {
            return match disk.rename_if_free(&waiting, real) {
                Err(error) if error.kind() == IoKind::AlreadyExists => {
                    Ok(Swap::Yielded(Vec::new()))
                }
                renamed => renamed.and_then(|()| sync()).map(|()| Swap::Done(None)),
            };
        };
        let is_untouched = |path: &Path| {
            Stamp::at(path).map(|stamp| stamp.is_some_and(|stamp| stamp.is_unwritten(&old)))
        };
        if !is_untouched(real)? {
            return Ok(Swap::Yielded(Vec::new()));
        }
        match if to == MISSING {
            disk.rename(real, &waiting)
        } else {
            disk.exchange(&waiting, real)
        } {
            Ok(()) => {}
            Err(error) if error.kind() == IoKind::NotFound && !real.exists() => {
                return Ok(Swap::Yielded(Vec::new()));
            }
            // The one gap: an edit between this check and the rename is replaced unseen.
            Err(error) if error.kind() == IoKind::Unsupported => {
                if hash_of(&std::fs::read(real)?) != from || !is_untouched(real)? {
                    return Ok(Swap::Yielded(Vec::new()));
                }
                return disk
                    .rename(&waiting, real)
                    .and_then(|()| sync())
                    .map(|()| Swap::Done(None));
            }
            Err(error) => return Err(error),
        }
        // A look at the stamp first, so that nobody has time to read a text that lacks their edit.
        if is_untouched(&waiting)? {
            sync()?;
            let displaced = self.sample_of(unless_missing(File::open(&waiting))?)?;
            if displaced.hash == from && is_untouched(&waiting)? {
                return Ok(Swap::Done(displaced.file.map(|file| (file, old))));
            }
        }
        let samples = self.swap_back(real, ours)?;
        sync().map(|()| Swap::Yielded(samples))
    }

    fn sample_of(&self, file: Option<File>) -> io::Result<Sample> {
        Sample::of(file, self.context.settings.max_file).map_err(io::Error::other)
    }

    /// Returns the waiting file, which is somebody's edit, to its place, where `placed` should be.
    /// If something newer comes out instead, that goes back in its turn. Gives them all, oldest first.
    fn swap_back(&self, real: &Path, mut placed: Option<Stamp>) -> io::Result<Vec<Sample>> {
        let (disk, waiting, mut edits) =
            (&self.context.settings.disk, self.waiting_room(), Vec::new());
        loop {
            let edit = File::open(&waiting)?;
            let returning = Stamp::of(&edit.metadata()?);
            edits.push(edit);
            match disk.exchange(&waiting, real) {
                Err(error) if matches!(error.kind(), IoKind::NotFound | IoKind::Unsupported) => {
                    break disk.rename_if_free(&waiting, real)?;
                }
                exchanged => exchanged?,
            }
            // One that is merely being written in place is the same file as before, and no newer.
            let is_expected = |out: Stamp, placed: Stamp| {
                if edits.len() == 1 {
                    out.is_unwritten(&placed)
                } else {
                    out.identity == placed.identity
                }
            };
            if Stamp::at(&waiting)?
                .zip(placed)
                .is_some_and(|(out, placed)| is_expected(out, placed))
            {
                break;
            }
            placed = Some(returning);
        }
        edits.into_iter().map(|file| self.sample_of(Some(file))).collect()
    }
}
