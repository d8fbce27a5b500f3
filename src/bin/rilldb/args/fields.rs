//! Tells of fields that a query names and no document has. That is no error, since such a field
//! may be about to appear, but mostly it is a slip that would look like an empty result.

use std::collections::BTreeSet;

use rilldb::{Collection, Database, Filter, Value, ValueRef, field, json};

use super::source::{Holding, holding, known_names};
use crate::failure::Outcome;
use crate::output;

/// A document that is a large map has more paths than are worth comparing.
const MAX_CANDIDATES: usize = 10_000;

/// What the rows hold at one point of a query.
pub struct Fields {
    /// Where the rows come from, unless they are groups.
    collection: Option<Collection>,
    /// Fields that the query makes itself.
    made: Vec<String>,
    /// Each join's field, and what its partners hold.
    joined: Vec<(String, Fields)>,
}

impl Fields {
    pub fn of(collection: &Collection) -> Self {
        Self { collection: Some(collection.clone()), made: Vec::new(), joined: Vec::new() }
    }

    pub fn check_filter(&self, place: &str, filter: &Value) -> Outcome {
        let mut paths = Vec::new();
        filter_paths("", filter, &mut paths);
        self.check(place, paths)
    }

    /// Checks a join, and adds what it attaches.
    pub fn join(&mut self, db: &Database, join: &Value) -> Outcome {
        let text = |key: &str| join[key].as_str().unwrap_or_default().to_owned();
        let given = |key: &str| Vec::from_iter(join[key].as_str().map(str::to_owned));
        let mut of_the_row = given("local");
        row_paths(&join["filter"], &mut of_the_row);
        self.check("--join", of_the_row)?;
        check_partners(db, &text("from"))?;
        let mut partners = Self::of(&db.collection(&text("from")));
        partners.check("--join", given("foreign"))?;
        partners.check_filter("--join", &join["filter"])?;
        match &join["join"] {
            Value::Null => {}
            Value::Array(joins) => joins.iter().try_for_each(|join| partners.join(db, join))?,
            nested => partners.join(db, nested)?,
        }
        partners.project("--join", &join["project"])?;
        partners.check_sort("--join", &text("sort"))?;
        let is_id =
            matches!(text("local").split('.').next(), Some("_id" | "id" | "$id" | "$idbID"));
        let into = match join["into"].as_str() {
            Some(into) => into.to_owned(),
            None if join["many"] == true || is_id || join["local"].is_null() => text("from"),
            None => text("local"),
        };
        self.joined.push((into, partners));
        Ok(())
    }

    /// Checks a grouping, and gives what its groups hold.
    pub fn group(&self, group: &Value) -> Outcome<Self> {
        let keys = group["by"].as_str().into_iter().flat_map(|keys| keys.split(','));
        let mut paths: Vec<String> = keys.map(|key| key.trim().to_owned()).collect();
        let mut made = vec!["_id".to_owned()];
        made.extend(group["count"].as_str().map(str::to_owned));
        paths.extend(group["bucket"]["field"].as_str().map(str::to_owned));
        let aggregates = entries(group).filter(|(key, _)| *key != "bucket");
        for (name, source) in aggregates.flat_map(|(_, outputs)| entries(outputs)) {
            made.push(name.clone());
            paths.extend(source.as_str().or(source["field"].as_str()).map(str::to_owned));
        }
        self.check("--group", paths)?;
        Ok(Self { collection: None, made, joined: Vec::new() })
    }

    /// Checks a projection, and adds its new names, by which the rows may be sorted.
    pub fn project(&mut self, place: &str, projection: &Value) -> Outcome {
        let (mut paths, mut aliases) = (Vec::new(), Vec::new());
        projection_paths("", projection, &mut paths, &mut aliases);
        self.check(place, paths)?;
        self.made.append(&mut aliases);
        Ok(())
    }

    pub fn check_sort(&self, place: &str, keys: &str) -> Outcome {
        let keys = keys.split(',').map(str::trim).filter(|key| !key.is_empty());
        let paths = keys.map(|key| key.strip_prefix(['-', '+']).unwrap_or(key).to_owned());
        self.check(place, paths.filter(|path| path != "$relevance").collect())
    }

    pub fn check(&self, place: &str, paths: Vec<String>) -> Outcome {
        let mut candidates = None;
        for path in BTreeSet::from_iter(paths) {
            if self.may_have(&path)? {
                continue;
            }
            let candidates = match &mut candidates {
                Some(known) => known,
                unknown => unknown.insert(self.paths()?),
            };
            let rows = match &self.collection {
                Some(collection) => format!("document of `{}`", collection.name()),
                None => "group".to_owned(),
            };
            let hint = hint(&path, candidates);
            output::note(format_args!("{place}: no {rows} has a field `{path}`{hint}"));
        }
        Ok(())
    }

    /// An empty collection tells nothing about a field.
    fn may_have(&self, path: &str) -> Outcome<bool> {
        if self.made.iter().any(|made| overlap(made, path)) {
            return Ok(true);
        }
        for (into, partners) in &self.joined {
            match below(path, into).map(without_position) {
                Some(Some(rest)) if partners.may_have(rest)? => return Ok(true),
                Some(Some(_)) => {}
                _ if overlap(into, path) => return Ok(true),
                _ => {}
            }
        }
        let Some(collection) = &self.collection else { return Ok(false) };
        Ok(collection.find(field(path).exists()).exists()?
            || !collection.find(Filter::all()).exists()?)
    }

    fn paths(&self) -> Outcome<BTreeSet<String>> {
        let mut paths = BTreeSet::from_iter(self.made.iter().cloned());
        for (into, partners) in &self.joined {
            paths.insert(into.clone());
            paths.extend(partners.paths()?.iter().map(|path| format!("{into}.{path}")));
        }
        if let Some(collection) = &self.collection {
            for doc in collection.find(Filter::all()).all()? {
                add_paths(&mut String::new(), doc.root(), &mut paths);
            }
        }
        Ok(paths)
    }
}

/// A collection that does not exist reads as empty, so no row would get a partner.
fn check_partners(db: &Database, name: &str) -> Outcome {
    if holding(db, name)? != Holding::Rows {
        let hint = hint(name, &known_names(db)?);
        output::note(format_args!("--join: there is no collection `{name}`{hint}"));
    }
    Ok(())
}

fn entries(value: &Value) -> impl Iterator<Item = (&String, &Value)> {
    value.as_object().into_iter().flatten()
}

fn items(value: &Value) -> impl Iterator<Item = &Value> {
    value.as_array().into_iter().flatten()
}

/// What is left of `path` after `parent` and a dot.
fn below<'p>(path: &'p str, parent: &str) -> Option<&'p str> {
    path.strip_prefix(parent)?.strip_prefix('.')
}

fn overlap(a: &str, b: &str) -> bool {
    a == b || below(a, b).is_some() || below(b, a).is_some()
}

/// The path less an array position at its start; `None` if that is all of it.
fn without_position(path: &str) -> Option<&str> {
    match path.split_once('.') {
        Some((first, rest)) if first.parse::<usize>().is_ok() => Some(rest),
        None if path.parse::<usize>().is_ok() => None,
        _ => Some(path),
    }
}

fn filter_paths(prefix: &str, filter: &Value, paths: &mut Vec<String>) {
    for (key, value) in entries(filter) {
        match key.as_str() {
            "$and" | "$or" | "$nor" => {
                items(value).for_each(|branch| filter_paths(prefix, branch, paths));
            }
            "$not" => filter_paths(prefix, value, paths),
            "$search" => {
                let names = items(&value["fields"]).filter_map(Value::as_str);
                paths.extend(names.map(|name| format!("{prefix}{name}")));
            }
            "$anywhere" | "$comment" => {}
            // What cannot stand at the top of a filter is an operator of `$elemMatch`.
            _ if key.starts_with('$')
                && json!({key: value}).to_string().parse::<Filter>().is_err() => {}
            _ => {
                let path = format!("{prefix}{key}");
                item_paths(&path, value, paths);
                paths.push(path);
            }
        }
    }
}

/// The fields of the row that a join's filter names.
fn row_paths(filter: &Value, paths: &mut Vec<String>) {
    paths.extend(filter["$row"].as_str().map(str::to_owned));
    for inner in entries(filter).map(|(_, inner)| inner).chain(items(filter)) {
        row_paths(inner, paths);
    }
}

/// The fields that a condition on `path` names inside the items of an array.
fn item_paths(path: &str, condition: &Value, paths: &mut Vec<String>) {
    for (operator, operand) in entries(condition) {
        match operator.as_str() {
            "$elemMatch" => filter_paths(&format!("{path}."), operand, paths),
            "$not" => item_paths(path, operand, paths),
            "$all" => items(operand).for_each(|item| item_paths(path, item, paths)),
            _ => {}
        }
    }
}

fn projection_paths(
    prefix: &str,
    projection: &Value,
    paths: &mut Vec<String>,
    aliases: &mut Vec<String>,
) {
    for (key, rule) in entries(projection) {
        let path = format!("{prefix}{key}");
        match rule {
            Value::String(source) => {
                paths.extend(source.strip_prefix('$').map(str::to_owned));
                aliases.push(path);
            }
            Value::Object(inner) if !inner.keys().any(|key| key.starts_with('$')) => {
                projection_paths(&format!("{path}."), rule, paths, aliases);
            }
            // People write `"_id": 0` by habit, and get what they meant.
            _ if path == "_id" && (*rule == 0 || *rule == false) => {}
            _ => {
                item_paths(&path, rule, paths);
                paths.push(path);
            }
        }
    }
}

fn add_paths(prefix: &mut String, value: ValueRef<'_>, paths: &mut BTreeSet<String>) {
    value.items().for_each(|item| add_paths(prefix, item, paths));
    let start = prefix.len();
    for (key, inner) in value.fields() {
        prefix.push_str(key);
        if paths.len() < MAX_CANDIDATES && !paths.contains(prefix.as_str()) {
            paths.insert(prefix.clone());
        }
        prefix.push('.');
        add_paths(prefix, inner, paths);
        prefix.truncate(start);
    }
}

fn hint(path: &str, candidates: &BTreeSet<String>) -> String {
    if candidates.contains(path) {
        return "; a key has that name, but in a query a dot goes into an object unless it is written `\\.`".to_owned();
    }
    let wanted = path.to_lowercase();
    let distance = |known: &&String| strsim::osa_distance(&wanted, &known.to_lowercase());
    let length = wanted.chars().count();
    let allowed = (1 + length / 5).min(length.saturating_sub(1));
    let misspelt = candidates.iter().min_by_key(distance).filter(|best| distance(best) <= allowed);
    let nested = || {
        let ending = format!(".{wanted}");
        candidates.iter().find(|known| known.to_lowercase().ends_with(&ending))
    };
    match misspelt.or_else(nested) {
        Some(near) => format!("; did you mean `{near}`?"),
        None => String::new(),
    }
}
