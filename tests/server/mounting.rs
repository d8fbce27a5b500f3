use axum::Router;
use axum::http::Request;
use axum::routing::get;
use rilldb::{Server, json};
use tokio::net::TcpStream;

use crate::client::Socket;
use crate::support::{run, sample, serve, soon, until};

#[tokio::test]
async fn nested_under_a_prefix_everything_follows_it() {
    let app = run(Router::new().nest("/admin/db", Server::new(sample().await).router())).await;
    let page = app.get("/admin/db", &[]).await;
    assert!(page.body.contains(r#"src="./db/dashboard/main.js""#));
    assert!(page.header("content-security-policy").unwrap().starts_with("default-src 'none'"));
    assert_eq!(app.get("/admin/db/dashboard/main.js", &[]).await.status, 200);
    let created = app.send("POST /admin/db/api/todos", "{}").await;
    assert_eq!(created.header("location"), Some("/admin/db/api/todos/4"));
    assert!(Socket::connect(app.0, "/admin/db/ws", &[]).await.is_ok());
}

#[tokio::test]
async fn the_routes_of_the_application_are_left_alone() {
    let api = Server::new(sample().await).token("t").dashboard(false).router();
    let app = run(Router::new().route("/", get("home")).fallback("elsewhere").merge(api)).await;
    let foreign = [("host", "app.example")];
    assert_eq!(app.with("GET /", &foreign, "").await.body, "home");
    assert_eq!(app.with("GET /other", &foreign, "").await.body, "elsewhere");
    assert_eq!(app.get("/api", &[]).await.status, 401);
}

#[tokio::test]
async fn a_prefix_may_have_parameters_and_the_dashboard_can_be_left_out() {
    let app = run(Router::new().nest("/{id}", Server::new(sample().await).router())).await;
    assert_eq!(app.get("/team/api/todos/2", &[]).await.json()["title"], json!("Shop"));

    let bare = serve(Server::new(sample().await).dashboard(false)).await;
    assert_eq!(
        (bare.get("/", &[]).await.status, bare.get("/client.js", &[]).await.status),
        (404, 200)
    );
}

#[tokio::test]
async fn a_websocket_opens_over_http2_under_the_same_guards() {
    let admin = Server::new(sample().await).token("t").router();
    let app = run(Router::new().nest("/admin", admin)).await;
    let stream = TcpStream::connect(app.0).await.unwrap();
    let (mut client, connection) = h2::client::handshake(stream).await.unwrap();
    tokio::spawn(connection);
    until(async || client.is_extended_connect_protocol_enabled()).await;
    let mut open = |origin: &str, offer: &str| {
        let request = Request::connect(format!("http://{}/admin/ws", app.0))
            .extension(h2::ext::Protocol::from_static("websocket"))
            .header("sec-websocket-version", "13")
            .header("sec-websocket-protocol", offer)
            .header("origin", origin);
        client.send_request(request.body(()).unwrap(), false).unwrap()
    };
    let (own, with_token) = (format!("http://{}", app.0), "rilldb, rilldb.token.74");
    for (origin, offer, status) in
        [("http://other.example", with_token, 403), (&own, "rilldb", 401)]
    {
        let (response, _sender) = open(origin, offer);
        assert_eq!(soon(response).await.unwrap().status(), status);
    }

    let (response, mut sender) = open(&own, with_token);
    let response = soon(response).await.unwrap();
    assert_eq!(response.status(), 200);
    assert_eq!(response.headers()["sec-websocket-protocol"], "rilldb");
    let ask = json!({"ref": 1, "op": "find", "collection": "todos", "query": {"count": true}});
    // One text frame with a mask of zeros.
    let mut frame = vec![0x81, 0x80 | ask.to_string().len() as u8, 0, 0, 0, 0];
    frame.extend(ask.to_string().bytes());
    sender.send_data(frame.into(), false).unwrap();
    let answer = soon(response.into_body().data()).await.unwrap().unwrap();
    assert_eq!(&answer[2..], br#"{"ref":1,"result":3}"#);
}
