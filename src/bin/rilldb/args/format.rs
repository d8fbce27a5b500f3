//! The names of the formats for import and export.

use clap::ValueEnum;
use rilldb::Format;

#[derive(Clone, Copy, Debug, ValueEnum)]
pub enum FormatName {
    Json,
    #[value(alias = "ndjson")]
    Jsonl,
    Csv,
    #[value(alias = "yml")]
    Yaml,
    Sencillo,
    Pocketdb,
    DbJson,
    Lokijs,
}

impl From<FormatName> for Format {
    fn from(name: FormatName) -> Self {
        match name {
            FormatName::Json => Self::Json,
            FormatName::Jsonl => Self::JsonLines,
            FormatName::Csv => Self::Csv,
            FormatName::Yaml => Self::Yaml,
            FormatName::Sencillo => Self::Sencillo,
            FormatName::Pocketdb => Self::PocketDb,
            FormatName::DbJson => Self::DbJson,
            FormatName::Lokijs => Self::LokiJs,
        }
    }
}

/// Parses the delimiter of CSV. A tab is hard to type.
pub fn delimiter(text: &str) -> Result<char, &'static str> {
    match text {
        "tab" | "\\t" => Ok('\t'),
        _ => text.parse().map_err(|_| "expected one character, or `tab`"),
    }
}
