//! When the next background save is due.

use std::time::{Duration, Instant};

use parking_lot::Mutex;

use crate::storage::background::Task;

const DELAY: Duration = Duration::from_millis(100);
/// Under steady writes, a save comes after this many delays, or durations of a save.
const STEADY: u32 = 10;
/// The bytes a second that steady saving may write.
const RATE: f64 = 2.4e6;
/// A pause in the writes ends a file's rest once it has lasted this part of it.
const QUIET_SHARE: u32 = 3;
/// Commits that take this much memory, and more than the last save wrote, wait for no pause.
const MUCH: u64 = 16 << 20;
/// On Windows an editor cannot save while we have the file open, so even a small file rests.
const LEAST_REST: Duration = Duration::from_secs(if cfg!(windows) { 2 } else { 0 });
/// There, an editor that has just saved has the file to itself for this long.
const EDITORS_TURN: Duration = Duration::from_secs(3);
/// A program that never stops rewriting the file keeps our writes out of it for this long.
const LONGEST_YIELD: Duration = Duration::from_secs(60);
const FIRST_RETRY: Duration = Duration::from_millis(250);
const LAST_RETRY: Duration = Duration::from_secs(8);
const LAST_RETRY_WHILE_HELD: Duration = Duration::from_secs(2);

/// Why a save did not happen.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Setback {
    Failed,
    /// Another program has the file open. New lines may still be appended.
    Held,
}

/// The writes since the last save began.
#[derive(Clone, Copy)]
struct Writes {
    first: Instant,
    last: Instant,
    /// How long there had been none before the first.
    after_pause: Duration,
    bytes: u64,
}

#[derive(Clone, Copy)]
struct LastSave {
    ended: Instant,
    took: Duration,
    bytes: u64,
}

#[derive(Clone, Copy)]
struct Retry {
    setback: Setback,
    at: Instant,
    wait: Duration,
}

#[derive(Default)]
struct Agenda {
    /// As the user set it.
    delay: Option<Duration>,
    writes: Option<Writes>,
    latest_write: Option<Instant>,
    last_save: Option<LastSave>,
    least_rest: Duration,
    editors_turn_until: Option<Instant>,
    retry: Option<Retry>,
    is_urgent: bool,
    /// Whether what stood in a save's way went while it was running.
    was_cleared: bool,
}

impl Agenda {
    fn due(&self) -> Option<Instant> {
        let for_writes = self.writes.map(|writes| self.due_for(writes));
        match self.retry {
            None if self.is_urgent => self.writes.map(|writes| writes.first),
            None => for_writes,
            Some(Retry { setback: Setback::Failed, at, .. }) => Some(at),
            Some(Retry { setback: Setback::Held, at, .. }) => {
                Some(for_writes.map_or(at, |due| due.min(at)))
            }
        }
    }

    fn due_for(&self, writes: Writes) -> Instant {
        let delay = self.delay.unwrap_or(DELAY);
        let save = self.last_save.unwrap_or(LastSave {
            ended: writes.first,
            took: Duration::ZERO,
            bytes: 0,
        });
        // Resting as long as it took keeps saving from taking a whole core.
        let rested = save.ended + save.took;
        let usual =
            (writes.last + delay).min(writes.first + delay.max(save.took) * STEADY).max(rested);
        if self.delay.is_some() {
            return usual;
        }
        if writes.bytes >= MUCH.max(save.bytes) {
            // A large write often comes with another, and a save would take a core from that.
            return rested.max(writes.first + delay);
        }
        let usual = match self.editors_turn_until {
            Some(until) => usual.max(until.min(writes.first + LONGEST_YIELD)),
            None => usual,
        };
        let rest = Duration::from_secs_f64(save.bytes as f64 / RATE).max(self.least_rest);
        let quiet = rest / QUIET_SHARE;
        if writes.after_pause >= quiet {
            return usual;
        }
        usual.max((writes.last + quiet).min(save.ended + rest))
    }

    /// Gives whether the save may now be due sooner.
    #[inline]
    fn note_write(&mut self, now: Instant, bytes: u64) -> bool {
        let previous = self.latest_write.replace(now);
        let Some(writes) = &mut self.writes else {
            let after_pause = previous.map_or(Duration::MAX, |previous| now - previous);
            self.writes = Some(Writes { first: now, last: now, after_pause, bytes });
            return true;
        };
        let was = writes.bytes;
        writes.last = now;
        writes.bytes += bytes;
        writes.bytes / MUCH > was / MUCH
    }

    fn note_saved(&mut self, now: Instant, bytes: u64, took: Duration) {
        // A small save does not cut short the rest after a large one.
        let owed = self.last_save.map_or(0, |last| {
            last.bytes.saturating_sub(((now - last.ended).as_secs_f64() * RATE) as u64)
        });
        self.last_save = Some(LastSave { ended: now, took, bytes: bytes.max(owed) });
    }
}

pub(super) struct Schedule {
    agenda: Mutex<Agenda>,
    /// Runs the saves.
    pub task: Task,
}

impl Schedule {
    pub fn new(delay: Option<Duration>) -> Self {
        let delay = delay.map(|delay| delay.min(Duration::from_secs(86_400 * 365)));
        let agenda = Agenda { delay, least_rest: LEAST_REST, ..Agenda::default() };
        Self { agenda: Mutex::new(agenda), task: Task::default() }
    }

    fn change(&self, change: impl FnOnce(&mut Agenda)) {
        let mut agenda = self.agenda.lock();
        change(&mut agenda);
        let due = agenda.due();
        drop(agenda);
        if let Some(due) = due {
            self.task.wake_at(due);
        }
    }

    /// There is something to save, which takes this much memory until then.
    #[inline]
    pub fn note_write(&self, bytes: usize) {
        if self.agenda.lock().note_write(Instant::now(), bytes as u64) {
            self.change(|_| {});
        }
    }

    /// Makes sure that a save is coming, without putting off one that is.
    pub fn ensure(&self) {
        self.change(|agenda| {
            if agenda.writes.is_none() && agenda.retry.is_none() {
                agenda.note_write(Instant::now(), 0);
            }
        });
    }

    /// Another program has written the file anew.
    pub fn note_edit(&self) {
        if cfg!(windows) {
            self.agenda.lock().editors_turn_until = Some(Instant::now() + EDITORS_TURN);
        }
    }

    /// By us or by another process.
    pub fn note_saved(&self, bytes: u64, took: Duration) {
        self.agenda.lock().note_saved(Instant::now(), bytes, took);
    }

    /// How a save ended that was to write all there is.
    pub fn note_outcome(&self, setback: Option<Setback>) {
        self.change(|agenda| {
            let was_cleared = std::mem::take(&mut agenda.was_cleared);
            agenda.retry = setback.map(|setback| {
                let longest =
                    if setback == Setback::Held { LAST_RETRY_WHILE_HELD } else { LAST_RETRY };
                let wait = agenda.retry.map_or(FIRST_RETRY, |retry| (retry.wait * 2).min(longest));
                let at = Instant::now() + if was_cleared { Duration::ZERO } else { wait };
                Retry { setback, at, wait }
            });
        });
    }

    /// What stood in the way may be gone: the file was mended, or its holder let go.
    pub fn retry_now(&self, cleared: Setback) {
        self.change(|agenda| {
            agenda.was_cleared |= cleared == Setback::Failed;
            if let Some(retry) = agenda.retry.as_mut().filter(|retry| retry.setback == cleared) {
                retry.at = Instant::now();
            }
        });
    }

    /// Memory is short until what is unsaved can be let go.
    pub fn hurry(&self) {
        self.change(|agenda| agenda.is_urgent = agenda.writes.is_some());
    }

    pub fn due(&self) -> Option<Instant> {
        self.agenda.lock().due()
    }

    pub fn is_waiting_for_holder(&self) -> bool {
        self.agenda.lock().retry.is_some_and(|retry| retry.setback == Setback::Held)
    }

    /// A save begins, and will cover the writes so far.
    pub fn begin(&self) {
        let mut agenda = self.agenda.lock();
        agenda.writes = None;
        agenda.is_urgent = false;
        agenda.was_cleared = false;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The tenths of a second at which a file is saved, for writes at these.
    fn saves(bytes: u64, delay: Option<Duration>, writes: impl Iterator<Item = u32>) -> Vec<u32> {
        saves_from(Instant::now(), Agenda { delay, ..Agenda::default() }, bytes, writes)
    }

    fn saves_from(
        start: Instant,
        mut agenda: Agenda,
        bytes: u64,
        writes: impl Iterator<Item = u32>,
    ) -> Vec<u32> {
        let writes: Vec<u32> = writes.collect();
        let mut saves = Vec::new();
        for tick in 0..1000 {
            let now = start + DELAY * tick;
            if agenda.due().is_some_and(|due| due <= now) {
                agenda.writes = None;
                agenda.note_saved(now, bytes, Duration::ZERO);
                saves.push(tick);
            }
            if writes.contains(&tick) {
                agenda.note_write(now, 300);
            }
        }
        saves
    }

    #[test]
    fn saves_are_paced_by_their_size_unless_a_delay_was_set() {
        const LARGE: u64 = 36_000_000;
        let twice_a_second = |seconds: u32| (0..seconds * 10).step_by(5);
        assert_eq!(saves(50_000, None, twice_a_second(2)), [1, 6, 11, 16]);
        assert_eq!(saves(LARGE, Some(DELAY), twice_a_second(2)), [1, 6, 11, 16]);
        // At once, then every fifteen seconds, and five after the last write.
        assert_eq!(saves(LARGE, None, twice_a_second(35)), [1, 151, 301, 395]);
        assert_eq!(saves(LARGE, None, [0, 60, 120].into_iter()), [1, 61, 121]);
    }

    #[test]
    fn a_least_rest_spaces_steady_writes_but_delays_no_lone_one() {
        let paced = |writes: &[u32]| {
            let agenda = Agenda { least_rest: DELAY * 20, ..Agenda::default() };
            saves_from(Instant::now(), agenda, 50_000, writes.iter().copied())
        };
        assert_eq!(paced(&[0, 5, 10, 15, 20, 25, 30]), [1, 21, 37]);
        assert_eq!(paced(&[0, 10, 20]), [1, 11, 21]);
    }

    #[test]
    fn saves_wait_for_the_end_of_an_editors_turn_but_not_for_ever() {
        let beside_editor = |ticks: u32| {
            let start = Instant::now();
            let editors_turn_until = Some(start + DELAY * ticks);
            let agenda = Agenda { editors_turn_until, ..Agenda::default() };
            saves_from(start, agenda, 50_000, (0..80).step_by(5))
        };
        assert_eq!(beside_editor(62), [62, 66, 71, 76]);
        assert_eq!(beside_editor(900), [600]);
    }
}
