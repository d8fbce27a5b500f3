//! Collation, joins by the row, merges that add to arrays, and checks that write nothing.

use rilldb::json;

use crate::support::{served_file, served_sample};

#[tokio::test]
async fn a_collation_applies_to_reads_live_queries_and_writes() {
    let (_, server) = served_sample().await;
    let without_case = [("title", "TIDY"), ("$collation", "ignore-case")];
    assert_eq!(server.get("/api/todos", &without_case).await.ids(), json!([1]));
    server
        .get("/api/todos", &[("$collation", "caseless")])
        .await
        .assert_error(400, "`ignore-case`");
    server.get("/api/todos", &[("collation", "sv")]).await.assert_error(400, "`$collation=");

    let mut socket = server.socket().await;
    let query = json!({"filter": {"owner": "ANN"}, "collation": "ignore-case", "count": true});
    let subscribe = json!({"ref": 1, "op": "subscribe", "collection": "todos", "query": query});
    assert_eq!(socket.ask(subscribe).await["count"], 2);
    let removed = server.send("DELETE /api/todos?title=TIDY&$collation=ignore-case", "").await;
    assert_eq!(removed.json()["modified"], 1);
    assert_eq!(socket.next().await.unwrap()["count"], 1);
    let remove = json!({
        "ref": 2, "op": "remove", "collection": "todos",
        "filter": {"owner": "BOB"}, "collation": "ignore-case",
    });
    assert_eq!(socket.ask(remove).await["result"]["modified"], 1);
}

#[tokio::test]
async fn a_join_by_the_row_is_live() {
    let (db, server) = served_sample().await;
    let filter = json!({"owner": {"$row": "_id"}, "done": true});
    let join = json!({"from": "todos", "filter": filter, "project": {"id": 1}});
    let mut socket = server.socket().await;
    let query = json!({"join": join, "limit": 1});
    socket.ask(json!({"ref": 1, "op": "subscribe", "collection": "users", "query": query})).await;
    db.collection("todos")
        .update_one(json!({"id": 3}), json!({"$set": {"done": true}}))
        .await
        .unwrap();
    assert_eq!(socket.next().await.unwrap()["diffs"][0]["row"]["todos"], json!({"id": 3}));
}

#[tokio::test]
async fn a_patch_can_add_to_the_arrays_of_documents_and_values() {
    let text = r#"{"docs": [{"id": 1, "tags": [1]}], "profile": {"tags": [1]}}"#;
    let (_folder, server) = served_file("db.json", text).await;
    let patch = json!({"$mergeConcat": {"tags": [2]}});
    for request in ["PATCH /api/docs/1", "PATCH /api/profile"] {
        assert_eq!(server.send(request, &patch).await.json()["tags"], json!([1, 2]));
    }
    server.send("PATCH /api/profile/tags", &patch).await.assert_error(422, "two arrays");
    let added = server.send("PATCH /api/profile/tags", json!({"$mergeConcat": [3]})).await;
    assert_eq!(added.json(), json!([1, 2, 3]));
}

#[cfg(feature = "schema")]
#[tokio::test]
async fn validating_answers_as_an_insert_would_and_writes_nothing() {
    let model = rilldb::Model::new().schema(json!({"properties": {"age": {"type": "integer"}}}));
    let db = rilldb::Options::new().model("users", model.cast()).memory().await.unwrap();
    let server = crate::support::serve(rilldb::Server::new(db.clone())).await;
    let valid = server.send("POST /api/users?validate", json!([{"age": "5"}])).await;
    assert_eq!((valid.status, valid.json()), (200, json!([{"age": 5}])));
    server.send("POST /api/users?validate", json!({"age": "x"})).await.assert_error(422, "age");
    let request = json!({"ref": 1, "op": "validate", "collection": "users", "body": {"age": "5"}});
    assert_eq!(server.socket().await.ask(request).await["result"], json!({"age": 5}));
    assert_eq!(db.seq(), 0);
}

#[tokio::test]
async fn a_password_is_verified_where_hashing_is_built_in() {
    let hash = "$2a$04$cDhIcoOxCuEFSQseP9.apuqE9OSMRCv1DRnbGSTbpcLload/9ULjC";
    let (_folder, server) =
        served_file("users.json", &json!([{"id": 1, "pass": hash}]).to_string()).await;
    for (password, verified) in [("sésame", true), ("sesame", false)] {
        let body = json!({"id": 1, "field": "pass", "password": password});
        let reply = server.send("POST /api/users?verify", body).await;
        if cfg!(feature = "hashing") {
            assert_eq!(reply.json(), json!({"verified": verified}));
        } else {
            reply.assert_error(422, "--features hashing");
        }
    }
}
