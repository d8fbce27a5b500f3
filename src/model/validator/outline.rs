//! What a schema says about fields, with its references followed: their names, types and defaults.

use jsonschema::{Draft, ReferencingError, Registry, Uri};
use serde_json::Value;

use super::cast::Types;
use crate::document::{Builder, ValueRef};
use crate::error::Result;

const REFERENCES: [&str; 3] = ["$ref", "$dynamicRef", "$recursiveRef"];
/// The keywords whose schemas may apply to the same value.
const CONDITIONS: [&str; 6] = ["anyOf", "oneOf", "not", "if", "then", "else"];
/// The base of a schema that has no `$id`, as the validator has it.
const DEFAULT_BASE: &str = "json-schema:///";

/// A position in `Outline::parts`, since schemas may refer to each other in a circle.
pub(super) type PartId = usize;
pub(super) const ROOT: PartId = 0;

/// One schema object.
#[derive(Debug, Default)]
pub(super) struct Part {
    /// Other parts for the same value.
    always: Vec<PartId>,
    sometimes: Vec<PartId>,
    /// The lists among those of which one part must hold.
    pub choices: Vec<Vec<PartId>>,
    pub types: Types,
    properties: Vec<(String, PartId)>,
    other_properties: Option<PartId>,
    required: Vec<String>,
    first_items: Vec<PartId>,
    other_items: Option<PartId>,
    default: Option<Value>,
}

impl Part {
    fn property(&self, key: &str) -> Option<PartId> {
        self.properties.iter().find(|(name, _)| name == key).map(|(_, part)| *part)
    }

    pub fn field(&self, key: &str) -> Option<PartId> {
        self.property(key).or(self.other_properties)
    }

    pub fn item(&self, at: usize) -> Option<PartId> {
        self.first_items.get(at).copied().or(self.other_items)
    }

    /// The key of a date, if it requires one.
    pub fn date_key(&self) -> Option<&str> {
        self.required.iter().map(String::as_str).find(|key| matches!(*key, "$$date" | "$date"))
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Reach {
    Certain,
    Possible,
}

#[derive(Debug)]
pub(super) struct Outline {
    parts: Vec<Part>,
}

impl Outline {
    pub fn of(schema: &Value) -> std::result::Result<Self, ReferencingError> {
        let draft = Draft::default().detect(schema);
        let registry = Registry::new().draft(draft).add(DEFAULT_BASE, schema)?.prepare()?;
        let mut reader = Reader { registry: &registry, found: Vec::new(), ids: Default::default() };
        let outside = Source { schema, draft, base: jsonschema::uri::from_str(DEFAULT_BASE)? };
        reader.inner(&outside, schema);
        let mut parts = Vec::new();
        while let Some(source) = reader.found.get(parts.len()).cloned() {
            parts.push(reader.read(&source));
        }
        Ok(Self { parts })
    }

    /// These parts, and all that they bring in for the same value.
    pub fn gather(&self, mut ids: Vec<PartId>, reach: Reach) -> Vec<&Part> {
        let mut parts = Vec::new();
        while let Some(id) = ids.get(parts.len()) {
            let part = &self.parts[*id];
            let sometimes = if reach == Reach::Possible { &part.sometimes[..] } else { &[] };
            for other in part.always.iter().chain(sometimes) {
                if !ids.contains(other) {
                    ids.push(*other);
                }
            }
            parts.push(part);
        }
        parts
    }

    /// How many of the first keys of a path the schema names.
    pub fn named_depth(&self, keys: &[&str]) -> usize {
        let mut ids = vec![ROOT];
        for (depth, key) in keys.iter().enumerate() {
            let parts = self.gather(ids, Reach::Possible);
            ids = parts.iter().filter_map(|part| part.property(key)).collect();
            let is_required = |part: &&Part| part.required.iter().any(|name| name == key);
            if ids.is_empty() && !parts.iter().any(is_required) {
                return depth;
            }
        }
        keys.len()
    }

    /// Writes the document with the defaults for the objects and items that are there.
    pub fn fill_in(&self, root: ValueRef<'_>, out: &mut Builder) -> Result<()> {
        self.fill(vec![ROOT], root, out)
    }

    fn fill(&self, ids: Vec<PartId>, value: ValueRef<'_>, out: &mut Builder) -> Result<()> {
        if ids.is_empty() || !(value.is_object() || value.is_array()) {
            out.copy(value);
            return Ok(());
        }
        let parts = self.gather(ids, Reach::Certain);
        out.open();
        if value.is_array() {
            for (at, item) in value.items().enumerate() {
                self.fill(parts.iter().filter_map(|part| part.item(at)).collect(), item, out)?;
            }
            out.close_array();
            return Ok(());
        }
        for (key, field) in value.fields() {
            out.key(key);
            self.fill(parts.iter().filter_map(|part| part.field(key)).collect(), field, out)?;
        }
        let mut filled = Vec::new();
        for (key, property) in parts.iter().flat_map(|part| &part.properties) {
            if value.field(key).is_some() || filled.contains(&key) {
                continue;
            }
            let parts = self.gather(vec![*property], Reach::Certain);
            if let Some(default) = parts.iter().find_map(|part| part.default.as_ref()) {
                out.key(key);
                out.serialize(default)?;
                filled.push(key);
            }
        }
        out.close_object();
        Ok(())
    }
}

/// A schema object, with what its references are relative to.
#[derive(Clone)]
struct Source<'s> {
    schema: &'s Value,
    draft: Draft,
    base: Uri<String>,
}

/// Numbers the schema objects as it meets them. References go through the validator's own
/// resolver, so that anchors, `$id`s and escapes mean the same to both.
struct Reader<'s> {
    registry: &'s Registry<'s>,
    found: Vec<Source<'s>>,
    ids: foldhash::HashMap<*const Value, PartId>,
}

impl<'s> Reader<'s> {
    fn id_of(&mut self, source: Source<'s>) -> PartId {
        *self.ids.entry(source.schema).or_insert_with(|| {
            self.found.push(source);
            self.found.len() - 1
        })
    }

    fn inner(&mut self, outer: &Source<'s>, schema: &'s Value) -> PartId {
        let draft = outer.draft.detect(schema);
        let resolver = self.registry.resolver(outer.base.clone());
        let moved = resolver.in_subresource(draft.create_resource_ref(schema));
        let base = Uri::clone(&moved.unwrap_or(resolver).base_uri());
        self.id_of(Source { schema, draft, base })
    }

    /// The schema or the list of schemas under a keyword.
    fn under(&mut self, source: &Source<'s>, keyword: &str) -> Vec<PartId> {
        let schemas = match source.schema.get(keyword) {
            Some(Value::Array(schemas)) => &schemas[..],
            Some(schema) => std::slice::from_ref(schema),
            None => &[],
        };
        schemas.iter().map(|schema| self.inner(source, schema)).collect()
    }

    /// The validator has accepted the schema, so a reference that fails is one that it ignores.
    fn target(&mut self, source: &Source<'s>, keyword: &str) -> Option<PartId> {
        let reference = source.schema[keyword].as_str()?;
        let resolved = self.registry.resolver(source.base.clone()).lookup(reference).ok()?;
        let (schema, resolver, draft) = resolved.into_inner();
        Some(self.id_of(Source { schema, draft, base: Uri::clone(&resolver.base_uri()) }))
    }

    fn read(&mut self, source: &Source<'s>) -> Part {
        let schema = source.schema;
        let mut part = Part { default: schema.get("default").cloned(), ..Part::default() };
        part.always.extend(REFERENCES.iter().filter_map(|keyword| self.target(source, keyword)));
        part.always.extend(self.under(source, "allOf"));
        part.sometimes.extend(CONDITIONS.iter().flat_map(|keyword| self.under(source, keyword)));
        part.choices.extend(["anyOf", "oneOf"].map(|keyword| self.under(source, keyword)));
        part.choices.retain(|choice| !choice.is_empty());
        part.types = Types::allowed_by(schema);
        for (key, property) in schema["properties"].as_object().into_iter().flatten() {
            part.properties.push((key.clone(), self.inner(source, property)));
        }
        // With patterns, which properties are the other ones is for the validator alone to say.
        if schema.get("patternProperties").is_none() {
            part.other_properties = self.under(source, "additionalProperties").pop();
        }
        for name in schema["required"].as_array().into_iter().flatten() {
            part.required.extend(name.as_str().map(str::to_owned));
        }
        let (first, other) = match schema["items"].is_array() {
            true => ("items", "additionalItems"),
            false => ("prefixItems", "items"),
        };
        part.first_items = self.under(source, first);
        part.other_items = self.under(source, other).pop();
        part
    }
}
