use std::time::Duration;

use rilldb::{Database, Durability, Options, Server, Value, json};

use crate::client::{Http, apply, url};
use crate::support::{ANY_PORT, Served, sample, serve, served_sample, soon};

async fn event_where(stream: &mut Http, test: impl Fn(&Value) -> bool) -> Value {
    loop {
        let event = soon(stream.event()).await.expect("the stream ended");
        if test(&event) {
            return event;
        }
    }
}

#[tokio::test]
async fn events_are_the_frames_of_the_library() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("db.json");
    // Rows without ids, and enough of them for the first frame to come in pieces.
    let rows: Vec<_> = (0..3000).map(|n| json!({"n": n, "text": "line\nbreak"})).collect();
    std::fs::write(&path, json!({"rows": rows}).to_string()).unwrap();
    let db = Database::open(&path).await.unwrap();
    let rows = db.collection("rows");
    let mut live = rows.find(json!({})).sort("n").debounce(Duration::ZERO).live().unwrap();
    let mut stream = serve(Server::new(db)).await.listen("/api/rows?sort=n").await.unwrap();

    let mut compare = async || assert_eq!(soon(stream.event()).await, Some(json!(live.try_recv())));
    compare().await;
    rows.insert(json!({"n": -1})).await.unwrap();
    compare().await;
    rows.update_one(json!({"n": 5}), json!({"$set": {"n": 5000}})).await.unwrap();
    compare().await;
    rows.remove_many(json!({"n": {"$lt": 2}})).await.unwrap();
    compare().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn under_random_writes_both_transports_end_with_the_rows_of_the_query() {
    let db = Database::memory();
    let (items, server) = (db.collection("items"), serve(Server::new(db)).await);
    let path =
        url("/api/items", &[("filter", r#"{"n":{"$gt":20}}"#), ("sort", "-n"), ("limit", "8")]);
    let (mut stream, mut socket) = (server.listen(&path).await.unwrap(), server.socket().await);
    let query = json!({"filter": {"n": {"$gt": 20}}, "sort": "-n", "limit": 8, "debounce": 0});
    socket.send(json!({"ref": 1, "op": "subscribe", "collection": "items", "query": query})).await;

    let mut random = fastrand::Rng::with_seed(8);
    for _ in 0..300 {
        let (id, n) = (random.u8(..20), random.u8(..60));
        let method = if random.u8(..4) == 0 { "DELETE" } else { "PUT" };
        let flag = if method == "PUT" { "?upsert" } else { "" };
        server.send(&format!("{method} /api/items/{id}{flag}"), json!({"n": n})).await;
    }
    items.insert(json!({"_id": "last", "n": 99})).await.unwrap();

    let expected = server.send(&format!("GET {path}"), "").await.json();
    let is_behind = |rows: &[Value]| rows.first().is_none_or(|row| row["n"] != 99);
    let (mut by_events, mut by_socket) = (Vec::new(), Vec::new());
    while is_behind(&by_events) {
        apply(&mut by_events, &soon(stream.event()).await.unwrap());
    }
    while is_behind(&by_socket) {
        apply(&mut by_socket, &soon(socket.next()).await.unwrap());
    }
    assert_eq!((json!(by_events), json!(by_socket)), (expected.clone(), expected));
}

#[tokio::test]
async fn a_count_and_a_single_document_can_be_live() {
    let (_, server) = served_sample().await;
    let mut count = server.listen("/api/todos?count&done=false").await.unwrap();
    let mut one = server.listen("/api/todos/1").await.unwrap();
    assert_eq!(soon(count.event()).await, Some(json!({"count": 2})));
    assert_eq!(soon(one.event()).await.unwrap()["diffs"][0]["rows"][0]["title"], "Tidy");

    server.send("PATCH /api/todos/1", json!({"done": true})).await;
    assert_eq!(soon(count.event()).await, Some(json!({"count": 1})));
    assert_eq!(soon(one.event()).await.unwrap()["diffs"][0]["row"]["done"], true);
    assert_eq!(server.listen("/api/todos?filter=3").await.err(), Some(400));
}

#[tokio::test]
async fn closing_the_database_ends_streams_with_the_reason() {
    let (db, server) = served_sample().await;
    let streams = [server.listen("/api/todos").await, server.listen("/status").await];
    db.close().await.unwrap();
    for mut stream in streams.map(Result::unwrap) {
        let last = event_where(&mut stream, |event| event["error"].is_object()).await;
        assert_eq!((&last["error"]["kind"], soon(stream.event()).await), (&json!("closed"), None));
    }
}

#[tokio::test]
async fn stopping_the_server_ends_streams_and_sockets() {
    let bound = Server::new(sample().await).bind(ANY_PORT.into()).await.unwrap();
    let (server, (stop, stopped)) =
        (Served(bound.address()), tokio::sync::oneshot::channel::<()>());
    let running = tokio::spawn(bound.run(async { drop(stopped.await) }));
    let (mut stream, mut socket) =
        (server.listen("/api/todos").await.unwrap(), server.socket().await);
    assert!(soon(stream.event()).await.is_some());

    drop(stop);
    assert_eq!((soon(stream.event()).await, soon(socket.next()).await), (None, None));
    soon(running).await.unwrap();
}

#[tokio::test]
async fn the_status_tells_of_a_typo_with_its_line_and_of_a_conflict() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("db.json");
    let text = |value: &str| format!("{{\"todos\": [\n{{\"id\": 1, \"a\": {value}}}\n]}}");
    std::fs::write(&path, text("1")).unwrap();
    let db = Options::new().durability(Durability::Manual).open(&path).await.unwrap();
    let server = serve(Server::new(db)).await;
    let mut status = server.listen("/status").await.unwrap();
    server.send("PATCH /api/todos/1", json!({"a": 2})).await;

    std::fs::write(&path, text("oops")).unwrap();
    let broken = event_where(&mut status, |status| status["problem"]["line"] == 2).await;
    assert_eq!(broken["problem"]["file"], "db.json");
    server.send("POST /save", "").await.assert_error(409, "db.json");

    std::fs::write(&path, text("3")).unwrap();
    let conflict = |status: &Value| {
        status["notices"]
            .as_array()
            .unwrap()
            .iter()
            .find(|notice| notice["kind"] == "conflict")
            .cloned()
    };
    event_where(&mut status, |status| status["problem"].is_null() && conflict(status).is_some())
        .await;
    let seen_later = conflict(&server.get("/status", &[]).await.json()).unwrap();
    assert_eq!((&seen_later["collection"], &seen_later["id"]), (&json!("todos"), &json!(1)));
}
