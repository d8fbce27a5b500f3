//! `/openapi.json`. `.ci/openapi` has schemathesis try the server against it.

use rilldb::{Server, Value, json};

use crate::support::{run, sample, serve, served_sample};

fn references<'v>(json: &'v Value, found: &mut Vec<&'v str>) {
    match json {
        Value::Object(fields) => {
            found.extend(fields.get("$ref").and_then(Value::as_str));
            fields.values().for_each(|value| references(value, found));
        }
        Value::Array(items) => items.iter().for_each(|item| references(item, found)),
        _ => {}
    }
}

fn assert_whole(api: &Value) {
    let mut found = Vec::new();
    references(api, &mut found);
    assert!(found.len() > 100);
    for reference in found {
        assert!(api.pointer(&reference[1..]).is_some(), "{reference} leads nowhere");
    }
}

#[tokio::test]
async fn each_collection_has_paths_that_the_server_answers() {
    let (db, server) = served_sample().await;
    db.collection("to do").insert(json!({"id": 1})).await.unwrap();
    db.collection("/data/items").insert_many([json!({"id": 1}), json!({"id": 2})]).await.unwrap();
    let api = server.get("/openapi.json", &[]).await.json();
    assert_whole(&api);
    for path in ["/api", "/api/todos", "/api/to%20do/{id}", "/api/%2Fdata%2Fitems", "/status"] {
        assert!(api["paths"][path]["get"]["responses"]["200"].is_object(), "{path}");
        assert_eq!(server.get(&path.replace("{id}", "1"), &[]).await.status, 200, "{path}");
    }
}

#[tokio::test]
async fn it_goes_by_the_prefix_the_token_and_read_only() {
    let routes = Server::new(sample().await).token("secret").read_only(true).router();
    let server = run(axum::Router::new().nest("/admin", routes)).await;
    assert_eq!(server.get("/admin/openapi.json", &[]).await.status, 401);
    let api = server.get("/admin/openapi.json", &[("access_token", "secret")]).await.json();
    assert_eq!(api["servers"], json!([{"url": "/admin"}]));
    assert_eq!(api["security"][0], json!({"bearer": []}));
    assert_eq!(Vec::from_iter(api["paths"]["/api/todos"].as_object().unwrap().keys()), ["get"]);
    assert!(api["paths"].get("/save").is_none());
}

#[tokio::test]
async fn it_is_served_beside_the_routes_of_json_server() {
    let server = serve(Server::new(sample().await).json_server(true)).await;
    assert_eq!(server.get("/openapi.json", &[]).await.json()["openapi"], "3.1.0");
}

#[cfg(feature = "schema")]
#[tokio::test]
async fn a_models_schemas_say_what_the_server_takes_and_gives() {
    let schema = json!({
        "$id": "https://example.org/user",
        "$ref": "#/$defs/user",
        "$defs": {
            "name": {"type": "string", "minLength": 2},
            "user": {
                "required": ["name", "pin", "role"],
                "additionalProperties": false,
                "properties": {
                    "name": {"$ref": "https://example.org/user#/$defs/name"},
                    "pin": {"type": "integer"},
                    "role": {"enum": ["admin", "member"], "default": "member"},
                },
            },
        },
    });
    let model = rilldb::Model::new().schema(schema).hidden("pin").id_field("key");
    let options = rilldb::Options::new().model("users", model.timestamps("made", "meta.changed"));
    let server = serve(Server::new(options.memory().await.unwrap())).await;
    let api = server.get("/openapi.json", &[]).await.json();
    assert_whole(&api);
    let fits = |view: &str, doc: &Value| {
        let reference = format!("#/components/schemas/users.{view}");
        jsonschema::is_valid(&json!({"$ref": reference, "components": api["components"]}), doc)
    };

    let bodies = [
        json!({"key": 1, "name": "Ann", "pin": 7}),
        json!({"name": "Bob", "pin": 7, "role": "admin"}),
        json!({"name": "Cy", "role": "admin"}),
        json!({"name": "D", "pin": 7, "role": "admin"}),
        json!({"name": "Eve", "pin": 7, "role": "admin", "age": 3}),
    ];
    let mut taken = 0;
    for (line, view) in [("POST /api/users", "New"), ("PUT /api/users/1", "Replacement")] {
        for body in &bodies {
            let reply = server.send(line, body).await;
            assert_eq!(fits(view, body), reply.status < 300, "{line} {body}: {reply:?}");
            assert_eq!(fits("Row", &reply.json()), reply.status < 300, "{reply:?}");
            taken += usize::from(reply.status < 300);
        }
    }
    assert_eq!(taken, 4);
    assert!(!fits("Row", &bodies[1]), "a row never has a hidden field");
}
