use rilldb::{Database, Server, json};

use crate::support::{serve, served_file, soon};

const FILE: &str = r#"{"notes": [{"id": 1}], "todos": [], "profile": {"name": "Ann", "a/b": {"z": 1, "y": 2}},
    "colours": ["red"], "visits": 3, "none": null, "mixed": [true, {"id": 0}]}"#;

#[tokio::test]
async fn a_value_is_served_as_it_is_written() {
    let (_folder, server) = served_file("db.json", FILE).await;
    for (path, body) in [
        ("profile", r#"{"name":"Ann","a/b":{"z":1,"y":2}}"#),
        ("profile/a%2Fb", r#"{"z":1,"y":2}"#),
        ("colours", r#"["red"]"#),
        ("visits", "3"),
        ("none", "null"),
        ("mixed", r#"[true,{"id":0}]"#),
        ("todos", "[]"),
        ("later", "[]"),
    ] {
        let reply = server.get(&format!("/api/{path}"), &[]).await;
        assert_eq!((reply.status, &*reply.body), (200, body));
    }
    server.get("/api/profile/age", &[]).await.assert_error(404, "`profile/age`");
}

#[tokio::test]
async fn writes_replace_merge_append_and_remove_a_key() {
    let (folder, server) = served_file("db.json", FILE).await;
    for (line, body, status, after) in [
        ("PUT /api/visits", "4", 200, "4"),
        ("POST /api/colours", r#""blue""#, 201, r#"["red","blue"]"#),
        (
            "PATCH /api/profile",
            r#"{"c": {"d": null}, "a/b": {"z": null, "x": [null]}}"#,
            200,
            r#"{"name":"Ann","a/b":{"y":2,"x":[null]},"c":{}}"#,
        ),
        ("PUT /api/profile", r#"{"name": "Bo", "b": 1}"#, 200, r#"{"name":"Bo","b":1}"#),
        ("PUT /api/profile/age", "7", 201, "7"),
        ("DELETE /api/profile/b", "", 200, "1"),
    ] {
        let reply = server.send(line, body).await;
        assert_eq!((reply.status, &*reply.body), (status, after), "{line}");
    }
    server.send("POST /save", "").await;
    let saved = std::fs::read_to_string(folder.path().join("db.json")).unwrap();
    let mut expected: rilldb::Value = serde_json::from_str(FILE).unwrap();
    expected["visits"] = json!(4);
    expected["colours"] = json!(["red", "blue"]);
    expected["profile"] = json!({"name": "Bo", "age": 7});
    assert_eq!(serde_json::from_str::<rilldb::Value>(&saved).unwrap(), expected);
}

#[tokio::test]
async fn what_only_a_collection_can_do_is_refused_and_changes_nothing() {
    let (_folder, server) = served_file("db.json", FILE).await;
    for (line, body, status, words) in [
        ("GET /api/colours?limit=1", "", 400, "takes no `limit`"),
        ("DELETE /api/profile?name=Ann", "", 400, "takes no `name`"),
        ("GET /api/mixed/0", "", 400, "whole"),
        ("DELETE /api/colours/0", "", 400, "whole"),
        ("DELETE /api/profile", "", 422, "cannot be removed"),
        ("DELETE /api/profile/age", "", 404, "no value"),
        ("POST /api/profile", "{}", 422, "no array"),
        ("PATCH /api/colours", r#"{"a": 1}"#, 422, "no object"),
        ("PATCH /api/profile", r#"{"$set": {"a": 1}}"#, 400, "operators"),
        ("PATCH /api/profile", "3", 400, "object"),
        ("PUT /api/profile", "{", 400, "invalid JSON"),
    ] {
        server.send(line, body).await.assert_error(status, words);
    }
    let join = r#"{"from": "profile", "local": "id", "foreign": "id"}"#;
    server.get("/api/notes", &[("join", join)]).await.assert_error(400, "is a value");
    let mut socket = server.socket().await;
    for op in ["find", "subscribe"] {
        let answer = socket.ask(json!({"ref": 1, "op": op, "collection": "profile"})).await;
        assert!(answer["error"]["message"].as_str().unwrap().contains("`/api/profile`"));
    }
    let mut notes = server.listen("/api/notes").await.unwrap();
    assert_eq!(soon(notes.event()).await.unwrap()["seq"], 0);
}

#[tokio::test]
async fn a_value_is_live_and_has_a_tag() {
    let (_folder, server) = served_file("db.json", FILE).await;
    let mut name = server.listen("/api/profile/name").await.unwrap();
    assert_eq!(soon(name.event()).await, Some(json!({"value": "Ann"})));
    let read = server.get("/api/profile", &[]).await;
    let known = [("if-match", read.header("etag").unwrap())];
    assert_eq!(server.with("PUT /api/profile", &known, "{}").await.status, 200);
    assert_eq!(soon(name.event()).await, Some(json!({})));
    server.with("PUT /api/profile", &known, "1").await.assert_error(412, "`If-Match`");
}

#[tokio::test]
async fn a_file_that_is_one_value_goes_by_its_name() {
    let (_folder, server) = served_file("colours.json", r#"["red"]"#).await;
    assert_eq!(server.send("POST /api/colours", "1").await.json(), json!(["red", 1]));
    assert_eq!(server.get("/api/colours", &[]).await.json(), json!(["red", 1]));
    server.get("/api/0", &[]).await.assert_error(404, "`/api/colours`");
}

#[tokio::test]
async fn the_rows_of_a_file_that_is_one_collection_are_no_values() {
    let (_folder, server) = served_file("notes.json", r#"[{"id": 1}, {"id": 2}]"#).await;
    assert_eq!(server.send("PUT /api/1", "{}").await.status, 405);
    assert_eq!(server.get("/api/notes", &[]).await.ids(), json!([1, 2]));
}

#[tokio::test]
async fn a_folder_serves_its_values_too() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("settings.json"), r#"{"theme": "dark"}"#).unwrap();
    let server = serve(Server::new(Database::open(folder.path()).await.unwrap())).await;
    assert_eq!(server.get("/api/settings", &[]).await.json(), json!({"theme": "dark"}));
    assert_eq!(server.send("PUT /api/settings/theme", "1").await.status, 200);
    assert_eq!(server.get("/api/settings", &[]).await.json(), json!({"theme": 1}));
    assert_eq!(server.send("POST /api/notes", "{}").await.status, 201);
}

#[tokio::test]
async fn a_value_is_served_under_a_name_that_no_new_collection_may_have() {
    let file = r#"{"aux": {"a": 1}, "nul": 2, "my key!": [3], "$schema": "s", "todos": []}"#;
    let (_folder, server) = served_file("db.json", file).await;
    for (path, body) in [("aux/a", "1"), ("nul", "2"), ("my%20key!", "[3]"), ("$schema", r#""s""#)]
    {
        assert_eq!(server.get(&format!("/api/{path}"), &[]).await.body, body);
        assert_eq!(server.send(&format!("PUT /api/{path}"), "4").await.body, "4");
    }
    server.send("POST /api/other%20key!", "{}").await.assert_error(400, "no collection");
}
