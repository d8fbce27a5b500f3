//! A compiled JSON Schema: its violations by field, and its defaults.

use jsonschema::error::ValidationErrorKind;
use serde_json::Value;

use crate::document::{Builder, Document, ValueRef};
use crate::error::{Error, Result, Violation};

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

    /// Follows `$ref`s inside the schema, a bounded number of times in case they go round.
    fn resolved<'s>(&'s self, schema: &'s Value) -> &'s Value {
        let target = |schema: &&'s Value| {
            self.schema.pointer(schema.get("$ref")?.as_str()?.strip_prefix('#')?)
        };
        std::iter::successors(Some(schema), target).take(16).last().unwrap_or(schema)
    }

    /// Fields that `is_ours` are checked only if the schema names them. The values of secret
    /// fields stay out of the messages.
    pub fn violations(
        &self,
        doc: &Document,
        is_ours: impl Fn(&str) -> bool,
        is_secret: impl Fn(&str) -> bool,
    ) -> Vec<Violation> {
        let root = self.resolved(&self.schema);
        let is_named = |field: &str| {
            root["properties"].get(field).is_some()
                || root["required"]
                    .as_array()
                    .is_some_and(|names| names.iter().any(|name| name == field))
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
        Builder::with(|out| match self.fill(&self.schema, doc.root(), out) {
            Ok(()) => doc.with_contents(out.value()),
            Err(_) => doc.clone(),
        })
    }

    /// Defaults apply inside the objects and array items that are there.
    fn fill(&self, schema: &Value, value: ValueRef<'_>, out: &mut Builder) -> Result<()> {
        let schema = self.resolved(schema);
        if let Some(properties) = schema["properties"].as_object().filter(|_| value.is_object()) {
            out.open();
            for (key, field) in value.fields() {
                out.key(key);
                self.fill(properties.get(key).unwrap_or(&Value::Null), field, out)?;
            }
            for (key, property) in properties.iter().filter(|(key, _)| value.field(key).is_none()) {
                if let Some(default) =
                    property.get("default").or_else(|| self.resolved(property).get("default"))
                {
                    out.key(key);
                    out.serialize(default)?;
                }
            }
            out.close_object();
        } else if value.is_array() && schema["items"].is_object() {
            out.open();
            value.items().try_for_each(|item| self.fill(&schema["items"], item, out))?;
            out.close_array();
        } else {
            out.copy(value);
        }
        Ok(())
    }
}
