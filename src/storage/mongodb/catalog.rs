//! What a database holds besides plain collections, and how each kind can be read.

use std::collections::BTreeMap;

use mongodb::bson::{Document, RawDocument, Timestamp, doc};

use super::link::{Link, malformed};
use super::stored::Stored;
use super::{CONSUMERS, is_storable, local_name};
use crate::commit::{Name, VALUES};
use crate::error::Result;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Kind {
    #[default]
    Plain,
    Capped,
    View,
    TimeSeries,
}

impl Kind {
    /// What it is called, if change streams do not tell of its documents.
    pub fn unfollowed(self) -> Option<&'static str> {
        match self {
            Self::Plain | Self::Capped => None,
            Self::View => Some("a view"),
            Self::TimeSeries => Some("a time series"),
        }
    }

    /// Why it is not listed among the collections, if it is not.
    pub fn exclusion(self, name: &str) -> Option<String> {
        match self.unfollowed() {
            Some(what) => Some(format!("it is {what}, whose changes MongoDB does not report")),
            None if name == VALUES || is_storable(name) => None,
            None => Some("its name is not one that a collection may have".to_owned()),
        }
    }

    /// Only a plain collection can be read as it was at `time`. The others are read a little
    /// later, and the events since then change nothing that does not end up right.
    fn read_concern(self, time: Timestamp) -> Document {
        match self {
            Self::Plain => doc! {"level": "snapshot", "atClusterTime": time},
            _ => doc! {"level": "majority", "afterClusterTime": time},
        }
    }
}

pub(super) type Catalog = BTreeMap<Name, Kind>;

fn entry(listed: &RawDocument) -> Result<(Name, Kind)> {
    let is_capped = listed.get_document("options").and_then(|options| options.get_bool("capped"));
    let kind = match listed.get_str("type").map_err(malformed)? {
        "view" => Kind::View,
        "timeseries" => Kind::TimeSeries,
        _ if is_capped.unwrap_or(false) => Kind::Capped,
        _ => Kind::Plain,
    };
    Ok((local_name(listed.get_str("name").map_err(malformed)?), kind))
}

impl Link {
    /// The entries that match, without the server's own and ours.
    pub fn catalog(&self, filter: Document) -> Result<Catalog> {
        let entries = self.read_all(doc! {"listCollections": 1, "filter": filter}, entry)?;
        Ok(entries
            .into_iter()
            .filter(|(name, _)| !name.starts_with("system.") && name != CONSUMERS)
            .collect())
    }

    /// The matches as of `time`, which a majority must have reached.
    pub fn find_at(
        &self,
        collection: &str,
        kind: Kind,
        filter: Document,
        time: Timestamp,
    ) -> Result<Vec<Stored>> {
        let command =
            doc! {"find": collection, "filter": filter, "readConcern": kind.read_concern(time)};
        self.read_all(command, |raw| Ok(Stored::from_raw(raw)))
    }
}
