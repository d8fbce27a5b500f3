//! The order of writes wherever they are made, their bounds, and what they may cost others.

mod bounds;
mod budgets;
mod callbacks;
mod order;

use std::sync::mpsc::{self, Receiver};
use std::time::Duration;

use rilldb::Database;

use super::ok;

/// Fails where a deadlock would hang.
#[track_caller]
fn received<T>(receiver: &Receiver<T>) -> T {
    receiver.recv_timeout(Duration::from_secs(60)).expect("nothing came")
}

/// Runs `work` while a transaction on another thread has the write lock.
fn while_locked<R>(db: &Database, work: impl FnOnce() -> R) -> R {
    let (entered, is_inside) = mpsc::channel();
    let (release, released) = mpsc::channel::<()>();
    std::thread::scope(|scope| {
        scope.spawn(|| ok(db.transaction(move |_| Ok((entered.send(()), released.recv())))));
        received(&is_inside);
        let result = work();
        drop(release);
        result
    })
}
