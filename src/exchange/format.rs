//! The formats, and telling them by a file's name.

use std::path::Path;

use crate::error::{Error, ErrorKind};

/// A form in which documents are imported or exported.
///
/// ```
/// use rilldb::Format;
///
/// assert_eq!(Format::of_path("log.jsonl"), Some(Format::JsonLines));
/// assert!(!Format::JsonLines.holds_many());
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Format {
    /// An array of documents, or an object with an array for each collection.
    Json,
    /// A document a line.
    JsonLines,
    /// A table with a header, as spreadsheets save it. Needs the feature `csv`.
    Csv,
    /// As [`Json`](Self::Json), in YAML. Needs the feature `yaml`.
    Yaml,
    /// `{"people": {"__stats": …, "default": [docs], "<bucket>": [docs]}}`
    Sencillo,
    /// `{"name": …, "nextID": …, "items": [docs]}`
    PocketDb,
    /// `{"tables": [{"name": …, "fields": …, "entries": [docs]}]}`
    DbJson,
    /// `{"collections": [{"name": …, "data": [docs]}]}`
    LokiJs,
}

impl Format {
    /// The format that a file's extension stands for, in any letter case.
    pub fn of_path(path: impl AsRef<Path>) -> Option<Format> {
        match path.as_ref().extension()?.to_str()?.to_ascii_lowercase().as_str() {
            "json" | "jsonc" | "json5" => Some(Self::Json),
            "jsonl" | "ndjson" => Some(Self::JsonLines),
            "csv" | "tsv" => Some(Self::Csv),
            "yaml" | "yml" => Some(Self::Yaml),
            _ => None,
        }
    }

    /// Whether it can hold more than one collection.
    pub fn holds_many(self) -> bool {
        !matches!(self, Self::JsonLines | Self::Csv | Self::PocketDb)
    }

    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Json => "JSON",
            Self::JsonLines => "JSON Lines",
            Self::Csv => "CSV",
            Self::Yaml => "YAML",
            Self::Sencillo => "Sencillo",
            Self::PocketDb => "PocketDB",
            Self::DbJson => "db-json",
            Self::LokiJs => "LokiJS",
        }
    }

    /// The error for a format whose feature is off.
    #[cfg_attr(all(feature = "csv", feature = "yaml"), expect(dead_code))]
    pub(super) fn left_out(self) -> Error {
        let (name, feature) = (self.name(), self.name().to_lowercase());
        Error::new(ErrorKind::Unsupported, format!("{name} needs rilldb's feature `{feature}`"))
    }
}
