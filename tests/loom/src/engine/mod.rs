//! The queue, closing and the loan, around a database that is a list of names.

#[path = "../../../../src/database/engine/lifecycle.rs"]
mod lifecycle;
#[path = "../../../../src/database/engine/loan.rs"]
mod loan;
#[path = "../../../../src/database/engine/queue.rs"]
mod queue;

use std::sync::Arc;

use crate::error::{Error, ErrorKind, Result};
use crate::runtime::sync::Mutex;
use crate::runtime::{Instant, check, fire_timers, now};
use lifecycle::{Closable, Lifecycle};
use loom::thread::spawn;
use queue::{Backpressure, DETACHED_BYTES, Kind, PATIENCE, Place, WhenFull, WriteQueue};

type Names = Vec<&'static str>;

#[derive(Default)]
struct Hook(Mutex<Option<Instant>>);

impl Backpressure for Hook {
    fn full_since(&self) -> Option<Instant> {
        *self.0.lock()
    }
}

#[derive(Default)]
struct Data {
    committed: Names,
    failed: Names,
    saves: Vec<Names>,
    failing_saves: usize,
    failed_by_the_stop: Option<Names>,
}

struct Database {
    queue: Arc<WriteQueue>,
    hook: Arc<Hook>,
    lifecycle: Lifecycle,
    /// Its lock is the write lock.
    data: Mutex<Data>,
}

impl Database {
    fn new() -> Arc<Self> {
        let hook = Arc::new(Hook::default());
        let queue = WriteQueue::new(hook.clone());
        Arc::new(Self { queue, hook, lifecycle: Lifecycle::default(), data: Mutex::default() })
    }

    fn with_full_hook() -> Arc<Self> {
        let db = Self::new();
        *db.hook.0.lock() = Some(now());
        db
    }

    fn commit(&self, name: &'static str, admitted: Result<()>) {
        let mut data = self.data.lock();
        if admitted.is_err() || self.lifecycle.is_closed() {
            data.failed.push(name);
        } else {
            data.committed.push(name);
        }
    }

    fn task(self: &Arc<Self>, name: &'static str) -> impl FnOnce(Place) + Send + use<> {
        let db = Arc::clone(self);
        move |place| db.commit(name, place.check())
    }

    fn detach(self: &Arc<Self>, kind: Kind, name: &'static str) {
        self.queue.push_detached(kind, 1, WhenFull::Wait, self.task(name)).unwrap();
    }

    /// By the fast path if the queue allows it.
    fn write(self: &Arc<Self>, kind: Kind, name: &'static str) {
        if self.queue.is_clear_for(kind) {
            self.commit(name, Ok(()));
        } else {
            self.queue.push(kind, self.task(name));
        }
    }

    fn close(&self) -> Result<()> {
        self.lifecycle.close(&self.queue, self)
    }

    fn committed(&self) -> Names {
        self.queue.wait_for_earlier();
        self.data.lock().committed.clone()
    }
}

impl Closable for Database {
    fn between_writes(&self, work: impl FnOnce()) {
        let _lock = self.data.lock();
        work();
    }

    fn save(&self) -> Result<()> {
        let data = &mut *self.data.lock();
        if data.failing_saves > 0 {
            data.failing_saves -= 1;
            return Err(Error::new(ErrorKind::Io, "the disk is full"));
        }
        data.saves.push(data.committed.clone());
        Ok(())
    }

    fn stays_open_unsaved(&self) -> bool {
        true
    }

    fn stop(&self, _: &Result<()>) {
        let data = &mut *self.data.lock();
        assert!(data.failed_by_the_stop.replace(data.failed.clone()).is_none(), "stopped twice");
    }
}

fn only(names: &Names, prefix: &str) -> Names {
    names.iter().copied().filter(|name| name.starts_with(prefix)).collect()
}

#[test]
fn the_fast_path_never_passes_a_write_that_its_thread_started_earlier() {
    check(|| {
        let db = Database::new();
        let other = Arc::clone(&db);
        let other = spawn(move || other.write(Kind::Write, "other"));
        db.detach(Kind::Write, "mine 1");
        db.write(Kind::Write, "mine 2");
        other.join().unwrap();
        let committed = db.committed();
        assert_eq!(only(&committed, "mine"), ["mine 1", "mine 2"]);
        assert_eq!(committed.len(), 3);
    });
}

#[test]
fn a_hooks_writes_pass_held_ones_and_both_keep_their_order() {
    check(|| {
        let db = Database::with_full_hook();
        let hook = Arc::clone(&db);
        let hook = spawn(move || {
            hook.detach(Kind::FromHook, "hook 1");
            hook.write(Kind::FromHook, "hook 2");
            *hook.hook.0.lock() = None;
            hook.queue.resume();
        });
        db.detach(Kind::Write, "app 1");
        db.write(Kind::Write, "app 2");
        hook.join().unwrap();
        let committed = db.committed();
        assert_eq!(only(&committed, "hook"), ["hook 1", "hook 2"]);
        assert_eq!(only(&committed, "app"), ["app 1", "app 2"]);
    });
}

#[test]
fn a_held_write_goes_on_however_the_hook_makes_room() {
    check(|| {
        let db = Database::with_full_hook();
        let hook = Arc::clone(&db);
        spawn(move || {
            *hook.hook.0.lock() = None;
            hook.queue.resume();
        });
        db.write(Kind::Write, "held");
        assert_eq!(db.committed(), ["held"]);
    });
}

#[test]
fn writes_that_are_held_for_a_stuck_hook_all_fail_at_the_deadline() {
    check(|| {
        let db = Database::with_full_hook();
        let start = now();
        db.detach(Kind::Write, "first");
        db.detach(Kind::Write, "second");
        spawn(fire_timers);
        assert!(db.committed().is_empty());
        assert_eq!(db.data.lock().failed, ["first", "second"]);
        assert_eq!(now() - start, PATIENCE);
    });
}

#[test]
fn a_detached_write_waits_for_room_and_is_then_made() {
    check(|| {
        let db = Database::new();
        let large = |name| {
            db.queue.push_detached(Kind::Write, DETACHED_BYTES, WhenFull::Wait, db.task(name))
        };
        large("first").unwrap();
        large("second").unwrap();
        assert_eq!(db.data.lock().committed.first(), Some(&"first"), "it did not wait");
        assert_eq!(db.committed(), ["first", "second"]);
    });
}

#[test]
fn a_cancelled_write_that_has_no_room_is_made_or_withdrawn_and_holds_up_nothing() {
    check(|| {
        let db = Database::new();
        let large = db.task("large");
        db.queue.push_detached(Kind::Write, DETACHED_BYTES, WhenFull::Wait, large).unwrap();
        drop(db.queue.push_awaited(Kind::Write, 1, db.task("cancelled")));
        db.write(Kind::Write, "last");
        let committed = db.committed();
        assert!(matches!(committed[..], ["large", "last"] | ["large", "cancelled", "last"]));
        assert!(db.queue.is_clear_for(Kind::Write));
    });
}

#[test]
fn a_write_that_races_a_close_is_saved_or_has_failed() {
    check(|| {
        let db = Database::new();
        let racer = Arc::clone(&db);
        let racer = spawn(move || racer.write(Kind::Write, "racer"));
        db.close().unwrap();
        racer.join().unwrap();
        let committed = db.committed();
        let data = db.data.lock();
        assert_eq!(data.saves, [committed]);
        assert_eq!(data.committed.len() + data.failed.len(), 1);
    });
}

#[test]
fn two_closes_share_one_save_which_has_the_writes_that_were_held() {
    check(|| {
        let db = Database::with_full_hook();
        db.detach(Kind::Write, "held");
        let close = |db: Arc<Database>| {
            db.close().unwrap();
            let data = db.data.lock();
            assert_eq!(data.saves, [["held"]]);
            assert_eq!(data.failed_by_the_stop, Some(Vec::new()));
        };
        let other = Arc::clone(&db);
        let other = spawn(move || close(other));
        close(db);
        other.join().unwrap();
    });
}

#[test]
fn a_close_that_cannot_save_leaves_it_to_the_next() {
    check(|| {
        let db = Database::new();
        db.data.lock().failing_saves = 1;
        db.detach(Kind::Write, "kept");
        let other = Arc::clone(&db);
        let other = spawn(move || other.close().is_ok());
        assert_ne!(db.close().is_ok(), other.join().unwrap());
        assert_eq!(db.data.lock().saves, [["kept"]]);
        assert!(db.lifecycle.is_closed());
    });
}

#[test]
fn a_loan_is_committed_exactly_if_it_was_accepted_even_at_its_deadline() {
    check(|| {
        let (lender, borrower) = loan::loan();
        let lender = spawn(move || lender.wait(now()));
        let is_accepted = borrower.accept();
        if is_accepted {
            borrower.submit("draft");
        }
        assert_eq!(lender.join().unwrap(), is_accepted.then_some("draft"));
    });
}

#[test]
fn a_borrower_that_is_dropped_frees_the_lender() {
    check(|| {
        let (lender, borrower) = loan::loan::<()>();
        let lender = spawn(move || lender.wait(now() + PATIENCE));
        assert!(borrower.accept());
        drop(borrower);
        assert_eq!(lender.join().unwrap(), None);
    });
}
