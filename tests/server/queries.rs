use rilldb::{Database, Server, json};

use crate::support::{serve, served_sample};

#[tokio::test]
async fn the_root_of_the_api_lists_collections() {
    let (_, server) = served_sample().await;
    let reply = server.get("/api", &[]).await;
    assert_eq!(reply.json(), json!(["todos", "users"]));
    assert_eq!(reply.header("content-type"), Some("application/json"));
    assert_eq!(server.get("/api/later", &[]).await.json(), json!([]));
}

#[tokio::test]
async fn the_total_ignores_skip_and_limit() {
    let (_, server) = served_sample().await;
    for skip in 0..5 {
        for limit in 0..5 {
            let (skip_text, limit_text) = (skip.to_string(), limit.to_string());
            let params = [("sort", "-priority"), ("skip", &skip_text), ("limit", &limit_text)];
            let reply = server.get("/api/todos", &params).await;
            let expected: Vec<_> = [3, 1, 2].into_iter().skip(skip).take(limit).collect();
            assert_eq!(reply.ids(), json!(expected));
            assert_eq!(reply.header("x-total-count"), Some("3"));
        }
    }
    let most = u64::MAX.to_string();
    assert_eq!(server.get("/api/todos", &[("skip", &most), ("limit", "1")]).await.ids(), json!([]));
}

#[tokio::test]
async fn shorthands_match_strings_and_scalars_and_are_never_operators() {
    let (_, server) = served_sample().await;
    for (params, ids) in [
        (&[("done", "false")][..], json!([1, 3])),
        (&[("priority", "5")], json!([3])),
        (&[("title", "7")], json!([3])),
        (&[("id", "1"), ("id", "2")], json!([1, 2])),
        (&[("owner", "ann"), ("filter", r#"{"priority": {"$lt": 3}}"#)], json!([1])),
        (&[("owner", r#"{"$ne": null}"#)], json!([])),
        (&[("count", "3")], json!([])),
    ] {
        assert_eq!(server.get("/api/todos", params).await.ids(), ids, "{params:?}");
    }
    let count = server.get("/api/todos", &[("count", "true"), ("owner", "ann")]).await;
    assert_eq!(count.json(), json!({"count": 2}));
}

#[tokio::test]
async fn groups_can_be_filtered_sorted_and_projected() {
    let (_, server) = served_sample().await;
    let group = r#"{"by": "owner", "count": "n", "sum": {"total": "priority"},
        "average": {"mean": "priority"}, "min": {"low": "id"}, "max": {"high": "id"},
        "count_distinct": {"states": "done"}}"#;
    let reply = server.get("/api/todos", &[("group", group), ("having", r#"{"n": 2}"#)]).await;
    assert_eq!(
        reply.json(),
        json!([{"_id": "ann", "n": 2, "total": 7, "mean": 3.5, "low": 1, "high": 3, "states": 1}])
    );
    let params = [("group", group), ("sort", "n"), ("limit", "1"), ("project", r#"{"n": 1}"#)];
    let reply = server.get("/api/todos", &params).await;
    assert_eq!(reply.json(), json!([{"_id": "bob", "n": 1}]));
    assert_eq!(reply.header("x-total-count"), Some("2"));
}

#[tokio::test]
async fn joins_nest_and_shape_their_partners() {
    let (_, server) = served_sample().await;
    let join = json!({
        "from": "todos", "local": "_id", "foreign": "owner", "many": true, "into": "next",
        "filter": {"done": false}, "sort": "-priority", "limit": 1, "project": {"owner.name": 1},
        "join": {"from": "users", "local": "owner", "foreign": "_id"},
    });
    let reply = server.get("/api/users/ann", &[("join", &join.to_string())]).await;
    assert_eq!(reply.json()["next"], json!([{"id": 3, "owner": {"name": "Ann"}}]));
}

#[tokio::test]
async fn a_mistake_is_a_400_that_names_it() {
    let (_, server) = served_sample().await;
    for (key, value, words) in [
        ("filter", "{done}", "`filter` is not valid JSON"),
        ("filter", r#"{"id": {"$gtt": 1}}"#, "$gtt"),
        ("filter", &"[".repeat(5000), "not valid JSON"),
        ("filter", &("[".repeat(5000) + &"]".repeat(5000)), "nested"),
        ("limit", "-1", "`limit` takes a whole number"),
        ("debounce", "99999999", "up to 60000"),
        ("group", r#"{"cuont": "n"}"#, "did you mean `count`?"),
        ("group", r#"{"sum": "priority"}"#, "`sum` takes an object"),
        ("join", r#"{"form": "users"}"#, "did you mean `from`?"),
        ("join", r#"{"from": "users", "local": "owner"}"#, "`foreign` is missing"),
        ("join", "3", "expected an object"),
    ] {
        server.get("/api/todos", &[(key, value)]).await.assert_error(400, words);
    }
    server.get("/api/todos", &[("sort", "a"), ("sort", "b")]).await.assert_error(400, "once");
    server.get("/api/%FF", &[]).await.assert_error(400, "UTF-8");
    server.get("/nothing", &[]).await.assert_error(404, "no such path");
    server.send("PUT /api/todos", "{}").await.assert_error(405, "methods");
    server.get("/ws", &[]).await.assert_error(400, "WebSocket");
}

#[tokio::test]
async fn a_segment_finds_the_integer_and_else_the_string() {
    let db = Database::memory();
    let ids = [json!(7), json!("7"), json!("8"), json!("007"), json!("a/b c"), json!(u64::MAX)];
    let server = serve(Server::new(db)).await;
    for id in &ids {
        let created = server.send("POST /api/things", json!({"id": id})).await;
        let found = server.get(created.header("location").unwrap(), &[]).await;
        assert_eq!(found.json()["id"], *id);
    }
    for (segment, id) in [("7", 0), ("%227%22", 1), ("8", 2), ("007", 3)] {
        assert_eq!(server.get(&format!("/api/things/{segment}"), &[]).await.json()["id"], ids[id]);
    }
    server.get("/api/things/9", &[]).await.assert_error(404, "no document with the id 9");
}

#[tokio::test]
async fn a_large_result_is_streamed_whole() {
    let db = Database::memory();
    let docs: Vec<_> = (0..5000).map(|n| json!({"id": n, "text": "é".repeat(20)})).collect();
    db.collection("big").insert_many(&docs).await.unwrap();
    let reply = serve(Server::new(db)).await.get("/api/big", &[]).await;
    assert_eq!(reply.header("transfer-encoding"), Some("chunked"));
    assert_eq!(reply.json(), json!(docs));
}
