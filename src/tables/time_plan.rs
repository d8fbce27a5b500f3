//! Using an ordinary index for a condition on a time.

use super::planner::{Access, Request};
use super::table::Table;
use crate::budget::Meter;
use crate::document::Path;

impl Table {
    /// As [`plan`](Self::plan), but it may pass over rows that fail a condition at the meter's time.
    /// So it is not for a result that must follow the clock.
    #[inline]
    pub fn plan_once(&self, request: Request<'_>, meter: &Meter) -> Access<'_> {
        let is_indexed = |path: &Path| {
            // In an array, each end of a span of time may be met by another item.
            let mut usable = self.indexes.iter().filter(|index| index.with_arrays == 0);
            usable.any(|index| index.spec.columns.first().is_some_and(|first| first.path == *path))
        };
        match request.filter.time_ranges(is_indexed, meter.present()) {
            Some(ranges) => {
                self.plan(Request { filter: &request.filter.clone().and(ranges), ..request })
            }
            None => self.plan(request),
        }
    }
}
