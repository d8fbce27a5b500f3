//! `rilldb count`

use clap::Args;
use rilldb::Value;

use crate::args::{self, Access, Target};
use crate::failure::Outcome;
use crate::output;

#[derive(Debug, Args)]
pub struct Count {
    /// Which documents, as in '{"done": false}'
    #[arg(long, value_name = "JSON", value_parser = args::object)]
    filter: Option<Value>,
    /// Only documents with words that start so, whatever their case and accents
    #[arg(long, value_name = "TEXT")]
    search: Option<String>,
    #[command(flatten)]
    target: Target,
}

impl Count {
    pub async fn run(self) -> Outcome {
        let (_, collection) = self.target.open(Access::Read).await?;
        let filter = args::filter(&collection, self.filter.as_ref(), self.search.as_deref())?;
        output::line(collection.find(filter).count()?)
    }
}
