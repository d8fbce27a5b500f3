//! Grouping by the range that a value falls in: a period of time, or a histogram's bar.

mod format;
mod histogram;
mod period;
mod zone;

use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use crate::document::{KeyBuf, OwnedValue, Path, ValueRef};
use crate::error::{Error, Result};
use histogram::Width;
use period::Period;

/// A trait, so that a browser app without buckets does not download their calendars.
trait Ranges: Send + Sync {
    /// Where the value's range starts, as a number. `None` if it is in no range.
    fn start_for(&self, value: ValueRef<'_>) -> Option<OwnedValue>;

    /// The start as a row shows it.
    fn label_for(&self, value: ValueRef<'_>) -> Option<OwnedValue> {
        self.start_for(value)
    }
}

#[derive(Clone)]
pub(super) struct Bucket {
    pub path: Path,
    ranges: Arc<dyn Ranges>,
    /// The arguments that made the ranges, by which buckets are compared.
    spelling: String,
}

impl Bucket {
    pub fn periods(path: &str, every: &str, zone: &str, format: Option<&str>) -> Result<Self> {
        let periods = Period::new(every, zone, format)?;
        Self::new(path, Arc::new(periods), format!("{every} {zone} {format:?}"))
    }

    pub fn bars(path: &str, width: f64) -> Result<Self> {
        Self::new(path, Arc::new(Width::new(width)?), width.to_string())
    }

    fn new(path: &str, ranges: Arc<dyn Ranges>, spelling: String) -> Result<Self> {
        if path.is_empty() {
            return Err(Error::query("the field's name is missing"));
        }
        Ok(Self { path: Path::parse(path)?, ranges, spelling })
    }

    pub fn push_key(&self, root: ValueRef<'_>, key: &mut KeyBuf) {
        let start = self.path.get(root).and_then(|value| self.ranges.start_for(value));
        key.push(start.as_ref().map_or(ValueRef::NULL, OwnedValue::get));
    }

    pub fn label(&self, root: ValueRef<'_>) -> OwnedValue {
        let label = self.path.get(root).and_then(|value| self.ranges.label_for(value));
        label.unwrap_or_else(|| ValueRef::NULL.into())
    }
}

impl PartialEq for Bucket {
    fn eq(&self, other: &Self) -> bool {
        self.path == other.path && self.spelling == other.spelling
    }
}

impl Eq for Bucket {}

impl Hash for Bucket {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.path.hash(state);
        self.spelling.hash(state);
    }
}

impl fmt::Debug for Bucket {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?} every {}", self.path, self.spelling)
    }
}
