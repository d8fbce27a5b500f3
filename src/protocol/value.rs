//! What is no collection: an object, an array of scalars, a scalar.

use std::collections::HashMap;

use serde::de::IgnoredAny;
use serde_json::value::RawValue;

use super::conditions::{Conditions, Current};
use super::exact::Exact;
use super::failure::{Failure, Outcome};
use super::frame::to_json;
use super::service::Service;
use super::write::Stored;
use crate::document::pointer_step;
use crate::{Database, ErrorKind, Filter, LiveValue, Transaction, ValueRef};

/// JSON text, as it is stored.
pub(crate) type Text = Box<RawValue>;

/// A top-level value, or a key of one.
pub(crate) struct Place {
    db: Database,
    /// The name under `/api/`.
    name: String,
    key: Option<String>,
    pointer: String,
}

pub(crate) enum Edit {
    Replace(Exact),
    Merge(Exact),
    /// A merge that adds to arrays.
    Concat(Exact),
    Append(Exact),
    Remove,
}

fn is_object(db: &Database, pointer: &str) -> Outcome<bool> {
    match db.at(pointer).get::<HashMap<String, IgnoredAny>>() {
        Err(error) if error.kind() == ErrorKind::TypeMismatch => Ok(false),
        fields => Ok(fields?.is_some()),
    }
}

/// In a file that is one collection, paths lead to its rows and not to top-level values.
fn is_one_collection(db: &Database, collections: &[String]) -> Outcome<bool> {
    let [only] = collections else { return Ok(false) };
    if db.places().iter().any(|(place, _)| place == only) {
        return Ok(false);
    }
    // Looking at the first row spares a copy of them all.
    let is_a_key =
        db.at(&(pointer_step(only) + "/0")).exists()? || db.at(&pointer_step(only)).exists()?;
    Ok(!is_a_key)
}

impl Place {
    /// The value with this name, if there is one. The name must have been checked, and on a server
    /// loaded.
    pub fn find(service: &Service, name: &str) -> Outcome<Option<Self>> {
        let db = &service.db;
        let at = |pointer| Self { db: db.clone(), name: name.to_owned(), key: None, pointer };
        // In this order, so that a collection that is made meanwhile is not taken for a value.
        let exists = db.at(&pointer_step(name)).exists()?;
        let collections = match db.collections() {
            Err(_) if !exists && db.status().problem().is_some() => return Ok(None),
            collections => collections?,
        };
        if collections.is_empty() && !is_object(db, "")? && db.collections()?.is_empty() {
            let title = &service.terms.title;
            let stem = title.split('.').next().unwrap_or(title);
            if name != stem {
                let message = format!("the file is a single value, which is at `/api/{stem}`");
                return Err(Failure::not_found(message));
            }
            return Ok(Some(at(String::new())));
        }
        let is_value = exists
            && !collections.iter().any(|known| known == name)
            && !is_one_collection(db, &collections)?;
        Ok(is_value.then(|| at(pointer_step(name))))
    }

    /// A key of this object. Arrays are refused, where `2` could be a position, an item or an id.
    pub fn at_key(self, key: &str) -> Outcome<Self> {
        if !is_object(&self.db, &self.pointer)? {
            let name = &self.name;
            return Err(Failure::bad_request(format!(
                "`{name}` is neither a collection nor an object, so it has no `{key}`; read and \
                 replace it whole at `/api/{name}`"
            )));
        }
        Ok(Self { pointer: self.pointer + &pointer_step(key), key: Some(key.to_owned()), ..self })
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    fn path(&self) -> String {
        match &self.key {
            Some(key) => format!("{}/{key}", self.name),
            None => self.name.clone(),
        }
    }

    fn missing(&self) -> Failure {
        Failure::not_found(format!("there is no value `{}`", self.path()))
    }

    fn refuse(&self, cause: &str) -> Failure {
        let message = format!("the value `{}` {cause}; `PUT` replaces it", self.path());
        Failure::new(422, "unsupported", message)
    }

    pub fn read(&self) -> Outcome<String> {
        let json = self.db.at(&self.pointer).get::<Text>()?;
        Ok(json.ok_or_else(|| self.missing())?.get().to_owned())
    }

    pub fn watch(&self) -> Outcome<LiveValue<Option<Text>>> {
        Ok(self.db.at(&self.pointer).watch()?)
    }

    /// Of a removed value, it gives the last version.
    pub async fn edit(&self, edit: &Edit, conditions: &Conditions) -> Outcome<Stored> {
        // Every refusal comes before the one write, so none needs a rollback.
        self.db.transaction(|tx| Ok(self.edit_in(tx, edit, conditions))).await?
    }

    fn edit_in(
        &self,
        tx: &mut Transaction,
        edit: &Edit,
        conditions: &Conditions,
    ) -> Outcome<Stored> {
        let is_list = tx.get_at::<IgnoredAny>(&(pointer_step(&self.name) + "/0"))?.is_some();
        if is_list && tx.collection(&self.name).find(Filter::all()).exists()? {
            let message = format!("`{}` has become a collection meanwhile", self.name);
            return Err(Failure::new(409, "conflict", message));
        }
        let Some(old) = tx.get_at::<Text>(&self.pointer)? else {
            let Edit::Replace(new) = edit else { return Err(self.missing()) };
            conditions.check_write(Current::Nothing)?;
            tx.set_at(&self.pointer, new.get())?;
            return Ok(Stored { json: to_json(&new.get()), is_new: true });
        };
        conditions.check_write(Current::Json(old.get()))?;
        match edit {
            Edit::Replace(new) => tx.set_at(&self.pointer, new.get())?,
            Edit::Append(item) if old.get().starts_with('[') => {
                tx.set_at(&format!("{}/-", self.pointer), item.get())?;
            }
            Edit::Append(_) => return Err(self.refuse("is no array, so nothing can be added")),
            Edit::Merge(patch) if old.get().starts_with('{') => {
                let old = Exact::new(&old).map_err(Failure::bad_request)?;
                let new = merged(Some(old.get()), patch.get());
                tx.set_at(&self.pointer, Exact::parse(&new).map_err(Failure::bad_request)?.get())?;
            }
            Edit::Merge(_) => return Err(self.refuse("is no object, so it cannot be patched")),
            Edit::Concat(addition) => {
                let fits = if addition.get().is_array() { '[' } else { '{' };
                if !old.get().starts_with(fits) || !to_json(&addition.get()).starts_with(fits) {
                    return Err(self.refuse("and `$mergeConcat` must be two objects or two arrays"));
                }
                tx.merge_concat_at(&self.pointer, addition.get())?;
            }
            Edit::Remove if self.key.is_some() => drop(tx.delete_at(&self.pointer)?),
            // As for a collection, a forgotten id must not mean everything.
            Edit::Remove => return Err(self.refuse("cannot be removed whole")),
        }
        let now = tx.get_at::<Text>(&self.pointer)?.unwrap_or(old);
        Ok(Stored { json: now.get().to_owned(), is_new: false })
    }
}

/// The JSON of `old` after a merge patch (RFC 7396). Keys keep their places.
fn merged(old: Option<ValueRef<'_>>, patch: ValueRef<'_>) -> String {
    if !patch.is_object() {
        return to_json(&patch);
    }
    let mut changes: HashMap<_, _> = patch.fields().collect();
    let mut fields = Vec::new();
    let mut keep = |key: &str, json: String| fields.push(format!("{}:{json}", to_json(&key)));
    for (key, value) in old.into_iter().flat_map(ValueRef::fields) {
        match changes.remove(key) {
            None => keep(key, to_json(&value)),
            Some(change) if change.is_null() => {}
            Some(change) => keep(key, merged(Some(value), change)),
        }
    }
    for (key, change) in patch.fields() {
        if changes.contains_key(key) && !change.is_null() {
            keep(key, merged(None, change));
        }
    }
    format!("{{{}}}", fields.join(","))
}
