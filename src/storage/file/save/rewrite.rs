//! Saving a file by writing all of it: a new file for the old one, or over the old text.

use std::path::Path;
use std::time::Duration;

use super::replaced::{self, Replaced};
use super::session::{Attempt, Outcome, Session, failed};
use crate::error::Result;
use crate::storage::file::data_file::Seen;
use crate::storage::file::displaced::keep_text;
use crate::storage::file::edit::Depth;
use crate::storage::file::journal::{Base, Record, Saving, Way};
use crate::storage::file::replica::{Freshness, Plan, Purpose};
use crate::storage::file::source::{Lookup, MISSING, Rendered, Sample, Version};
use crate::storage::file::ways::exchange::{self, Exchanged, Original};
use crate::storage::file::ways::in_place::{self, Overwritten};
use crate::storage::file::ways::{STAGED, STAGED_OLD};
use crate::storage::os::{Access, Stamp, check_writable, inherit};
use crate::storage::text::VoidLines;
use crate::tables::changes_between;

/// From this size, a pause of a few milliseconds costs less than reading the file once more.
/// On Windows each read is a moment in which an editor cannot save.
const LARGE: usize = if cfg!(windows) { 0 } else { 1 << 20 };

/// The ways that write a whole text.
#[derive(Clone, Copy)]
pub(super) enum Rewriting {
    Exchange,
    InPlace,
}

pub(super) fn save(
    session: &Session<'_>,
    plan: &Plan,
    real: &Path,
    how: Rewriting,
) -> Result<Outcome> {
    let mut old = plan.source.sample(&session.context().settings)?;
    old.is_settled |= plan.seen == Seen::Proven(old.stamp);
    let is_known = plan.is_as_read && old.hash == plan.version.hash;
    if !(is_known || (plan.is_missing() && old.hash == MISSING)) {
        drop(old);
        session.refresh(&plan.name, Depth::Whole)?;
        return Ok((if plan.is_as_read { Attempt::Overtaken } else { Attempt::Again }, 0));
    }
    let mut rendered = render(session, plan, &old)?;
    let side_effects = std::mem::take(&mut rendered.side_effects);
    let rewrite = Rewrite { session, plan, real };
    let size = rendered.version.size;
    if rendered.version.hash == old.hash {
        return Ok((rewrite.keep_as_it_is(old, rendered)?, 0));
    }
    check_writable(real).map_err(|error| failed(plan, error))?;
    // Where case does not count, its name may lead to a file that somebody has made since.
    if old.stamp.is_none() && plan.source.lookup == Lookup::ByExactName && real.exists() {
        session.context().places.check_new_name(&plan.name, std::iter::empty())?;
    }
    session.clear_staged()?;
    let stays = old.stamp.is_some() && rendered.bytes.is_some();
    let outcome = match how {
        Rewriting::InPlace if stays => (rewrite.in_place(old, rendered)?, 3 * size),
        Rewriting::InPlace | Rewriting::Exchange => (rewrite.exchange(old, rendered)?, size),
    };
    if matches!(outcome, (Attempt::Saved, _)) {
        side_effects.into_iter().for_each(|notice| session.handle.host.notify(notice));
    }
    Ok(outcome)
}

/// Also keeps whatever of the old text the new one could not.
fn render(session: &Session<'_>, plan: &Plan, old: &Sample) -> Result<Rendered> {
    let (context, source) = (session.context(), &plan.source);
    let settings = &context.settings;
    if old.hash != plan.version.hash {
        return source.render_afresh(Some(&plan.version), &plan.contents, settings);
    }
    let void_lines =
        if session.purpose == Purpose::Compaction { VoidLines::Drop } else { VoidLines::Keep };
    let rendered =
        source.render(&plan.version, &old.bytes, &plan.contents, void_lines, settings)?;
    let envelope = &plan.version.envelope;
    if envelope.is_converted() && !old.bytes.is_empty() && settings.cipher.is_none() {
        let name = format!("original-{}", source.file_name());
        let is_worth_keeping = if envelope.is_yaml {
            !rendered.side_effects.is_empty() || !context.hidden.path(&name).exists()
        } else {
            // A codec cannot keep comments or layout, so the text that a person last wrote is kept.
            let text = envelope.open(&source.shown, &old.bytes, settings)?.text.into_owned();
            !envelope.close(text, settings).is_ok_and(|again| again == old.bytes)
        };
        if is_worth_keeping {
            context.hidden.replace(&name, &old.bytes)?;
        }
    }
    if rendered.drops_raw_bytes {
        keep_text(context, old.hash, &old.bytes)?;
    }
    Ok(rendered)
}

struct Rewrite<'r> {
    session: &'r Session<'r>,
    plan: &'r Plan,
    real: &'r Path,
}

impl Rewrite<'_> {
    /// `Some` if the save must not go on. A program may have opened the file while we rendered.
    fn announce(&self, old: &Sample, rendered: &Rendered, way: Way) -> Result<Option<Attempt>> {
        let keeps_file = way == Way::InPlace || rendered.version.hash == old.hash;
        let to = Base {
            shared: keeps_file && self.plan.base.shared,
            ..Base::of(&self.plan.name, &rendered.version, self.plan.number)
        };
        if !self.session.announce(
            self.plan,
            Saving { from: old.hash, to, way },
            &rendered.dropped,
        )? {
            return Ok(Some(Attempt::Again));
        }
        let Some(holder) = self.session.context().disk().holder(self.real) else { return Ok(None) };
        self.session.conclude(Record::Abandoned)?;
        Ok(Some(Attempt::Held(holder)))
    }

    fn conclude(&self, version: Version, seen: Seen) -> Result<Attempt> {
        let is_as_planned = version.contents.iter().all(|(name, rows)| {
            self.plan.contents.get(name).is_some_and(|planned| {
                planned.form == rows.form && changes_between(name, planned, rows).is_empty()
            })
        });
        let outdated = self.session.handle.with_journal(|replica, write, lock| {
            replica.conclude_with_text(write, lock, self.plan, (version, seen), is_as_planned)
        })?;
        // Freed out here, where no writer waits for it.
        drop(outdated);
        Ok(Attempt::Saved)
    }

    /// The commits cancel out.
    fn keep_as_it_is(&self, old: Sample, rendered: Rendered) -> Result<Attempt> {
        self.session.clear_staged()?;
        if let Some(attempt) = self.announce(&old, &rendered, Way::Exchange)? {
            return Ok(attempt);
        }
        // Whoever wrote these bytes may not have synced them.
        // Windows syncs only a handle that writes.
        if cfg!(unix)
            && let Ok(file) = std::fs::File::open(self.real)
        {
            let _ = file.sync_data();
        }
        self.conclude(rendered.version, Seen::Unproven(old.stamp))
    }

    fn in_place(&self, old: Sample, rendered: Rendered) -> Result<Attempt> {
        let context = self.session.context();
        let new = rendered.bytes.as_deref().unwrap_or_default();
        context.hidden.write_new(STAGED_OLD, &old.bytes)?;
        context.hidden.write_new(STAGED, new)?;
        if let Some(attempt) = self.announce(&old, &rendered, Way::InPlace)? {
            return Ok(attempt);
        }
        match in_place::run(context, &self.session.lock, self.real, &old, new)
            .map_err(|error| failed(self.plan, error))?
        {
            Overwritten::Done => {
                self.conclude(rendered.version, Seen::Unproven(Stamp::at(self.real).ok().flatten()))
            }
            Overwritten::Yielded => {
                self.session.conclude(Record::Abandoned).map(|()| Attempt::Overtaken)
            }
            Overwritten::Crossed => Ok(Attempt::Overtaken),
        }
    }

    fn exchange(&self, mut old: Sample, mut rendered: Rendered) -> Result<Attempt> {
        let context = self.session.context();
        let replaced = Replaced::of(context, self.plan, &old);
        old.bytes = Vec::new();
        let staged = rendered.bytes.take().map(|bytes| self.stage(&bytes)).transpose();
        let staged = staged.map_err(|error| failed(self.plan, error))?;
        if let Some(attempt) = self.announce(&old, &rendered, Way::Exchange)? {
            return Ok(attempt);
        }
        let settled = staged.filter(|stamp| stamp.time_to_settle() == Some(Duration::ZERO));
        let original = Original {
            hash: old.hash,
            stamp: old.stamp,
            is_settled: old.is_settled,
            is_log: self.plan.version.log.is_some(),
        };
        let exchanged =
            exchange::run(context, &self.session.lock, self.real, original, rendered.version.hash);
        match exchanged.map_err(|error| failed(self.plan, error))? {
            Exchanged::Done(old_name) => {
                let now = Stamp::at(self.real).ok().flatten();
                let is_proven = now.zip(settled).is_some_and(|(now, ours)| now.is_unwritten(&ours));
                // Before the outcome is recorded, after which a crash would leave it to be cleared.
                if let Some((old_name, replaced)) = old_name.zip(replaced) {
                    // Without it, we only lose sight of a writer that there may not be.
                    let _ = replaced::keep(self.session, old_name, &replaced);
                }
                let seen = if is_proven { Seen::Proven(now) } else { Seen::Unproven(now) };
                self.conclude(rendered.version, seen)
            }
            Exchanged::Refused => {
                self.session.conclude(Record::Abandoned).map(|()| Attempt::Refused)
            }
            Exchanged::Yielded(edits) => {
                self.session.conclude(Record::Abandoned)?;
                self.keep_overtaken(edits).map(|()| Attempt::Overtaken)
            }
        }
    }

    /// Writes the new file as the old one's heir, and closes it.
    fn stage(&self, bytes: &[u8]) -> std::io::Result<Stamp> {
        let context = self.session.context();
        let access = Access::of(self.real)
            .or_else(|| context.places.access())
            .or_else(|| Access::of(&context.places.journal));
        let path = context.hidden.path(STAGED);
        let file = context.disk().write_new(&path, bytes, access.as_ref())?;
        inherit(&file, &path, self.real)?;
        let stamp = Stamp::of(&file)?;
        if (LARGE..).contains(&bytes.len()) {
            std::thread::sleep(stamp.time_to_settle().unwrap_or_default());
        }
        Ok(stamp)
    }

    /// Merges the edits that stood in the file in turn. All but the last are nowhere else.
    fn keep_overtaken(&self, edits: Vec<Sample>) -> Result<()> {
        let handle = self.session.handle;
        let last = edits.len().saturating_sub(1);
        for (position, edit) in edits.into_iter().enumerate() {
            let copy = (position < last).then(|| Sample { bytes: edit.bytes.clone(), ..edit });
            let freshness = handle.merge_text(&self.plan.name, edit)?;
            if let (Some(copy), Freshness::Later(_) | Freshness::Broken(_)) = (copy, freshness) {
                handle.with_journal(|replica, write, lock| {
                    replica.salvage(
                        write,
                        lock,
                        &self.plan.source,
                        copy.hash,
                        &copy,
                        "a save and an edit crossed",
                    )
                })?;
            }
        }
        Ok(())
    }
}
