//! `rilldb verify`

use std::io::{IsTerminal, stdin};

use clap::Args;
use rilldb::Value;

use crate::args::{self, Access, Target};
use crate::failure::{Failure, Outcome};
use crate::output;
use crate::terminal::prompt;

#[derive(Debug, Args)]
pub struct Verify {
    /// Which document, as in '{"name": "ann"}'
    #[arg(long, value_name = "JSON", value_parser = args::object)]
    filter: Value,
    /// The top-level field that holds the hash
    #[arg(long, default_value = "password")]
    field: String,
    #[command(flatten)]
    target: Target,
}

impl Verify {
    pub async fn run(self) -> Outcome {
        let (_, collection) = self.target.open(Access::Read).await?;
        let filter = args::filter(&collection, Some(&self.filter), None)?;
        let docs = collection.find(filter).limit(2).all()?;
        let [doc] = &docs[..] else {
            let count = if docs.is_empty() { "no" } else { "more than one" };
            return Err(Failure::Failed(format!("{count} document matches the filter")));
        };
        let Some(hash) = doc.root().field(&self.field).and_then(|hash| hash.as_str()) else {
            let message = format!("document {} has no hash in `{}`", doc.id(), self.field);
            return Err(Failure::Failed(message));
        };
        match rilldb::verify_password(&read_password()?, hash) {
            true => output::line(r#"{"verified":true}"#),
            false => Err(Failure::Failed(format!("the password does not match `{}`", self.field))),
        }
    }
}

/// Never from an argument, which other users could read.
fn read_password() -> Outcome<String> {
    if stdin().is_terminal() {
        return prompt::secret("Password");
    }
    Ok(stdin().lines().next().transpose()?.unwrap_or_default())
}
