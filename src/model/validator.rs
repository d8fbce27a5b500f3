//! A compiled JSON Schema: its violations by field, and its defaults.

use jsonschema::error::ValidationErrorKind;
use serde_json::Value;

use crate::document::{Builder, Document, ValueRef};
use crate::error::{Error, Result, Violation};

/// The keywords whose schemas always apply to the same value, and those whose schemas may.
const ALWAYS: &[&str] = &["allOf"];
const SOMETIMES: &[&str] = &["allOf", "anyOf", "oneOf", "not", "if", "then", "else"];

#[derive(Debug)]
pub(crate) struct Validator {
    schema: Value,
    compiled: jsonschema::Validator,
}

impl Validator {
    pub fn new(schema: Value) -> Result<Self> {
        let compiled = jsonschema::options().should_validate_formats(true).build(&schema);
        let compiled = compiled.map_err(|error| {
            Error::query(format!("the schema is not valid at `{}`: {error}", error.instance_path()))
        })?;
        Ok(Self { schema, compiled })
    }

    /// These schemas, and all that they bring in by a `$ref` to this one or under these keywords.
    fn with_parts<'s>(&'s self, mut schemas: Vec<&'s Value>, keywords: &[&str]) -> Vec<&'s Value> {
        let mut next = 0;
        while let Some(schema) = schemas.get(next).copied() {
            let target = schema["$ref"].as_str().and_then(|to| to.strip_prefix('#'));
            let nested = keywords
                .iter()
                .filter_map(|key| schema.get(key))
                .flat_map(|part| part.as_array().map_or(std::slice::from_ref(part), Vec::as_slice));
            for part in target.and_then(|to| self.schema.pointer(to)).into_iter().chain(nested) {
                if !schemas.iter().any(|known| std::ptr::eq(*known, part)) {
                    schemas.push(part);
                }
            }
            next += 1;
        }
        schemas
    }

    /// Fields that `is_ours` are checked only if the schema names them. The values of secret
    /// fields stay out of the messages.
    pub fn violations(
        &self,
        doc: &Document,
        is_ours: impl Fn(&str) -> bool,
        is_secret: impl Fn(&str) -> bool,
    ) -> Vec<Violation> {
        let parts = self.with_parts(vec![&self.schema], SOMETIMES);
        let is_named = |field: &str| {
            parts.iter().any(|part| {
                part["properties"].get(field).is_some()
                    || part["required"]
                        .as_array()
                        .is_some_and(|names| names.iter().any(|name| name == field))
            })
        };
        let value = doc.without(|field| is_ours(field) && !is_named(field)).to_value();
        let mut violations = Vec::new();
        for error in self.compiled.iter_errors(&value) {
            let pointer = error.instance_path().to_string();
            let steps: Vec<_> = pointer
                .split('/')
                .skip(1)
                .map(|step| step.replace("~1", "/").replace("~0", "~"))
                .collect();
            let below = |field: &str| {
                steps.iter().map(String::as_str).chain([field]).collect::<Vec<_>>().join(".")
            };
            match error.kind() {
                ValidationErrorKind::Required { property } => violations.push(Violation::new(
                    below(property.as_str().unwrap_or_default()),
                    "is required",
                )),
                ValidationErrorKind::AdditionalProperties { unexpected } => {
                    violations.extend(
                        unexpected
                            .iter()
                            .map(|field| Violation::new(below(field), "is not allowed")),
                    );
                }
                _ if steps.first().is_none_or(|field| is_secret(field)) => {
                    violations.push(Violation::new(steps.join("."), error.masked().to_string()))
                }
                _ => violations
                    .push(Violation::new(steps.join("."), format!("{:.200}", error.to_string()))),
            }
        }
        violations
    }

    pub fn with_defaults(&self, doc: Document) -> Document {
        Builder::with(|out| match self.fill(vec![&self.schema], doc.root(), out) {
            Ok(()) => doc.with_contents(out.value()),
            Err(_) => doc.clone(),
        })
    }

    /// Defaults apply inside the objects and array items that are there.
    fn fill(&self, schemas: Vec<&Value>, value: ValueRef<'_>, out: &mut Builder) -> Result<()> {
        let schemas = self.with_parts(schemas, ALWAYS);
        let properties = || schemas.iter().filter_map(|schema| schema["properties"].as_object());
        let items = || schemas.iter().map(|schema| &schema["items"]).filter(|it| it.is_object());
        if value.is_object() && properties().next().is_some() {
            out.open();
            for (key, field) in value.fields() {
                out.key(key);
                self.fill(properties().filter_map(|all| all.get(key)).collect(), field, out)?;
            }
            let mut filled = Vec::new();
            for (key, property) in properties().flatten() {
                if value.field(key).is_some() || filled.contains(&key) {
                    continue;
                }
                let parts = self.with_parts(vec![property], ALWAYS);
                if let Some(default) = parts.iter().find_map(|part| part.get("default")) {
                    out.key(key);
                    out.serialize(default)?;
                    filled.push(key);
                }
            }
            out.close_object();
        } else if value.is_array() && items().next().is_some() {
            out.open();
            value.items().try_for_each(|item| self.fill(items().collect(), item, out))?;
            out.close_array();
        } else {
            out.copy(value);
        }
        Ok(())
    }
}
