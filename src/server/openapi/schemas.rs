//! A model's schema, as clients meet it.
//!
//! The schema is about what is stored, less the id and the timestamps. A client also gets those,
//! never gets a hidden field, and may leave out what is filled in.

use serde_json::{Map, Value, json};

use crate::Collection;

/// References may go in a circle, so only this many are followed for one view.
const MAX_FOLLOWED: usize = 64;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum View {
    /// What is sent to the client.
    Row,
    /// The body of an insert.
    New,
    /// The body of a `PUT`, which gets no defaults.
    Replacement,
}

impl View {
    pub const ALL: [Self; 3] = [Self::Row, Self::New, Self::Replacement];

    pub fn name(self) -> &'static str {
        match self {
            Self::Row => "Row",
            Self::New => "New",
            Self::Replacement => "Replacement",
        }
    }
}

pub(super) struct Model {
    schema: Value,
    /// Where `schema` is in the description.
    location: String,
    /// The paths of the id and the timestamps.
    managed: Vec<Vec<String>>,
    hidden: Vec<String>,
    /// The fields that a closure fills in.
    computed: Vec<String>,
}

impl Model {
    pub fn new(collection: &Collection, mut schema: Value, component: &str) -> Self {
        let location = format!("#/components/schemas/{component}");
        // Few tools resolve references against an `$id`, so they are made to start at the root.
        let id = schema.as_object_mut().and_then(|keywords| keywords.remove("$id"));
        let id = id.as_ref().and_then(Value::as_str).unwrap_or_default();
        relocate(&mut schema, id.trim_end_matches('#'), &location);
        let mut managed = collection.timestamp_paths();
        managed.push(vec![collection.id_field()]);
        let hidden = collection.hidden_fields().iter().map(ToString::to_string).collect();
        Self { schema, location, managed, hidden, computed: collection.computed_defaults() }
    }

    pub fn into_schema(self) -> Value {
        self.schema
    }

    pub fn view(&self, view: View) -> Value {
        let mut schema = json!({"type": "object"});
        match &self.schema {
            Value::Object(keywords) => {
                for (key, value) in keywords {
                    schema[key] = value.clone();
                }
            }
            other => schema["allOf"] = json!([other]),
        }
        let mut followed = 0;
        self.adapt(&mut schema, view, &mut followed);
        schema
    }

    /// Adapts a schema for the whole document, and the others that it applies to the same.
    fn adapt(&self, schema: &mut Value, view: View, followed: &mut usize) {
        let Value::Object(keywords) = schema else { return };
        // References lead to the original's.
        keywords.retain(|key, _| !matches!(key.as_str(), "$defs" | "definitions" | "$anchor"));
        if *followed < MAX_FOLLOWED
            && let Some(target) = self.referred_to(keywords)
            && let Value::Array(parts) = keywords.entry("allOf").or_insert_with(|| json!([]))
        {
            *followed += 1;
            parts.push(target.clone());
            keywords.remove("$ref");
        }
        for key in ["allOf", "anyOf", "oneOf"] {
            for part in keywords.get_mut(key).and_then(Value::as_array_mut).into_iter().flatten() {
                self.adapt(part, view, followed);
            }
        }
        if let Some(Value::Array(required)) = keywords.get("required") {
            let is_needed = |name: &&Value| {
                name.as_str().is_none_or(|name| !self.may_lack(name, keywords, view))
            };
            let needed = required.iter().filter(is_needed).cloned().collect();
            keywords.insert("required".to_owned(), needed);
        }
        if let Some(Value::Object(fields)) = keywords.get_mut("properties") {
            fields.retain(|name, _| view != View::Row || !self.hidden.contains(name));
        }
        for path in &self.managed {
            allow(schema, path);
        }
    }

    fn referred_to(&self, keywords: &Map<String, Value>) -> Option<&Value> {
        self.schema.pointer(keywords.get("$ref")?.as_str()?.strip_prefix(&self.location)?)
    }

    fn may_lack(&self, name: &str, keywords: &Map<String, Value>, view: View) -> bool {
        let is_among = |fields: &[String]| fields.iter().any(|field| field == name);
        let is_managed = self.managed.iter().any(|path| path.len() == 1 && is_among(path));
        let has_default = || {
            let field = keywords.get("properties").and_then(|fields| fields.get(name));
            is_among(&self.computed) || field.is_some_and(|field| field.get("default").is_some())
        };
        match view {
            View::Row => is_among(&self.hidden),
            View::New => is_managed || has_default(),
            View::Replacement => is_managed || is_among(&self.hidden),
        }
    }
}

/// Names the field at `path`, so that a closed schema admits it.
fn allow(schema: &mut Value, path: &[String]) {
    let (Value::Object(keywords), [name, rest @ ..]) = (schema, path) else { return };
    if let Value::Object(fields) = keywords.entry("properties").or_insert_with(|| json!({})) {
        allow(fields.entry(name).or_insert_with(|| json!({})), rest);
    }
}

/// Rewrites the references into the schema called `id`, which moves to `location`.
fn relocate(schema: &mut Value, id: &str, location: &str) {
    if let Value::Array(schemas) = schema {
        return schemas.iter_mut().for_each(|schema| relocate(schema, id, location));
    }
    // One with an id of its own is the base of the references in it.
    let Some(keywords) = schema.as_object_mut().filter(|it| !it.contains_key("$id")) else {
        return;
    };
    for (keyword, value) in keywords {
        match (keyword.as_str(), value) {
            ("$ref", Value::String(target)) => {
                let local = target.strip_prefix(id).unwrap_or(target);
                if matches!(local, "" | "#") || local.starts_with("#/") {
                    *target = format!("{location}{}", local.trim_start_matches('#'));
                }
            }
            ("const" | "enum" | "default" | "examples", _) => {}
            (
                "properties" | "patternProperties" | "$defs" | "definitions" | "dependentSchemas"
                | "dependencies",
                Value::Object(named),
            ) => named.values_mut().for_each(|schema| relocate(schema, id, location)),
            (_, other) => relocate(other, id, location),
        }
    }
}
