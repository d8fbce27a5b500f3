//! What every storage must do. Only the collection `docs` is used unless there is room for more.

use rilldb::{Database, Error, ErrorKind, Ids, Index, Model, Options, Value, json};

use super::custom::Shelf;
use super::{everything, latest, ok, refused, rows, wait_until, watch};

/// One place for data, which is empty at first.
pub struct Place {
    /// `None` for memory, where a second open finds nothing.
    pub open: Option<Box<dyn Fn(Options) -> Database>>,
    /// Whether it can hold several collections, and values.
    pub has_room: bool,
}

impl Place {
    fn open_with(&self, options: Options) -> Database {
        match &self.open {
            Some(open) => open(options),
            None => ok(options.memory()),
        }
    }

    fn open(&self) -> Database {
        self.open_with(Options::new())
    }

    fn reopen(&self, db: Database) -> Database {
        if self.open.is_none() {
            return db;
        }
        ok(db.close());
        self.open()
    }

    /// Another user of the same data.
    fn beside(&self, db: &Database) -> Database {
        if self.open.is_some() { self.open() } else { db.clone() }
    }
}

fn file(name: &'static str, has_room: bool, choose: fn(Options) -> Options) -> Place {
    let folder = tempfile::tempdir().unwrap();
    let open = move |options| ok(choose(options).open(folder.path().join(name)));
    Place { open: Some(Box::new(open)), has_room }
}

fn writes_of_every_kind_are_there_after_reopening(place: Place) {
    let db = place.open();
    let docs = db.collection("docs");
    let odd = json!({"_id": "odd", "k": "É/..", "text": "a\n\"b\" 😀", "no": null, "yes": "true",
        "numbers": [0.1, -1, 1e300, i64::MAX], "nested": {"a.b": [[], {}]}});
    ok(docs.insert_many([
        json!({"_id": "a", "k": 1, "n": 1}),
        json!({"_id": "b", "k": 1}),
        odd.clone(),
    ]));
    ok(docs.update_one(json!({"_id": "a"}), json!({"$inc": {"n": 2}, "$set": {"k": 2}})));
    ok(docs.update_one(json!({"_id": "c"}), json!({"$push": {"tags": "x"}})).upsert());
    ok(docs.remove_one(json!({"_id": "b"})));
    let expected = json!([{"_id": "a", "k": 2, "n": 3}, {"_id": "c", "tags": ["x"]}, odd]);
    assert_eq!(rows(&everything(&db, "docs")), expected);
    assert_eq!(rows(&everything(&place.reopen(db), "docs")), expected);
}

fn a_failed_write_leaves_nothing(place: Place) {
    let db = place.open();
    let docs = db.collection("docs");
    ok(docs.create_index(Index::on("mail").unique()));
    ok(docs.insert(json!({"_id": "a", "k": 1, "mail": "x"})));
    for twin in [json!({"_id": "a", "k": 2}), json!({"_id": "c", "k": 3, "mail": "x"})] {
        let batch = [json!({"_id": "b", "k": 2, "mail": "y"}), twin];
        assert_eq!(refused(docs.insert_many(batch)).kind(), ErrorKind::Duplicate);
    }
    refused(db.transaction(|tx| {
        tx.collection("docs").remove_many(json!({}))?;
        Err::<(), _>(Error::custom("no"))
    }));
    let kept = rows(&everything(&place.reopen(db), "docs"));
    assert_eq!(kept, json!([{"_id": "a", "k": 1, "mail": "x"}]));
}

fn anothers_transaction_arrives_as_one_commit(place: Place) {
    let db = place.open();
    ok(db.collection("docs").insert(json!({"_id": "a", "k": 1, "n": 10})));
    let other = place.beside(&db);
    let (mut live, mut changes) = (watch(everything(&other, "docs")), other.changes());
    ok(db.transaction(|tx| {
        tx.collection("docs").update_one(json!({"_id": "a"}), json!({"$inc": {"n": -4}}))?;
        tx.collection("docs").insert(json!({"_id": "b", "k": 2, "n": 4}))
    }));
    let expected = json!([{"_id": "a", "k": 1, "n": 6}, {"_id": "b", "k": 2, "n": 4}]);
    wait_until(|| latest(&mut live) == expected);
    ok(other.reload());
    assert_eq!(changes.try_recv().unwrap().unwrap().changes().len(), 2);
    assert!(changes.try_recv().is_none());
}

fn increments_from_two_writers_add_up(place: Place) {
    let db = place.open();
    let both = [place.beside(&db), db];
    std::thread::scope(|scope| {
        for db in &both {
            let (docs, filter) = (db.collection("docs"), json!({"_id": "n", "k": 1}));
            scope.spawn(move || {
                (0..25).for_each(|_| {
                    _ = ok(docs.update_one(&filter, json!({"$inc": {"n": 1}})).upsert())
                });
            });
        }
    });
    for db in &both {
        wait_until(|| rows(&everything(db, "docs")) == json!([{"_id": "n", "k": 1, "n": 50}]));
    }
}

fn live_cursors_follow_random_writes_as_in_memory(place: Place) {
    let (model, db, mut random) = (Database::memory(), place.open(), fastrand::Rng::with_seed(9));
    let both = [place.beside(&db), db];
    let top = |db: &Database| {
        ok(db.collection("docs").load());
        db.collection("docs").find(json!({"k": {"$in": [0, 1]}})).sort("-n,_id").limit(4)
    };
    let mut lives = both.each_ref().map(|db| watch(top(db)));
    for _ in 0..80 {
        let (id, key) =
            (json!({"_id": format!("d{}", random.u8(..12))}), json!({"k": random.u8(..4)}));
        let (choice, set) =
            (random.u8(..6), json!({"$set": {"k": random.u8(..4), "n": random.u8(..)}}));
        let written =
            [&model, &both[random.usize(..2)]].map(|db| match (choice, db.collection("docs")) {
                (0, docs) => ok(docs.remove_one(&id)),
                (1, docs) => ok(docs.update_many(&key, json!({"$inc": {"n": 7}}))),
                (_, docs) => ok(docs.update_one(&id, &set).upsert()),
            });
        assert_eq!(written[0].matched(), written[1].matched());
    }
    for live in &mut lives {
        wait_until(|| latest(live) == rows(&top(&model)));
    }
    let [other, db] = both;
    drop((other, lives));
    assert_eq!(rows(&everything(&place.reopen(db), "docs")), rows(&everything(&model, "docs")));
}

fn collections_and_values_come_and_go(place: Place) {
    let db = place.open();
    ok(db.collection("docs").insert_many([json!({"_id": "a", "k": 1}), json!({"_id": "b"})]));
    if !place.has_room {
        return assert_eq!(
            refused(db.collection("more").insert(json!({}))).kind(),
            ErrorKind::Unsupported
        );
    }
    ok(db.transaction(|tx| {
        tx.create_collection("empty")?;
        tx.collection("doomed").insert(json!({}))?;
        tx.set_at("/settings", json!({"theme": "dark"}))
    }));
    ok(db.rename_collection("docs", "moved"));
    assert!(ok(db.drop_collection("doomed")));
    let db = place.reopen(db);
    assert_eq!(db.at("/settings/theme").get::<Value>().unwrap(), Some(json!("dark")));
    assert_eq!(db.collections().unwrap(), ["empty", "moved"]);
    ok(db.rename_collection("moved", "docs"));
    let docs = rows(&everything(&place.reopen(db), "docs"));
    assert_eq!(docs, json!([{"_id": "a", "k": 1}, {"_id": "b"}]));
}

fn defaults_migrations_and_counters_are_kept(place: Place) {
    if !place.has_room || place.open.is_none() {
        return;
    }
    let first = Options::new().defaults(json!({"docs": [{"_id": 1, "k": 1, "n": 1}]}));
    ok(place.open_with(first.clone()).close());
    let later = first.model("docs", Model::new().ids(Ids::counting())).migration(1, |tx| {
        tx.collection("docs").update_many(json!({}), json!({"$inc": {"n": 1}})).map(drop)
    });
    for expected in [2, 3] {
        let db = place.open_with(later.clone());
        let id = ok(db.collection("docs").insert(json!({"k": 2})));
        assert_eq!(id.as_i64(), Some(expected));
        ok(db.collection("docs").remove_one(id));
        assert_eq!(rows(&everything(&db, "docs")), json!([{"_id": 1, "k": 1, "n": 2}]));
        ok(db.close());
    }
}

fn a_reader_and_a_closed_database_refuse_writes(place: Place) {
    let reader = place.open_with(Options::new().read_only(true));
    assert_eq!(refused(reader.collection("docs").insert(json!({}))).kind(), ErrorKind::ReadOnly);
    let db = place.open();
    let docs = db.collection("docs");
    ok(db.close());
    assert_eq!(refused(docs.insert(json!({}))).kind(), ErrorKind::Closed);
}

macro_rules! suite {
    ($($(#[$condition:meta])* $storage:ident $(#[$mark:meta])* => $place:expr;)*) => {$(
        $(#[$condition])*
        mod $storage {
            use super::*;
            suite!(@tests [$(#[$mark])*] $place;
                writes_of_every_kind_are_there_after_reopening a_failed_write_leaves_nothing
                anothers_transaction_arrives_as_one_commit increments_from_two_writers_add_up
                live_cursors_follow_random_writes_as_in_memory collections_and_values_come_and_go
                defaults_migrations_and_counters_are_kept a_reader_and_a_closed_database_refuse_writes);
        }
    )*};
    (@tests $marks:tt $place:expr; $($test:ident)*) => {$(suite!(@test $marks $place; $test);)*};
    (@test [$(#[$mark:meta])*] $place:expr; $test:ident) => {
        #[test]
        $(#[$mark])*
        fn $test() {
            super::$test($place);
        }
    };
}

suite! {
    memory => Place { open: None, has_room: true };
    json_file => file("db.json", true, |options| options);
    lines => file("docs.jsonl", false, |options| options);
    folder => file("db/", true, |options| options);
    folder_without_memory => file("db/", true, |options| options.memory_budget(0));
    split_folder => file("db/", true, |options| options.split("docs", "k"));
    split_folder_without_memory => file("db/", true, |options| options.split("docs", "k").memory_budget(0));
    #[cfg(feature = "yaml")]
    yaml => file("db.yaml", true, |options| options);
    #[cfg(feature = "gzip")]
    gzip => file("db.json.gz", true, |options| options);
    #[cfg(feature = "encryption")]
    encrypted => file("db.json", true, |options| options.key([7; 32]));
    custom => {
        let shelf = Shelf::default();
        Place { open: Some(Box::new(move |options| shelf.open(options))), has_room: true }
    };
    #[cfg(feature = "mongodb")]
    mongodb #[ignore = "needs a mongod in RILLDB_MONGOD; run .ci/mongodb"] => {
        let set = crate::storage::mongodb::ReplicaSet::start(1);
        Place { open: Some(Box::new(move |options| ok(options.open(set.url())))), has_room: true }
    };
}
