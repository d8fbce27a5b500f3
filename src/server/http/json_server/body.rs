//! An object whose top-level fields can be set and removed, while the rest keeps its order.

use std::collections::HashMap;

use serde::Serialize;

use crate::protocol::exact::Exact;
use crate::protocol::failure::{Failure, Outcome};
use crate::protocol::frame::to_json;
use crate::protocol::write;
use crate::{Document, ValueRef};

/// What a request says that its body is.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum BodyType {
    Json,
    Form,
}

impl BodyType {
    pub fn named(content_type: Option<&str>) -> Self {
        match content_type {
            Some(name) if name.starts_with("application/x-www-form-urlencoded") => Self::Form,
            _ => Self::Json,
        }
    }
}

/// Each key with the JSON of its value.
#[derive(Clone, Default)]
pub(super) struct Body(Vec<(String, String)>);

impl Body {
    /// A request's body: nothing, a form, or JSON, which `curl -d` sends under a form's type.
    pub fn parse(text: &str, body_type: BodyType) -> Outcome<Self> {
        if text.trim().is_empty() {
            return Ok(Self::default());
        }
        if body_type == BodyType::Form && !text.trim_start().starts_with(['{', '[']) {
            return Ok(Self::of_form(text));
        }
        let json = Exact::parse(text)
            .map_err(|cause| Failure::bad_request(format!("invalid JSON: {cause}")))?;
        if !json.get().is_object() {
            return Err(Failure::bad_request("the body must be one JSON object"));
        }
        Ok(Self::of(json.get()))
    }

    /// A name that is repeated gives an array.
    fn of_form(text: &str) -> Self {
        let mut keys = Vec::new();
        let mut values = HashMap::<String, Vec<String>>::new();
        for (key, value) in form_urlencoded::parse(text.as_bytes()).into_owned() {
            if !values.contains_key(&key) {
                keys.push(key.clone());
            }
            values.entry(key).or_default().push(value);
        }
        let field = |key: String| {
            let json = match &values[&key][..] {
                [one] => to_json(one),
                many => to_json(&many),
            };
            (key, json)
        };
        Self(keys.into_iter().map(field).collect())
    }

    pub fn of(object: ValueRef<'_>) -> Self {
        Self(object.fields().map(|(key, value)| (key.to_owned(), to_json(&value))).collect())
    }

    /// As `Object.assign`: a field that is there keeps its place.
    pub fn assign(mut self, other: Self) -> Self {
        let places: HashMap<String, usize> =
            self.0.iter().enumerate().map(|(at, (key, _))| (key.clone(), at)).collect();
        for (key, json) in other.0 {
            match places.get(&key) {
                Some(at) => self.0[*at].1 = json,
                None => self.0.push((key, json)),
            }
        }
        self
    }

    pub fn with(self, key: &str, value: &impl Serialize) -> Self {
        self.assign(Self(vec![(key.to_owned(), to_json(value))]))
    }

    pub fn without(mut self, key: &str) -> Self {
        self.0.retain(|(other, _)| other != key);
        self
    }

    pub fn document(&self) -> Outcome<Document> {
        let fields: Vec<_> =
            self.0.iter().map(|(key, json)| format!("{}:{json}", to_json(key))).collect();
        write::document(&format!("{{{}}}", fields.join(",")))
    }
}
