//! `rilldb validate`

use clap::Args;
use rilldb::{Collection, Document};

use crate::args::{self, Access, Target};
use crate::failure::{Failure, Outcome};
use crate::insert::read_stdin;
use crate::output;

#[derive(Debug, Args)]
pub struct Validate {
    /// The document; without it, JSON Lines are read from stdin
    #[arg(long, value_name = "JSON", value_parser = args::document)]
    doc: Option<Document>,
    #[command(flatten)]
    target: Target,
}

impl Validate {
    pub async fn run(self) -> Outcome {
        let (_, collection) = self.target.open(Access::Read).await?;
        if !self.target.source.flags.models.models().await?.contains_key(collection.name()) {
            let name = collection.name();
            return Err(Failure::Usage(format!(
                "there is no schema for `{name}`; give one with `--schema`"
            )));
        }
        match self.doc {
            Some(doc) => output::line(collection.validate(doc)?),
            None => validate_lines(&collection),
        }
    }
}

/// Goes on after a document that breaks the rules, to tell of them all.
fn validate_lines(collection: &Collection) -> Outcome {
    let mut refused = 0;
    for line in read_stdin() {
        let (number, doc) = line?;
        match collection.validate(doc) {
            Ok(doc) => output::line(doc)?,
            Err(error) => {
                output::note(format_args!("stdin:{number}: {error}"));
                refused += 1;
            }
        }
    }
    match refused {
        0 => Ok(()),
        count => Err(Failure::Failed(format!("{count} of the documents would be refused"))),
    }
}
