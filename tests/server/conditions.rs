use rilldb::{Model, Options, Server, json};

use crate::support::{Served, serve, served_sample};

async fn tag(server: Served, path: &str) -> String {
    server.get(path, &[]).await.header("etag").unwrap().to_owned()
}

#[tokio::test]
async fn a_version_that_the_client_has_is_not_sent_again() {
    let (_, server) = served_sample().await;
    let known = tag(server, "/api/todos/1").await;
    server.send("PATCH /api/todos/2", json!({"a": 1})).await;
    for header in [known.clone(), format!("\"x\", W/{known}"), "*".into()] {
        let reply = server.with("GET /api/todos/1", &[("if-none-match", &header)], "").await;
        assert_eq!((reply.status, reply.header("etag"), &*reply.body), (304, Some(&*known), ""));
    }
    server.send("PATCH /api/todos/1", json!({"a": 1})).await;
    assert_eq!(server.with("GET /api/todos/1", &[("if-none-match", &known)], "").await.status, 200);
    assert_eq!(server.with("GET /api/todos/1", &[("if-match", &known)], "").await.status, 412);
}

#[tokio::test]
async fn a_write_to_a_stale_version_changes_nothing() {
    let (db, server) = served_sample().await;
    let stale = tag(server, "/api/todos/1").await;
    let reply = server.with("PATCH /api/todos/1", &[("if-match", &stale)], r#"{"a": 1}"#).await;
    let fresh = reply.header("etag").unwrap();
    assert_eq!(fresh, tag(server, "/api/todos/1").await);

    let seq = db.seq();
    let weak = format!("W/{fresh}");
    for line in [
        "PUT /api/todos/1",
        "PUT /api/todos/1?upsert",
        "PATCH /api/todos/1",
        "PATCH /api/todos/1?upsert",
        "DELETE /api/todos/1",
    ] {
        for header in [
            ("if-match", &*stale),
            ("if-match", &weak),
            ("if-match", ""),
            ("if-none-match", fresh),
            ("if-none-match", "*"),
        ] {
            server.with(line, &[header], r#"{"b": 1}"#).await.assert_error(412, "`If-");
        }
    }
    for line in ["PATCH /api/todos?id=1", "DELETE /api/todos?id=1", "PUT /api/todos/9?upsert"] {
        server.with(line, &[("if-match", fresh)], "{}").await.assert_error(412, "`If-Match`");
    }
    assert_eq!(server.with("DELETE /api/todos/9", &[("if-match", "*")], "").await.status, 404);
    assert_eq!(db.seq(), seq);
    assert_eq!(server.with("DELETE /api/todos/1", &[("if-match", fresh)], "").await.status, 200);
}

#[tokio::test(flavor = "multi_thread")]
async fn of_rival_conditional_writes_exactly_one_succeeds() {
    let (_, server) = served_sample().await;
    let known = tag(server, "/api/todos/1").await;
    for (path, header, success) in [
        ("/api/todos/1", ("if-match", &*known), 200),
        ("/api/todos/9", ("if-none-match", "*"), 201),
    ] {
        let attempt = async |n: u8| {
            server.with(&format!("PUT {path}"), &[header], &json!({"n": n}).to_string()).await
        };
        let replies = futures::future::join_all((0..16).map(attempt)).await;
        let (won, lost): (Vec<_>, Vec<_>) =
            replies.iter().partition(|reply| reply.status == success);
        assert!(won.len() == 1 && lost.iter().all(|reply| reply.status == 412), "{replies:#?}");
        assert_eq!(server.get(path, &[]).await.body, won[0].body);
    }
}

#[tokio::test]
async fn a_tag_tells_nothing_of_hidden_fields() {
    let folder = tempfile::tempdir().unwrap();
    let options = Options::new().model("users", Model::new().hidden("secret"));
    let server =
        serve(Server::new(options.open(folder.path().join("db.json")).await.unwrap())).await;
    let created = server.send("POST /api/users", json!({"_id": 1, "secret": "a"})).await;
    let known = [("if-match", created.header("etag").unwrap())];
    let reply = server.with("PATCH /api/users/1", &known, r#"{"secret": "b"}"#).await;
    assert_eq!((reply.status, reply.header("etag")), (200, created.header("etag")));
}
