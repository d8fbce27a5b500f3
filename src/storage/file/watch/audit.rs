//! Checking the middle of the logs of which we have read only the end, at a steady, small cost.

use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use foldhash::HashMap;

use crate::commit::Name;
use crate::storage::file::data_file::{DataFile, Health, Seen};
use crate::storage::file::handle::Shared;
use crate::storage::file::source::{Audit, Progress, Source, Version};
use crate::storage::os::{self, Stamp};

const INTERVAL: Duration = Duration::from_millis(250);
/// For each interval, among all logs of a database: 3 MB a second.
const BUDGET: u64 = 750_000;

/// A pass over one file.
struct Pass {
    audit: Audit,
    /// The file's stamp when it began, if any later write must change that.
    settled: Option<Stamp>,
}

#[derive(Default)]
pub(super) struct Audits {
    passes: HashMap<Name, Pass>,
    pub next: Option<Instant>,
}

fn is_unproven_log(file: &DataFile) -> bool {
    file.version().tailable().is_some()
        && file.is_as_read()
        && matches!(file.health(), Health::Good)
        && matches!(file.seen(), Seen::Unproven(Some(_)))
}

impl Audits {
    /// Reads a slice of each if it is time, and gives those that turned out to differ.
    pub fn advance(&mut self, shared: &Shared) -> Vec<Name> {
        let now = Instant::now();
        if self.next.is_some_and(|next| next > now) {
            return Vec::new();
        }
        let logs: Vec<_> = (shared.replica.lock().files().iter())
            .filter(|(_, file)| is_unproven_log(file))
            .map(|(name, file)| {
                (name.clone(), Arc::clone(file.source()), Arc::clone(file.version()))
            })
            .collect();
        self.passes.retain(|name, _| logs.iter().any(|(unproven, ..)| unproven == name));
        let is_due = self.next.take().is_some();
        self.next = (!logs.is_empty()).then(|| now + INTERVAL);
        let share = BUDGET / logs.len().max(1) as u64;
        let mut differing = Vec::new();
        for (name, source, version) in logs.into_iter().filter(|_| is_due) {
            match self.read_slice(&name, &source, &version, share) {
                Some((Progress::Unfinished, _)) => continue,
                Some((Progress::Same, Some(stamp))) => {
                    shared.replica.lock().note_audited(&name, &version, stamp)
                }
                Some((Progress::Same, None)) => {}
                Some((Progress::Differs, _)) | None => differing.push(name.clone()),
            }
            self.passes.remove(&name);
        }
        differing
    }

    /// Also gives the file's stamp, if it has had that throughout the pass.
    fn read_slice(
        &mut self,
        name: &Name,
        source: &Source,
        version: &Version,
        mut budget: u64,
    ) -> Option<(Progress, Option<Stamp>)> {
        let prefix = &version.tailable()?.prefix;
        let file = os::open(&source.path).ok()?;
        let stamp = || Stamp::of(&file).ok();
        if !self.passes.get(name).is_some_and(|pass| pass.audit.is_of(prefix)) {
            let settled = stamp().filter(|stamp| stamp.had_settled_by(SystemTime::now()));
            self.passes.insert(name.clone(), Pass { audit: Audit::new(prefix), settled });
        }
        let pass = self.passes.get_mut(name)?;
        let progress = pass.audit.advance(&file, prefix, &mut budget).ok()?;
        Some((
            progress,
            pass.settled.filter(|settled| Some(*settled) == stamp() && settled.len == prefix.len()),
        ))
    }
}
