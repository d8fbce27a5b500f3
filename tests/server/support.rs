use std::net::SocketAddr;
use std::time::Duration;

use axum::Router;
use rilldb::{Database, Server, Value, json};
use tempfile::TempDir;
use tokio::net::TcpListener;
use tokio::time::{sleep, timeout};

use crate::client::{Headers, Http, Reply, Socket, url};

pub const ANY_PORT: ([u8; 4], u16) = ([127, 0, 0, 1], 0);

/// A server that runs until the test's runtime ends.
#[derive(Clone, Copy)]
pub struct Served(pub SocketAddr);

pub async fn serve(server: Server) -> Served {
    let server = server.bind(ANY_PORT.into()).await.unwrap();
    let address = server.address();
    tokio::spawn(server.run(std::future::pending()));
    Served(address)
}

/// Serves an application as its author would.
pub async fn run(app: Router) -> Served {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap();
    tokio::spawn(axum::serve(listener, app).into_future());
    Served(address)
}

pub async fn sample() -> Database {
    let db = Database::memory();
    let todos = [
        json!({"id": 1, "title": "Tidy", "done": false, "priority": 2, "owner": "ann"}),
        json!({"id": 2, "title": "Shop", "done": true, "priority": 1, "owner": "bob"}),
        json!({"id": 3, "title": "7", "done": false, "priority": 5, "owner": "ann"}),
    ];
    db.collection("todos").insert_many(todos).await.unwrap();
    let users = [json!({"_id": "ann", "name": "Ann"}), json!({"_id": "bob", "name": "Bob"})];
    db.collection("users").insert_many(users).await.unwrap();
    db
}

pub async fn served_sample() -> (Database, Served) {
    let db = sample().await;
    (db.clone(), serve(Server::new(db)).await)
}

/// Serves a file with this name and text, for as long as the folder is kept.
pub async fn served_file(name: &str, text: &str) -> (TempDir, Served) {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join(name);
    std::fs::write(&path, text).unwrap();
    let db = Database::open(&path).await.unwrap();
    (folder, serve(Server::new(db).title(name)).await)
}

/// Turns a hang into a failure.
pub async fn soon<T>(future: impl Future<Output = T>) -> T {
    timeout(Duration::from_secs(60), future).await.expect("it never happened")
}

pub async fn until(mut condition: impl AsyncFnMut() -> bool) {
    soon(async {
        while !condition().await {
            sleep(Duration::from_millis(10)).await;
        }
    })
    .await;
}

impl Served {
    pub async fn with(self, line: &str, headers: Headers<'_>, body: &str) -> Reply {
        soon(Http::connect(self.0).await.request(line, headers, body)).await
    }

    pub async fn send(self, line: &str, body: impl ToString) -> Reply {
        self.with(line, &[], &body.to_string()).await
    }

    pub async fn get(self, path: &str, params: &[(&str, &str)]) -> Reply {
        self.send(&format!("GET {}", url(path, params)), "").await
    }

    pub async fn listen(self, path: &str) -> Result<Http, u16> {
        let mut http = Http::connect(self.0).await;
        match soon(http.listen(path)).await {
            200 => Ok(http),
            status => Err(status),
        }
    }

    pub async fn socket(self) -> Socket {
        Socket::connect(self.0, "/ws", &[]).await.unwrap()
    }
}

impl Reply {
    pub fn ids(&self) -> Value {
        let rows = self.json();
        rows.as_array()
            .unwrap_or_else(|| panic!("{self:?}"))
            .iter()
            .map(|row| row["id"].clone())
            .collect()
    }

    #[track_caller]
    pub fn assert_error(&self, status: u16, words: &str) {
        let error = &self.json()["error"];
        assert_eq!((self.status, &error["status"]), (status, &json!(status)), "{self:?}");
        assert!(error["message"].as_str().unwrap().contains(words), "{self:?}");
    }
}
