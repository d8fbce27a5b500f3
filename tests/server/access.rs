use rilldb::{Database, Server, json};

use crate::client::Socket;
use crate::support::{ANY_PORT, sample, serve, served_sample};

const PATHS: [&str; 5] = ["/", "/client.js", "/api", "/api/todos", "/status"];

#[tokio::test]
async fn a_foreign_host_is_refused_unless_allowed() {
    let server = serve(Server::new(sample().await).allow_host("db.example:80")).await;
    for (host, status) in [
        ("localhost:1", 200),
        ("LOCALHOST", 200),
        ("[::1]:1", 200),
        ("DB.example:8080", 200),
        ("other.example", 403),
        ("localhost.other.example", 403),
        ("127.0.0.1.other.example:80", 403),
        ("localhost:80@other.example", 403),
        ("192.0.2.1", 403),
        ("", 403),
    ] {
        for path in PATHS {
            let reply = server.with(&format!("GET {path}"), &[("host", host)], "").await;
            assert_eq!(reply.status, status, "{host} {path}");
        }
    }
    assert_eq!(
        Socket::connect(server.0, "/ws", &[("host", "other.example")]).await.err(),
        Some(403)
    );
}

#[tokio::test]
async fn a_foreign_origin_can_neither_read_nor_write_nor_open_a_socket() {
    let (db, server) = served_sample().await;
    let seq = db.seq();
    for origin in ["http://other.example", "http://127.0.0.1:1", "null", ""] {
        let headers = [("origin", origin)];
        for line in ["GET /api/todos", "POST /api/todos", "OPTIONS /api/todos", "POST /save"] {
            server.with(line, &headers, "{}").await.assert_error(403, "origin");
        }
        assert_eq!(Socket::connect(server.0, "/ws", &headers).await.err(), Some(403));
    }
    let image = [("sec-fetch-site", "cross-site"), ("sec-fetch-dest", "image")];
    server.with("GET /api/todos", &image, "").await.assert_error(403, "other sites");
    let link = [("sec-fetch-site", "cross-site"), ("sec-fetch-dest", "document")];
    assert_eq!(server.with("GET /", &link, "").await.status, 200);

    let own = format!("http://{}", server.0);
    assert!(Socket::connect(server.0, "/ws", &[("origin", &own)]).await.is_ok());
    assert_eq!(db.seq(), seq);
}

#[tokio::test]
async fn an_allowed_origin_gets_cors_even_before_it_shows_the_token() {
    let server =
        serve(Server::new(sample().await).allow_origin("http://app.example/").token("t")).await;
    let origin = ("origin", "http://app.example");
    let preflight = server.with("OPTIONS /api/todos/1", &[origin], "").await;
    assert_eq!(preflight.status, 204);
    assert!(preflight.header("access-control-allow-methods").unwrap().contains("PATCH"));
    let reply = server.with("GET /api/todos", &[origin, ("authorization", "Bearer t")], "").await;
    assert_eq!((reply.status, reply.header("access-control-allow-origin")), (200, Some(origin.1)));
}

#[tokio::test]
async fn an_allowed_origin_may_send_any_header_and_only_a_named_one_cookies() {
    let builder = Server::new(sample().await).allow_origin("http://app.example");
    let server = serve(builder.allow_origin("null").allow_origin("*")).await;
    for (origin, credentials) in
        [("http://app.example", Some("true")), ("null", None), ("http://other.example", None)]
    {
        let asked = [("origin", origin), ("access-control-request-headers", "if-match,x-trace")];
        let preflight = server.with("OPTIONS /api/todos/1", &asked, "").await;
        assert_eq!(preflight.header("access-control-allow-headers"), Some("if-match,x-trace"));
        let reply = server.with("GET /api/todos/1", &[("origin", origin)], "").await;
        assert!(reply.header("access-control-expose-headers").unwrap().contains("etag"));
        for reply in [preflight, reply] {
            assert_eq!(reply.header("access-control-allow-origin"), Some(origin));
            assert_eq!(reply.header("access-control-allow-credentials"), credentials);
        }
    }
}

#[tokio::test]
async fn each_refused_origin_or_host_is_told_to_the_operator_once() {
    let (tell, told) = std::sync::mpsc::channel();
    let listener = move |reason: &str| tell.send(reason.to_owned()).unwrap();
    let server = serve(Server::new(sample().await).on_refusal(listener)).await;
    for _ in 0..3 {
        server.with("GET /api", &[("origin", "http://other.example")], "").await;
        server.with("GET /api", &[("host", "db.example")], "").await;
        let proxied = [("host", "localhost"), ("origin", "http://localhost:8080")];
        server.with("GET /api", &proxied, "").await.assert_error(403, "drops the port");
        server.get("/api", &[]).await;
    }
    let told: Vec<_> = told.try_iter().collect();
    assert_eq!(told.len(), 3, "{told:?}");
    assert!(told[0].contains("`http://other.example`") && told[1].contains("`db.example`"));
}

#[tokio::test]
async fn a_token_guards_the_data_and_is_never_shown() {
    let builder = Server::new(sample().await).token("s3cret");
    assert!(!format!("{builder:?}").contains("s3cret"));
    let server = serve(builder).await;
    for line in ["GET /api", "GET /api/todos/1", "DELETE /api/todos/1", "GET /status", "POST /save"]
    {
        server.send(line, "").await.assert_error(401, "token is needed");
        for wrong in ["Bearer s3cre", "Bearer s3crets3cret", "Bearer S3CRET", "Basic s3cret"] {
            server.with(line, &[("authorization", wrong)], "").await.assert_error(401, "token");
        }
        assert_eq!(server.with(line, &[("authorization", "bearer s3cret")], "").await.status, 200);
    }
    assert_eq!(server.get("/api/todos", &[("access_token", "s3cret")]).await.ids(), json!([2, 3]));
    assert_eq!(server.get("/", &[]).await.status, 200);

    for (hex, refusal) in
        [("733363726574", None), ("73", Some(401)), ("7", Some(401)), ("", Some(401))]
    {
        let offer = format!("rilldb, rilldb.token.{hex}");
        let socket = Socket::connect(server.0, "/ws", &[("sec-websocket-protocol", &offer)]).await;
        assert_eq!(socket.err(), refusal);
    }
    assert_eq!(Socket::connect(server.0, "/ws", &[]).await.err(), Some(401));
}

#[tokio::test]
async fn an_open_address_or_an_empty_token_is_refused_before_listening() {
    let server = Server::new(Database::memory());
    let error = server.clone().bind(([0, 0, 0, 0], 0).into()).await.unwrap_err();
    assert!(error.to_string().contains("needs a token"));
    assert!(server.clone().token("").bind(ANY_PORT.into()).await.is_err());

    let first = server.clone().bind(ANY_PORT.into()).await.unwrap();
    let error = server.bind(first.address()).await.unwrap_err();
    let cause = error.downcast_ref::<std::io::Error>().unwrap();
    assert_eq!(cause.kind(), std::io::ErrorKind::AddrInUse);
    assert!(std::error::Error::source(&error).is_none(), "the text has it already");
}

#[tokio::test]
async fn no_name_in_a_request_reaches_the_file_system() {
    let outer = tempfile::tempdir().unwrap();
    let folder = outer.path().join("db");
    std::fs::create_dir(&folder).unwrap();
    std::fs::write(outer.path().join("outside.json"), r#"[{"id": 1}]"#).unwrap();
    std::fs::write(folder.join("odd (1).json"), r#"[{"id": 2}]"#).unwrap();
    let server = serve(Server::new(Database::open(&folder).await.unwrap())).await;

    let long = "a".repeat(300);
    for name in
        ["..%2Foutside", "..%5Coutside", "%2E%2E", ".hidden", "a%00", "$rilldb", "nul", &long]
    {
        for method in ["GET", "POST"] {
            server.send(&format!("{method} /api/{name}"), "{}").await.assert_error(400, "name");
        }
    }
    let join = json!({"from": "a", "local": "id", "foreign": "id",
        "join": {"from": "../outside", "local": "id", "foreign": "id"}});
    server.get("/api/a", &[("join", &join.to_string())]).await.assert_error(400, "name");
    assert_eq!(server.get("/dashboard/../../outside.json", &[]).await.status, 404);
    assert_eq!(server.get("/api/odd%20(1)", &[]).await.ids(), json!([2]));
    assert_eq!(server.get("/api", &[]).await.json(), json!(["odd (1)"]));
}
