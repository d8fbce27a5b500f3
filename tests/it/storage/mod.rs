//! The same behaviour in every storage, and what is particular to each.

pub mod custom;
#[cfg(feature = "mongodb")]
mod mongodb;
mod races;
mod split;
mod suite;

use std::time::Duration;

use rilldb::{Cursor, Database, Live, NoticeKind, Notices, Value, json};

use crate::support::{assert_says, ok, refused, wait_until};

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
