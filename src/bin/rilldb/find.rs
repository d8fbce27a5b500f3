//! `rilldb find`

use clap::Args;

use crate::args::{Access, Query, Target};
use crate::failure::Outcome;
use crate::{output, terminal};

#[derive(Debug, Args)]
pub struct Find {
    /// Print a document a line, even on a terminal
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    query: Query,
    #[command(flatten)]
    target: Target,
}

impl Find {
    pub async fn run(self) -> Outcome {
        let (db, collection) = self.target.open(Access::Read).await?;
        let rows = self.query.cursor(&db, &collection).await?.all()?;
        if self.json || !terminal::is_stdout() {
            return output::lines(&rows);
        }
        terminal::table::print(&rows)
    }
}
