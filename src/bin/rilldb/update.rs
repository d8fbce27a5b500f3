//! `rilldb update`

use clap::Args;
use rilldb::{Document, Id, Value};
use serde::Serialize;

use crate::args::{self, Access, Collate, Target};
use crate::failure::Outcome;
use crate::output;
use crate::save;

#[derive(Debug, Args)]
pub struct Update {
    /// Which documents, as in '{"id": 7}'
    #[arg(long, value_name = "JSON", value_parser = args::object, required_unless_present = "search")]
    filter: Option<Value>,
    /// Only documents with words that start so, whatever their case and accents
    #[arg(long, value_name = "TEXT", value_parser = args::words)]
    search: Option<String>,
    /// Operators, as in '{"$set": {"done": true}}', or a document to replace it with
    #[arg(long, value_name = "JSON", value_parser = args::document)]
    update: Document,
    /// Change every match, not only the first
    #[arg(long)]
    many: bool,
    /// Insert a document if none matches
    #[arg(long)]
    upsert: bool,
    #[command(flatten)]
    collation: Collate,
    #[command(flatten)]
    target: Target,
}

#[derive(Serialize)]
struct Summary {
    matched: usize,
    modified: usize,
    #[serde(skip_serializing_if = "Option::is_none")]
    upserted: Option<Option<Id>>,
}

impl Update {
    pub async fn run(self) -> Outcome {
        let access = if self.upsert { Access::Create } else { Access::Write };
        let (db, collection) = self.target.open(access).await?;
        let filter = args::filter(&collection, self.filter.as_ref(), self.search.as_deref())?;
        let filter = filter.collate(self.collation.rule());
        let update = match self.update.root().fields().any(|(key, _)| key.starts_with('$')) {
            true => self.update.to_value().into(),
            // Not by way of a `Value`, which would sort the keys.
            false => rilldb::Update::replace(&self.update),
        };
        let write = match self.many {
            true => collection.update_many(filter, update),
            false => collection.update_one(filter, update),
        };
        let written = if self.upsert { write.upsert() } else { write }.await?;
        save::after_write(&db).await?;
        output::line(output::json(&Summary {
            matched: written.matched(),
            modified: written.modified(),
            upserted: written.upserted().map(|id| Some(id).filter(|id| !id.is_temporary())),
        })?)
    }
}
