//! The flags of a query.

use clap::Args;
use rilldb::__command::Steps;
use rilldb::{Collection, Cursor, Database, Value};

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
        let steps = self.steps();
        for name in steps.all_joins().into_iter().filter_map(|join| join["from"].as_str()) {
            db.collection(name).load().await?;
        }
        let mut cursor =
            collection.find(filter(collection, self.filter.as_ref(), self.search.as_deref())?);
        if let Some(terms) = self.terms.as_deref().filter(|terms| !terms.is_empty()) {
            cursor = cursor.filter(collection.parse_filter(terms, "UTC")?);
        }
        cursor = steps.apply(db, cursor);
        cursor = cursor.skip(self.skip.unwrap_or(0)).limit(self.limit.unwrap_or(usize::MAX));
        // A mistake in the query comes before any note on its fields.
        cursor.explain()?;
        self.check_fields(db, collection)?;
        Ok(cursor)
    }

    fn steps(&self) -> Steps<'_> {
        Steps {
            joins: &self.join,
            unwinds: self.unwind.iter().map(String::as_str).collect(),
            group: self.group.as_ref(),
            having: self.having.as_ref(),
            sort: self.sort.as_deref(),
            collation: Some(self.collation.rule()),
            project: self.project.as_ref(),
        }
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
