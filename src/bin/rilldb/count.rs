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
    #[command(flatten)]
    target: Target,
}

impl Count {
    pub async fn run(self) -> Outcome {
        let (_, collection) = self.target.open(Access::Read).await?;
        output::line(collection.find(args::filter(&collection, self.filter.as_ref())?).count()?)
    }
}
