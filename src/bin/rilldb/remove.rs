//! `rilldb remove`

use clap::Args;
use rilldb::{Value, json};

use crate::args::{self, Access, Collate, Target};
use crate::failure::Outcome;
use crate::output;
use crate::save;

#[derive(Debug, Args)]
pub struct Remove {
    /// Which documents, as in '{"id": 7}'
    #[arg(long, value_name = "JSON", value_parser = args::object, required_unless_present = "search")]
    filter: Option<Value>,
    /// Only documents with words that start so, whatever their case and accents
    #[arg(long, value_name = "TEXT", value_parser = args::words)]
    search: Option<String>,
    /// Remove every match, not only the first
    #[arg(long)]
    many: bool,
    #[command(flatten)]
    collation: Collate,
    #[command(flatten)]
    target: Target,
}

impl Remove {
    pub async fn run(self) -> Outcome {
        let (db, collection) = self.target.open(Access::Write).await?;
        let filter = args::filter(&collection, self.filter.as_ref(), self.search.as_deref())?;
        let filter = filter.collate(self.collation.rule());
        let written = match self.many {
            true => collection.remove_many(filter).await?,
            false => collection.remove_one(filter).await?,
        };
        save::after_write(&db).await?;
        output::line(json!({"removed": written.modified()}))
    }
}
