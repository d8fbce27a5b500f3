use rilldb::{Database, Server, Value, json};

use crate::client::{Socket, apply};
use crate::support::{serve, served_sample, soon};

fn request(reference: impl Into<Value>, op: &str, mut rest: Value) -> Value {
    (rest["ref"], rest["op"], rest["collection"]) = (reference.into(), op.into(), "todos".into());
    rest
}

#[tokio::test]
async fn one_socket_carries_subscriptions_and_writes() {
    let (_, server) = served_sample().await;
    let mut socket = server.socket().await;
    let rows = json!({"query": {"filter": {"done": true}, "project": {"id": 0}, "ids": true}});
    assert_eq!(socket.ask(request("once", "find", rows.clone())).await["ids"], json!([2]));
    assert_eq!(socket.ask(request("rows", "subscribe", rows)).await["diffs"][0]["ids"], json!([2]));
    let count = socket.ask(request("n", "subscribe", json!({"query": {"count": true}}))).await;
    assert_eq!(count, json!({"ref": "n", "count": 3}));

    socket.send(request("add", "insert", json!({"body": {"done": true}}))).await;
    let mut answers = json!({});
    for _ in 0..3 {
        let answer = soon(socket.next()).await.unwrap();
        answers[answer["ref"].as_str().unwrap()] = answer.clone();
    }
    assert_eq!(answers["add"]["result"], json!({"id": 4, "done": true}));
    assert_eq!(answers["n"]["count"], 4);
    let diff = json!({"op": "insert", "index": 1, "row": {"done": true}, "id": 4});
    assert_eq!(answers["rows"]["diffs"], json!([diff]));

    for reference in ["rows", "n"] {
        assert_eq!(
            socket.ask(json!({"ref": reference, "op": "unsubscribe"})).await["result"],
            true
        );
    }
    assert_eq!(socket.ask(request(1, "remove", json!({"id": 4}))).await["ref"], 1);
    let count = socket.ask(request(2, "find", json!({"query": {"count": true}}))).await;
    assert_eq!(count, json!({"ref": 2, "result": 3}));
}

#[tokio::test(flavor = "multi_thread")]
async fn writes_apply_in_the_order_sent() {
    let (_, server) = served_sample().await;
    let mut socket = server.socket().await;
    for n in 0..100 {
        socket.send(request(n, "update", json!({"id": 1, "body": {"$inc": {"n": 1}}}))).await;
    }
    for n in 0..100 {
        let answer = soon(socket.next()).await.unwrap();
        assert_eq!((&answer["ref"], &answer["result"]["n"]), (&json!(n), &json!(n + 1)));
    }
}

#[tokio::test]
async fn a_wrong_request_is_answered_and_the_socket_goes_on() {
    let (db, server) = served_sample().await;
    let (seq, mut socket) = (db.seq(), server.socket().await);
    for (message, words) in [
        (request(1, "dance", json!({})), "unknown variant `dance`"),
        (request(1, "subscribe", json!({"query": {"srot": "a"}})), "unknown field `srot`"),
        (request(1, "subscribe", json!({"filter": {}})), "no `filter`"),
        (request(1, "insert", json!({"id": 9, "body": {}})), "no `id`"),
        (request(1, "insert", json!({})), "`body` is missing"),
        (request(1, "remove", json!({})), "name an id or a filter"),
        (request(1, "remove", json!({"id": null})), "name an id or a filter"),
        (request(1, "remove", json!({"id": {"$ne": null}})), "no document"),
        (request(1, "remove", json!({"filter": {}, "query": {"limit": 1}})), "no `query`"),
        (request(1, "find", json!({"sync": true})), "no `sync`"),
        (json!({"ref": 1, "op": "find"}), "`collection` is missing"),
    ] {
        let answer = socket.ask(message).await;
        assert_eq!(answer["ref"], 1);
        assert!(answer["error"]["message"].as_str().unwrap().contains(words), "{answer}");
    }
    let answer = socket.ask("not JSON").await;
    assert_eq!((&answer["ref"], &answer["error"]["status"]), (&Value::Null, &json!(400)));
    assert!(socket.ask(request(1, "subscribe", json!({}))).await["diffs"].is_array());
    assert_eq!(socket.ask(request(1, "subscribe", json!({}))).await["error"]["status"], 400);
    assert_eq!(db.seq(), seq);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_synced_write_shows_in_its_answer_and_not_before_whatever_the_debounce() {
    // The larger result is read off the async workers.
    for (size, debounce) in [(3, 0), (3, 60_000), (2500, 0), (2500, 60_000)] {
        let db = Database::memory();
        let todos = db.collection("todos");
        todos.insert_many((0..size).map(|id| json!({"id": id, "n": 0}))).await.unwrap();
        let mut socket = serve(Server::new(db)).await.socket().await;
        let counted = json!({"filter": {"n": {"$gt": 0}}, "count": true, "debounce": debounce});
        socket.send(request("count", "subscribe", json!({"query": counted}))).await;
        socket.send(request("rows", "subscribe", json!({"query": {"debounce": debounce}}))).await;

        let (mut rows, mut count) = (Vec::new(), Value::Null);
        for n in 1..=30 {
            todos.update_one(json!({"id": 0}), json!({"$set": {"other": n}})).await.unwrap();
            let write = json!({"id": 1, "body": {"$inc": {"n": 1}}, "sync": true});
            socket.send(request(n, "update", write)).await;
            loop {
                let message = soon(socket.next()).await.unwrap();
                let is_answer = message["ref"] == n;
                let frames = if is_answer { message["frames"].clone() } else { json!([message]) };
                for frame in frames.as_array().unwrap() {
                    if frame["ref"] == "rows" {
                        apply(&mut rows, frame);
                        assert!(is_answer || rows[1]["n"] == n - 1);
                    } else {
                        count = frame["count"].clone();
                    }
                }
                if is_answer {
                    break;
                }
            }
            assert_eq!([&rows[0]["other"], &rows[1]["n"], &count], [n, n, 1]);
        }
    }
}

async fn new_writer(socket: &mut Socket) -> Value {
    socket.ask(json!({"ref": 0, "op": "writer"})).await["result"].clone()
}

fn numbered(writer: &Value, number: u64) -> Value {
    let once = json!({"writer": writer, "number": number});
    request(1, "update", json!({"id": 1, "body": {"$inc": {"n": 1}}, "once": once}))
}

#[tokio::test(flavor = "multi_thread")]
async fn a_numbered_write_runs_once_on_however_many_sockets_it_is_sent() {
    let (_, server) = served_sample().await;
    let (mut first, mut second) = (server.socket().await, server.socket().await);
    let writer = new_writer(&mut first).await;
    for number in 1..=50 {
        let write = numbered(&writer, number);
        let (one, other) = tokio::join!(first.ask(&write), second.ask(&write));
        assert_eq!([&one["result"]["n"], &other["result"]["n"]], [number, number]);
    }
    assert_eq!(first.ask(numbered(&writer, 49)).await["error"]["kind"], "outcome_unknown");

    let (db, restarted) = served_sample().await;
    let seq = db.seq();
    let answer = restarted.socket().await.ask(numbered(&writer, 50)).await;
    assert_eq!((&answer["error"]["kind"], db.seq()), (&json!("outcome_unknown"), seq));
}

#[tokio::test]
async fn the_receipts_of_absent_writers_are_bounded_and_a_present_one_is_kept() {
    let (_, server) = served_sample().await;
    let mut present = server.socket().await;
    let kept = new_writer(&mut present).await;
    present.ask(request(1, "update", json!({"id": 1, "body": {"a": "x".repeat(3 << 20)}}))).await;
    let mut absent = Vec::new();
    for _ in 0..14 {
        let mut socket = server.socket().await;
        let writer = new_writer(&mut socket).await;
        socket.ask(numbered(&writer, 1)).await;
        absent.push(writer);
    }
    assert_eq!(present.ask(numbered(&absent[0], 1)).await["error"]["kind"], "outcome_unknown");
    assert_eq!(present.ask(numbered(&absent[12], 1)).await["result"]["n"], 13);
    assert_eq!(present.ask(numbered(&kept, 1)).await["result"]["n"], 15);
}
