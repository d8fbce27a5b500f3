//! `rilldb save`, and the save that ends a writing command.

use clap::Args;
use rilldb::{Database, ErrorKind};

use crate::args::{Access, Source};
use crate::failure::Outcome;
use crate::{exit, output};

#[derive(Debug, Args)]
pub struct Save {
    #[command(flatten)]
    source: Source,
}

impl Save {
    pub async fn run(self) -> Outcome {
        let db = self.source.open(Access::Write).await?;
        exit::stop_reporting_saves();
        Ok(db.save().await?)
    }
}

/// Succeeds once the file holds this command's write, even if an earlier one must still wait.
pub async fn after_write(db: &Database) -> Outcome {
    exit::stop_reporting_saves();
    match db.save().await {
        Err(error) if error.kind() == ErrorKind::Busy => {
            db.clone().close().await.map_err(exit::unsaved)?;
            output::note(format_args!("this write is saved, but an earlier one is not: {error}"));
            Ok(())
        }
        saved => Ok(saved?),
    }
}
