//! The journal's records. `docs/design.md` describes the format.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::entry::Entry;
use crate::commit::Name;
use crate::storage::file::source::{Hash, Version};
use crate::storage::settings::Layout;
use crate::tables::Rows;

#[derive(Debug)]
pub(in crate::storage::file) enum Record {
    Commit(Arc<Entry>),
    /// The files were edited. If there are `entries`, they replace all that are unsaved.
    /// `displaced` has the hashes of the documents that were set aside.
    Rebase {
        bases: Vec<Base>,
        entries: Option<Vec<Arc<Entry>>>,
        displaced: Vec<u64>,
    },
    /// Lines were added to a file, and the unsaved entries apply to it as they are.
    Grown(Base),
    Saving(Saving),
    /// With the text that it led to, if that is not the one that was announced.
    Saved(Option<Base>),
    Abandoned,
    /// Follows the old records in a shortened journal, and says what they came to.
    Checkpoint {
        bases: Vec<Base>,
        entries: Option<Vec<Arc<Entry>>>,
        has_consumers: bool,
    },
    /// From here on there are consumers, or none.
    Consumers(bool),
    /// For consumers: what the data has gained and lost otherwise than by commits.
    Edited(Arc<Entry>),
    /// A shortened journal is about to take the place of this one.
    Continued,
    /// Whatever a later release may add without changing the data.
    Note,
}

impl Record {
    /// The texts that it declares to have been read.
    pub fn bases(&self) -> &[Base] {
        match self {
            Self::Grown(base) => std::slice::from_ref(base),
            Self::Rebase { bases, .. } => bases,
            _ => &[],
        }
    }

    /// What it tells a consumer.
    pub fn change(&self) -> Option<&Entry> {
        match self {
            Self::Commit(entry) | Self::Edited(entry) => Some(entry),
            _ => None,
        }
    }

    /// The commits that it makes, or makes anew.
    pub fn entries(&self) -> &[Arc<Entry>] {
        match self {
            Self::Commit(entry) => std::slice::from_ref(entry),
            Self::Rebase { entries: Some(entries), .. } => entries,
            _ => &[],
        }
    }
}

/// The text that a data file's unsaved entries apply to.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(in crate::storage::file) struct Base {
    #[serde(rename = "sheet")]
    pub file: String,
    pub hash: Hash,
    /// In bytes.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub size: Option<u64>,
    /// Entries up to this number are in the text.
    pub covers: u64,
    /// Whether it holds nothing, so that an empty file is no accident.
    pub empty: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub layout: Option<RecordedLayout>,
    /// Whether another program has written to this very file, and so may have it open.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub shared: bool,
}

impl Base {
    pub fn of(file: &Name, version: &Version, covers: u64) -> Self {
        Self {
            file: file.to_string(),
            hash: version.hash,
            size: Some(version.size),
            covers,
            empty: version.contents.values().all(Rows::is_empty),
            layout: RecordedLayout::of(version.layout()),
            shared: false,
        }
    }
}

/// The layouts that a text may be mistaken about.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(in crate::storage::file) enum RecordedLayout {
    Object,
    Keyed,
    Lines,
}

impl RecordedLayout {
    fn of(layout: Option<Layout>) -> Option<Self> {
        [Self::Object, Self::Keyed, Self::Lines]
            .into_iter()
            .find(|known| layout == Some(known.get()))
    }

    pub fn get(self) -> Layout {
        match self {
            Self::Object => Layout::Object,
            Self::Keyed => Layout::Keyed,
            Self::Lines => Layout::Lines,
        }
    }
}

/// A save that is about to touch its data file.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(in crate::storage::file) struct Saving {
    pub from: Hash,
    pub to: Base,
    /// Format 1 knew only one.
    #[serde(default)]
    pub way: Way,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(in crate::storage::file) enum Way {
    #[default]
    Exchange,
    InPlace,
    Append {
        /// The size of the file when it was last read. Our lines go there or later.
        offset: u64,
        /// That of the lines.
        hash: Hash,
        /// The first and last numbers of the runs of entries that overtake one that must wait.
        also: Vec<(u64, u64)>,
    },
}

impl Saving {
    pub fn is_append(&self) -> bool {
        matches!(self.way, Way::Append { .. })
    }

    /// Whether it puts the entry of this number in the file.
    pub fn covers(&self, number: u64) -> bool {
        let Way::Append { also, .. } = &self.way else { return number <= self.to.covers };
        let next_run = also.get(also.partition_point(|(_, last)| *last < number));
        number <= self.to.covers || next_run.is_some_and(|(first, _)| *first <= number)
    }

    pub fn bytes_written(&self) -> u64 {
        let kept = if let Way::Append { offset, .. } = self.way { offset } else { 0 };
        self.to.size.unwrap_or(0).saturating_sub(kept)
    }
}
