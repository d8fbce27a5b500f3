//! `GET /changes`

use rilldb::{Database, Model, Options, Server, Value, json};
use tempfile::TempDir;

use crate::client::{Headers, Http, url};
use crate::support::{Served, serve, served_sample, soon};

async fn open(folder: &TempDir) -> (Database, Served) {
    let options = Options::new().model("users", Model::new().hidden("password"));
    let db = options.open(folder.path().join("db.json")).await.unwrap();
    (db.clone(), serve(Server::new(db)).await)
}

struct Stream(Http);

impl Stream {
    async fn open(served: Served, params: &[(&str, &str)], headers: Headers<'_>) -> Self {
        let mut http = Http::connect(served.0).await;
        http.send(&format!("GET {}", url("/changes", params)), headers, "").await;
        let head = soon(http.head()).await;
        assert_eq!((head.status, head.header("content-type")), (200, Some("text/event-stream")));
        Self(http)
    }

    /// The next frame's type, id and data.
    async fn next(&mut self) -> (String, String, Value) {
        let frame = soon(self.0.frame()).await.unwrap();
        let field =
            |name: &str| frame.lines().find_map(|line| line.strip_prefix(name)).unwrap_or_default();
        (
            field("event: ").into(),
            field("id: ").into(),
            serde_json::from_str(field("data: ")).unwrap(),
        )
    }

    async fn change(&mut self) -> Value {
        loop {
            let (kind, id, event) = self.next().await;
            if kind != "position" {
                assert_eq!((&*kind, &event["id"]), ("", &json!(id)));
                return event;
            }
        }
    }
}

#[tokio::test]
async fn a_client_resumes_from_its_last_event_even_after_a_restart() {
    let folder = tempfile::tempdir().unwrap();
    let (db, served) = open(&folder).await;
    assert!(db.consumers().await.unwrap().is_empty());
    let mut own = db.consumer("own").await.unwrap();
    let mut stream = Stream::open(served, &[], &[]).await;
    let (_, start, _) = stream.next().await;
    db.collection("todos").insert_many([json!({"id": 1}), json!({"id": 2})]).await.unwrap();
    let first = stream.change().await;
    let delivered = own.recv().await.unwrap().unwrap().events()[0].to_string();
    assert_eq!(first, serde_json::from_str::<Value>(&delivered).unwrap());
    db.close().await.unwrap();
    std::fs::write(folder.path().join("db.json"), r#"{"todos": [{"id": 2}]}"#).unwrap();

    let (_db, served) = open(&folder).await;
    let last = [("last-event-id", first["id"].as_str().unwrap())];
    let mut stream = Stream::open(served, &[("after", &start)], &last).await;
    assert_eq!(stream.change().await["after"], json!({"id": 2}));
    let removal = stream.change().await;
    assert_eq!((&removal["origin"], &removal["before"]), (&json!("file"), &json!({"id": 1})));
    assert_eq!(Stream::open(served, &[("after", &start)], &[]).await.change().await, first);
}

#[tokio::test]
async fn hidden_fields_are_neither_sent_nor_probed() {
    let folder = tempfile::tempdir().unwrap();
    let (db, served) = open(&folder).await;
    let mut all = Stream::open(served, &[("collection", "users")], &[]).await;
    let probe = r#"{"$or": [{"password": "a"}, {"name": "Anna"}]}"#;
    let mut probing = Stream::open(served, &[("filter", probe)], &[]).await;
    let users = db.collection("users").with_hidden();
    db.collection("todos").insert(json!({"id": 1})).await.unwrap();
    users.insert(json!({"id": 1, "name": "Ann", "password": "a"})).await.unwrap();
    for fields in [json!({"password": "b"}), json!({"name": "Anna"})] {
        users.update_one(json!({}), json!({"$set": fields})).await.unwrap();
    }
    assert_eq!(all.change().await["after"], json!({"id": 1, "name": "Ann"}));
    let renamed = all.change().await;
    assert_eq!(renamed["before"], json!({"id": 1, "name": "Ann"}));
    assert_eq!(renamed["after"], json!({"id": 1, "name": "Anna"}));
    assert_eq!(probing.change().await, renamed);
}

#[tokio::test]
async fn documents_around_rows_with_hidden_fields_are_not_sent() {
    let folder = tempfile::tempdir().unwrap();
    let options = Options::new().model("/teams/0/users", Model::new().hidden("password"));
    let db = options.open(folder.path().join("db.json")).await.unwrap();
    let mut stream = Stream::open(serve(Server::new(db.clone())).await, &[], &[]).await;
    let team = json!({"id": 1, "users": [{"id": 1, "password": "a"}]});
    db.collection("teams").with_hidden().insert(team).await.unwrap();
    db.collection("todos").insert(json!({"id": 1})).await.unwrap();
    assert_eq!(stream.change().await["collection"], "todos");
}

#[tokio::test]
async fn a_client_whose_event_is_no_longer_kept_is_told() {
    let folder = tempfile::tempdir().unwrap();
    let (db, served) = open(&folder).await;
    let mut stream = Stream::open(served, &[("collection", "todos")], &[]).await;
    let (_, start, _) = stream.next().await;
    let bulk = db.collection("bulk");
    bulk.insert(json!({"n": 0, "text": "x".repeat(1 << 20)})).await.unwrap();
    for id in 0..20 {
        bulk.update_one(json!({}), json!({"$inc": {"n": 1}})).await.unwrap();
        db.collection("todos").insert(json!({"id": id})).await.unwrap();
        assert_eq!(stream.change().await["after"]["id"], id);
    }
    for id in [&*start, "nonsense"] {
        let mut late = Stream::open(served, &[], &[("last-event-id", id)]).await;
        assert_eq!(late.next().await.0, "gap");
    }
}

#[tokio::test]
async fn mistakes_and_a_database_without_history_are_errors() {
    let (_db, served) = served_sample().await;
    served.get("/changes", &[("filter", r#"{"a": {"$gtt": 1}}"#)]).await.assert_error(400, "$gtt");
    served.get("/changes", &[("limit", "1")]).await.assert_error(400, "`limit`");
    let reply = served.get("/changes", &[]).await;
    assert!(reply.status >= 400 && reply.body.contains("a file, a folder or MongoDB"), "{reply:?}");
}

#[tokio::test]
async fn rows_inside_a_document_have_a_stream_too() {
    let folder = tempfile::tempdir().unwrap();
    let (db, served) = open(&folder).await;
    db.collection("lists").insert(json!({"id": "a", "items": [{"id": 1}]})).await.unwrap();
    let mut stream = Stream::open(served, &[("collection", "/lists/0/items")], &[]).await;
    let update = json!({"$push": {"items": {"id": 2}}});
    db.collection("lists").update_one(json!({}), update).await.unwrap();
    let event = stream.change().await;
    assert_eq!(
        (&event["collection"], &event["after"]),
        (&json!("/lists/0/items"), &json!({"id": 2}))
    );
}

#[tokio::test]
async fn made_up_places_leave_no_consumers_and_unused_ones_make_room() {
    let folder = tempfile::tempdir().unwrap();
    let (db, served) = open(&folder).await;
    db.collection("/real/rows").insert(json!({"id": 1})).await.unwrap();
    let real = Stream::open(served, &[("collection", "/real/rows")], &[]).await;
    let mut streams = Vec::new();
    for number in 1..8 {
        streams.push(Stream::open(served, &[("collection", &format!("/x/{number}"))], &[]).await);
    }
    assert_eq!(db.consumers().await.unwrap().len(), 1);
    let ninth = url("/changes", &[("collection", "/x/9")]);
    assert!(served.listen(&ninth).await.is_err());
    drop(real);
    crate::support::until(async || served.listen(&ninth).await.is_ok()).await;
    crate::support::until(async || db.consumers().await.unwrap().is_empty()).await;
}
