//! A compiled JSON Schema: its violations by field, its defaults, and its casts.

mod cast;
mod exact;
mod instance;
mod outline;

use std::sync::OnceLock;

use jsonschema::ValidationError;
use jsonschema::error::ValidationErrorKind;
use serde_json::Value;

use self::instance::{Instance, Stored};
use self::outline::Outline;
use crate::document::{Builder, Document, OwnedValue, Path, Segment, ValueRef, pointer_keys};
use crate::error::{Error, Result, Violation};

#[derive(Debug)]
pub(crate) struct Validator {
    pub schema: Value,
    outline: Outline,
    compiled: jsonschema::Validator,
    has_big_integer: bool,
    /// Compiled when the first integer beyond 64 bits is met.
    exact: OnceLock<Result<jsonschema::Validator<Stored>>>,
}

fn invalid_schema(error: ValidationError<'_>) -> Error {
    Error::query(format!("the schema is not valid at `{}`: {error}", error.instance_path()))
}

impl Validator {
    pub fn new(mut schema: Value) -> Result<Self> {
        let has_big_integer =
            OwnedValue::from_json(&schema).is_ok_and(|schema| exact::has_big_integer(schema.get()));
        if has_big_integer {
            exact::set_limits_aside(&mut schema);
        }
        let compiled = jsonschema::options().should_validate_formats(true).build(&schema);
        let compiled = compiled.map_err(invalid_schema)?;
        let outline = Outline::of(&schema)
            .map_err(|error| Error::query(format!("the schema is not valid: {error}")))?;
        Ok(Self { schema, outline, compiled, has_big_integer, exact: OnceLock::new() })
    }

    /// The fields that are `ours` are checked only if the schema names them. The values of secret
    /// fields stay out of the messages.
    pub fn violations(
        &self,
        doc: &Document,
        ours: &[Path],
        is_secret: impl Fn(&str) -> bool,
    ) -> Vec<Violation> {
        let doc = ours.iter().fold(doc.clone(), |doc, path| self.without_unnamed(doc, path));
        let describe = |error: ValidationError<'_>| violations_of(&error, &is_secret);
        if !self.has_big_integer && !exact::has_big_integer(doc.root()) {
            return self.compiled.iter_errors(&doc.to_value()).flat_map(describe).collect();
        }
        match self.exact.get_or_init(|| exact::compile(&self.schema).map_err(invalid_schema)) {
            Ok(exact) => exact.iter_errors(Instance(doc.root())).flat_map(describe).collect(),
            Err(error) => vec![Violation::new("", error.to_string())],
        }
    }

    fn without_unnamed(&self, doc: Document, path: &Path) -> Document {
        if path.get(doc.root()).is_none() {
            return doc;
        }
        let keys: Vec<_> = path.segments().iter().map(Segment::name).collect();
        let named = self.outline.named_depth(&keys);
        if named == keys.len() {
            return doc;
        }
        doc.with_contents(without(doc.root(), &keys, named).get())
    }

    pub fn cast(&self, doc: &Document) -> Document {
        Builder::with(|out| {
            self.outline.cast(doc.root(), out);
            doc.with_contents(out.value())
        })
    }

    pub fn with_defaults(&self, doc: Document) -> Document {
        Builder::with(|out| match self.outline.fill_in(doc.root(), out) {
            Ok(()) => doc.with_contents(out.value()),
            Err(_) => doc.clone(),
        })
    }
}

/// The object without the field at `keys`. A parent that held nothing else goes too, unless it is
/// among the first `named`.
fn without(object: ValueRef<'_>, keys: &[&str], named: usize) -> OwnedValue {
    let ([unwanted, rest @ ..], true) = (keys, object.is_object()) else { return object.into() };
    OwnedValue::build(|out| {
        out.open();
        for (key, value) in object.fields() {
            if key != *unwanted {
                out.field(key, value);
            } else if !rest.is_empty() {
                let inner = without(value, rest, named.saturating_sub(1));
                if named > 0 || inner.get().object().is_none_or(|fields| !fields.is_empty()) {
                    out.field(key, inner.get());
                }
            }
        }
        out.close_object();
    })
}

fn violations_of(error: &ValidationError<'_>, is_secret: impl Fn(&str) -> bool) -> Vec<Violation> {
    let pointer = error.instance_path().to_string();
    let steps: Vec<_> = pointer_keys(&pointer).collect();
    let below =
        |field: &str| steps.iter().map(String::as_str).chain([field]).collect::<Vec<_>>().join(".");
    match error.kind() {
        ValidationErrorKind::Required { property } => {
            vec![Violation::new(below(property.as_str().unwrap_or_default()), "is required")]
        }
        ValidationErrorKind::AdditionalProperties { unexpected } => {
            unexpected.iter().map(|field| Violation::new(below(field), "is not allowed")).collect()
        }
        _ if steps.first().is_none_or(|field| is_secret(field)) => {
            vec![Violation::new(steps.join("."), error.masked().to_string())]
        }
        _ => {
            // An integer beyond 64 bits is quoted as its digits, not as what a `Value` has for it.
            let quoted = OwnedValue::from_json(error.instance());
            let message = match quoted.as_ref().map(OwnedValue::get) {
                Ok(value) if exact::has_big_integer(value) => {
                    error.masked_with(value.to_string()).to_string()
                }
                _ => error.to_string(),
            };
            vec![Violation::new(steps.join("."), format!("{message:.200}"))]
        }
    }
}
