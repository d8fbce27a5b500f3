//! `rilldb count`

use clap::Args;

use crate::args::{Access, Query, Target};
use crate::failure::Outcome;
use crate::output;

#[derive(Debug, Args)]
pub struct Count {
    #[command(flatten)]
    query: Query,
    #[command(flatten)]
    target: Target,
}

impl Count {
    pub async fn run(self) -> Outcome {
        let (db, collection) = self.target.open(Access::Read).await?;
        output::line(self.query.cursor(&db, &collection).await?.count()?)
    }
}
