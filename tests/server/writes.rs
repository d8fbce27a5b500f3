use rilldb::{Database, Model, Options, Server, json};

use crate::support::{sample, serve, served_sample};

#[tokio::test]
async fn post_gives_201_and_the_document_with_its_keys_in_order() {
    let (_, server) = served_sample().await;
    let reply =
        server.send("POST /api/todos", "\u{feff}{\"z\": 1, \"a\": {\"y\": 2, \"b\": 3}}").await;
    assert_eq!((reply.status, &*reply.body), (201, r#"{"id":4,"z":1,"a":{"y":2,"b":3}}"#));
    assert_eq!(reply.header("location"), Some("/api/todos/4"));
    server.send("POST /api/todos", json!({"id": 4})).await.assert_error(409, "already has");
    server.send("POST /api/todos", "{oops").await.assert_error(400, "invalid JSON");
    server.send("POST /api/todos", "").await.assert_error(400, "invalid JSON");
    server.send("POST /api/todos", "3").await.assert_error(400, "object");
}

#[tokio::test]
async fn an_array_is_inserted_wholly_or_not_at_all() {
    let (_, server) = served_sample().await;
    server.send("POST /api/todos", json!([{"id": 9}, {"id": 1}])).await.assert_error(409, "item 2");
    server.send("POST /api/todos", json!([{}, 3])).await.assert_error(400, "item 2");
    assert_eq!(server.send("POST /api/todos", json!([{}, {}])).await.ids(), json!([4, 5]));
}

#[tokio::test]
async fn put_replaces_patch_merges_or_applies_operators_and_delete_removes() {
    let (_, server) = served_sample().await;
    for (method, body, after) in [
        ("PUT", json!({"a": {"b": 1, "c": 2}}), json!({"id": 1, "a": {"b": 1, "c": 2}})),
        ("PATCH", json!({"a": {"b": null}, "n": 1}), json!({"id": 1, "a": {"c": 2}, "n": 1})),
        ("PATCH", json!({"$inc": {"n": 2}, "$unset": {"a": 1}}), json!({"id": 1, "n": 3})),
        ("PATCH", json!({}), json!({"id": 1, "n": 3})),
        ("DELETE", json!({}), json!({"id": 1, "n": 3})),
    ] {
        let reply = server.send(&format!("{method} /api/todos/1"), body).await;
        assert_eq!((reply.status, reply.json()), (200, after));
    }
    for method in ["GET", "PUT", "PATCH", "DELETE"] {
        server.send(&format!("{method} /api/todos/1"), "{}").await.assert_error(404, "no document");
    }
    server.send("PATCH /api/todos/2", json!({"$sett": {}})).await.assert_error(400, "$set");
    server.send("PUT /api/todos/2", json!({"id": 5})).await.assert_error(400, "id");
}

#[tokio::test]
async fn a_body_that_is_declared_a_merge_patch_has_no_operators() {
    let (_, server) = served_sample().await;
    let merge = [("content-type", "Application/Merge-Patch+JSON; charset=utf-8")];
    let patch = r#"{"$schema": "todo.json", "$ref": {"a": 1}, "name": null}"#;
    let reply = server.with("PATCH /api/users/ann", &merge, patch).await;
    assert_eq!(reply.json(), json!({"_id": "ann", "$schema": "todo.json", "$ref": {"a": 1}}));
    let reply = server.with("PATCH /api/todos?owner=ann", &merge, patch).await;
    assert_eq!(reply.json()["modified"], 2);
    let steps = [("content-type", "application/json-patch+json")];
    server.with("PATCH /api/todos/1", &steps, "[]").await.assert_error(415, "JSON Patch");
}

#[tokio::test]
async fn upsert_creates_under_the_id_in_the_path() {
    let (_, server) = served_sample().await;
    for status in [201, 200] {
        let reply = server.send("PUT /api/todos/40?upsert=true", json!({"a": 1})).await;
        assert_eq!((reply.status, reply.json()), (status, json!({"id": 40, "a": 1})));
    }
    let reply = server.send("PATCH /api/todos?owner=cy&upsert", json!({"$inc": {"n": 1}})).await;
    assert_eq!(reply.json(), json!({"matched": 0, "modified": 0, "upserted": 41}));
    let reply = server.send("PATCH /api/todos?priority=9&upsert", json!({"a": 1})).await;
    reply.assert_error(400, "`filter`");
}

#[tokio::test]
async fn writes_to_many_need_a_filter_and_ignore_nothing() {
    let (_, server) = served_sample().await;
    server.send("DELETE /api/todos", "").await.assert_error(400, "filter");
    server.send("PATCH /api/todos", "{}").await.assert_error(400, "filter");
    server.send("DELETE /api/todos?done=false&limit=1", "").await.assert_error(400, "`limit`");
    server.send("DELETE /api/todos/1?owner=bob", "").await.assert_error(400, "`owner`");

    let reply = server.send("PATCH /api/todos?filter=%7B%7D", json!({"done": true})).await;
    assert_eq!(reply.json(), json!({"matched": 3, "modified": 2}));
    let reply = server.send("DELETE /api/todos?owner=ann", "").await;
    assert_eq!(reply.json(), json!({"matched": 2, "modified": 2}));
    assert_eq!(server.get("/api/todos", &[]).await.ids(), json!([2]));
}

#[tokio::test]
async fn a_read_only_server_refuses_every_kind_of_write() {
    let db = sample().await;
    let (seq, server) = (db.seq(), serve(Server::new(db.clone()).read_only(true)).await);
    for line in [
        "POST /api/todos",
        "PUT /api/todos/1",
        "PATCH /api/todos/1",
        "DELETE /api/todos/1",
        "PATCH /api/todos?id=1",
        "DELETE /api/todos?id=1",
        "POST /save",
    ] {
        server.send(line, json!({"a": 1})).await.assert_error(403, "read-only");
    }
    let mut socket = server.socket().await;
    let change = json!({"collection": "todos", "id": 1, "body": {"a": 1}});
    for (op, mut request) in [
        ("insert", json!({"collection": "todos", "body": {}})),
        ("update", change.clone()),
        ("merge", change.clone()),
        ("replace", change),
        ("remove", json!({"collection": "todos", "id": 1})),
        ("save", json!({})),
    ] {
        (request["ref"], request["op"]) = (1.into(), op.into());
        assert_eq!(socket.ask(request).await["error"]["kind"], "read_only");
    }
    assert_eq!((db.seq(), server.get("/api/todos/1", &[]).await.status), (seq, 200));
}

#[tokio::test]
async fn save_puts_the_writes_in_the_file() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("db.json");
    let options = Options::new().durability(rilldb::Durability::Manual);
    let server = serve(Server::new(options.open(&path).await.unwrap())).await;
    server.send("POST /api/notes", json!({"text": "kept"})).await;
    assert_eq!(server.get("/status", &[]).await.json()["unsaved"], 1);
    assert_eq!(server.send("POST /save", "").await.status, 200);
    assert!(std::fs::read_to_string(&path).unwrap().contains("kept"));
}

#[tokio::test]
async fn hidden_fields_leave_by_no_route() {
    let folder = tempfile::tempdir().unwrap();
    let options = Options::new().model("users", Model::new().hidden("secret"));
    let db: Database = options.open(folder.path().join("db.json")).await.unwrap();
    let server = serve(Server::new(db)).await;
    let join = r#"{"from": "users", "local": "_id", "foreign": "_id"}"#;
    let replies = [
        server.send("POST /api/users", json!({"_id": 1, "secret": "hush"})).await,
        server.get("/api/users", &[("join", join)]).await,
        server.get("/api/users", &[("project", r#"{"copy": "$secret"}"#)]).await,
        server.get("/api/users", &[("group", r#"{"by": "secret"}"#)]).await,
        server.send("PATCH /api/users/1", json!({"$rename": {"secret": "copy"}})).await,
        server.send("PATCH /api/users/1", json!({"$inc": {"secret": 1}})).await,
        server.send("PATCH /api/users/1", json!({"a": 1})).await,
    ];
    assert!(replies.iter().all(|reply| !reply.body.contains("hush")), "{replies:#?}");
    server.get("/api/users", &[("secret", "hush")]).await.assert_error(400, "hidden");
    let frame = server.listen("/api/users").await.unwrap().event().await.unwrap();
    assert_eq!(frame["diffs"][0]["rows"], json!([{"_id": 1, "a": 1}]));
    assert_eq!(server.send("DELETE /api/users/1", "").await.json(), json!({"_id": 1, "a": 1}));
}

#[tokio::test]
async fn an_id_in_a_path_may_be_json_and_reserved_names_are_no_filters() {
    let (_, server) = served_sample().await;
    let reply = server.send("PUT /api/todos/%2251%22?upsert=true", json!({})).await;
    assert_eq!(reply.json(), json!({"id": "51"}));
    let stale = "PUT /api/todos/%7B%22$temporary%22:9%7D?upsert=true";
    server.send(stale, json!({})).await.assert_error(404, "no document");
    server.send("GET /api/todos?$or=1", "").await.assert_error(400, "`$or`");
    server.send("DELETE /api/todos?count", "").await.assert_error(400, "`count`");
    assert_eq!(server.send("GET /api/todos?count=false&id=1", "").await.ids(), json!([1]));
}
