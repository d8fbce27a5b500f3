//! The steps of a query that came as JSON or as flags, and the one order in which they apply.

use serde_json::Value;

use super::{Cursor, Database, Join};
use crate::query::{Collation, Group};

/// What comes between a query's filter and its `skip` and `limit`.
#[derive(Debug)]
#[allow(missing_docs, reason = "the fields are the query's keys")]
pub struct Steps<'a> {
    pub joins: &'a [Value],
    pub unwinds: Vec<&'a str>,
    pub group: Option<&'a Value>,
    pub having: Option<&'a Value>,
    pub sort: Option<&'a str>,
    pub collation: Option<Collation>,
    pub project: Option<&'a Value>,
}

pub fn one_or_many(value: Option<&Value>) -> &[Value] {
    match value {
        None => &[],
        Some(Value::Array(many)) => many,
        Some(one) => std::slice::from_ref(one),
    }
}

impl<'a> Steps<'a> {
    /// The joins at every depth, whose collections must be loaded before the query runs.
    pub fn all_joins(&self) -> Vec<&'a Value> {
        let (mut waiting, mut all) = (Vec::from_iter(self.joins), Vec::new());
        while let Some(join) = waiting.pop() {
            waiting.extend(one_or_many(join.get("join")));
            all.push(join);
        }
        all
    }

    /// Adds the steps to a cursor that has its filter.
    pub fn apply(&self, db: &Database, mut cursor: Cursor) -> Cursor {
        for join in self.joins {
            cursor = cursor.join(Join::from_json(db, join));
        }
        for path in &self.unwinds {
            cursor = cursor.unwind(path);
        }
        // A group starts a query afresh, so the collation is given on both sides of it.
        if let Some(group) = self.group {
            cursor = self.collate(cursor).group(Group::from_json(group));
        }
        if let Some(having) = self.having {
            cursor = cursor.filter(having);
        }
        if let Some(keys) = self.sort {
            cursor = cursor.sort(keys);
        }
        if let Some(fields) = self.project {
            cursor = cursor.project(fields.clone());
        }
        self.collate(cursor)
    }

    fn collate(&self, cursor: Cursor) -> Cursor {
        match &self.collation {
            Some(collation) => cursor.collate(collation.clone()),
            None => cursor,
        }
    }
}
