//! `$search` over each transport.

use rilldb::{Database, Index, Model, Options, Server, json};

use crate::client::url;
use crate::support::{Served, serve, soon};

async fn shops() -> (Database, Served) {
    let model = Model::new().hidden("secret").index(Index::text("name"));
    let db = Options::new().model("shops", model).memory().await.unwrap();
    let shops = [
        json!({"id": 1, "name": "Printers", "city": "Zürich", "secret": "hush print print"}),
        json!({"id": 2, "name": "Print", "city": "Zu\u{308}rich"}),
        json!({"id": 3, "name": "Print", "city": "Bern"}),
    ];
    db.collection("shops").insert_many(shops).await.unwrap();
    (db.clone(), serve(Server::new(db)).await)
}

#[tokio::test]
async fn a_search_is_a_parameter_of_reads_and_writes_and_blind_to_hidden_fields() {
    let (_, server) = shops().await;
    let ranked = [("$search", "print ZÜR"), ("sort", "-$relevance")];
    assert_eq!(server.get("/api/shops", &ranked).await.ids(), json!([2, 1]));
    let narrowed = [("$search", "print"), ("city", "Bern")];
    assert_eq!(server.get("/api/shops", &narrowed).await.ids(), json!([3]));
    let empty = [("$search", ""), ("sort", "-$relevance")];
    assert_eq!(server.get("/api/shops", &empty).await.ids(), json!([1, 2, 3]));

    assert_eq!(server.get("/api/shops", &[("$search", "hush")]).await.ids(), json!([]));
    let probe = r#"{"$search": {"text": "hush", "fields": ["secret"]}}"#;
    server.get("/api/shops", &[("filter", probe)]).await.assert_error(400, "hidden");
    server.get("/api/shops", &ranked[1..]).await.assert_error(400, "needs a `$search`");

    for line in ["DELETE /api/shops?$search=", "PATCH /api/shops?$search=%3F"] {
        server.send(line, json!({"a": 1})).await.assert_error(400, "no words");
    }
    assert_eq!(server.send("DELETE /api/shops?$search=hush", "").await.json()["matched"], 0);
    assert_eq!(server.send("DELETE /api/shops?$search=bern", "").await.json()["matched"], 1);
}

#[tokio::test]
async fn a_ranked_search_is_live_as_events_and_on_a_socket() {
    let (db, server) = shops().await;
    let path = url("/api/shops", &[("$search", "print"), ("sort", "-$relevance"), ("limit", "1")]);
    let (mut stream, mut socket) = (server.listen(&path).await.unwrap(), server.socket().await);
    let query = json!({"filter": {"$search": "print"}, "sort": "-$relevance", "limit": 1});
    let subscribe = json!({"ref": 1, "op": "subscribe", "collection": "shops", "query": query});
    for first in [soon(stream.event()).await.unwrap(), socket.ask(subscribe).await] {
        assert_eq!(first["diffs"][0]["rows"][0]["id"], 2);
    }
    db.collection("shops").insert(json!({"id": 4, "name": "Print & Print"})).await.unwrap();
    for next in [soon(stream.event()).await.unwrap(), soon(socket.next()).await.unwrap()] {
        assert_eq!(next["diffs"][1]["row"]["id"], 4);
    }
}
