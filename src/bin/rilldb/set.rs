//! `rilldb set`

use clap::Args;
use serde_json::value::{RawValue, to_raw_value};

use crate::args::{Access, Source};
use crate::failure::{Failure, Outcome};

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
    /// Merge an object or an array in, and add to arrays instead of replacing them
    #[arg(long, conflicts_with_all = ["string", "merge"])]
    merge_concat: bool,
    /// Delete the value at PATH
    #[arg(long, conflicts_with_all = ["value", "string", "merge", "merge_concat"])]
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
        if self.merge_concat {
            return Ok(place.merge_concat(value).await?);
        }
        Ok(if self.merge { place.merge(value) } else { place.set(value) }.await?)
    }

    /// As text, which keeps the order of keys and every digit.
    fn parse(&self, text: &str) -> Outcome<Box<RawValue>> {
        let as_string = || Ok(to_raw_value(text).map_err(std::io::Error::from)?);
        match serde_json::from_str::<Box<RawValue>>(text) {
            _ if self.string => as_string(),
            Ok(object) if object.get().starts_with('{') => Ok(object),
            // Broken JSON must not be stored as text without a word.
            Err(error) if text.trim_start().starts_with(['{', '[', '"']) => Err(Failure::Usage(
                format!("VALUE is not JSON: {error}; to store it as text, add `--string`"),
            )),
            _ if self.merge => Err(Failure::Usage("`--merge` needs a JSON object".into())),
            _ if self.merge_concat && !text.trim_start().starts_with('[') => {
                Err(Failure::Usage("`--merge-concat` needs a JSON object or array".into()))
            }
            // A word such as `12e4567` looks like a number, but no float holds it.
            Ok(_) if text.contains(['e', 'E']) && text.parse().is_ok_and(f64::is_infinite) => {
                as_string()
            }
            Ok(json) => Ok(json),
            Err(_) => as_string(),
        }
    }
}
