//! `rilldb get`

use clap::Args;
use rilldb::__command::pointer_keys;
use rilldb::{Database, Pointer, Value};

use crate::args::{Access, Source};
use crate::failure::{Failure, Outcome};
use crate::json::Json;
use crate::{output, terminal};

#[derive(Debug, Args)]
pub struct Get {
    /// A JSON Pointer such as /settings/theme or /users/-1/name [default: the whole file]
    #[arg(index = 2)]
    path: Option<String>,
    /// Print a string without its quotes
    #[arg(long)]
    raw: bool,
    /// Print one line, even on a terminal
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    source: Source,
}

/// The place at `path`, with the collections that it reaches into read in.
pub async fn pointer(db: &Database, path: &str) -> Outcome<Pointer> {
    let first = pointer_keys(path).next();
    for name in db.collections()? {
        if first.as_ref().is_none_or(|first| *first == name) {
            db.collection(&name).load().await?;
        }
    }
    Ok(db.at(path))
}

impl Get {
    pub async fn run(self) -> Outcome {
        let (db, path) = (self.source.open(Access::Read).await?, self.path.unwrap_or_default());
        match pointer(&db, &path).await?.get()? {
            None => Err(Failure::Failed(format!("{}: no value at `{path}`", self.source.name()))),
            Some(Json::Scalar(Value::String(text))) if self.raw => output::text(text + "\n"),
            Some(value) if terminal::is_stdout() && !self.json => output::text(
                serde_json::to_string_pretty(&value).map_err(std::io::Error::from)? + "\n",
            ),
            Some(value) => output::line(output::json(&value)?),
        }
    }
}
