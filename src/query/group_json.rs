//! A grouping written as JSON, for the command line and the server.

use serde_json::{Map, Value};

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
    /// | `bucket` | `{"field": path, "every": "1m"}`, perhaps with a [`zone`](Self::bucket_in) and a [`format`](Self::bucket_with_format); with a number for `every`, a [`histogram`](Self::histogram) |
    /// | `count` | the name of the field that gets the number of rows |
    /// | `sum`, `average`, `min`, `max`, `count_distinct` | an object of `"name": "path"` pairs |
    /// | `percentile` | an object of `"name": {"field": path, "p": 95}` pairs |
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
    let known = || {
        ["by", "bucket", "count", "percentile"].into_iter().chain(AGGREGATES.map(|(key, _)| key))
    };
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
    if let Some(json) = fields.get("bucket") {
        group = bucket(group, json).map_err(|error| error.within("bucket"))?;
    }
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
    if let Some(outputs) = fields.get("percentile") {
        let outputs = outputs.as_object().ok_or_else(|| {
            Error::query(
                r#"`percentile` takes an object such as {"p95": {"field": "ms", "p": 95}}"#,
            )
        })?;
        for (name, json) in outputs {
            group = percentile(group, name, json)
                .map_err(|error| error.within(format_args!("percentile `{name}`")))?;
        }
    }
    Ok(group)
}

fn bucket(group: Group, json: &Value) -> Result<Group> {
    let keys = ["field", "every", "zone", "format"];
    let fields = object(json, &keys, r#"{"field": "at", "every": "1m"}"#)?;
    let path = path_in(fields)?;
    let text = |key: &str| match &json[key] {
        Value::Null => Ok(None),
        Value::String(text) => Ok(Some(text.as_str())),
        _ => Err(Error::query(format!("`{key}` takes a string"))),
    };
    let zone = text("zone")?;
    let format = text("format")?;
    if let Some(width) = json["every"].as_f64() {
        if zone.is_some() || format.is_some() {
            return Err(Error::query(
                r#"a number for `every` makes a histogram, which has no `zone` or `format`; for times, give a length such as "1d""#,
            ));
        }
        return Ok(group.histogram(path, width));
    }
    let every = json["every"].as_str().ok_or_else(|| {
        Error::query(r#"`every` takes a length such as "1m", or a number for a histogram"#)
    })?;
    let zone = zone.unwrap_or("UTC");
    Ok(match format {
        Some(format) => group.bucket_with_format(path, every, zone, format),
        None => group.bucket_in(path, every, zone),
    })
}

fn percentile(group: Group, name: &str, json: &Value) -> Result<Group> {
    let fields = object(json, &["field", "p"], r#"{"field": "ms", "p": 95}"#)?;
    let p = json["p"].as_f64().ok_or_else(|| Error::query("`p` takes a number from 0 to 100"))?;
    Ok(group.percentile(name, path_in(fields)?, p))
}

/// The fields of an object that has no other keys than these.
fn object<'j>(json: &'j Value, keys: &[&str], example: &str) -> Result<&'j Map<String, Value>> {
    let fields = json
        .as_object()
        .ok_or_else(|| Error::query(format!("expected an object such as {example}")))?;
    match fields.keys().find(|key| !keys.contains(&key.as_str())) {
        Some(key) => {
            Err(Error::query(format!("unknown key `{key}`; the keys are `{}`", keys.join("`, `"))))
        }
        None => Ok(fields),
    }
}

fn path_in(fields: &Map<String, Value>) -> Result<&str> {
    let path = fields.get("field").and_then(Value::as_str);
    path.ok_or_else(|| Error::query("`field` takes the path of a field"))
}
