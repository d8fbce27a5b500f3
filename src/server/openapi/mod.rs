//! `/openapi.json`: the REST API as OpenAPI 3.1.
//!
//! `base.json` has what every server has, and `collection.json` the two paths of a collection, with
//! its schemas left open.

mod schemas;

use std::collections::BTreeSet;
use std::sync::Arc;

use axum::extract::{OriginalUri, State};
use axum::response::Response;
use serde_json::{Value, json};

use self::schemas::View;
use super::body::json_response;
use super::guard::TOKEN_PARAMETER;
use super::segments::escape;
use super::shared::Shared;
use crate::protocol::failure::Outcome;
use crate::{Collection, Document, block_on};

pub(super) const PATH: &str = "/openapi.json";

const WRITES: [&str; 4] = ["post", "put", "patch", "delete"];
const FAILURES: [&str; 9] = ["400", "401", "403", "404", "409", "412", "413", "429", "5XX"];
const WRITE_FAILURES: [&str; 4] = ["405", "408", "415", "422"];

pub(super) async fn serve(
    State(shared): State<Arc<Shared>>,
    OriginalUri(uri): OriginalUri,
) -> Outcome<Response> {
    let prefix = uri.path().strip_suffix(PATH).filter(|prefix| !prefix.is_empty());
    let prefix = prefix.unwrap_or("/").to_owned();
    // As a document, it prints an integer beyond 64 bits as the integer that it is.
    let text =
        move |shared: &Arc<Shared>| Ok(Document::try_from(describe(shared, &prefix)?)?.to_string());
    shared.offload(text).await.map(json_response)
}

fn parse(template: &str) -> Value {
    serde_json::from_str(template).expect("our templates are valid JSON")
}

fn describe(shared: &Shared, prefix: &str) -> Outcome<Value> {
    let mut api = parse(include_str!("base.json"));
    api["info"]["title"] = shared.service.terms.title.as_str().into();
    api["info"]["version"] = env!("CARGO_PKG_VERSION").into();
    api["servers"] = json!([{"url": prefix}]);
    if shared.settings.token.is_some() {
        api["security"] = json!([{"bearer": []}, {"parameter": []}]);
        api["components"]["securitySchemes"] = json!({
            "bearer": {"type": "http", "scheme": "bearer"},
            "parameter": {"type": "apiKey", "in": "query", "name": TOKEN_PARAMETER},
        });
    }
    let mut names = BTreeSet::from_iter(shared.service.db.collections()?);
    names.extend(shared.service.db.places().into_iter().map(|(name, _)| name));
    names.extend(shared.service.db.modelled_collections());
    for name in names {
        add_collection(&mut api, &shared.service.db.collection(&name))?;
    }
    add_other_names(&mut api);
    if let Some(paths) = api["paths"].as_object_mut() {
        paths.retain(|_, path| {
            complete(path, shared);
            !operations(path).is_empty()
        });
    }
    Ok(api)
}

fn operations(path: &mut Value) -> Vec<(&String, &mut Value)> {
    let entries = path.as_object_mut().into_iter().flatten();
    entries.filter(|(key, _)| *key != "parameters").collect()
}

/// Leaves out what this server always refuses, and adds the failures to the rest.
fn complete(path: &mut Value, shared: &Shared) {
    if let Some(path) = path.as_object_mut().filter(|_| shared.service.terms.read_only) {
        path.retain(|method, _| !WRITES.contains(&method.as_str()));
    }
    for (method, operation) in operations(path) {
        let more = if method == "get" { &[][..] } else { &WRITE_FAILURES[..] };
        for status in FAILURES.iter().chain(more) {
            operation["responses"][*status] = json!({"$ref": "#/components/responses/Error"});
        }
    }
}

/// A collection's paths, as `list` and `one`, with the schema that `name_of` names for each view.
fn collection_paths(name_of: impl Fn(View) -> String) -> Value {
    let mut template = include_str!("collection.json").to_owned();
    for view in View::ALL {
        template = template.replace(&format!("{{{}}}", view.name()), &name_of(view));
    }
    parse(&template)
}

/// The name in the few characters that a component's may have.
fn component(name: &str) -> String {
    let mut key = String::new();
    for byte in name.bytes() {
        if byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'-') {
            key.push(byte.into());
        } else {
            key += &format!(".{byte:02X}");
        }
    }
    key
}

fn add_collection(api: &mut Value, collection: &Collection) -> Outcome<()> {
    let key = component(collection.name());
    let name_of = |view: View| format!("{key}.{}", view.name());
    let mut paths = match collection.schema() {
        None => collection_paths(|_| "Document".to_owned()),
        Some(schema) => {
            // The rows say which field holds their ids.
            block_on(collection.load())?;
            let model = schemas::Model::new(collection, schema, &format!("{key}.Model"));
            let components = &mut api["components"]["schemas"];
            for view in View::ALL {
                components[name_of(view)] = model.view(view);
            }
            components[format!("{key}.Model")] = model.into_schema();
            collection_paths(name_of)
        }
    };
    let url = format!("/api/{}", escape(collection.name()));
    for (part, url) in [("one", format!("{url}/{{id}}")), ("list", url)] {
        for (_, operation) in operations(&mut paths[part]) {
            let verb = operation["operationId"].as_str().unwrap_or_default();
            operation["operationId"] = format!("{key}.{verb}").into();
            operation["tags"] = json!([collection.name()]);
        }
        api["paths"][url] = paths[part].take();
    }
    Ok(())
}

/// Any other name may be a value's, which is any JSON and can be replaced whole.
fn add_other_names(api: &mut Value) {
    let mut paths = collection_paths(|_| "Value".to_owned());
    let any = json!({"$ref": "#/components/schemas/Value"});
    let mut replace = paths["one"]["put"].clone();
    replace["operationId"] = "replaceValue".into();
    replace["summary"] = "Replace a top-level value".into();
    replace["parameters"] = json!([]);
    let list = &mut paths["list"];
    list["put"] = replace;
    for method in ["get", "patch"] {
        list[method]["responses"]["200"]["content"]["application/json"]["schema"] = any.clone();
    }
    let shared = |names: &[&str]| {
        let reference = |name| json!({"$ref": format!("#/components/parameters/{name}")});
        names.iter().map(reference).collect::<Value>()
    };
    paths["list"]["parameters"] = shared(&["name", "ifMatch", "ifNoneMatch"]);
    paths["one"]["parameters"] = shared(&["name", "id", "ifMatch", "ifNoneMatch"]);
    api["paths"]["/api/{name}"] = paths["list"].take();
    api["paths"]["/api/{name}/{id}"] = paths["one"].take();
}
