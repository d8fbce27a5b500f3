//! The mailbox, between a writer, a reader, the timer and whoever closes.

#[path = "../../../../src/live/mailbox.rs"]
mod mailbox;
#[path = "../../../../src/live/pace.rs"]
mod pace;
#[path = "../../../../src/live/wakeups.rs"]
mod wakeups;

/// A change is just a number here.
mod delta {
    pub type Delta = u64;
    pub type Whole = Vec<u64>;

    #[derive(Default)]
    pub struct News {
        pub whole: Option<Whole>,
        pub deltas: Vec<Delta>,
    }

    #[derive(Default)]
    pub struct Net(Vec<Delta>);

    impl Net {
        pub fn len(&self) -> usize {
            self.0.len()
        }

        pub fn push(&mut self, delta: Delta) {
            self.0.push(delta);
        }

        pub fn drain_into(&mut self, out: &mut Vec<Delta>) {
            out.append(&mut self.0);
        }
    }
}

use std::sync::{Arc, Weak};
use std::task::{Wake, Waker};
use std::time::Duration;

use crate::error::Error;
use crate::runtime::sync::{Condvar, Mutex};
use crate::runtime::{check, fire_timers};
use loom::thread::spawn;
use mailbox::{Failures, Mailbox, Taken};
use pace::Pace;
use wakeups::Wakeups;

struct Nobody;

impl Failures for Nobody {
    fn subscription_failed(&self, _: Error) {}
}

#[derive(Default)]
struct Bell {
    has_rung: Mutex<bool>,
    rung: Condvar,
}

impl Wake for Bell {
    fn wake(self: Arc<Self>) {
        *self.has_rung.lock() = true;
        self.rung.notify_all();
    }
}

impl Bell {
    fn wait(&self) {
        let mut has_rung = self.has_rung.lock();
        while !std::mem::take(&mut *has_rung) {
            self.rung.wait(&mut has_rung);
        }
    }
}

fn debounced(window: Duration) -> Arc<Mailbox> {
    Mailbox::new(Pace { window, ..Pace::default() }, Weak::<Nobody>::new())
}

fn deliver(mailbox: &Arc<Mailbox>, seq: u64) {
    let mut wakeups = Wakeups::default();
    mailbox.deliver([seq], seq, true, &mut wakeups);
    wakeups.fire_here();
}

/// Reads as a task would, until the end or until it has `enough`.
fn read(mailbox: &Mailbox, enough: usize) -> Vec<u64> {
    let bell = Arc::new(Bell::default());
    let waker = Waker::from(Arc::clone(&bell));
    let mut received = delta::News::default();
    while received.deltas.len() < enough {
        match mailbox.take(&mut received, Some(&waker)) {
            Taken::Deltas { .. } => {}
            Taken::Nothing => bell.wait(),
            Taken::Ended => break,
        }
    }
    received.deltas
}

#[test]
fn a_reader_that_polls_during_a_close_gets_the_last_debounced_batch() {
    check(|| {
        let mailbox = debounced(Duration::from_secs(1));
        deliver(&mailbox, 1);
        assert_eq!(read(&mailbox, 1), [1]);
        let writer = Arc::clone(&mailbox);
        spawn(move || {
            deliver(&writer, 2);
            writer.end(None, &mut Wakeups::default());
        });
        assert_eq!(read(&mailbox, usize::MAX), [2]);
    });
}

#[test]
fn a_held_batch_wakes_its_reader_when_the_window_ends() {
    check(|| {
        let mailbox = debounced(Duration::from_secs(1));
        let writer = Arc::clone(&mailbox);
        spawn(move || {
            (1..=3).for_each(|seq| deliver(&writer, seq));
            fire_timers();
        });
        assert_eq!(read(&mailbox, 3), [1, 2, 3]);
    });
}

#[test]
fn a_callback_never_overlaps_itself_and_runs_after_the_last_change() {
    check(|| {
        let mailbox = debounced(Duration::ZERO);
        let has_both = Arc::new(Bell::default());
        let callback = {
            let mailbox = Arc::downgrade(&mailbox);
            let has_both = Arc::clone(&has_both);
            // Loom reports it if two calls reach this cell without one coming before the other.
            let received = Exclusive::default();
            move || {
                let Some(mailbox) = mailbox.upgrade() else { return };
                let mut batch = delta::News::default();
                mailbox.take(&mut batch, None);
                if received.add(batch.deltas.len()) == 2 {
                    has_both.wake_by_ref();
                }
            }
        };
        mailbox.wake_with(Arc::new(callback), false);
        let writer = Arc::clone(&mailbox);
        spawn(move || deliver(&writer, 1));
        deliver(&mailbox, 2);
        has_both.wait();
    });
}

#[derive(Default)]
struct Exclusive(std::sync::Mutex<loom::cell::Cell<usize>>);

impl Exclusive {
    /// Loom does not see the standard mutex, which is only there to make this `Sync`.
    fn add(&self, more: usize) -> usize {
        let cell = self.0.lock().unwrap();
        cell.set(cell.get() + more);
        cell.get()
    }
}
