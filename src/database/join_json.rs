//! A join written as JSON, for the command line and the server.

use serde_json::Value;

use super::db::Database;
use super::join::Join;
use crate::document::MAX_DEPTH;
use crate::error::{Error, Result};
use crate::plan::Fan;
use crate::query::{Template, did_you_mean};

/// About how much larger than its text a compiled filter is.
const COMPILED_GROWTH: usize = 8;

const KEYS: [&str; 11] = [
    "from",
    "local",
    "foreign",
    "into",
    "many",
    "filter",
    "sort",
    "limit",
    "project",
    "join",
    "collation",
];

impl Join {
    /// Reads a join from JSON. A mistake in it surfaces when the cursor runs.
    ///
    /// | Key | Value |
    /// |---|---|
    /// | `from`, `local`, `foreign` | the partners' collection and the two paths |
    /// | `many` | `true` for [`many`](Self::many); otherwise it is [`one`](Self::one) |
    /// | `into` | as for [`into_field`](Self::into_field) |
    /// | `filter`, `sort`, `limit`, `project` | as for the methods of those names |
    /// | `collation` | text that parses to a [`Collation`](crate::Collation) |
    /// | `join` | a join of the partners, or an array of joins |
    ///
    /// In `filter`, `{"$row": "path"}` stands for a value of the row, as in
    /// `{"price": {"$lte": {"$row": "budget"}}}`. Then `local` and `foreign` may be left out.
    ///
    /// ```
    /// use rilldb::{Database, Join, block_on, json};
    ///
    /// let db = Database::memory();
    /// block_on(db.collection("users").insert(json!({"_id": "ann"})))?;
    /// block_on(db.collection("todos").insert(json!({"_id": 1, "owner": "ann"})))?;
    ///
    /// let owner = Join::from_json(&db, &json!({"from": "users", "local": "owner", "foreign": "_id"}));
    /// let rows = db.collection("todos").find(json!({})).join(owner).all()?;
    /// assert_eq!(rows, [json!({"_id": 1, "owner": {"_id": "ann"}})]);
    /// # Ok::<(), rilldb::Error>(())
    /// ```
    pub fn from_json(db: &Database, json: &Value) -> Self {
        parse(db, json, 0).unwrap_or_else(|error| Self::failed(db, error))
    }
}

fn parse(db: &Database, json: &Value, depth: usize) -> Result<Join> {
    if depth > MAX_DEPTH {
        return Err(Error::query("joins are nested too deep"));
    }
    let fields = json.as_object().ok_or_else(|| {
        Error::query(
            r#"expected an object such as {"from": "users", "local": "owner", "foreign": "_id"}"#,
        )
    })?;
    if let Some(key) = fields.keys().find(|key| !KEYS.contains(&key.as_str())) {
        let hint = match key.as_str() {
            "as" => "; did you mean `into`?".to_owned(),
            key => did_you_mean(key.trim_end_matches("Field"), KEYS),
        };
        return Err(Error::query(format!("unknown key `{key}`{hint}")));
    }
    let takes = |key: &str, what: &str| Error::query(format!("`{key}` takes {what}"));
    let text = |key: &str| {
        fields
            .get(key)
            .map(|value| value.as_str().ok_or_else(|| takes(key, "a string")))
            .transpose()
    };
    let required =
        |key: &str| text(key)?.ok_or_else(|| Error::query(format!("`{key}` is missing")));

    let partners = db.collection(required("from")?);
    let fan = match fields.get("many") {
        None | Some(Value::Bool(false)) => Fan::One,
        Some(Value::Bool(true)) => Fan::Many,
        Some(_) => return Err(takes("many", "true or false")),
    };
    let template = Template::parse(&json["filter"])?;
    let mut join = match (text("local")?, text("foreign")?) {
        (None, None) if template.is_some() => Join::of_all(&partners, fan),
        _ => Join::by_keys(&partners, required("local")?, required("foreign")?, fan),
    };
    if let Some(path) = text("into")? {
        join = join.into_field(path);
    }
    if let Some(template) = template {
        let size = COMPILED_GROWTH * json["filter"].to_string().len();
        join = join.filter_by_template(template, size);
    } else if let Some(filter) = fields.get("filter") {
        join = join.filter(filter);
    }
    if let Some(collation) = text("collation")? {
        join = join.collate(collation.parse()?);
    }
    let nested = match fields.get("join") {
        None => &[],
        Some(Value::Array(joins)) => &joins[..],
        Some(one) => std::slice::from_ref(one),
    };
    for nested in nested {
        join = join.join(parse(db, nested, depth + 1)?);
    }
    if let Some(keys) = text("sort")? {
        join = join.sort(keys);
    }
    if let Some(limit) = fields.get("limit") {
        let limit = limit.as_u64().ok_or_else(|| takes("limit", "a whole number, 0 or more"))?;
        join = join.limit(usize::try_from(limit).unwrap_or(usize::MAX));
    }
    if let Some(fields) = fields.get("project") {
        join = join.project(fields.clone());
    }
    Ok(join)
}
