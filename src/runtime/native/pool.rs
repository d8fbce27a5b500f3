//! Threads for work that may block. They come when there is work and go when there is none.
//!
//! Invariant: while work is waiting, a thread is on its way to it. So no work waits for other work
//! to finish, and one piece may wait for another.

use std::collections::VecDeque;
use std::time::Duration;

use parking_lot::{Condvar, Mutex, MutexGuard};

use crate::runtime::{Work, run};

const IDLE_LIFETIME: Duration = Duration::from_millis(500);

struct Pool {
    waiting: VecDeque<Work>,
    /// Only one thread is called at a time, and it calls the next. A burst of brief work is
    /// therefore done before many have started.
    is_thread_coming: bool,
}

static POOL: Mutex<Pool> = Mutex::new(Pool { waiting: VecDeque::new(), is_thread_coming: false });
static IDLE_THREADS: Condvar = Condvar::new();

/// Runs `work` soon, on another thread. Call it with no lock held that `work` needs: if the system
/// refuses a thread, the caller does the work, which is better than losing it.
pub(crate) fn spawn(work: impl FnOnce() + Send + 'static) {
    let mut pool = POOL.lock();
    pool.waiting.push_back(Box::new(work));
    if call_thread(&mut pool).is_err() {
        run_waiting(&mut pool);
    }
}

fn call_thread(pool: &mut MutexGuard<'_, Pool>) -> std::io::Result<()> {
    if pool.is_thread_coming || pool.waiting.is_empty() {
        return Ok(());
    }
    pool.is_thread_coming = true;
    if IDLE_THREADS.notify_one() {
        return Ok(());
    }
    let builder = std::thread::Builder::new().name("rilldb-worker".to_owned());
    let started = MutexGuard::unlocked(pool, || builder.spawn(serve));
    started.map(drop).inspect_err(|_| pool.is_thread_coming = false)
}

fn serve() {
    let mut pool = POOL.lock();
    loop {
        pool.is_thread_coming = false;
        run_waiting(&mut pool);
        if IDLE_THREADS.wait_for(&mut pool, IDLE_LIFETIME).timed_out() && pool.waiting.is_empty() {
            pool.waiting.shrink_to_fit();
            return;
        }
    }
}

fn run_waiting(pool: &mut MutexGuard<'_, Pool>) {
    while let Some(work) = pool.waiting.pop_front() {
        // If no other thread can be had, this one comes back for the rest.
        let _ = call_thread(pool);
        MutexGuard::unlocked(pool, || run(work));
    }
}
