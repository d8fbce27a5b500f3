use rilldb::{Value, json};

use crate::support::{served_sample, soon};

fn request(reference: impl Into<Value>, op: &str, mut rest: Value) -> Value {
    (rest["ref"], rest["op"], rest["collection"]) = (reference.into(), op.into(), "todos".into());
    rest
}

#[tokio::test]
async fn one_socket_carries_subscriptions_and_writes() {
    let (_, server) = served_sample().await;
    let mut socket = server.socket().await;
    let rows = json!({"query": {"filter": {"done": true}, "project": {"id": 0}, "ids": true}});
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
        (request(1, "find", json!({"query": {"ids": true}})), "only for live"),
        (request(1, "insert", json!({})), "`body` is missing"),
        (request(1, "remove", json!({})), "name an id or a filter"),
        (request(1, "remove", json!({"id": null})), "name an id or a filter"),
        (request(1, "remove", json!({"id": {"$ne": null}})), "no document"),
        (request(1, "remove", json!({"filter": {}, "query": {"limit": 1}})), "no `query`"),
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
