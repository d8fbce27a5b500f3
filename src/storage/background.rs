//! The threads on which every open database watches and saves.
//!
//! Two tasks run at a time. One that takes long, because it saves a large file or waits for a
//! lock, stops counting, so that it holds up no other database. A thread is always spare to see
//! to that.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::LazyLock;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex, MutexGuard};

const AT_A_TIME: usize = 2;
const LONG: Duration = Duration::from_millis(100);
const IDLE_THREADS: usize = 2;

/// Gives when it wants to run again.
type Work = Box<dyn FnMut() -> Option<Instant> + Send>;

struct Slot {
    /// `None` while it runs.
    work: Option<Work>,
    due: Option<Instant>,
}

/// Invariant: `waiting` has just the tasks that are due at some time and are not running.
struct Pool {
    tasks: BTreeMap<u64, Slot>,
    waiting: BTreeSet<(Instant, u64)>,
    /// When each running task began, oldest first.
    running: Vec<(Instant, u64)>,
    threads: usize,
}

static POOL: Mutex<Pool> = Mutex::new(Pool {
    tasks: BTreeMap::new(),
    waiting: BTreeSet::new(),
    running: Vec::new(),
    threads: 0,
});
static CHANGED: Condvar = Condvar::new();

impl Pool {
    /// Gives whether the task is now the next to run.
    fn wake_at(&mut self, id: u64, moment: Instant) -> bool {
        let Some(slot) = self.tasks.get_mut(&id) else { return false };
        if slot.due.is_some_and(|due| due <= moment) {
            return false;
        }
        let earlier = slot.due.replace(moment);
        if slot.work.is_none() {
            return false;
        }
        if let Some(earlier) = earlier {
            self.waiting.remove(&(earlier, id));
        }
        self.waiting.insert((moment, id));
        self.waiting.first() == Some(&(moment, id))
    }

    fn next_start(&self) -> Option<Instant> {
        let (due, _) = *self.waiting.first()?;
        let oldest_that_counts = self.running.iter().rev().nth(AT_A_TIME - 1);
        Some(oldest_that_counts.map_or(due, |(began, _)| due.max(*began + LONG)))
    }

    fn begin_next(&mut self) -> Option<(u64, Work)> {
        let (_, id) = self.waiting.pop_first()?;
        let slot = self.tasks.get_mut(&id)?;
        slot.due = None;
        let work = slot.work.take()?;
        self.running.push((Instant::now(), id));
        Some((id, work))
    }

    /// Gives the work back if its task was stopped meanwhile.
    fn finish(&mut self, id: u64, work: Work, next: Option<Instant>) -> Option<Work> {
        self.running.retain(|(_, running)| *running != id);
        let Some(slot) = self.tasks.get_mut(&id) else { return Some(work) };
        slot.work = Some(work);
        if let Some(due) = slot.due.take().into_iter().chain(next).min() {
            self.wake_at(id, due);
        }
        None
    }

    fn add_thread(&mut self) -> io::Result<()> {
        std::thread::Builder::new().name("rilldb-files".to_owned()).spawn(serve)?;
        self.threads += 1;
        Ok(())
    }
}

fn serve() {
    let mut pool = POOL.lock();
    loop {
        match pool.next_start() {
            None => CHANGED.wait(&mut pool),
            Some(start) if start > Instant::now() => _ = CHANGED.wait_until(&mut pool, start),
            Some(_) => {
                run_next(&mut pool);
                if pool.threads - pool.running.len() > IDLE_THREADS {
                    pool.threads -= 1;
                    CHANGED.notify_one();
                    return;
                }
            }
        }
    }
}

fn run_next(pool: &mut MutexGuard<'_, Pool>) {
    let Some((id, mut work)) = pool.begin_next() else { return };
    if pool.threads == pool.running.len() {
        // Without a spare thread, the other tasks wait for this one.
        let _ = pool.add_thread();
    } else if !pool.waiting.is_empty() {
        CHANGED.notify_one();
    }
    let run = || catch_unwind(AssertUnwindSafe(&mut work)).unwrap_or_default();
    let next = MutexGuard::unlocked(pool, run);
    if let Some(stopped) = pool.finish(id, work, next) {
        MutexGuard::unlocked(pool, || drop(stopped));
    }
}

/// Work that runs when it is due, and never on two threads at once.
pub(super) struct Task(u64);

impl Default for Task {
    fn default() -> Self {
        static NEXT: AtomicU64 = AtomicU64::new(0);
        Self(NEXT.fetch_add(1, Relaxed))
    }
}

impl Task {
    /// It first runs when it is woken.
    pub fn start(&self, work: impl FnMut() -> Option<Instant> + Send + 'static) -> io::Result<()> {
        let mut pool = POOL.lock();
        if pool.threads == 0 {
            pool.add_thread()?;
        }
        pool.tasks.insert(self.0, Slot { work: Some(Box::new(work)), due: None });
        Ok(())
    }

    /// It runs by then, or once more if it is running now.
    pub fn wake_at(&self, moment: Instant) {
        if POOL.lock().wake_at(self.0, moment) {
            CHANGED.notify_one();
        }
    }

    /// Does not wait for a run that has begun.
    pub fn stop(&self) {
        let mut pool = POOL.lock();
        let slot = pool.tasks.remove(&self.0);
        if let Some(due) = slot.as_ref().and_then(|slot| slot.due) {
            pool.waiting.remove(&(due, self.0));
        }
        // The work may own other tasks.
        drop(pool);
        drop(slot);
    }
}

impl Drop for Task {
    fn drop(&mut self) {
        self.stop();
    }
}

/// The next moment on a grid that all tasks share, so that their routine checks wake one thread once.
pub(super) fn next_tick(interval: Duration) -> Instant {
    static ORIGIN: LazyLock<Instant> = LazyLock::new(Instant::now);
    let into_interval = ORIGIN.elapsed().as_nanos() % interval.as_nanos().max(1);
    Instant::now() + interval - Duration::from_nanos(into_interval as u64)
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc::channel;

    use super::*;

    #[test]
    fn tasks_that_block_hold_up_no_other() {
        let (began, all_began) = channel();
        let mut releases = Vec::new();
        let tasks: Vec<Task> = (0..5).map(|_| Task::default()).collect();
        for task in &tasks {
            let (release, released) = channel::<()>();
            releases.push(release);
            let began = began.clone();
            let work = move || {
                began.send(()).unwrap();
                released.recv().unwrap_err();
                None
            };
            task.start(work).unwrap();
            task.wake_at(Instant::now());
        }
        for _ in &tasks {
            all_began.recv_timeout(Duration::from_secs(60)).unwrap();
        }
    }
}
