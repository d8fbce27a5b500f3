//! Random writes, made to a transaction and to the plain vectors alike.

use fastrand::Rng;
use rilldb::{Id, Transaction, Value, json};

use super::naive::{Tables, matches};
use super::random::{self, COLLECTIONS, pick};

/// Few enough that ids collide, and come back after they were removed.
pub const IDS: i64 = 40;

fn has_id(docs: &[Value], doc: &Value) -> bool {
    doc.get("_id").is_some() && docs.iter().any(|other| other["_id"] == doc["_id"])
}

fn chosen(docs: &[Value], filter: &Value, many: bool) -> Vec<usize> {
    let matching = (0..docs.len()).filter(|at| matches(filter, &docs[*at]));
    matching.take(if many { usize::MAX } else { 1 }).collect()
}

/// The update, and what it makes of a document unless it fails.
fn update(rng: &mut Rng) -> (Value, impl Fn(&Value) -> Option<Value> + use<>) {
    let (field, kind) = (pick(rng, &["a", "b", "c", "d"]), rng.u8(..6));
    let (new, step) = (random::value(rng, field), pick(rng, &[1, -1]));
    let operators = match kind {
        0 => json!({"$unset": {field: 1}}),
        1 => json!({"$inc": {field: step}}),
        _ => json!({"$set": {field: new}}),
    };
    let apply = move |doc: &Value| {
        let mut doc = doc.clone();
        match kind {
            0 => drop(doc.as_object_mut()?.remove(field)),
            1 => doc[field] = json!(doc.get(field).map_or(Some(0), Value::as_i64)? + step),
            _ => doc[field] = new.clone(),
        }
        Some(doc)
    };
    (operators, apply)
}

/// One step, which may fail as the model says it should. `with_ids` is false where rows have none.
pub fn step(rng: &mut Rng, tx: &mut Transaction, tables: &mut Tables, with_ids: bool) {
    let name = pick(rng, &["p", "p", "p", "q", "q", "r"]);
    let mut docs = tables.get(name).cloned().unwrap_or_default();
    let (filter, many) = (random::filter(rng, &["a", "b", "c", "_id"]), rng.u8(..4) == 0);
    let target = tx.collection(name);
    match rng.u8(..100) {
        0..35 if with_ids => {
            let (mut new, mut fits) = (Vec::new(), true);
            for _ in 0..if many { 4 } else { 1 } {
                let mut doc = random::document(rng);
                doc["_id"] = json!(rng.i64(0..IDS));
                fits &= !has_id(&docs, &doc);
                docs.push(doc.clone());
                new.push(doc);
            }
            assert_eq!(target.insert_many(&new).is_ok(), fits);
            tables.extend(fits.then_some((name, docs)));
            return;
        }
        0..35 => {
            docs.push(random::document(rng));
            match tables.contains_key(name) {
                true => tx.set_at(&format!("/{name}/-"), docs.last()).unwrap(),
                false => tx.set_at(&format!("/{name}"), &docs).unwrap(),
            }
            tables.insert(name, docs);
            return;
        }
        35..75 => {
            let ((operators, apply), ranks) = (update(rng), chosen(&docs, &filter, many));
            let new: Option<Vec<_>> = ranks.iter().map(|at| apply(&docs[*at])).collect();
            let written = match many {
                true => target.update_many(&filter, operators),
                false => target.update_one(&filter, operators),
            };
            assert_eq!(written.ok().map(|done| done.matched()), new.as_ref().map(Vec::len));
            ranks.into_iter().zip(new.unwrap_or_default()).for_each(|(at, doc)| docs[at] = doc);
        }
        75..85 => {
            let many = many && rng.u8(..3) == 0;
            let ranks = chosen(&docs, &filter, many);
            let written = if many { target.remove_many(filter) } else { target.remove_one(filter) };
            assert_eq!(written.unwrap().matched(), ranks.len());
            ranks.into_iter().rev().for_each(|at| drop(docs.remove(at)));
        }
        85..98 if !docs.is_empty() => {
            // Moving to one place again and again uses up the gap there, which renumbers rows.
            let (times, spot) = (if many { 30 } else { 1 }, rng.usize(..=docs.len()));
            for _ in 0..times {
                let ids: Vec<Id> =
                    target.find(json!({})).all().unwrap().iter().map(|doc| doc.id()).collect();
                let from = rng.usize(..docs.len());
                target.move_before(&ids[from], ids.get(spot).cloned()).unwrap();
                let doc = docs.remove(from);
                docs.insert(spot - usize::from(from < spot), doc);
            }
        }
        98 => {
            assert_eq!(tx.drop_collection(name).unwrap(), tables.remove(name).is_some());
        }
        _ => {
            let to = pick(rng, &COLLECTIONS);
            let possible = tables.contains_key(name) && !tables.contains_key(to);
            assert_eq!(tx.rename_collection(name, to).is_ok(), possible);
            if possible {
                tables.remove(name);
                tables.insert(to, docs);
            }
            return;
        }
    }
    tables.entry(name).and_modify(|old| *old = docs);
}

/// What somebody might do to the file.
pub fn edit(rng: &mut Rng, tables: &mut Tables, with_ids: bool) {
    let name = pick(rng, &COLLECTIONS);
    let docs = tables.entry(name).or_default();
    for _ in 0..pick(rng, &[1, 1, 2, 8]) {
        let (mut doc, at) = (random::document(rng), rng.usize(..=docs.len()));
        if with_ids {
            doc["_id"] = json!(rng.i64(0..IDS));
        }
        match rng.u8(..12) {
            0 => rng.shuffle(docs),
            1 | 2 if at < docs.len() => drop(docs.remove(at)),
            3 | 4 if at < docs.len() => docs[at..].rotate_left(1),
            5..8 if at < docs.len() => docs[at]["a"] = random::value(rng, "a"),
            _ if !has_id(docs, &doc) => docs.insert(at, doc),
            _ => {}
        }
    }
    if rng.u8(..20) == 0 {
        tables.remove(name);
    }
}
