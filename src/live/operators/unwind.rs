//! Changed rows in, changed items out.

use crate::budget::Meter;
use crate::document::Path;
use crate::live::delta::Delta;
use crate::plan::unwind;
use crate::tables::Ranked;

pub(in crate::live) fn unwind_deltas(path: &Path, deltas: &mut Vec<Delta>, meter: &Meter) {
    let items_of = |row: Option<Ranked>| {
        let mut items = Vec::new();
        if let Some(row) = row {
            unwind(path, &row, meter, &mut items);
        }
        items.into_iter()
    };
    for delta in std::mem::take(deltas).into_iter().take_while(|_| !meter.has_run_out()) {
        let mut before = items_of(delta.before);
        let mut after = items_of(delta.after);
        // Items at the same position have the same id.
        for _ in 0..before.len().max(after.len()) {
            let delta = Delta { before: before.next(), after: after.next() };
            if !delta.is_nothing() {
                deltas.push(delta);
            }
        }
    }
}
