//! Writing the state into the files. Writers wait only while a record is appended.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::displaced;
use super::places::resolve;
use super::record::{Base, Record, RecordedLayout, Saving};
use super::refresh::{Freshness, SETTLE_TRUNCATED, Turns};
use super::sample::{MISSING, Sample};
use super::swap::Swap;
use super::version::{Rendered, Source, Version};
use super::{FileStore, Shared};
use crate::commit::{Name, VALUES};
use crate::document::{Document, OwnedValue};
use crate::error::{Error, ErrorKind, Result};
use crate::query::Node;
use crate::storage::backend::{Host, Lazy};
use crate::storage::disk::{Stamp, check_writable, inherit};
use crate::storage::displaced::Displaced;
use crate::store::{Contents, Rows, changes_between};

/// How long a save keeps trying against a program that saves all the time.
const PERSISTENCE: Duration = Duration::from_secs(10);

/// A sheet and what it is to hold, as of one record.
struct Plan {
    source: Arc<Source>,
    version: Arc<Version>,
    contents: Contents,
    covers: u64,
    epoch: u64,
    is_missing: bool,
}

impl FileStore {
    /// The part of the contents that belongs in a sheet.
    pub(super) fn share_of(&self, name: &Name, mut contents: Contents) -> Contents {
        if !self.context.places.is_folder {
            return contents;
        }
        let value = contents
            .get(VALUES)
            .and_then(|values| values.get(OwnedValue::string(name).get()))
            .map(|row| {
                let mut rows = Rows::default();
                rows.store(row.doc.clone());
                (VALUES.into(), rows)
            });
        contents.remove_entry(name).into_iter().chain(value).collect()
    }

    pub(super) fn save_all(&self, host: &dyn Host, tidy: bool) -> Result<()> {
        let result = self.try_save_all(host, tidy).map_err(|error| {
            let is_journalled = !self.context.settings.read_only && {
                let shared = self.shared.lock();
                !shared.ledger.unsaved.is_empty() && shared.local.is_empty()
            };
            match is_journalled {
                true => {
                    error.followed_by("; the changes are safe in the journal, for a later save")
                }
                false => error,
            }
        });
        self.status.lock().last_error = result.clone().err();
        result
    }

    fn try_save_all(&self, host: &dyn Host, tidy: bool) -> Result<()> {
        let (context, places) = (&self.context, &self.context.places);
        let names = host.with_turn(|turn| {
            let shared = &mut *self.shared.lock();
            self.catch_up(shared, turn)?;
            let mut names = shared.ledger.dirty_sheets(places);
            names.extend(shared.local.iter().flat_map(|entry| entry.sheets(places)));
            let is_due = |sheet: &super::Sheet| {
                (tidy && sheet.version.parsed.has_void_lines())
                    || (!places.is_folder
                        && sheet.floor_hash != MISSING
                        && !sheet.source.path.exists())
            };
            names.extend(
                shared
                    .sheets
                    .iter()
                    .filter(|(_, sheet)| is_due(sheet))
                    .map(|(name, _)| name.clone()),
            );
            let has_work = !names.is_empty()
                || !shared.owed.is_empty()
                || shared.ledger.saving.is_some()
                || (tidy && shared.journal.open.is_some());
            Ok(has_work.then_some(names))
        })?;
        let Some(names) = names else { return Ok(()) };
        if context.settings.read_only {
            return Err(Error::new(ErrorKind::ReadOnly, "the database was opened read-only"));
        }
        let lock = context.open_own("save.lock")?;
        lock.lock().map_err(|error| Error::io("lock", &places.hidden, error))?;
        let (_span, began) = (
            tracing::debug_span!("save", file = %places.shown.display()).entered(),
            Instant::now(),
        );
        let recover = || {
            host.with_turn(|turn| self.locked(turn, |shared, turn| self.recover_save(shared, turn)))
        };
        let outcomes: Vec<Result<()>> = (names.iter())
            .map(|name| {
                recover()?;
                while !self.save_sheet(host, name, tidy, began).inspect_err(|_| drop(recover()))? {
                    if began.elapsed() > PERSISTENCE {
                        return Err(self.keeps_changing());
                    }
                    std::thread::sleep(Duration::from_millis(1));
                }
                Ok(())
            })
            .collect();
        outcomes.into_iter().collect::<Result<()>>()?;
        if names.is_empty() {
            recover()?;
            host.with_turn(|turn| {
                let ready = self.get_ready(turn, true);
                self.shared.lock().journal.unlock();
                ready
            })?;
        }
        // A leftover does no harm, and a journal that stays long is shortened next time.
        let _ = self.clear_waiting_room();
        self.shorten_journal(host, tidy).or_else(|error| if tidy { Err(error) } else { Ok(()) })?;
        host.with_turn(|turn| {
            self.evict(turn, None);
            Ok(())
        })
    }

    fn plan_save(&self, host: &dyn Host, name: &Name) -> Result<Option<Plan>> {
        host.with_turn(|turn| {
            if self.context.places.is_folder {
                self.load(turn, name, &Node::ALWAYS)?;
            }
            let ready = self.get_ready(turn, true);
            let shared = &mut *self.shared.lock();
            shared.journal.unlock();
            ready?;
            shared.has_written = true;
            Ok(shared.sheets.get(name).map(|sheet| Plan {
                source: Arc::clone(&sheet.source),
                version: Arc::clone(&sheet.version),
                contents: self.share_of(name, turn.state().contents()),
                covers: shared.journal.number,
                epoch: shared.ledger.epoch,
                is_missing: sheet
                    .problem
                    .as_ref()
                    .is_some_and(|problem| problem.kind() == ErrorKind::NotFound),
            }))
        })
    }

    /// False if something came in between, and it should be tried again.
    fn save_sheet(&self, host: &dyn Host, name: &Name, tidy: bool, began: Instant) -> Result<bool> {
        let settings = &self.context.settings;
        let Some(plan) = self.plan_save(host, name)? else { return Ok(false) };
        let (source, mut old) = (&plan.source, plan.source.sample(settings)?);
        let is_known =
            self.shared.lock().sheets.get(name).is_some_and(|sheet| sheet.floor_hash == old.hash)
                && old.hash == plan.version.hash;
        if !(is_known || plan.is_missing && old.hash == MISSING) {
            return match self.refresh_patiently(&mut Turns::Host(host), name) {
                Err(error) if error.kind() != ErrorKind::NotFound => {
                    Err(error.followed_by("; nothing is saved until it is fixed"))
                }
                _ => Ok(false),
            };
        }
        let is_dirty = self.shared.lock().ledger.dirty_sheets(&self.context.places).contains(name);
        if is_known && !is_dirty && !(tidy && plan.version.parsed.has_void_lines()) {
            return Ok(true);
        }
        // Whoever wrote a torn line, or a text that has no end to show, may be about to go on. We
        // wait only so long for the latter, or a busy log would never be saved.
        let may_be_unfinished = !plan.version.parsed.corrupt_lines().is_empty()
            || ((plan.version.is_blank || plan.version.has_no_closing_bracket())
                && began.elapsed() < SETTLE_TRUNCATED * 2
                && self.shared.lock().ledger.edited.contains(name));
        let age =
            old.stamp.and_then(|stamp| stamp.modified?.elapsed().ok()).unwrap_or(SETTLE_TRUNCATED);
        if may_be_unfinished && age < SETTLE_TRUNCATED {
            std::thread::sleep(SETTLE_TRUNCATED - age);
            return Ok(false);
        }
        let bytes = std::mem::take(&mut old.bytes);
        self.keep_original_of_codec(&plan, &bytes)?;
        let rendered = if is_known {
            source.render(&plan.version, &bytes, &plan.contents, tidy, settings)
        } else {
            source.render_afresh(Some(&plan.version), &plan.contents, settings)
        }?;
        // displaced.jsonl is text, so it cannot keep bytes that are none.
        if rendered.dropped_lines.iter().any(|line| line.contains(char::REPLACEMENT_CHARACTER)) {
            self.context.set_aside(old.hash, &bytes)?;
        }
        drop(bytes);
        self.write_out(host, name, &plan, &old, rendered)
    }

    /// A codec cannot keep comments or layout, so the text that a person last wrote is kept.
    fn keep_original_of_codec(&self, plan: &Plan, bytes: &[u8]) -> Result<()> {
        let (envelope, settings) = (&plan.version.envelope, &self.context.settings);
        if envelope.codec.is_none() || bytes.is_empty() || settings.cipher.is_some() {
            return Ok(());
        }
        if envelope
            .close(envelope.open(&plan.source.shown, bytes, settings)?.text.into_owned(), settings)
            .is_ok_and(|again| again == bytes)
        {
            return Ok(());
        }
        self.context.replace_own(
            &format!(
                "original-{}",
                plan.source.path.file_name().unwrap_or_default().to_string_lossy()
            ),
            bytes,
        )
    }

    fn write_out(
        &self,
        host: &dyn Host,
        name: &Name,
        plan: &Plan,
        old: &Sample,
        rendered: Rendered,
    ) -> Result<bool> {
        let Rendered { bytes, version, dropped_lines } = rendered;
        let (context, disk, waiting, real) = (
            &self.context,
            &self.context.settings.disk,
            self.waiting_room(),
            resolve(&plan.source.path),
        );
        let failed = |error| Error::io("save", &plan.source.shown, error);
        let is_unchanged = version.hash == old.hash;
        self.clear_waiting_room()?;
        if !is_unchanged {
            check_writable(&real).map_err(failed)?;
        }
        if let Some(bytes) = bytes.filter(|_| !is_unchanged) {
            let model = old
                .file
                .as_ref()
                .and_then(|file| file.metadata().ok())
                .or_else(|| context.places.model())
                .or_else(|| context.places.journal.metadata().ok());
            let file = disk.write_new(&waiting, &bytes, model.as_ref()).map_err(failed)?;
            old.file.iter().try_for_each(|original| inherit(&file, original)).map_err(failed)?;
        }

        let to = Base {
            sheet: name.to_string(),
            hash: version.hash,
            covers: plan.covers,
            empty: plan.contents.values().all(Rows::is_empty),
            layout: RecordedLayout::of(version.parsed.layout()),
        };
        let announce = |shared: &mut Shared| {
            let corrupt = dropped_lines
                .iter()
                .filter_map(|line| Document::try_from(serde_json::json!({"text": line})).ok());
            displaced::append(
                context,
                &corrupt
                    .map(|doc| Displaced::new(&plan.source.naming.name, "corrupt", &doc))
                    .collect::<Vec<_>>(),
            )?;
            shared
                .record(context, Record::Saving(Saving { from: old.hash, to }))
                .map(|_| shared.journal.open.as_ref().map(|open| Arc::clone(&open.file)))
        };
        let announced = host.with_turn(|turn| {
            self.locked(turn, |shared, _| {
                if shared.ledger.epoch == plan.epoch { announce(shared) } else { Ok(None) }
            })
        })?;
        let Some(journal) = announced else { return Ok(false) };
        // After a power cut, a new file that the journal does not know of would pass for an edit.
        disk.sync(&journal, &context.places.journal)
            .and_then(|()| disk.sync_folder(&context.places.hidden))
            .map_err(failed)?;

        let swap = match &old.file {
            // Whoever wrote these bytes may not have synced them.
            Some(file) if is_unchanged => Swap::Done(file.sync_data().ok().and(None)),
            None if is_unchanged => Swap::Done(None),
            _ => self.swap(&real, old.stamp, old.hash, version.hash).map_err(failed)?,
        };
        match swap {
            Swap::Done(replaced) => {
                self.saver.linger(&plan.source, replaced);
                self.install_saved(host, name, plan, version).map(|()| true)
            }
            Swap::Yielded(edits) => {
                host.with_turn(|turn| {
                    self.locked(turn, |shared, _| shared.record(context, Record::Abandoned))
                })?;
                let count = edits.len();
                for (position, edit) in edits.into_iter().enumerate() {
                    let copy = (position + 1 < count).then(|| Sample {
                        bytes: edit.bytes.clone(),
                        file: None,
                        ..edit
                    });
                    if let (Some(copy), Freshness::Later(_) | Freshness::Broken(_)) =
                        (copy, self.absorb(&mut Turns::Host(host), name, edit)?)
                    {
                        host.with_turn(|turn| {
                            self.locked(turn, |_, turn| {
                                self.salvage(&plan.source, copy, &turn.state().contents(), turn)
                            })
                        })?;
                    }
                }
                Ok(false)
            }
        }
    }

    fn install_saved(
        &self,
        host: &dyn Host,
        name: &Name,
        plan: &Plan,
        version: Version,
    ) -> Result<()> {
        // Reading it back may give other ids, as when a pasted row's original was removed.
        let is_as_planned = version.parsed.contents.iter().all(|(name, rows)| {
            plan.contents.get(name).is_some_and(|planned| {
                planned.form == rows.form && changes_between(name, planned, rows).is_empty()
            })
        });
        let (floor, stamp) =
            (version.parsed.contents.clone(), Stamp::at(&plan.source.path).ok().flatten());
        let garbage = host.with_turn(|turn| {
            self.locked(turn, |shared, turn| {
                let was_rebased = shared.ledger.epoch != plan.epoch + 1;
                let covered = shared.record(&self.context, Record::Saved)?;
                let old = shared.sheets.get_mut(name).map(|sheet| {
                    (sheet.floor_hash, sheet.is_stale, sheet.seen, sheet.suspect) =
                        (version.hash, false, (stamp, false), None);
                    if sheet.problem.take().is_some() {
                        turn.notify(crate::notice::Notice::new(
                            crate::notice::NoticeKind::Recovered,
                            format!("{}: the file was written again", plan.source.shown.display()),
                        ));
                    }
                    (
                        std::mem::replace(&mut sheet.floor, floor),
                        std::mem::take(&mut sheet.absorbed),
                        std::mem::replace(&mut sheet.version, Arc::new(version)),
                    )
                });
                if !is_as_planned || was_rebased {
                    self.merge_anew(shared, turn);
                }
                Ok((covered, old))
            })
        });
        // Freed out here, where no writer waits for it.
        garbage.map(drop)
    }
}
