use std::sync::mpsc;
use std::time::Duration;

use futures::StreamExt;
use parking_lot::Mutex;
use rilldb::{Database, Model, Options, Server, json};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio_tungstenite::tungstenite::Message;

use crate::client::{Http, Socket, apply};
use crate::support::{run, sample, serve, served_sample, soon, until};

const BRIEF: Duration = Duration::from_millis(300);

/// More than the kernel buffers for a connection.
async fn bulky() -> Database {
    let db = Database::memory();
    let docs = (0..200).map(|n| json!({"_id": n, "text": "x".repeat(60_000)}));
    db.collection("big").insert_many(docs).await.unwrap();
    db
}

#[tokio::test]
async fn a_large_body_is_refused_however_it_is_sent() {
    let server = serve(Server::new(sample().await).max_body_size(100)).await;
    let large = json!({"text": "x".repeat(3_000_000)}).to_string();
    server.send("POST /api/todos", &large).await.assert_error(413, "100 bytes");
    let promised = server.with("POST /api/todos", &[("content-length", "1000000000")], "").await;
    promised.assert_error(413, "100 bytes");
    let chunks = format!("40\r\n{}\r\n", " ".repeat(64)).repeat(2);
    let chunked =
        server.with("POST /api/todos", &[("transfer-encoding", "chunked")], &chunks).await;
    chunked.assert_error(413, "100 bytes");
}

#[tokio::test]
async fn an_oversized_message_closes_with_1009_after_earlier_ones_are_answered() {
    let builder = Server::new(sample().await).max_body_size(100);
    for server in [serve(builder.clone()).await, run(builder.router()).await] {
        let mut socket = server.socket().await;
        socket.send(json!({"ref": 1, "op": "find", "collection": "todos"})).await;
        // More than the kernel buffers, so that we are still sending when it is refused.
        socket.send("x".repeat(12_000_000)).await;
        assert_eq!(soon(socket.next()).await.unwrap()["ref"], 1);
        let Some(Ok(Message::Close(Some(close)))) = soon(socket.0.next()).await else {
            panic!("no close frame");
        };
        assert_eq!(u16::from(close.code), 1009);
        assert!(close.reason.contains("limit of 100 bytes"));
    }
}

#[tokio::test]
async fn a_message_that_keeps_arriving_outlives_the_timeout() {
    let builder = Server::new(sample().await).stall_timeout(BRIEF);
    for server in [serve(builder.clone()).await, run(builder.router()).await] {
        let mut socket = Socket::connect(server.0, "/ws?heartbeat", &[]).await.unwrap();
        let message = json!({"ref": 1, "op": "find", "collection": "users"}).to_string();
        // One text frame with a mask of zeros. Under it, no pong can be sent.
        let stream = socket.0.get_mut();
        stream.write_all(&[0x81, 0x80 | message.len() as u8, 0, 0, 0, 0]).await.unwrap();
        // A piece for each time that the server speaks, which is twice within the timeout.
        for piece in message.as_bytes().chunks(4) {
            let mut heard = Vec::new();
            while !heard.windows(9).any(|word| word == b"heartbeat") {
                assert!(soon(stream.read_buf(&mut heard)).await.unwrap() > 0, "it was cut");
            }
            stream.write_all(piece).await.unwrap();
        }
        let mut heard = Vec::new();
        while !heard.windows(3).any(|word| word == b"Bob") {
            assert!(soon(stream.read_buf(&mut heard)).await.unwrap() > 0, "it was cut");
        }
    }
}

#[tokio::test]
async fn a_socket_that_stops_reading_is_dropped() {
    let builder = Server::new(bulky().await).max_subscriptions(1).stall_timeout(BRIEF);
    let server = run(builder.router()).await;
    let mut stalled = server.socket().await;
    stalled.send(json!({"ref": 1, "op": "subscribe", "collection": "big"})).await;
    soon(stalled.0.get_ref().peek(&mut [0])).await.unwrap();
    until(async || server.listen("/api/none").await.is_ok()).await;
}

#[tokio::test]
async fn subscriptions_are_counted_across_transports_and_freed_when_a_client_leaves() {
    let server = serve(Server::new(sample().await).max_subscriptions(2)).await;
    let subscribe = |n: u8| json!({"ref": n, "op": "subscribe", "collection": "todos"});
    let (stream, mut socket) = (server.listen("/api/todos").await.unwrap(), server.socket().await);
    assert!(socket.ask(subscribe(1)).await["diffs"].is_array());
    assert_eq!(socket.ask(subscribe(2)).await["error"]["status"], 429);
    assert_eq!(server.listen("/api/todos").await.err(), Some(429));

    drop((stream, socket));
    until(async || {
        let first = server.listen("/api/todos").await;
        server.listen("/api/todos").await.is_ok() && first.is_ok()
    })
    .await;
}

#[tokio::test]
async fn one_socket_cannot_take_every_subscription() {
    let mut socket = served_sample().await.1.socket().await;
    for n in 0..=256 {
        let answer = socket.ask(json!({"ref": n, "op": "subscribe", "collection": "todos"})).await;
        assert_eq!(answer["error"]["status"] == 429, n == 256);
    }
}

#[tokio::test]
async fn joins_are_limited_in_size_and_number() {
    let server = serve(Server::new(sample().await).max_joined(4)).await;
    let join = r#"{"from": "todos", "local": "owner", "foreign": "owner", "many": true}"#;
    server.get("/api/todos", &[("join", join)]).await.assert_error(413, "more than 4");
    assert_eq!(server.get("/api/todos", &[("join", join), ("limit", "1")]).await.status, 200);
    server.get("/api/todos", &[("join", join); 17]).await.assert_error(413, "16 joins");
}

#[tokio::test]
async fn a_connection_over_the_limit_is_told_so_and_a_socket_counts() {
    let server = serve(Server::new(sample().await).max_connections(1)).await;
    let socket = server.socket().await;
    server.get("/api", &[]).await.assert_error(503, "1 connections");
    drop(socket);
    until(async || server.get("/api", &[]).await.status == 200).await;
}

#[tokio::test]
async fn a_client_that_stops_reading_is_dropped() {
    let server = serve(Server::new(bulky().await).max_subscriptions(1).stall_timeout(BRIEF)).await;
    let _stalled = server.listen("/api/big").await.unwrap();
    until(async || server.listen("/api/none").await.is_ok()).await;
}

#[tokio::test]
async fn a_socket_that_answers_no_pings_is_dropped() {
    let server = serve(Server::new(sample().await).max_subscriptions(1).stall_timeout(BRIEF)).await;
    let mut silent = server.socket().await;
    assert!(silent.ask(json!({"ref": 1, "op": "status"})).await["collections"].is_array());
    until(async || server.listen("/api/todos").await.is_ok()).await;
}

#[tokio::test]
async fn a_quiet_stream_outlives_the_timeout() {
    let db = sample().await;
    let server = serve(Server::new(db.clone()).stall_timeout(BRIEF)).await;
    let mut stream = server.listen("/api/later?count").await.unwrap();
    assert_eq!(soon(stream.event()).await, Some(json!({"count": 0})));
    for _ in 0..4 {
        let mut comment = [0; 8];
        soon(stream.stream.read_exact(&mut comment)).await.unwrap();
        assert_eq!(&comment, b"3\r\n:\n\n\r\n");
    }
    db.collection("later").insert(json!({})).await.unwrap();
    assert_eq!(soon(stream.event()).await, Some(json!({"count": 1})));
}

#[tokio::test]
async fn a_request_that_never_finishes_is_dropped() {
    let server = serve(Server::new(sample().await).stall_timeout(BRIEF)).await;
    server
        .with("POST /api/todos", &[("content-length", "9")], "{")
        .await
        .assert_error(408, "stalled");
    let mut http = Http::connect(server.0).await;
    http.stream.write_all(b"GET /api HTTP/1.1\r\nhost: local").await.unwrap();
    soon(http.stream.read_to_end(&mut Vec::new())).await.unwrap();
}

#[tokio::test]
async fn changes_coalesce_while_a_client_does_not_read() {
    let db = bulky().await;
    let (big, server) = (db.collection("big"), serve(Server::new(db)).await);
    let mut slow = server.listen("/api/big?debounce=0").await.unwrap();
    for n in 1..=100 {
        server.send("PATCH /api/big?_id=0", json!({"n": n})).await;
    }
    let mut rows = Vec::new();
    for _ in 0..2 {
        apply(&mut rows, &soon(slow.event()).await.unwrap());
    }
    assert_eq!(big.get(0).unwrap().unwrap(), rows[0]);
}

#[tokio::test]
async fn slow_work_holds_up_no_other_client_even_on_one_thread() {
    let ((started, has_started), (release, released)) = (mpsc::channel(), mpsc::channel::<()>());
    let released = Mutex::new(released);
    let model = Model::new().before_write(move |_, _| {
        started.send(()).unwrap();
        released.lock().recv_timeout(Duration::from_secs(60)).map_err(rilldb::Error::custom)
    });
    let folder = tempfile::tempdir().unwrap();
    let db = Options::new().model("slow", model).open(folder.path().join("db.json")).await.unwrap();
    let server = serve(Server::new(db)).await;

    let slow = tokio::spawn(server.send("POST /api/slow", "{}"));
    until(async || has_started.try_recv().is_ok()).await;
    let mut waiting = Vec::new();
    for _ in 0..150 {
        let mut http = Http::connect(server.0).await;
        http.send("POST /api/other", &[], "{}").await;
        waiting.push(http);
    }
    assert_eq!(server.get("/api/slow", &[]).await.json(), json!([]));
    assert!(server.listen("/api/slow").await.unwrap().event().await.is_some());
    release.send(()).unwrap();
    assert_eq!(slow.await.unwrap().status, 201);
    for mut http in waiting {
        assert_eq!(soon(http.head()).await.status, 201);
    }
}
