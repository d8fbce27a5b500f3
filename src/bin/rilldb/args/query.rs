//! The flags of a query.

use clap::Args;
use rilldb::{Collection, Cursor, Database, Group, Join, Value};

use super::fields::Fields;
use super::{Collate, filter, object};
use crate::failure::Outcome;

#[derive(Clone, Debug, Default, PartialEq, Args)]
#[command(next_help_heading = "Query")]
pub struct Query {
    /// Which documents, as in '{"done": false, "priority": {"$gt": 1}}' or
    /// '{"at": {"$gt": {"$now": "-5m"}}}'
    #[arg(long, value_name = "JSON", value_parser = object)]
    filter: Option<Value>,
    /// Only documents with words that start so, whatever their case and accents
    #[arg(long, value_name = "TEXT")]
    search: Option<String>,
    /// Which documents, as in the dashboard's filter box: 'timeout status>=500 at>-5m'
    #[arg(long = "where", value_name = "TERMS", allow_hyphen_values = true)]
    pub terms: Option<String>,
    /// Attach partners, as in '{"from": "users", "local": "owner", "foreign": "id"}'; repeatable
    #[arg(long, value_name = "JSON", value_parser = object)]
    join: Vec<Value>,
    /// Make a row for each item of the array at PATH, after the joins; repeatable
    #[arg(long, value_name = "PATH")]
    unwind: Vec<String>,
    /// Turn rows into groups, as in '{"by": "status", "count": "n", "sum": {"total": "price"}}' or
    /// '{"bucket": {"field": "at", "every": "1m"}, "percentile": {"p95": {"field": "ms", "p": 95}}}'
    #[arg(long, value_name = "JSON", value_parser = object)]
    group: Option<Value>,
    /// A filter on the groups, or without --group on the joined or unwound rows
    #[arg(long, value_name = "JSON", value_parser = object)]
    having: Option<Value>,
    /// Fields to sort by, as in -score,name; `-` means descending
    #[arg(long, value_name = "KEYS", allow_hyphen_values = true, value_parser = sort_keys)]
    sort: Option<String>,
    /// Leave out the first N rows
    #[arg(long, value_name = "N")]
    skip: Option<usize>,
    /// Give at most N rows
    #[arg(long, value_name = "N")]
    limit: Option<usize>,
    /// Which fields, as in '{"title": 1}'
    #[arg(long, value_name = "JSON", value_parser = object)]
    project: Option<Value>,
    #[command(flatten)]
    collation: Collate,
}

/// Since keys may start with `-`, a forgotten value would otherwise swallow the next flag.
fn sort_keys(text: &str) -> Result<String, &'static str> {
    if text.starts_with("--") { Err("expected fields, as in -score,name") } else { Ok(text.into()) }
}

impl Query {
    /// Whether none of the flags was given.
    pub fn is_empty(&self) -> bool {
        *self == Self::default()
    }

    /// The cursor for these flags, with the collections that it joins read in. It tells of unknown
    /// fields.
    pub async fn cursor(&self, db: &Database, collection: &Collection) -> Outcome<Cursor> {
        let mut joins: Vec<&Value> = self.join.iter().collect();
        while let Some(join) = joins.pop() {
            if let Some(name) = join["from"].as_str() {
                db.collection(name).load().await?;
            }
            joins.extend(join.get("join"));
            joins.extend(join.as_array().into_iter().flatten());
        }
        let mut cursor =
            collection.find(filter(collection, self.filter.as_ref(), self.search.as_deref())?);
        if let Some(terms) = self.terms.as_deref().filter(|terms| !terms.is_empty()) {
            cursor = cursor.filter(collection.parse_filter(terms, "UTC")?);
        }
        cursor = self.join.iter().map(|join| Join::from_json(db, join)).fold(cursor, Cursor::join);
        cursor = self.unwind.iter().map(String::as_str).fold(cursor, Cursor::unwind);
        cursor = cursor.collate(self.collation.rule());
        cursor = self.group.iter().map(Group::from_json).fold(cursor, Cursor::group);
        cursor = self.having.iter().fold(cursor, Cursor::filter);
        cursor = self.sort.as_deref().into_iter().fold(cursor, Cursor::sort);
        // Again, since a group starts afresh.
        cursor = cursor.collate(self.collation.rule());
        cursor = self.skip.into_iter().fold(cursor, Cursor::skip);
        cursor = self.limit.into_iter().fold(cursor, Cursor::limit);
        cursor = self.project.clone().into_iter().fold(cursor, Cursor::project);
        // A mistake in the query comes before any note on its fields.
        cursor.explain()?;
        self.check_fields(db, collection)?;
        Ok(cursor)
    }

    fn check_fields(&self, db: &Database, collection: &Collection) -> Outcome {
        let mut fields = Fields::of(collection);
        for join in &self.join {
            fields.join(db, join)?;
        }
        fields.check("--unwind", self.unwind.clone())?;
        if let Some(group) = &self.group {
            fields = fields.group(group)?;
        }
        if let Some(having) = &self.having {
            fields.check_filter("--having", having)?;
        }
        if let Some(projection) = &self.project {
            fields.project("--project", projection)?;
        }
        fields.check_sort("--sort", self.sort.as_deref().unwrap_or_default())
    }
}
