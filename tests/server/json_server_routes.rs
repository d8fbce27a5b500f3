//! `Server::json_server`. `.ci/json-server` compares these routes with the real one's.

use std::time::Duration;

use futures::future::join_all;
use rilldb::{Database, Document, Ids, Model, OnDelete, Options, Server, Value, json};

use crate::support::{Served, run, serve, soon};

async fn filled(options: Options) -> Database {
    let db = options.memory().await.unwrap();
    let file = json!({
        "posts": [
            {"id": 1, "title": "Tea", "views": 30, "tags": ["a", "b"], "meta": {"by": "ann"}},
            {"id": 2, "title": "Steam", "views": 4, "tags": ["a"], "meta": {"by": "bob"}},
            {"id": 3, "title": "Rust", "views": null},
        ],
        "comments": [
            {"id": 1, "postId": 1, "text": "Good"},
            {"id": 2, "postId": "2", "text": "Hot"},
            {"id": 3, "postId": 99, "text": "Lost"},
        ],
        "notes": [],
        "profile": {"name": "Ann", "address": {"city": "Bern"}},
    });
    for (name, value) in file.as_object().unwrap() {
        db.at(&format!("/{name}")).set(value).await.unwrap();
    }
    db
}

async fn blog_with(change: impl FnOnce(Server) -> Server) -> Served {
    serve(change(Server::new(filled(Options::new()).await).json_server(true))).await
}

async fn blog() -> Served {
    blog_with(|server| server).await
}

async fn modelled(name: &str, model: Model) -> Served {
    serve(Server::new(filled(Options::new().model(name, model)).await).json_server(true)).await
}

impl Served {
    async fn read(self, path: &str) -> crate::client::Reply {
        self.send(&format!("GET {path}"), "").await
    }
}

#[tokio::test]
async fn lists_are_filtered_sorted_and_cut_as_json_server_does() {
    let server = blog().await;
    for (path, ids) in [
        ("/posts/", json!([1, 2, 3])),
        ("/posts?id=3&id[]=1", json!([1, 3])),
        ("/posts?meta.by=bob&nobody=has", json!([2])),
        ("/posts?tags=a", json!([2])),
        ("/posts?tags.length=2", json!([1])),
        ("/posts?views_gte=5&views_lte=30", json!([1])),
        ("/posts?views_ne=4", json!([1])),
        ("/posts?title_like=^t|^r", json!([1, 3])),
        ("/posts?q=TEA", json!([1, 2])),
        ("/posts?_sort=views", json!([2, 1, 3])),
        ("/posts?_sort=nothing,views&_order=asc,DESC", json!([3, 1, 2])),
        ("/posts?_start=1&_end=2", json!([2])),
        ("/posts?_limit=-1", json!([1, 2])),
        ("/posts?_start=99999999999999999999&_limit=9", json!([])),
        ("/posts/2/comments", json!([2])),
    ] {
        assert_eq!(server.read(path).await.ids(), ids, "{path}");
    }
    server.read("/posts?title_like=(").await.assert_error(400, "title_like");
}

#[tokio::test]
async fn a_page_links_to_the_others_also_under_a_prefix() {
    let routes = Server::new(filled(Options::new()).await).json_server(true).router();
    let server = run(axum::Router::new().nest("/v1", routes)).await;
    let reply = server.read("/v1/posts?_page=1&_limit=2").await;
    let link = |page, name| {
        format!("<http://{}/v1/posts?_page={page}&_limit=2>; rel=\"{name}\"", server.0)
    };
    let links = [link(1, "first"), link(2, "next"), link(2, "last")].join(", ");
    assert_eq!((reply.header("link"), reply.header("x-total-count")), (Some(&*links), Some("3")));
}

#[tokio::test]
async fn relatives_are_embedded_and_expanded() {
    let server = blog().await;
    let post = server.read("/posts/1?_embed=comments").await.json();
    assert_eq!(post["comments"], json!([{"id": 1, "postId": 1, "text": "Good"}]));
    let comments = server.read("/comments?_expand=post").await.json();
    assert_eq!(comments[1]["post"]["title"], "Steam");
    assert_eq!(comments[2], json!({"id": 3, "postId": 99, "text": "Lost"}));
}

#[tokio::test]
async fn a_patch_sets_whole_fields_and_never_the_id() {
    let server = blog().await;
    let patch = r#"{"id":9,"meta":{"z":1,"a":2},"views":null,"a.b":1}"#;
    let row: Document = server.send("PATCH /posts/1", patch).await.body.parse().unwrap();
    assert_eq!(row.get("meta").unwrap().to_string(), r#"{"z":1,"a":2}"#);
    let expected = json!({
        "id": 1, "title": "Tea", "views": null, "tags": ["a", "b"], "meta": {"z": 1, "a": 2}, "a.b": 1,
    });
    assert_eq!(row, expected);
    assert_eq!(server.send("PUT /posts/1", r#"{"id":"1"}"#).await.json(), json!({"id": 1}));

    let profile = server.send("PATCH /profile", json!({"address": {"zip": 3}})).await.json();
    assert_eq!(profile, json!({"name": "Ann", "address": {"zip": 3}}));
}

#[tokio::test]
async fn an_object_of_objects_is_one_value_even_where_it_stands_in_for_a_collection() {
    let text = r#"{"users": {"1": {"name": "Ann"}, "2": {"name": "Bob"}}}"#;
    let db = Database::memory();
    db.at("").set(text.parse::<Document>().unwrap()).await.unwrap();
    let server = serve(Server::new(db).json_server(true)).await;
    let users = server.send("PATCH /users", json!({"2": {"name": "Cy"}})).await.json();
    assert_eq!(users, json!({"1": {"name": "Ann"}, "2": {"name": "Cy"}}));
    assert_eq!(server.read("/users").await.json(), users);
}

#[tokio::test]
async fn rival_posts_get_consecutive_ids() {
    let server = blog().await;
    let replies = join_all((0..12).map(|_| server.send("POST /notes", "{}"))).await;
    assert!(replies.iter().all(|reply| reply.status == 201), "{replies:?}");
    assert_eq!(server.read("/notes?_sort=id").await.ids(), (1..=12).collect::<Value>());
    server.send("POST /notes", json!({"id": "7"})).await.assert_error(409, "already has");
    server.send("POST /notes", "[{}]").await.assert_error(400, "one JSON object");
}

#[tokio::test]
async fn a_model_makes_its_own_ids() {
    let server = modelled("notes", Model::new().ids(Ids::uuid())).await;
    let note = server.send("POST /notes", "{}").await;
    assert_eq!(note.json()["id"].as_str().map(str::len), Some(36), "{note:?}");
}

#[tokio::test]
async fn a_delete_takes_the_rows_that_refer_to_it_and_no_others() {
    let server = blog().await;
    assert_eq!(server.send("DELETE /posts/99", "").await.status, 404);
    assert_eq!(server.send("DELETE /posts/2", "").await.body, "{}");
    assert_eq!(server.read("/comments").await.ids(), json!([1, 3]));
}

#[tokio::test]
async fn a_declared_reference_decides_what_a_delete_does() {
    let model = Model::new().reference("postId", "posts", OnDelete::Restrict);
    let server = modelled("notes", model).await;
    assert_eq!(server.send("POST /notes", json!({"postId": 1})).await.status, 201);
    server.send("DELETE /posts/1", "").await.assert_error(422, "refers to it");
    assert_eq!(server.read("/comments").await.ids(), json!([1, 2, 3]));
}

#[tokio::test]
async fn a_stale_tag_stops_a_write() {
    let server = blog().await;
    for path in ["/posts/1", "/profile"] {
        let read = server.read(path).await;
        let tag = [("if-match", read.header("etag").unwrap())];
        assert_eq!(server.with(&format!("PATCH {path}"), &tag, r#"{"n":1}"#).await.status, 200);
        assert_eq!(server.with(&format!("PUT {path}"), &tag, "{}").await.status, 412);
    }
    assert_eq!(server.with("DELETE /posts/1", &[("if-match", "\"old\"")], "").await.status, 412);
}

#[tokio::test]
async fn a_list_is_live_also_by_a_field_that_no_row_has_yet() {
    let server = blog().await;
    let path = "/posts/1/notes?_sort=rank&_order=desc&_limit=1&_expand=post";
    let mut stream = server.listen(path).await.unwrap();
    assert_eq!(soon(stream.event()).await.unwrap()["diffs"], json!([{"op": "reset", "rows": []}]));

    server.send("POST /posts/2/notes", json!({"rank": 9})).await;
    server.send("POST /posts/1/notes", json!({"rank": 1})).await;
    let row = soon(stream.event()).await.unwrap()["diffs"][0]["row"].take();
    assert_eq!(json!([row]), server.read(path).await.json());

    server.send("PATCH /posts/1", json!({"title": "Mate"})).await;
    assert_eq!(soon(stream.event()).await.unwrap()["diffs"][0]["row"]["post"]["title"], "Mate");
    assert_eq!(server.listen("/posts?_limit=-1").await.err(), Some(400));
}

#[tokio::test]
async fn hidden_fields_are_neither_sent_nor_searched() {
    let server = modelled("posts", Model::new().hidden("title").ids(Ids::counting())).await;
    server.send("POST /posts", json!({"title": "Tea again"})).await;
    for path in ["/db", "/posts", "/posts/1", "/comments?_expand=post"] {
        let reply = server.read(path).await;
        let leaks = reply.body.contains("Tea") || reply.body.contains("$rilldb");
        assert!(reply.status == 200 && !leaks, "{reply:?}");
    }
    assert_eq!(server.read("/posts?q=tea").await.ids(), json!([]));
    for query in ["title=wrong", "title_like=T", "title.length_gte=1", "_sort=title"] {
        server.read(&format!("/posts?{query}")).await.assert_error(400, "hidden");
    }
}

#[tokio::test]
async fn the_token_the_host_and_read_only_hold_at_the_root() {
    let server = blog_with(|server| server.token("secret").read_only(true)).await;
    for path in ["/posts", "/db", "/status", "/nothing/at/all/here"] {
        server.read(path).await.assert_error(401, "token");
    }
    assert_eq!(server.read("/posts?access_token=secret").await.ids(), json!([1, 2, 3]));
    let token = ("authorization", "Bearer secret");
    server.with("GET /posts", &[token, ("host", "a.example")], "").await.assert_error(403, "host");
    for line in ["POST /posts", "PUT /profile", "PATCH /posts/1", "DELETE /posts/1"] {
        server.with(line, &[token], "").await.assert_error(403, "read-only");
    }
}

#[tokio::test]
async fn limits_hold_at_the_root() {
    let server =
        blog_with(|server| server.max_joined(1).max_body_size(8).max_subscriptions(0)).await;
    assert_eq!(server.read("/comments?_expand=post").await.status, 413);
    assert_eq!(server.send("POST /posts", json!({"title": "Long"})).await.status, 413);
    assert_eq!(server.listen("/posts").await.err(), Some(429));
    let server = blog_with(|server| server.max_query_time(Duration::ZERO)).await;
    assert_eq!(server.read("/posts?q=tea").await.status, 413);
}

#[tokio::test]
async fn pages_of_this_machine_are_let_in_until_an_origin_is_named() {
    let is_let_in = async |server: Served, origin: &str| {
        let reply = server.with("OPTIONS /posts/1", &[("origin", origin)], "").await;
        reply.status == 204 && reply.header("access-control-allow-origin") == Some(origin)
    };
    let server = blog().await;
    for origin in ["http://localhost:5173", "http://[::1]:80", "https://app.localhost"] {
        assert!(is_let_in(server, origin).await, "{origin}");
    }
    for origin in ["http://localhost.a.example", "http://notlocalhost", "null"] {
        assert!(!is_let_in(server, origin).await, "{origin}");
    }
    let server = blog_with(|server| server.allow_origin("http://localhost:1")).await;
    assert!(is_let_in(server, "http://localhost:1").await);
    assert!(!is_let_in(server, "http://localhost:5173").await);
}

#[tokio::test]
async fn data_takes_a_name_from_our_routes_only_if_it_has_it() {
    let db = filled(Options::new()).await;
    let server = serve(Server::new(db.clone()).json_server(true)).await;
    assert_eq!(server.read("/status").await.json()["readOnly"], false);
    assert_eq!(server.send("POST /status", "{}").await.status, 405);

    db.collection("status").insert(json!({"id": 1})).await.unwrap();
    assert_eq!(server.send("POST /status", "{}").await.status, 201);
    assert_eq!(server.read("/status").await.ids(), json!([1, 2]));
    assert_eq!(server.read("/api/status?limit=1").await.ids(), json!([1]));
    assert_eq!(server.read("/client.js").await.status, 200);

    for line in ["GET /nothing", "POST /nothing", "GET /posts/9", "DELETE /posts", "GET /.x"] {
        let reply = server.send(line, "").await;
        assert_eq!((reply.status, &*reply.body), (404, "{}"), "{line}");
    }
}

#[tokio::test]
async fn without_the_switch_the_root_has_no_data() {
    let server = blog_with(|server| server.json_server(false)).await;
    server.read("/posts").await.assert_error(404, "no such path");
}

#[tokio::test]
async fn a_post_to_a_keyed_collection_adds_a_row_and_replaces_none() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("db.json");
    std::fs::write(&file, r#"{"users": {"a": {"n": 1}, "b": {"n": 2}}}"#).unwrap();
    let db = Options::new().keyed("users").open(&file).await.unwrap();
    let server = serve(Server::new(db.clone()).json_server(true)).await;
    assert_eq!(server.send("POST /users", json!({"n": 3})).await.status, 201);
    assert_eq!(server.read("/users/a").await.json()["n"], 1);
    assert_eq!(db.collection("users").find(json!({})).count().unwrap(), 3);
}
