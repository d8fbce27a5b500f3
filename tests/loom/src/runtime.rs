//! What `src/runtime` offers, on loom. The clock stands still until a check moves it.

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::rc::Rc;
pub use std::time::Instant;

use sync::{Condvar, Mutex};

/// Loom allows five threads in all, finished ones included, so two are used again and again.
const POOL_THREADS: usize = 2;

#[derive(Default)]
struct Pool {
    state: Mutex<PoolState>,
    changed: Condvar,
}

#[derive(Default)]
struct PoolState {
    waiting: VecDeque<Box<dyn FnOnce()>>,
    threads: usize,
    is_over: bool,
}

struct Timer {
    moment: Instant,
    action: Box<dyn FnOnce()>,
}

// All of loom's threads take turns on one real thread, so they share these.
thread_local! {
    static NOW: Cell<Instant> = Cell::new(Instant::now());
    static TIMERS: RefCell<Vec<Timer>> = RefCell::default();
    static POOL: RefCell<Option<Rc<Pool>>> = RefCell::default();
}

/// Runs `scenario` once for each interleaving.
pub fn check(scenario: fn()) {
    loom::model(move || {
        TIMERS.take();
        let pool = Rc::new(Pool::default());
        POOL.set(Some(Rc::clone(&pool)));
        scenario();
        pool.state.lock().is_over = true;
        pool.changed.notify_all();
    });
}

pub fn now() -> Instant {
    NOW.get()
}

pub fn spawn(work: impl FnOnce() + Send + 'static) {
    let pool = POOL.with_borrow(|pool| pool.clone()).expect("inside `check`");
    let mut state = pool.state.lock();
    state.waiting.push_back(Box::new(work));
    if state.threads < POOL_THREADS || state.is_over {
        state.threads += 1;
        let pool = Rc::clone(&pool);
        loom::thread::spawn(move || pool.serve());
    }
    pool.changed.notify_all();
}

impl Pool {
    fn serve(&self) {
        let mut state = self.state.lock();
        loop {
            if let Some(work) = state.waiting.pop_front() {
                drop(state);
                work();
                state = self.state.lock();
            } else if state.is_over {
                return;
            } else {
                self.changed.wait(&mut state);
            }
        }
    }
}

pub fn after(moment: Instant, action: impl FnOnce() + Send + 'static) {
    TIMERS.with_borrow_mut(|timers| timers.push(Timer { moment, action: Box::new(action) }));
}

/// Moves the clock to each timer that is set, and runs it.
pub fn fire_timers() {
    for timer in TIMERS.take() {
        NOW.set(now().max(timer.moment));
        (timer.action)();
    }
}

/// Loom's locks, in the shape of parking_lot's.
pub mod sync {
    use std::ops::{Deref, DerefMut};

    pub use loom::sync::atomic::{AtomicBool, AtomicUsize};

    use super::{Instant, now};

    #[derive(Default)]
    pub struct Mutex<T>(loom::sync::Mutex<T>);

    /// `None` only while a condition variable has it.
    pub struct MutexGuard<'m, T>(Option<loom::sync::MutexGuard<'m, T>>);

    #[derive(Default)]
    pub struct Condvar(loom::sync::Condvar);

    pub struct Waited {
        timed_out: bool,
    }

    impl<T> Mutex<T> {
        pub fn new(value: T) -> Self {
            Self(loom::sync::Mutex::new(value))
        }

        pub fn lock(&self) -> MutexGuard<'_, T> {
            MutexGuard(Some(self.0.lock().unwrap()))
        }
    }

    impl<T> Deref for MutexGuard<'_, T> {
        type Target = T;

        fn deref(&self) -> &T {
            self.0.as_ref().unwrap()
        }
    }

    impl<T> DerefMut for MutexGuard<'_, T> {
        fn deref_mut(&mut self) -> &mut T {
            self.0.as_mut().unwrap()
        }
    }

    impl Condvar {
        pub fn new() -> Self {
            Self::default()
        }

        pub fn notify_all(&self) {
            self.0.notify_all();
        }

        pub fn wait<T>(&self, guard: &mut MutexGuard<'_, T>) {
            guard.0 = Some(self.0.wait(guard.0.take().unwrap()).unwrap());
        }

        /// A deadline in the future never comes, so a lost wake-up shows as a deadlock.
        pub fn wait_until<T>(&self, guard: &mut MutexGuard<'_, T>, deadline: Instant) -> Waited {
            let timed_out = deadline <= now();
            if !timed_out {
                self.wait(guard);
            }
            Waited { timed_out }
        }
    }

    impl Waited {
        pub fn timed_out(&self) -> bool {
            self.timed_out
        }
    }
}
