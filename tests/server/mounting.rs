use axum::Router;
use axum::routing::get;
use rilldb::{Server, json};
use tokio::net::TcpListener;

use crate::client::Socket;
use crate::support::{Served, sample, serve};

async fn run(app: Router) -> Served {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap();
    tokio::spawn(axum::serve(listener, app).into_future());
    Served(address)
}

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
