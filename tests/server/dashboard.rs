//! The routes that only the dashboard uses.

use rilldb::{Database, Server, json};

use crate::client::Socket;
use crate::support::{sample, serve, served_sample};

const SAVED: &str = "/dashboard/saved/ws";

#[tokio::test]
async fn a_typed_filter_comes_back_as_json_with_every_digit() {
    let (_db, server) = served_sample().await;
    let read = async |text| {
        let params = [("collection", "todos"), ("text", text), ("zone", "UTC")];
        server.get("/dashboard/filter", &params).await
    };
    assert_eq!(
        read("ID>89000000000000000721").await.body,
        r#"{"id":{"$gt":89000000000000000721}}"#
    );
    read("onwer:ann").await.assert_error(400, "did you mean `owner`?");
    server.get("/dashboard/filter", &[]).await.assert_error(400, "`collection` is missing");
}

#[tokio::test]
async fn saved_dashboards_need_the_token_and_respect_read_only() {
    let saved = Database::memory();
    saved.collection("dashboards").insert(json!({"id": 1, "name": "Wall"})).await.unwrap();
    let server = Server::new(sample().await).dashboards(saved).token("t").read_only(true);
    let server = serve(server).await;
    assert_eq!(Socket::connect(server.0, SAVED, &[]).await.err(), Some(401));
    assert_eq!(server.get("/dashboard/filter", &[]).await.status, 401);

    let token = [("authorization", "Bearer t")];
    let mut socket = Socket::connect(server.0, SAVED, &token).await.unwrap();
    let found = socket.ask(json!({"ref": 1, "op": "find", "collection": "dashboards"})).await;
    assert_eq!(found["result"], json!([{"id": 1, "name": "Wall"}]));
    let remove = json!({"ref": 2, "op": "remove", "collection": "dashboards", "id": 1});
    assert_eq!(socket.ask(remove).await["error"]["kind"], "read_only");
}

#[tokio::test]
async fn without_the_dashboard_its_routes_are_gone() {
    let server = Server::new(sample().await).dashboards(Database::memory()).dashboard(false);
    let server = serve(server).await;
    assert_eq!(Socket::connect(server.0, SAVED, &[]).await.err(), Some(404));
    assert_eq!(server.get("/dashboard/filter", &[]).await.status, 404);
}
