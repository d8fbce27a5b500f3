//! Rows below the top level.

use rilldb::{Model, Options, Server, json};

use crate::support::{serve, served_file, soon};

const API: &str = r#"{"data": {"page": 1, "items": [{"id": 1}]}, "_default": {"1": {"a": 1}}}"#;

#[tokio::test]
async fn a_pointer_is_a_collection_over_rest_and_on_a_socket() {
    let (_folder, server) = served_file("api.json", API).await;
    let names = json!(["/data/items", "_default"]);
    assert_eq!(server.get("/api", &[]).await.json(), names);
    assert_eq!(server.get("/status", &[]).await.json()["places"], names);
    assert_eq!(server.get("/api/_default", &[]).await.json(), json!([{"_id": "1", "a": 1}]));

    let mut socket = server.socket().await;
    let subscribe = json!({"ref": 1, "op": "subscribe", "collection": "/data/items"});
    assert_eq!(socket.ask(subscribe).await["diffs"][0]["rows"], json!([{"id": 1}]));
    let created = server.send("POST /api/%2Fdata%2Fitems", "{}").await;
    assert_eq!(created.header("location"), Some("/api/%2Fdata%2Fitems/2"));
    assert_eq!(soon(socket.next()).await.unwrap()["diffs"][0]["row"], json!({"id": 2}));
    server.send("DELETE /api/%2Fdata%2Fitems/1", "").await;
    server.send("PATCH /api/data", r#"{"page": 2}"#).await;
    assert_eq!(server.get("/api/data", &[]).await.json(), json!({"page": 2, "items": [{"id": 2}]}));

    server.get("/api/%2Fdata%2Fpage", &[]).await.assert_error(400, "is a value");
    server.send("POST /api/%2F$rilldb%2Fx", "{}").await.assert_error(400, "must start with");
}

#[tokio::test]
async fn no_pointer_leads_to_a_hidden_field() {
    let data = json!({"users": [{"id": 1, "keys": [{"id": "s3cret"}], "pin": 1}]});
    let options = Options::new().model("users", Model::new().hidden("keys").hidden("pin"));
    let server = serve(Server::new(options.defaults(data).memory().await.unwrap())).await;
    assert_eq!(server.get("/api/%2Fusers", &[]).await.json(), json!([{"id": 1}]));
    for path in ["%2Fusers%2F0%2Fkeys", "%2Fusers%2F0%2Fkeys/s3cret", "%2Fusers%2F0%2Fpin"] {
        server.get(&format!("/api/{path}"), &[]).await.assert_error(400, "hides");
    }
}
