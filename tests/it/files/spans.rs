//! What an application's `tracing` subscriber is told.

use std::collections::BTreeSet;
use std::sync::Mutex;

use tracing::span::{Attributes, Id, Record};
use tracing::{Event, Metadata, Subscriber};

use super::*;

static SEEN: Mutex<BTreeSet<&str>> = Mutex::new(BTreeSet::new());

struct Names;

impl Subscriber for Names {
    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        metadata.is_span() && metadata.target().starts_with("rilldb")
    }

    fn new_span(&self, span: &Attributes<'_>) -> Id {
        SEEN.lock().unwrap().insert(span.metadata().name());
        Id::from_u64(1)
    }

    fn record(&self, _: &Id, _: &Record<'_>) {}
    fn record_follows_from(&self, _: &Id, _: &Id) {}
    fn event(&self, _: &Event<'_>) {}
    fn enter(&self, _: &Id) {}
    fn exit(&self, _: &Id) {}
}

#[test]
fn reads_writes_saves_and_reloads_are_spans() {
    // Global, because saves and reloads run on other threads.
    tracing::subscriber::set_global_default(Names).unwrap();
    let file = Scratch::new("t.json", "[]");
    let db = file.open_still();
    block_on(db.collection("t").insert(json!({"id": 1}))).unwrap();
    block_on(db.save()).unwrap();
    file.write_settled(r#"[{"id": 2}]"#);
    block_on(db.reload()).unwrap();
    assert_eq!(rows(&db, "t"), json!([{"id": 2}]));
    let seen = SEEN.lock().unwrap().clone();
    assert!(seen.is_superset(&["open", "read", "commit", "save", "reload"].into()), "{seen:?}");
}
