//! `rilldb displaced`

use clap::Args;
use rilldb::{Database, Document};
use serde::Serialize;

use crate::args::{Access, Source};
use crate::failure::{Failure, Outcome};
use crate::output::{self, counted};
use crate::save;
use crate::terminal;

#[derive(Debug, Args)]
pub struct Displaced {
    /// Put the versions with these numbers back, as in 3 or 3,4
    #[arg(long, value_name = "NUMBERS", value_delimiter = ',')]
    restore: Vec<usize>,
    /// Delete all of the versions for good
    #[arg(long, conflicts_with = "restore")]
    purge: bool,
    /// Print a version a line, even on a terminal
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    source: Source,
}

#[derive(Serialize)]
struct Numbered<'a> {
    number: usize,
    #[serde(flatten)]
    version: &'a rilldb::Displaced,
}

impl Displaced {
    pub async fn run(self) -> Outcome {
        let is_listing = !self.purge && self.restore.is_empty();
        let access = if is_listing { Access::Read } else { Access::Write };
        let db = self.source.open(access).await.map_err(|failure| {
            let name = self.source.file.file_name().unwrap_or_default().to_string_lossy();
            let list = self.source.file.with_file_name(format!(".{name}.rilldb/displaced.jsonl"));
            match list.exists() {
                true => failure.reworded(|why| format!("{why}; the list is in {}", list.display())),
                false => failure,
            }
        })?;
        if self.purge {
            return Ok(db.purge_displaced().await?);
        }
        let versions = db.displaced().await?;
        if !is_listing {
            return self.put_back(&db, &versions).await;
        }
        let line = |(number, version)| output::json(&Numbered { number, version });
        let lines = (1..).zip(&versions).map(line).collect::<Outcome<Vec<_>>>()?;
        if self.json || !terminal::is_stdout() {
            return output::lines(lines);
        }
        let rows = lines.iter().map(|line| line.parse()).collect::<Result<Vec<Document>, _>>()?;
        terminal::table::print(&rows)
    }

    async fn put_back(&self, db: &Database, versions: &[rilldb::Displaced]) -> Outcome {
        let find = |number: &usize| {
            number.checked_sub(1).and_then(|at| versions.get(at)).ok_or_else(|| {
                let listed = counted(versions.len(), "version");
                Failure::Failed(format!("there is no number {number} among the {listed}"))
            })
        };
        let chosen = self.restore.iter().map(find).collect::<Outcome<Vec<_>>>()?;
        for (number, version) in self.restore.iter().zip(&chosen) {
            db.restore(version).await.map_err(|error| {
                Failure::from(error).reworded(|why| format!("stopped at number {number}: {why}"))
            })?;
        }
        save::after_write(db).await?;
        output::line(format_args!("restored {}", counted(chosen.len(), "version")))
    }
}
