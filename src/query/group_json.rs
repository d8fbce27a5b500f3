//! A grouping written as JSON, for the command line and the server.

use serde_json::Value;

use super::group::Group;
use super::suggest::did_you_mean;
use crate::error::{Error, Result};

type Aggregate = fn(Group, &str, &str) -> Group;

/// In the order in which their outputs appear in a row.
const AGGREGATES: [(&str, Aggregate); 5] = [
    ("sum", Group::sum),
    ("average", Group::average),
    ("min", Group::min),
    ("max", Group::max),
    ("count_distinct", Group::count_distinct),
];

impl Group {
    /// Reads a grouping from JSON. A mistake in it surfaces when the cursor runs.
    ///
    /// | Key | Value |
    /// |---|---|
    /// | `by` | paths, as for [`by`](Self::by); without it, all rows are one group |
    /// | `count` | the name of the field that gets the number of rows |
    /// | `sum`, `average`, `min`, `max`, `count_distinct` | an object of `"name": "path"` pairs |
    ///
    /// ```
    /// use rilldb::{Database, Group, block_on, json};
    ///
    /// let sales = Database::memory().collection("sales");
    /// block_on(sales.insert_many([json!({"shop": "a", "price": 2}), json!({"shop": "a", "price": 5})]))?;
    /// let group = Group::from_json(&json!({"by": "shop", "count": "n", "sum": {"total": "price"}}));
    /// assert_eq!(sales.find(json!({})).group(group).all()?, [json!({"_id": "a", "n": 2, "total": 7})]);
    /// # Ok::<(), rilldb::Error>(())
    /// ```
    pub fn from_json(json: &Value) -> Self {
        parse(json).unwrap_or_else(|error| Self(Err(error.within("group"))))
    }
}

fn parse(json: &Value) -> Result<Group> {
    let fields = json.as_object().ok_or_else(|| {
        Error::query(r#"expected an object such as {"by": "status", "count": "n"}"#)
    })?;
    let known = || ["by", "count"].into_iter().chain(AGGREGATES.map(|(key, _)| key));
    if let Some(key) = fields.keys().find(|key| !known().any(|known| known == *key)) {
        let hint = match key.as_str() {
            "avg" | "mean" => "; did you mean `average`?".to_owned(),
            "distinct" => "; did you mean `count_distinct`?".to_owned(),
            key => did_you_mean(key, known()),
        };
        return Err(Error::query(format!("unknown key `{key}`{hint}")));
    }

    let mut group = match fields.get("by") {
        None | Some(Value::Null) => Group::all(),
        Some(Value::String(paths)) => Group::by(paths),
        Some(_) => return Err(Error::query(r#"`by` takes paths such as "status,owner""#)),
    };
    match fields.get("count") {
        None => {}
        Some(Value::String(name)) => group = group.count(name),
        Some(_) => return Err(Error::query(r#"`count` takes a name for the count, such as "n""#)),
    }
    for (key, aggregate) in AGGREGATES {
        let Some(outputs) = fields.get(key) else { continue };
        let mistake =
            || Error::query(format!(r#"`{key}` takes an object of "name": "path" pairs"#));
        for (name, path) in outputs.as_object().ok_or_else(mistake)? {
            group = aggregate(group, name, path.as_str().ok_or_else(mistake)?);
        }
    }
    Ok(group)
}
