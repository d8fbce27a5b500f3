//! What the core promises, on each storage that a browser has.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use futures::StreamExt;
use futures::channel::mpsc;
use futures::future::{join, join_all};
use gloo_timers::future::TimeoutFuture;
use rilldb::{
    Budget, Collection, Database, Error, ErrorKind, Ids, Index, Model, NoticeKind, OnDelete,
    Options, Origin, Outside, PendingCommit, Result, Storage, Stored, Value, json,
};
use wasm_bindgen::prelude::*;

use crate::thrown;

struct Place {
    storage: String,
    name: String,
}

impl Place {
    async fn open(&self) -> Result<Database> {
        self.open_with(Options::new()).await
    }

    async fn open_with(&self, options: Options) -> Result<Database> {
        match self.storage.as_str() {
            "memory" => options.memory().await,
            "custom" => options.open_storage(Text::default()).await,
            _ => options.open_indexed_db(&self.name).await,
        }
    }
}

#[derive(Clone, Default)]
struct Text(Arc<Mutex<(String, Option<Outside>)>>);

impl Storage for Text {
    fn load(&mut self) -> Result<Stored> {
        Stored::from_json(&self.0.lock().unwrap().0)
    }

    fn store(&mut self, commit: &PendingCommit<'_>) -> Result<()> {
        self.0.lock().unwrap().0 = commit.to_json();
        Ok(())
    }

    fn watch(&mut self, outside: Outside) -> Result<()> {
        self.0.lock().unwrap().1 = Some(outside);
        Ok(())
    }
}

macro_rules! promises {
    ($($name:ident,)*) => {
        #[wasm_bindgen]
        pub fn promises() -> Vec<String> {
            vec![$(stringify!($name).to_owned()),*]
        }

        #[wasm_bindgen]
        pub async fn check(promise: String, storage: String) -> std::result::Result<(), JsError> {
            let place = Place { name: promise.clone(), storage };
            match promise.as_str() {
                $(stringify!($name) => $name(&place).await.map_err(thrown),)*
                _ => panic!("no promise {promise}"),
            }
        }
    };
}

promises! {
    a_debounced_cursor_gets_the_last_state_from_its_timer,
    observers_and_wake_callbacks_are_called,
    writes_happen_in_the_order_in_which_they_were_started,
    a_failed_transaction_leaves_nothing,
    an_unpolled_transaction_lets_later_writes_go_first,
    a_dropped_write_commits_whole_and_holds_up_nobody,
    models_apply,
    a_new_unique_index_sees_the_write_that_is_under_way,
    documents_expire,
    close_waits_for_hooks_and_their_writes,
    a_slow_hook_holds_writes_back_and_misses_none,
    close_ends_streams_and_refuses_writes,
    too_many_detached_writes_fail_rather_than_block,
    a_budget_stops_a_query,
    a_large_collection_is_scanned_and_indexed,
    regular_expressions_mean_what_they_do_elsewhere,
    a_search_takes_its_words_from_the_browser,
    files_are_refused,
    a_custom_storage_reports_outside_changes,
}

fn count(collection: &Collection) -> usize {
    collection.find(json!({})).count().unwrap()
}

async fn until(condition: impl Fn() -> bool) {
    while !condition() {
        TimeoutFuture::new(5).await;
    }
}

async fn a_debounced_cursor_gets_the_last_state_from_its_timer(place: &Place) -> Result<()> {
    let items = place.open().await?.collection("items");
    let mut live = items.find(json!({})).sort("-n").debounce(Duration::from_millis(200)).live()?;
    let mut forever = items.find(json!({})).debounce(Duration::MAX).live()?;
    forever.recv().await;
    let read = async {
        while live.rows().len() < 5 {
            live.recv().await.unwrap();
        }
    };
    let writes = (0..5).map(|n| items.insert(json!({"n": n})).into_future());
    join(read, join_all(writes)).await;
    assert_eq!(live.rows(), items.find(json!({})).sort("-n").all()?);
    forever.try_recv();
    items.insert(json!({})).await?;
    assert!(forever.try_recv().is_none());
    Ok(())
}

async fn observers_and_wake_callbacks_are_called(place: &Place) -> Result<()> {
    let items = place.open().await?.collection("items");
    let (send, mut lengths) = mpsc::unbounded();
    let observer = items.find(json!({})).observe(move |_, rows| {
        send.unbounded_send(rows.len()).unwrap();
    })?;
    assert_eq!(lengths.next().await, Some(0));
    let mut total = items.find(json!({})).live_count()?;
    total.try_recv();
    let wakes = Arc::new(AtomicUsize::new(0));
    let woken = Arc::clone(&wakes);
    total.wake_with(move || _ = woken.fetch_add(1, Relaxed));

    items.insert(json!({})).await?;
    assert_eq!(wakes.load(Relaxed), 1);
    assert_eq!(total.try_recv(), Some(1));
    assert_eq!(lengths.next().await, Some(1));
    drop(observer);
    assert_eq!(lengths.next().await, None);
    Ok(())
}

async fn writes_happen_in_the_order_in_which_they_were_started(place: &Place) -> Result<()> {
    let db = place.open().await?;
    let mut notices = db.notices();
    db.at("/order").set([0]).detach();
    db.at("/order").append(1).detach();
    db.collection("order").insert(json!({})).detach();
    db.transaction(|tx| {
        assert_eq!(tx.get_at::<Value>("/order")?, Some(json!([0, 1])));
        db.at("/order").append(3).detach();
        tx.set_at("/order", [0, 1, 2])
    })
    .await?;
    db.at("/order").append(4).await?;
    assert_eq!(db.at("/order").get::<Value>()?, Some(json!([0, 1, 2, 3, 4])));
    assert_eq!(notices.try_recv().map(|notice| notice.kind()), Some(NoticeKind::WriteFailed));
    Ok(())
}

async fn a_failed_transaction_leaves_nothing(place: &Place) -> Result<()> {
    let db = place.open().await?;
    let items = db.collection("items");
    let refused = db.transaction(|tx| {
        tx.collection("items").insert(json!({}))?;
        let inner = pin!(items.insert(json!({})).into_future());
        match inner.poll(&mut Context::from_waker(Waker::noop())) {
            Poll::Ready(outcome) => outcome,
            Poll::Pending => Err(Error::custom("it waits for its own caller")),
        }
    });
    assert_eq!(refused.await.unwrap_err().kind(), ErrorKind::Reentrant);
    items.insert(json!({})).await?;
    assert_eq!((count(&items), db.seq()), (1, 1));
    Ok(())
}

async fn an_unpolled_transaction_lets_later_writes_go_first(place: &Place) -> Result<()> {
    let db = place.open().await?;
    db.at("/n").set(1).detach();
    let mut idle = pin!(db.transaction(|tx| tx.get_at::<i32>("/n")));
    assert!(poll_fn(|context| Poll::Ready(idle.as_mut().poll(context))).await.is_pending());
    db.at("/n").set(2).await?;
    assert_eq!(idle.await?, Some(2));
    Ok(())
}

async fn a_dropped_write_commits_whole_and_holds_up_nobody(place: &Place) -> Result<()> {
    let items = place.open().await?.collection("items");
    let write = items.insert_many([json!({}), json!({})]).into_future();
    let _ = pin!(write).poll(&mut Context::from_waker(Waker::noop()));
    items.insert(json!({})).await?;
    assert_eq!(count(&items), 3);
    Ok(())
}

async fn models_apply(place: &Place) -> Result<()> {
    let users = Model::new().ids(Ids::snowflake(1)).timestamps("created", "updated");
    let posts = Model::new().ids(Ids::short()).reference("by", "users", OnDelete::Cascade);
    let db = place.open_with(Options::new().model("users", users).model("posts", posts)).await?;
    let (users, posts) = (db.collection("users"), db.collection("posts"));
    let before = js_sys::Date::now() as i64;
    let ann = users.insert(json!({"name": "Änn"})).await?;
    let named = json!({"name": {"$regex": "^änn$", "$options": "i"}});
    users.update_one(named, json!({"$currentDate": {"seen": true}})).await?;
    let stored = users.get(ann.clone())?.unwrap();
    for field in ["created", "updated", "seen"] {
        let time = stored.get(field).and_then(|date| date.as_date_millis()).unwrap();
        assert!((before..=js_sys::Date::now() as i64).contains(&time), "{field}");
    }
    let orphan = posts.insert(json!({"by": 1})).await;
    assert_eq!(orphan.unwrap_err().kind(), ErrorKind::Validation);
    posts.insert(json!({"by": ann})).await?;
    users.clear().await?;
    assert_eq!(count(&posts), 0);
    Ok(())
}

async fn a_new_unique_index_sees_the_write_that_is_under_way(place: &Place) -> Result<()> {
    let items = place.open().await?.collection("items");
    items.insert(json!({"n": 1})).await?;
    let index = items.create_index(Index::on("n").unique()).into_future();
    let (index, twin) = join(index, items.insert(json!({"n": 1})).into_future()).await;
    assert_ne!(index.is_ok(), twin.is_ok());
    Ok(())
}

async fn documents_expire(place: &Place) -> Result<()> {
    let model = Model::new()
        .timestamps("created", "updated")
        .index(Index::on("created").expire_after(Duration::from_millis(50)));
    let db = place.open_with(Options::new().model("items", model)).await?;
    let mut changes = db.changes();
    db.collection("items").insert(json!({})).await?;
    assert_eq!(changes.next().await.unwrap().unwrap().origin(), Origin::Local);
    assert_eq!(changes.next().await.unwrap().unwrap().origin(), Origin::Expiry);
    assert_eq!(count(&db.collection("items")), 0);
    Ok(())
}

async fn close_waits_for_hooks_and_their_writes(place: &Place) -> Result<()> {
    let db = place.open().await?;
    let audit = db.collection("audit");
    let log = audit.clone();
    let _hook = db.on_commit(move |commit| {
        let log = log.clone();
        async move {
            if commit.changes()[0].collection() == "items" {
                log.insert(json!({"seq": commit.seq()})).await?;
            }
            Ok(())
        }
    })?;
    for _ in 0..10 {
        db.collection("items").insert(json!({})).detach();
    }
    db.close().await?;
    assert_eq!(count(&audit), 10);
    Ok(())
}

async fn a_slow_hook_holds_writes_back_and_misses_none(place: &Place) -> Result<()> {
    let db = place.open().await?;
    let seen = Arc::new(AtomicUsize::new(0));
    let (counter, gate) = (Arc::clone(&seen), Arc::new(futures::lock::Mutex::new(())));
    let shut = Arc::clone(&gate).lock_owned().await;
    let _hook = db.on_commit(move |_| {
        let (counter, gate) = (Arc::clone(&counter), Arc::clone(&gate));
        async move {
            drop(gate.lock().await);
            counter.fetch_add(1, Relaxed);
            Ok(())
        }
    })?;
    for n in 0..1030 {
        db.at("/n").set(n).detach();
    }
    until(|| db.seq() >= 1024).await;
    assert_eq!(db.seq(), 1024);
    drop(shut);
    db.close().await?;
    assert_eq!(seen.load(Relaxed), 1030);
    Ok(())
}

async fn close_ends_streams_and_refuses_writes(place: &Place) -> Result<()> {
    let db = place.open().await?;
    let items = db.collection("items");
    let (changes, mut live) = (db.changes(), items.find(json!({})).live()?);
    items.insert(json!({})).detach();
    let (first, second) = join(db.clone().close(), db.clone().close()).await;
    first.and(second)?;
    assert_eq!(changes.count().await, 1);
    while live.recv().await.is_some() {}
    assert_eq!(live.rows().len(), 1);
    assert_eq!(items.insert(json!({})).await.unwrap_err().kind(), ErrorKind::Closed);
    assert_eq!(db.transaction(|_| Ok(())).await.unwrap_err().kind(), ErrorKind::Closed);

    // Dropping the last handle closes too, once its writes are done.
    let db = place.open().await?;
    let changes = db.changes();
    db.at("/n").set(1).detach();
    drop(db);
    assert_eq!(changes.count().await, 1);
    Ok(())
}

async fn too_many_detached_writes_fail_rather_than_block(place: &Place) -> Result<()> {
    // Each is refused when its turn comes, which spares storing them.
    let db = place.open_with(Options::new().read_only(true)).await?;
    let mut notices = db.notices();
    let large: rilldb::Document = json!({"text": "x".repeat(1 << 20)}).try_into()?;
    for _ in 0..82 {
        db.collection("items").insert(&large).detach();
    }
    let notice = notices.try_recv().unwrap();
    assert_eq!(notice.error().map(Error::kind), Some(ErrorKind::Busy));
    db.close().await
}

async fn a_budget_stops_a_query(place: &Place) -> Result<()> {
    let items = place.open().await?.collection("items");
    items.insert_many((0..500).map(|n| json!({"n": n}))).await?;
    let slow = rilldb::Filter::matching(|_| {
        let start = js_sys::Date::now();
        while js_sys::Date::now() < start + 1.0 {}
        true
    });
    let counted = items.find(slow).budget(&Budget::new(Duration::from_millis(5))).all();
    assert_eq!(counted.unwrap_err().kind(), ErrorKind::OverBudget);
    Ok(())
}

async fn a_large_collection_is_scanned_and_indexed(place: &Place) -> Result<()> {
    // Enough that a count would take a second thread, if there were one.
    const ROWS: usize = 33_000;
    let items = place.open().await?.collection("items");
    items.insert_many((0..ROWS).map(|n| json!({"_id": n, "n": n % 100}))).await?;
    let sevens = items.find(json!({"n": 7}));
    for _ in 0..10 {
        assert_eq!(sevens.count()?, ROWS / 100);
    }
    until(|| sevens.explain().unwrap().indexes().len() == 1).await;
    assert_eq!(sevens.count()?, ROWS / 100);
    Ok(())
}

async fn regular_expressions_mean_what_they_do_elsewhere(place: &Place) -> Result<()> {
    let items = place.open().await?.collection("items");
    items.insert(json!({"text": "Ärger 42\nend"})).await?;
    let matches = |pattern: &str, options: &str| {
        items.find(json!({"text": {"$regex": pattern, "$options": options}})).exists()
    };
    for (pattern, option) in [("^ä", "i"), ("^end", "m"), ("2.e", "s"), (r"r \s \d{2}", "x")] {
        assert!(matches(pattern, option)? && !matches(pattern, "")?, "{pattern}");
    }
    assert!(matches(r"^.rger\b", "")?);
    assert!(matches(r"^\p{Lu}\p{Latin}+ \pN\P{L}", "")? && !matches(r"\p{Greek}", "")?);
    assert!(matches(r"^\p{Ll}", "i")? && !matches(r"^\p{Ll}", "")?);
    // An engine that backtracks would never finish.
    items.insert(json!({"text": "a".repeat(100)})).await?;
    assert!(!matches(r"^(a+)+\d", "")?);
    for (pattern, cause) in
        [("(", "unclosed"), ("(.{999}){999}", "bytes"), (r"\p{Elvish}", "Unicode")]
    {
        let error = matches(pattern, "").unwrap_err();
        assert!(error.to_string().contains(cause), "{error}");
    }
    let misspelt = items.find(json!({})).sort("text DESC").all().unwrap_err();
    assert!(misspelt.to_string().contains("write `-text`"), "{misspelt}");
    Ok(())
}

async fn a_search_takes_its_words_from_the_browser(place: &Place) -> Result<()> {
    let docs = place.open().await?.collection("docs");
    docs.insert(json!({"_id": 1, "text": "Zu\u{308}rich «Ёлка»—Москва 東京都 한국어"})).await?;
    for _ in 0..2 {
        let count = |text: &str| docs.find(json!({"$search": text})).count();
        assert_eq!([count("ZÜR елк моск 京都 한국")?, count("осква")?, count("국어")?], [1, 0, 0]);
        docs.create_index(Index::text("text")).await?;
    }
    Ok(())
}

async fn files_are_refused(place: &Place) -> Result<()> {
    let errors = [
        Database::open("db.json").await.unwrap_err(),
        Options::new().check("db.json").await.unwrap_err(),
        place.open().await?.backup("copy.json").await.unwrap_err(),
    ];
    for error in errors {
        assert_eq!(error.kind(), ErrorKind::Unsupported);
        assert!(error.to_string().contains(".json: a browser has no files"), "{error}");
    }
    Ok(())
}

async fn a_custom_storage_reports_outside_changes(_: &Place) -> Result<()> {
    let text = Text::default();
    let db = Options::new().open_storage(text.clone()).await?;
    let mut changes = db.changes();
    text.0.lock().unwrap().0 = r#"{"items": [{"id": 1}]}"#.to_owned();
    text.0.lock().unwrap().1.as_ref().unwrap().changed();
    assert_eq!(changes.next().await.unwrap().unwrap().origin(), Origin::Remote);
    assert_eq!(count(&db.collection("items")), 1);
    Ok(())
}
