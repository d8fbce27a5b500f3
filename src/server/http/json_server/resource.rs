//! What a top-level name stands for.

use crate::document::pointer_step;
use crate::protocol::failure::Outcome;
use crate::protocol::names::{self, Member};
use crate::protocol::value::Text;
use crate::server::shared::Shared;
use crate::{Collection, Filter, block_on};

pub(super) enum Resource {
    Rows(Collection),
    /// By its JSON Pointer.
    Value(String),
}

impl Resource {
    /// Unlike under `/api`, a collection must exist, and an object is one only if `keyed` says so.
    pub fn find(shared: &Shared, name: &str) -> Outcome<Option<Self>> {
        if name.contains('/') || name == "$schema" {
            return Ok(None);
        }
        let db = &shared.service.db;
        let pointer = pointer_step(name);
        let is_listed = db.collections()?.iter().any(|known| known == name);
        let rows = match block_on(names::member(&shared.service, name)) {
            Ok(Member::Collection(rows)) => rows,
            Ok(Member::Value(_)) => return Ok(Some(Self::Value(pointer))),
            Err(failure) if is_listed => return Err(failure),
            Err(_) => return Ok(None),
        };
        // Rows that were merely found in an object are a single resource to json-server.
        if !db.top_level_collections()?.iter().any(|known| known == name)
            && rows.find(Filter::all()).exists()?
            && db.at(&pointer).get::<Text>()?.is_some_and(|json| json.get().starts_with('{'))
        {
            return Ok(Some(Self::Value(pointer)));
        }
        Ok(is_listed.then_some(Self::Rows(rows)))
    }
}
