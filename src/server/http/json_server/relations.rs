//! Relations by name: a comment's `postId` is the id of one of the `posts`.

use super::body::Body;
use super::call::Params;
use super::javascript;
use super::resource::Resource;
use crate::protocol::failure::{Failure, Outcome};
use crate::protocol::names;
use crate::protocol::query::MAX_JOINS;
use crate::server::shared::Shared;
use crate::{Collection, Cursor, Document, Filter, Id, Join, ValueRef, block_on};

fn plural(word: &str) -> String {
    pluralizer::pluralize(word, 2, false)
}

/// The field in which other rows refer to this collection's.
pub(super) fn key_to(collection: &str) -> String {
    pluralizer::pluralize(collection, 1, false) + "Id"
}

/// Matches the ids that read as this text, since `7` and `"7"` are one id to json-server.
pub(super) fn id_spelled(text: &str) -> Filter {
    match text.parse::<i128>() {
        Ok(number) if number.to_string() == text => Filter::id(number).or(Filter::id(text)),
        _ => Filter::id(text),
    }
}

/// A key as a path of one step.
pub(super) fn literal(key: &str) -> String {
    key.replace('.', "\\.")
}

/// What `_embed` and `_expand` add to each row.
pub(super) struct Relatives {
    joins: Vec<Join>,
    parents: Vec<String>,
}

impl Relatives {
    pub fn of(shared: &Shared, rows: &Collection, params: &Params) -> Outcome<Self> {
        let (embedded, expanded) = (params.all("_embed"), params.all("_expand"));
        if embedded.len() + expanded.len() > MAX_JOINS {
            return Err(Failure::too_large(format!("a query may have {MAX_JOINS} joins")));
        }
        let mut relatives = Self { joins: Vec::new(), parents: Vec::new() };
        for name in embedded {
            let children = block_on(names::collection(&shared.service, name))?;
            let (id, key) = (literal(&rows.id_field()), literal(&key_to(rows.name())));
            relatives.joins.push(Join::many(&children, &id, &key).into_field(&literal(name)));
        }
        for name in expanded {
            let Some(Resource::Rows(parents)) = Resource::find(shared, &plural(name))? else {
                continue;
            };
            let key = format!("{name}Id");
            let join = Join::one_where(&parents, move |row| match row.root().field(&key) {
                Some(id) if !id.is_null() => id_spelled(&javascript::text(id)),
                _ => !Filter::all(),
            });
            relatives.joins.push(join.into_field(&literal(name)));
            relatives.parents.push(name.to_owned());
        }
        Ok(relatives)
    }

    pub fn join(&self, shared: &Shared, cursor: Cursor) -> Cursor {
        self.joins
            .iter()
            .cloned()
            .fold(cursor, Cursor::join)
            .max_joined(shared.service.terms.max_joined)
    }

    /// A join gives `null` for a parent that does not exist, where json-server gives no field.
    pub fn without_missing_parents(&self, mut row: Document) -> Outcome<Document> {
        for name in &self.parents {
            if row.root().field(name).is_some_and(ValueRef::is_null) {
                row = Body::of(row.root()).without(name).document()?;
            }
        }
        Ok(row)
    }
}

/// The rows of one collection that go when a certain row does.
pub(super) struct Dependents {
    pub collection: String,
    pub filter: Filter,
}

/// Where a model declares the reference, its `OnDelete` decides instead.
pub(super) fn dependents(
    shared: &Shared,
    parent: &Collection,
    id: &Id,
) -> Outcome<Vec<Dependents>> {
    let spelled = id.as_str().map_or_else(|| id.to_string(), str::to_owned);
    let mut keys = vec![key_to(parent.name()), format!("{}Id", parent.name())];
    keys.retain(|key| key.strip_suffix("Id").is_some_and(|word| plural(word) == parent.name()));
    let mut dependents = Vec::new();
    for name in shared.service.db.collections()? {
        let children = shared.service.db.collection(&name);
        block_on(children.load())?;
        let keys: Vec<_> =
            keys.iter().filter(|key| !children.has_reference(key)).cloned().collect();
        let spelled = spelled.clone();
        let filter = Filter::matching(move |row| {
            let mut ids = keys.iter().filter_map(|key| row.root().field(key));
            ids.any(|id| !id.is_null() && *javascript::text(id) == *spelled)
        });
        dependents.push(Dependents { collection: name, filter });
    }
    Ok(dependents)
}
