//! `$now`, buckets, percentiles and `unwind` over each transport.

use std::time::{SystemTime, UNIX_EPOCH};

use rilldb::{Database, Server, json};

use crate::client::url;
use crate::support::{serve, soon};

#[tokio::test]
async fn a_time_query_is_answered_and_follows_the_clock_on_both_transports() {
    let db = Database::memory();
    let log = db.collection("log");
    log.insert(json!({"at": "2020-03-01T12:05:10Z", "ms": 10, "tags": ["x"]})).await.unwrap();
    let server = serve(Server::new(db.clone())).await;

    let filter = json!({"at": {"$lte": {"$now": "0s"}}});
    let group = json!({
        "by": "tags",
        "bucket": {"field": "at", "every": "1000y"},
        "percentile": {"p95": {"field": "ms", "p": 95}}
    });
    let (filter_text, group_text) = (filter.to_string(), group.to_string());
    let params = [("filter", &*filter_text), ("unwind", "tags"), ("group", &*group_text)];
    let row = |p95: u8| json!({"_id": {"at": "2000-01-01T00:00:00Z", "tags": "x"}, "p95": p95});
    assert_eq!(server.get("/api/log", &params).await.json(), json!([row(10)]));

    let mut stream = server.listen(&url("/api/log", &params)).await.unwrap();
    assert_eq!(soon(stream.event()).await.unwrap()["diffs"][0]["rows"], json!([row(10)]));
    let mut socket = server.socket().await;
    let query = json!({"filter": filter, "unwind": "tags", "group": group});
    let subscribe = json!({"ref": 1, "op": "subscribe", "collection": "log", "query": query});
    assert_eq!(socket.ask(subscribe).await["diffs"][0]["rows"], json!([row(10)]));

    let at = SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_secs_f64() + 0.3;
    log.insert(json!({"at": at, "ms": 70, "tags": ["x"]})).await.unwrap();
    for frame in [soon(stream.event()).await.unwrap(), soon(socket.next()).await.unwrap()] {
        assert_eq!(frame["diffs"], json!([{"op": "update", "index": 0, "row": row(70)}]));
        assert_eq!(frame["seq"], db.seq());
    }
}

#[tokio::test]
async fn a_mistake_in_a_time_query_is_a_bad_request() {
    let db = Database::memory();
    db.collection("log").insert(json!({"at": 0})).await.unwrap();
    let server = serve(Server::new(db)).await;
    let zone = r#"{"bucket": {"field": "at", "every": "1d", "zone": "Mars/Olympus"}}"#;
    server.get("/api/log", &[("group", zone)]).await.assert_error(400, "unknown time zone");
    server.get("/api/log", &[("unwind", "")]).await.assert_error(400, "name is missing");
    server.send("DELETE /api/log?at=0&unwind=tags", "").await.assert_error(400, "no `unwind`");

    let find = json!({"ref": 1, "op": "find", "collection": "log", "query": {"unwind": 7}});
    let answer = server.socket().await.ask(find).await;
    assert_eq!(answer["error"]["message"], "`unwind` takes a path, or an array of paths");
}
