//! A row for each item of an array.

use crate::budget::Meter;
use crate::document::{Document, KeyBuf, Number, OwnedValue, Path};
use crate::query::set_path;
use crate::tables::Ranked;

/// The result means nothing if the meter runs out.
pub(crate) fn unwind_all(path: &Path, input: Vec<Ranked>, meter: &Meter) -> Vec<Ranked> {
    let mut rows = Vec::new();
    for row in input.into_iter().take_while(|_| !meter.has_run_out()) {
        unwind(path, &row, meter, &mut rows);
    }
    rows
}

/// Appends what becomes of `row`, in the order of the items. It stops if the meter runs out.
///
/// The row's whole place becomes their key, so that they stay together and ties keep file order.
pub(crate) fn unwind(path: &Path, row: &Ranked, meter: &Meter, rows: &mut Vec<Ranked>) {
    let Some(value) = path.get(row.doc.root()).filter(|value| !value.is_null()) else { return };
    let mut key = KeyBuf::default();
    key.extend(&row.key);
    key.extend(&row.order.to_be_bytes());
    let key = key.to_key();

    let effort = meter.effort_beyond(row.doc.size());
    let mut built = 0;
    let lone = (!value.is_array()).then_some(value);
    for (position, item) in value.items().chain(lone).enumerate() {
        let Ok(contents) = set_path(&row.doc, path, item.into()) else { continue };
        let doc = Document::with_id(contents.root(), id_of_item(&row.doc, position).get());
        built += doc.size();
        if !effort.allows_size(built) {
            return;
        }
        rows.push(Ranked { key: key.clone(), order: position as u64, doc });
    }
}

/// `[id, position]`.
fn id_of_item(doc: &Document, position: usize) -> OwnedValue {
    let id = doc.id_value();
    OwnedValue::build(|out| {
        out.open();
        match id.temporary() {
            // Spelt out, since inside an array all temporary ids would hash alike.
            Some(number) => {
                out.open();
                out.key("$temporary");
                out.number(Number::from_u64(number));
                out.close_object();
            }
            None => out.copy(id),
        }
        out.number(Number::from_u64(position as u64));
        out.close_array();
    })
}
