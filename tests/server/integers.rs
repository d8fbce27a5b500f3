//! Bodies are compared as text, since a `Value` would round both sides alike.

use crate::support::{served_file, soon};

/// Pairs of neighbours that a double cannot tell apart.
const NEIGHBOURS: [(&str, &str); 4] = [
    ("9007199254740992", "9007199254740993"),
    ("89000000000000000720", "89000000000000000721"),
    ("-89000000000000000720", "-89000000000000000721"),
    (
        "10000000000000000000000000000000000000000000",
        "10000000000000000000000000000000000000000001",
    ),
];

fn row(id: &str) -> String {
    format!(r#"{{"id":{id},"n":{id}}}"#)
}

fn file(a: &str, b: &str) -> String {
    format!(r#"{{"rows":[{},{}],"last":{a}}}"#, row(a), row(b))
}

#[tokio::test]
async fn they_are_exact_in_paths_parameters_bodies_and_events() {
    for (a, b) in NEIGHBOURS {
        let (_folder, server) = served_file("db.json", &file(a, b)).await;
        assert_eq!(server.get(&format!("/api/rows/{b}"), &[]).await.body, row(b));
        let filter = format!(r#"{{"n":{b}}}"#);
        let only_b = format!("[{}]", row(b));
        for params in [("id", b), ("filter", &filter), ("having", &filter)] {
            assert_eq!(server.get("/api/rows", &[params]).await.body, only_b, "{params:?}");
        }
        let join = format!(r#"{{"from":"rows","local":"n","foreign":"id","filter":{filter}}}"#);
        let joined = server.get(&format!("/api/rows/{b}"), &[("join", &join)]).await;
        assert_eq!(joined.body, format!(r#"{{"id":{b},"n":{}}}"#, row(b)));

        let mut events = server.listen(&format!("/api/rows?id={b}&ids")).await.unwrap();
        let first = soon(events.event_text()).await.unwrap();
        assert!(first.ends_with(&format!(r#""rows":{only_b},"ids":[{b}]}}]}}"#)), "{first}");
        let set = format!(r#"{{"$set":{{"n":{b}}}}}"#);
        let changed = server.send(&format!("PATCH /api/rows/{a}"), set).await;
        assert_eq!(changed.body, format!(r#"{{"id":{a},"n":{b}}}"#));

        assert_eq!(server.send(&format!("DELETE /api/rows/{b}"), "").await.body, row(b));
        server.get(&format!("/api/rows/{b}"), &[]).await.assert_error(404, b);
        let created = server.send("POST /api/rows", row(b)).await;
        assert_eq!(created.header("location"), Some(&*format!("/api/rows/{b}")));
        let upserted = server.send(&format!("PUT /api/more/{b}?upsert"), "{}").await;
        assert_eq!(upserted.body, format!(r#"{{"_id":{b}}}"#));
        assert_eq!(server.send("PUT /api/last", b).await.body, b);
    }
}

#[tokio::test]
async fn they_are_exact_on_a_socket() {
    for (a, b) in NEIGHBOURS {
        let (_folder, server) = served_file("db.json", &file(a, b)).await;
        let mut socket = server.socket().await;
        for (request, result) in [
            (format!(r#""op":"find","query":{{"filter":{{"n":{b}}}}}"#), format!("[{}]", row(b))),
            (format!(r#""op":"update","id":{b},"body":{{"$set":{{"n":{b}}}}}"#), row(b)),
            (format!(r#""op":"remove","id":{b}"#), row(b)),
            (
                format!(r#""op":"remove","filter":{{"n":{b}}}"#),
                r#"{"matched":0,"modified":0}"#.into(),
            ),
            (format!(r#""op":"insert","body":{}"#, row(b)), row(b)),
        ] {
            socket.send(format!(r#"{{"ref":{b},"collection":"rows",{request}}}"#)).await;
            let answer = soon(socket.next_text()).await.unwrap();
            assert_eq!(answer, format!(r#"{{"ref":{b},"result":{result}}}"#));
        }
    }
}
