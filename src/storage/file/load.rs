//! Reading a data file for the first time.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::refresh::SETTLE;
use super::sample::MISSING;
use super::{FileStore, Shared, Sheet};
use crate::commit::Name;
use crate::error::{Error, ErrorKind, Result};
use crate::storage::backend::Turn;
use crate::store::Contents;

impl FileStore {
    /// Reads a sheet for the first time, with any that it shares an unsaved transaction with, and
    /// gives what all loaded sheets now come to.
    pub(super) fn load_sheets(&self, turn: &mut dyn Turn, name: &Name) -> Result<Contents> {
        let (shared, places) = (&mut *self.shared.lock(), &self.context.places);
        let mut wanted = vec![name.clone()];
        while let Some(name) = wanted.pop() {
            if shared.sheets.contains_key(&name) {
                continue;
            }
            let sheet = self.read_first(shared, turn, &name)?;
            if shared.is_ahead(&name, &sheet) {
                let bound = shared.ledger.unsaved.iter().filter(|entry| {
                    entry.label.indivisible && entry.sheets(places).any(|other| other == name)
                });
                wanted.extend(
                    bound
                        .flat_map(|entry| entry.sheets(places))
                        .collect::<std::collections::BTreeSet<_>>(),
                );
            }
            shared.sheets.insert(name, sheet);
        }
        let (merged, needed_merge) = (self.merged(shared, None), shared.needs_merge);
        let contents = merged.contents.clone();
        self.accept(shared, turn, merged);
        shared.needs_merge = needed_merge;
        self.update_status(shared);
        Ok(contents)
    }

    fn read_first(&self, shared: &mut Shared, turn: &mut dyn Turn, name: &Name) -> Result<Sheet> {
        let (settings, places, began) =
            (&self.context.settings, &self.context.places, Instant::now());
        let mut source = places.source(name, settings)?;
        loop {
            self.catch_up(shared, turn)?;
            let epoch = shared.ledger.epoch;
            let Some((sample, presumed_saved)) = self.sample_around_saves(
                shared,
                name,
                &source,
                began.elapsed() > Duration::from_secs(5),
            )?
            else {
                std::thread::sleep(Duration::from_millis(2));
                continue;
            };
            let sample = sample.map_or_else(|| source.sample(settings), Ok)?;
            self.catch_up(shared, turn)?;
            if shared.ledger.epoch != epoch {
                continue;
            }
            let (hash, seen) = (sample.hash, (sample.stamp, sample.is_settled));
            let lost_its_contents =
                shared.ledger.bases.get(name).is_some_and(|base| !base.empty && base.hash != hash)
                    && presumed_saved == 0;
            source.naming.remembered = shared.ledger.layout_of(name, hash);
            let read = match source.read(&sample.bytes, hash, None, &Contents::new(), settings) {
                Ok((version, _)) if version.is_blank && lost_its_contents && hash != MISSING => {
                    let cause = "the file is empty, though it held data; \
                                 restore it, or delete it to start afresh";
                    Err(Error::new(ErrorKind::InvalidFile, cause).within(source.shown.display()))
                }
                read => read,
            };
            // An editor may be in the middle of saving.
            let is_recent = seen.0.is_none_or(|stamp| {
                stamp
                    .modified
                    .and_then(|modified| modified.elapsed().ok())
                    .is_some_and(|age| age < SETTLE)
            });
            if (read.as_ref().is_err_and(|error| error.kind() == ErrorKind::InvalidFile)
                || (hash == MISSING && lost_its_contents))
                && is_recent
                && began.elapsed() < SETTLE
            {
                std::thread::sleep(Duration::from_millis(20));
                continue;
            }
            let (version, remarks) = read?;
            let mut sheet = Sheet {
                source: Arc::new(source),
                floor: version.parsed.contents.clone(),
                version: Arc::new(version),
                absorbed: Vec::new(),
                floor_hash: hash,
                is_stale: false,
                presumed_saved,
                is_unwitnessed: true,
                seen,
                suspect: None,
                problem: None,
                remarks: Vec::new(),
            };
            sheet.is_unwitnessed = shared.is_ahead(name, &sheet);
            sheet.remark(remarks, turn);
            return Ok(sheet);
        }
    }
}
