//! What clients send. The router is called directly, so there is no socket.

use std::sync::LazyLock;

use axum::body::{Body, to_bytes};
use axum::http::{Request, StatusCode};
use futures::{StreamExt, stream};
use rilldb::{Endpoint, Server, Value, block_on};
use serde::de::IgnoredAny;
use tokio::runtime::{Builder, Runtime};
use tower_service::Service;

use crate::files::contents;
use crate::queries::sample;
use crate::values::lines;

/// Gives the replies, each of which must be JSON.
fn converse(endpoint: &Endpoint, text: &str) -> Vec<String> {
    let requests: Vec<_> = text.lines().map(str::to_owned).collect();
    let replies: Vec<_> = block_on(endpoint.session(stream::iter(requests)).collect());
    for reply in &replies {
        serde_json::from_str::<IgnoredAny>(reply).unwrap();
        assert!(!reply.contains(r#""error":{"status":500"#), "{reply}");
    }
    replies
}

/// Messages, a line each. Each but a subscription is answered before the session ends, none with an
/// internal error, and a read-only endpoint makes no commit.
pub fn protocol(text: &str) {
    let db = sample();
    let seq = db.seq();
    converse(&Endpoint::read_only(db.clone()), text);
    assert_eq!(db.seq(), seq);

    let is_answered = |line: &&str| match serde_json::from_str::<Value>(line) {
        Ok(request) => request["op"] != "subscribe" && request["op"] != "status",
        Err(_) => true,
    };
    assert!(converse(&Endpoint::new(db), text).len() >= text.lines().filter(is_answered).count());
}

static RUNTIME: LazyLock<Runtime> =
    LazyLock::new(|| Builder::new_current_thread().enable_time().build().unwrap());

/// A method and a URL, a body, and headers. No answer is an internal error, a JSON answer is valid,
/// and neither a read nor a refused request changes the data.
pub fn http(text: &str) {
    let [start, body] = lines(text);
    let (method, url) = start.split_once(' ').unwrap_or(("GET", start));
    let mut request = Request::builder().method(method).uri(url).header("host", "localhost");
    for (name, value) in text.lines().skip(2).filter_map(|line| line.split_once(": ")) {
        request = request.header(name, value);
    }
    let Ok(request) = request.body(Body::from(body.to_owned())) else { return };
    // That one waits as long as it is told to.
    if url.contains("delay") {
        return;
    }

    let db = sample();
    let before = contents(&db);
    let mut router = Server::new(db.clone()).json_server(true).dashboard(false).router::<()>();
    let status = RUNTIME.block_on(async {
        let (head, body) = router.call(request).await.unwrap().into_parts();
        let is_json = head.headers.get("content-type").is_some_and(|kind| {
            kind.as_bytes().starts_with(b"application/json") && method != "HEAD"
        });
        if is_json && head.status != StatusCode::NOT_MODIFIED {
            let body = to_bytes(body, usize::MAX).await.unwrap();
            serde_json::from_slice::<IgnoredAny>(&body).unwrap();
        }
        head.status
    });
    assert_ne!(status, StatusCode::INTERNAL_SERVER_ERROR);
    if method == "GET" || !status.is_success() {
        assert_eq!(contents(&db), before, "{status}");
    }
}
