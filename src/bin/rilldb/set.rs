//! `rilldb set`

use clap::Args;

use crate::args::{Access, Source};
use crate::failure::{Failure, Outcome};
use crate::json::Json;

#[derive(Debug, Args)]
pub struct Set {
    /// A JSON Pointer such as /settings/theme; end it with /- to append to an array
    #[arg(index = 2)]
    path: String,
    /// JSON, such as 3, true or '{"a": 1}'; a plain word is taken as a string
    #[arg(index = 3, allow_negative_numbers = true, required_unless_present = "delete")]
    value: Option<String>,
    /// Take VALUE as a string, even if it looks like JSON
    #[arg(long)]
    string: bool,
    /// Merge an object in, field by field
    #[arg(long, conflicts_with = "string")]
    merge: bool,
    /// Delete the value at PATH
    #[arg(long, conflicts_with_all = ["value", "string", "merge"])]
    delete: bool,
    #[command(flatten)]
    source: Source,
}

impl Set {
    pub async fn run(self) -> Outcome {
        let Some(text) = &self.value else {
            if !self.source.open(Access::Write).await?.at(&self.path).delete().await? {
                crate::output::note(format_args!("there was no value at `{}`", self.path));
            }
            return Ok(());
        };
        let value = self.parse(text)?;
        let place = self.source.open(Access::Create).await?.at(&self.path);
        Ok(if self.merge { place.merge(value) } else { place.set(value) }.await?)
    }

    fn parse(&self, text: &str) -> Outcome<Json> {
        match serde_json::from_str(text) {
            _ if self.string => Ok(Json::Scalar(text.into())),
            Ok(object @ Json::Object(_)) => Ok(object),
            // Broken JSON must not be stored as text without a word.
            Err(error) if text.trim_start().starts_with(['{', '[', '"']) => Err(Failure::Usage(
                format!("VALUE is not JSON: {error}; to store it as text, add `--string`"),
            )),
            _ if self.merge => Err(Failure::Usage("`--merge` needs a JSON object".into())),
            parsed => Ok(parsed.unwrap_or_else(|_| Json::Scalar(text.into()))),
        }
    }
}
