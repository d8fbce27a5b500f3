//! One heavy request harms nobody else.

use std::any::Any;
use std::sync::Arc;
use std::time::Duration;

use rilldb::{Database, Server, Value, block_on, json};
use tokio::runtime::{Builder, Runtime};
use tokio::sync::Notify;

use crate::client::{Http, url};
use crate::support::{Served, serve, soon};

pub fn rows(count: usize) -> impl Iterator<Item = Value> {
    (0..count).map(|id| json!({"id": id, "tags": Vec::from_iter(0..100)}))
}

/// It makes 70,000 tests of each of [`rows`], and matches the first only.
pub fn filter() -> Value {
    let misses = (100..800).map(|rest| json!({"tags": {"$mod": [1000, rest]}}));
    json!({"$or": Vec::from_iter(misses.chain([json!({"id": 0})]))})
}

/// Searching it takes minutes in a test build, which is longer than any test waits.
fn database() -> Database {
    let db = Database::memory();
    block_on(db.collection("rows").insert_many(rows(30_000))).unwrap();
    db
}

/// Each way to ask for a search.
enum Search {
    Http(&'static str),
    Events,
    Socket(Value),
}

fn searches() -> Vec<Search> {
    let ask = |op: &str, mut rest: Value| {
        (rest["ref"], rest["op"], rest["collection"]) = (1.into(), op.into(), "rows".into());
        Search::Socket(rest)
    };
    vec![
        Search::Http("GET"),
        Search::Http("PATCH"),
        Search::Http("DELETE"),
        Search::Events,
        ask("find", json!({"query": {"filter": filter()}})),
        ask("subscribe", json!({"query": {"filter": filter()}})),
        ask("subscribe", json!({"query": {"having": filter(), "count": true}})),
        ask("update", json!({"filter": filter(), "body": {"a": 1}})),
        ask("remove", json!({"filter": filter()})),
    ]
}

fn path() -> String {
    url("/api/rows", &[("filter", &filter().to_string())])
}

impl Search {
    /// Sends it, and gives the connection.
    async fn start(&self, server: Served) -> Box<dyn Any> {
        let (method, accept) = match self {
            Self::Http(method) => (*method, "*/*"),
            Self::Events => ("GET", "text/event-stream"),
            Self::Socket(message) => {
                let mut socket = server.socket().await;
                socket.send(message).await;
                return Box::new(socket);
            }
        };
        let mut http = Http::connect(server.0).await;
        let body = if method == "PATCH" { r#"{"a": 1}"# } else { "" };
        http.send(&format!("{method} {}", path()), &[("accept", accept)], body).await;
        Box::new(http)
    }

    async fn answer(&self, server: Served) -> Value {
        match self {
            Self::Http(method) => {
                server.send(&format!("{method} {}", path()), r#"{"a": 1}"#).await.json()
            }
            Self::Events => {
                let events = [("accept", "text/event-stream")];
                server.with(&format!("GET {}", path()), &events, "").await.json()
            }
            Self::Socket(message) => soon(server.socket().await.ask(message)).await,
        }
    }
}

/// A runtime with this many threads for requests, and a signal that the first request has one.
fn runtime(threads: usize) -> (Runtime, Arc<Notify>) {
    let started = Arc::new(Notify::new());
    let signal = Arc::clone(&started);
    let mut builder = Builder::new_current_thread();
    builder.enable_all().max_blocking_threads(threads).on_thread_start(move || signal.notify_one());
    (builder.build().unwrap(), started)
}

#[tokio::test]
async fn a_search_over_its_budget_is_refused_and_writes_nothing() {
    let db = database();
    let seq = db.seq();
    let server = serve(Server::new(db.clone()).max_query_time(Duration::from_millis(20))).await;
    for search in searches() {
        let error = &search.answer(server).await["error"];
        assert_eq!((&error["status"], &error["kind"]), (&json!(413), &json!("limit")), "{error}");
        assert!(error["message"].as_str().unwrap().contains("--max-query-time"));
    }
    assert_eq!(db.seq(), seq);
    assert_eq!(server.send("PATCH /api/rows/1", json!({"a": 1})).await.status, 200);
}

#[test]
fn a_search_stops_when_its_client_leaves() {
    let db = database();
    let unlimited = Server::new(db.clone()).max_query_time(Duration::MAX);
    for search in searches() {
        // With one thread, the next request is answered only once the search has stopped.
        let (runtime, started) = runtime(1);
        runtime.block_on(async {
            let server = serve(unlimited.clone()).await;
            let client = search.start(server).await;
            soon(started.notified()).await;
            drop(client);
            let first = server.get("/api/rows/0", &[]).await;
            assert_eq!((first.status, first.json().get("a")), (200, None));
        });
    }
}

#[test]
fn writers_readers_and_subscribers_go_on_beside_a_search() {
    let db = database();
    let unlimited = Server::new(db.clone()).max_query_time(Duration::MAX);
    for search in searches() {
        let (runtime, started) = runtime(8);
        runtime.block_on(async {
            let server = serve(unlimited.clone()).await;
            let _client = search.start(server).await;
            soon(started.notified()).await;
            let mut events = server.listen("/api/rows/1").await.unwrap();
            soon(events.event()).await.unwrap();
            for line in ["PATCH /api/rows/1", "PATCH /api/rows?id=1"].repeat(3) {
                assert_eq!(server.send(line, json!({"$inc": {"n": 1}})).await.status, 200);
                assert_eq!(soon(events.event()).await.unwrap()["diffs"][0]["op"], "update");
            }
            // Had the search ended, it would have changed this row.
            let first = server.get("/api/rows/0", &[]).await;
            assert_eq!((first.status, first.json().get("a")), (200, None));
        });
    }
}

/// One row, on which [`misses`] take hours in a test build.
fn one_long_row() -> Database {
    let db = Database::memory();
    let items = Vec::from_iter((0..100_000).map(|n| json!({"a": n})));
    block_on(db.collection("rows").insert(json!({"id": 1, "items": items}))).unwrap();
    db
}

fn misses(path: &str) -> Value {
    json!({"$or": Vec::from_iter((0..20_000).map(|n| json!({path: {"$lt": -n}})))})
}

#[tokio::test]
async fn the_work_on_one_row_is_limited_too() {
    let db = one_long_row();
    let seq = db.seq();
    let server = serve(Server::new(db.clone()).max_query_time(Duration::from_millis(20))).await;
    let mut socket = server.socket().await;
    for mut request in [
        json!({"op": "find", "query": {"filter": misses("items.a")}}),
        json!({"op": "remove", "filter": misses("items.a")}),
        json!({"op": "update", "id": 1, "body": {"$pull": {"items": misses("a")}}}),
    ] {
        (request["ref"], request["collection"]) = (1.into(), "rows".into());
        assert_eq!(soon(socket.ask(&request)).await["error"]["status"], 413);
    }
    assert_eq!(db.seq(), seq);
}

#[tokio::test]
async fn a_request_may_build_only_so_many_bytes() {
    let db = Database::memory();
    db.collection("rows").insert(json!({"id": 1, "t": "x".repeat(500_000)})).await.unwrap();
    let server = serve(Server::new(db).max_query_time(Duration::MAX)).await;
    let copies = |count| Value::from_iter((0..count).map(|n| (format!("a{n}"), "$t"))).to_string();
    assert_eq!(server.get("/api/rows", &[("project", &copies(3))]).await.status, 200);
    server.get("/api/rows", &[("project", &copies(300))]).await.assert_error(413, "bytes");
}
