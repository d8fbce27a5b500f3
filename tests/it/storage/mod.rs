//! The same behaviour in every storage, and what is particular to each.

mod custom;
#[cfg(feature = "mongodb")]
mod mongodb;
mod split;
mod suite;

use std::fmt::Debug;
use std::time::{Duration, Instant};

use rilldb::{Cursor, Database, Error, Live, NoticeKind, Notices, Result, Value, block_on, json};

#[track_caller]
fn ok<R>(write: impl IntoFuture<Output = Result<R>>) -> R {
    block_on(write).unwrap()
}

#[track_caller]
fn refused<R: Debug>(write: impl IntoFuture<Output = Result<R>>) -> Error {
    block_on(write).unwrap_err()
}

#[track_caller]
fn assert_says(text: impl ToString, part: &str) {
    let text = text.to_string();
    assert!(text.contains(part), "{text:?} lacks {part:?}");
}

#[track_caller]
fn wait_until(mut condition: impl FnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(60);
    while !condition() {
        assert!(Instant::now() < deadline, "the condition never came true");
        std::thread::sleep(Duration::from_millis(2));
    }
}

#[track_caller]
fn wait_for_notice(notices: &mut Notices, kind: NoticeKind) -> String {
    let mut found = None;
    wait_until(|| {
        found = notices.try_recv().filter(|notice| notice.kind() == kind);
        found.is_some()
    });
    found.unwrap().to_string()
}

/// A collection's documents by id, loaded if need be.
#[track_caller]
fn everything(db: &Database, name: &str) -> Cursor {
    ok(db.collection(name).load());
    db.collection(name).find(json!({})).sort("_id")
}

#[track_caller]
fn rows(cursor: &Cursor) -> Value {
    json!(cursor.all().unwrap())
}

#[track_caller]
fn watch(cursor: Cursor) -> Live {
    cursor.debounce(Duration::ZERO).live().unwrap()
}

fn latest(live: &mut Live) -> Value {
    while live.try_recv().is_some() {}
    json!(live.rows())
}
