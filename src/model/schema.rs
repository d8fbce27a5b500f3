//! A builder for the common part of JSON Schema.

use serde_json::{Map, Value, json};

/// A JSON Schema for [`Model::schema`](crate::Model::schema). Build one here, or convert any
/// standard schema from a [`Value`]. A `$ref` may point only inside the schema; nothing is fetched.
///
/// The id and the timestamps need not be mentioned, even with [`closed`](Self::closed).
///
/// ```
/// use rilldb::{Model, Options, Schema, block_on, json};
///
/// let user = Schema::object()
///     .required("name", Schema::string().min_length(1))
///     .optional("age", Schema::integer().min(0).max(150))
///     .optional("role", Schema::choices(["admin", "member"]).default("member"))
///     .optional("tags", Schema::array(Schema::string().pattern("^[a-z]+$")))
///     .closed();
/// let users = block_on(Options::new().model("users", Model::new().schema(user)).memory())?.collection("users");
/// assert_eq!(users.validate(json!({"name": "Ann"}))?["role"], "member");
/// assert!(users.validate(json!({"name": ""})).is_err());
/// # Ok::<(), rilldb::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Schema(pub(crate) Value);

macro_rules! types {
    ($($name:ident $doc:literal)*) => {$(
        #[doc = $doc]
        pub fn $name() -> Self {
            Self(json!({"type": stringify!($name)}))
        }
    )*};
}

impl Schema {
    types! {
        string "A string."
        number "Any number."
        integer "A whole number."
        boolean "`true` or `false`."
        object "An object; add its fields with [`required`](Self::required) and [`optional`](Self::optional)."
    }

    /// An array whose every item fits `item`.
    pub fn array(item: Schema) -> Self {
        Self(json!({"type": "array", "items": item.0}))
    }

    /// A date, as `{"$$date": …}` or `{"$date": …}`.
    pub fn date() -> Self {
        Self(
            json!({"type": "object", "maxProperties": 1, "anyOf": [{"required": ["$$date"]}, {"required": ["$date"]}]}),
        )
    }

    /// One of these values.
    pub fn choices(values: impl IntoIterator<Item = impl Into<Value>>) -> Self {
        Self(json!({"enum": values.into_iter().map(Into::into).collect::<Vec<Value>>()}))
    }

    fn keywords(&mut self) -> &mut Map<String, Value> {
        if !self.0.is_object() {
            self.0 = json!({"allOf": [self.0.take()]});
        }
        match &mut self.0 {
            Value::Object(keywords) => keywords,
            _ => unreachable!("it was just made an object"),
        }
    }

    fn with(mut self, keyword: &str, value: impl Into<Value>) -> Self {
        self.keywords().insert(keyword.to_owned(), value.into());
        self
    }

    /// A field that may be missing.
    pub fn optional(mut self, name: &str, schema: Schema) -> Self {
        if let Value::Object(properties) =
            self.keywords().entry("properties").or_insert_with(|| json!({}))
        {
            properties.insert(name.to_owned(), schema.0);
        }
        self
    }

    /// A field that must be there, once defaults are filled in.
    pub fn required(mut self, name: &str, schema: Schema) -> Self {
        if let Value::Array(required) =
            self.keywords().entry("required").or_insert_with(|| json!([]))
        {
            required.push(name.into());
        }
        self.optional(name, schema)
    }

    /// No fields but the named ones.
    pub fn closed(self) -> Self {
        self.with("additionalProperties", false)
    }

    /// Allows `null` as well.
    pub fn nullable(mut self) -> Self {
        let keywords = self.keywords();
        if let Some(kind @ Value::String(_)) = keywords.get_mut("type") {
            *kind = json!([kind.take(), "null"]);
        }
        if let Some(Value::Array(choices)) = keywords.get_mut("enum") {
            choices.push(Value::Null);
        }
        self
    }

    /// What an insert puts here when the field is missing. For a value that is worked out each
    /// time, use [`Model::default_with`](crate::Model::default_with).
    pub fn default(self, value: impl Into<Value>) -> Self {
        self.with("default", value)
    }

    /// The lowest number allowed.
    pub fn min(self, number: impl Into<Value>) -> Self {
        self.with("minimum", number)
    }

    /// The highest number allowed.
    pub fn max(self, number: impl Into<Value>) -> Self {
        self.with("maximum", number)
    }

    /// The fewest characters of a string, or items of an array.
    pub fn min_length(self, length: usize) -> Self {
        self.with("minLength", length).with("minItems", length)
    }

    /// The most characters of a string, or items of an array.
    pub fn max_length(self, length: usize) -> Self {
        self.with("maxLength", length).with("maxItems", length)
    }

    /// A regular expression that must match somewhere in the string.
    pub fn pattern(self, pattern: &str) -> Self {
        self.with("pattern", pattern)
    }
}

impl From<Value> for Schema {
    fn from(schema: Value) -> Self {
        Self(schema)
    }
}

impl From<Schema> for Value {
    fn from(schema: Schema) -> Self {
        schema.0
    }
}
