use rilldb::json;

use crate::support::served_sample;

#[tokio::test]
async fn its_parameters_are_refused_with_our_spelling_by_every_method() {
    let (db, server) = served_sample().await;
    let seq = db.seq();
    for (key, words) in [
        ("_limit", "`limit=10`"),
        ("_per_page", "`limit=10`"),
        ("_page", "`skip`"),
        ("_start", "`skip`"),
        ("_end", "`skip`"),
        ("_sort", "`sort=title`"),
        ("_order", "`sort=-title`"),
        ("_embed", "`join="),
        ("_expand", "`join="),
        ("_where", "`filter="),
        ("q", "$regex"),
        ("title_like", r#"filter={"title":{"$regex""#),
        ("priority_gte", r#"filter={"priority":{"$gte""#),
        ("priority_lt", r#"{"$lt""#),
        ("meta.due_at_ne", r#"{"meta.due_at":{"$ne""#),
        ("owner_in", "$in"),
        ("priority:lte", "$lte"),
        ("priority%5Bgt%5D", "$gt"),
        ("priority%5B$gte%5D", r#"{"priority":{"$gte""#),
        ("priority%5B$size%5D", r#"filter={"priority":"#),
        ("priority_nin", "$nin"),
        ("page", "`skip`"),
        ("offset", "`skip=20`"),
        ("order", "`sort=-title`"),
    ] {
        for start in ["GET /api/todos", "PATCH /api/todos", "DELETE /api/todos", "GET /api/todos/1"]
        {
            server.send(&format!("{start}?{key}=1"), "{}").await.assert_error(400, words);
        }
        assert_eq!(server.listen(&format!("/api/todos?{key}=1")).await.err(), Some(400));
    }
    server.send("GET /api/empty?_limit=1", "").await.assert_error(400, "`limit=10`");
    assert_eq!(db.seq(), seq);
}

#[tokio::test]
async fn a_field_with_such_a_name_still_filters() {
    let (_, server) = served_sample().await;
    server
        .send("POST /api/todos", json!({"q": "a", "_page": 2, "feels_like": null, "order": 7}))
        .await;
    for (query, ids) in [
        ("q=a", json!([4])),
        ("q=b", json!([])),
        ("order=7", json!([4])),
        ("_page=2", json!([4])),
        ("feels_like=3", json!([])),
        ("logged_in=true", json!([])),
        ("_id=1", json!([])),
    ] {
        assert_eq!(server.send(&format!("GET /api/todos?{query}"), "").await.ids(), ids, "{query}");
    }
    assert_eq!(server.send("GET /api/empty?page=home", "").await.ids(), json!([]));
}
