//! The journal holds what changed in a large document.

use fastrand::Rng;
use rilldb::OnConflict;

use super::*;
use crate::seeds::seeds;

fn chat() -> Value {
    let messages: Value = (0..500).map(|n| json!({"n": n, "text": "hello ".repeat(20)})).collect();
    let index: serde_json::Map<_, _> =
        (0..500).map(|n| (format!("k{n}"), json!({"n": n}))).collect();
    json!({"id": 1, "title": "Chat", "messages": messages, "index": index, "notes": "\u{e9}t\u{e9} ".repeat(9000)})
}

fn holding(doc: &Value) -> String {
    json!({"t": [doc]}).to_string()
}

fn update(db: &Database, update: Value) {
    block_on(db.collection("t").update_one(json!({}), update)).unwrap();
}

#[test]
fn a_record_is_the_size_of_the_change() {
    let file = Scratch::new("db.json", json!({"t": [chat()], "tree": chat()}).to_string());
    let db = file.open_still();
    insert(&db, "other", json!({}));
    let mut notes = chat()["notes"].as_str().unwrap().to_owned();
    notes.replace_range(600..602, "\u{e8}\u{e8}");
    let changes: [&dyn Fn(); 7] = [
        &|| update(&db, json!({"$set": {"title": "Other"}})),
        &|| update(&db, json!({"$push": {"messages": {"$each": [{"n": -1}], "$slice": -500}}})),
        &|| update(&db, json!({"$inc": {"messages.7.n": 1, "messages.400.n": 1}})),
        &|| update(&db, json!({"$unset": {"index.k3": 1}, "$set": {"index.more": 1}})),
        &|| update(&db, json!({"$set": {"notes": notes}})),
        &|| block_on(db.at("/tree/index/k9/n").set("nine")).map(drop).unwrap(),
        &|| block_on(db.at("/tree/messages/250").delete()).map(drop).unwrap(),
    ];
    for change in changes {
        let before = file.journal().len();
        change();
        assert!(file.journal().len() - before < 1000, "{}", file.journal().lines().last().unwrap());
        let everything = |db: &Database| db.at("").get::<Value>().unwrap();
        assert!(everything(&file.copy().open_still()) == everything(&db));
    }
}

fn random_value(rng: &mut Rng, depth: u32) -> Value {
    match if depth == 0 { rng.u8(..3) } else { rng.u8(2..5) } {
        0 => rng.i32(0..3).into(),
        1 => Value::Null,
        2 => (0..rng.usize(..300))
            .map(|_| ['a', '\u{e9}', '\u{e8}', '"', '\u{1f600}'][rng.usize(..5)])
            .collect::<String>()
            .into(),
        3 => (0..rng.usize(..7)).map(|_| random_value(rng, depth - 1)).collect(),
        _ => (0..rng.usize(..7))
            .map(|_| {
                (
                    ["old", "new", "fields", "put", "hunks", "a"][rng.usize(..6)],
                    random_value(rng, depth - 1),
                )
            })
            .collect(),
    }
}

fn mutate(rng: &mut Rng, value: &mut Value) {
    let (goes_deeper, new) = (rng.u8(..4) > 0, random_value(rng, 1));
    match value {
        Value::Array(items) if !items.is_empty() => {
            let at = rng.usize(..items.len());
            match rng.u8(..3) {
                _ if goes_deeper => mutate(rng, &mut items[at]),
                0 => items.insert(at, new),
                1 => drop(items.remove(at)),
                _ => items.rotate_left(at),
            }
        }
        Value::Object(fields) if !fields.is_empty() => {
            let key = fields.keys().nth(rng.usize(..fields.len())).unwrap().clone();
            match rng.bool() {
                _ if goes_deeper => mutate(rng, &mut fields[&key]),
                true => drop(fields.remove(&key)),
                false => drop(fields.insert(format!("{key}+"), new)),
            }
        }
        Value::String(text) if goes_deeper => {
            let start = text.floor_char_boundary(rng.usize(..=text.len()));
            text.replace_range(
                start..text.floor_char_boundary(start + rng.usize(..9)),
                ["", "\u{e8}", "\u{1f601}"][rng.usize(..3)],
            );
        }
        _ => *value = new,
    }
}

#[test]
fn any_change_to_any_row_reaches_another_process_and_the_next_one_exactly() {
    for seed in seeds(60) {
        let mut rng = Rng::with_seed(seed);
        // Without ids, the two rows differ in nothing that a summary shows.
        let row = |id: i32, v: Value| match seed % 3 {
            0 => json!({"v": v, "pad": "x".repeat(5000)}),
            1 => json!({"id": id, "v": v, "pad": "x".repeat(5000)}),
            _ => json!({"id": id, "v": v}),
        };
        let mut model =
            json!([row(0, random_value(&mut rng, 4)), row(1, random_value(&mut rng, 3))]);
        let file = Scratch::new("db.json", json!({"t": model}).to_string());
        let (writer, peer) = (file.open_still(), file.open_still());
        for step in 0..12 {
            let at = rng.usize(..2);
            (0..rng.u8(1..4)).for_each(|_| mutate(&mut rng, &mut model[at]["v"]));
            block_on(writer.at(&format!("/t/{at}")).set(&model[at])).unwrap();
            block_on(peer.reload()).unwrap();
            assert!(rows(&peer, "t") == model, "seed {seed}, step {step}");
        }
        let heir = file.copy().open_still();
        assert!(rows(&heir, "t") == model && displaced(&heir) == json!([]), "seed {seed}");
    }
}

/// The document and the versions that lost, as the running process has them, and the next one after a crash.
fn merged(
    winner: OnConflict,
    updates: &[Value],
    edit: impl Fn(&mut Value),
) -> [(Value, Vec<Value>); 2] {
    let file = Scratch::new("db.json", holding(&chat()));
    let options = still().on_conflict(winner);
    let running = file.open_with(options.clone());
    updates.iter().for_each(|change| update(&running, change.clone()));
    let mut edited = json!([chat()]);
    edit(&mut edited);
    file.write_settled(json!({"t": edited}).to_string());
    let crashed = file.copy();
    [running, crashed.open_with(options)].map(|db| {
        block_on(db.reload()).unwrap();
        block_on(db.save()).unwrap();
        let lost = block_on(db.displaced())
            .unwrap()
            .into_iter()
            .filter(|version| version.reason() == "conflict");
        let marked = |version: rilldb::Displaced| match version.is_pieced() {
            true => json!({"pieced": version.doc()}),
            false => version.doc().to_value(),
        };
        (rows(&db, "t")[0].clone(), lost.map(marked).collect())
    })
}

fn pushes() -> [Value; 2] {
    [-1, -2].map(|n| json!({"$push": {"messages": {"n": n}}}))
}

fn with_pushes(mut doc: Value) -> Value {
    doc["messages"].as_array_mut().unwrap().extend([json!({"n": -1}), json!({"n": -2})]);
    doc
}

#[test]
fn a_patch_merges_with_an_edit_to_another_field() {
    let mut expected = with_pushes(chat());
    expected["title"] = "Edited".into();
    for (doc, lost) in
        merged(OnConflict::FileWins, &pushes(), |rows| rows[0]["title"] = "Edited".into())
    {
        assert!(doc == expected && lost.is_empty());
    }
}

#[test]
fn a_patch_never_lands_on_a_list_that_an_edit_has_shifted_and_its_items_are_kept() {
    let shift = |rows: &mut Value| drop(rows[0]["messages"].as_array_mut().unwrap().remove(0));
    let mut edited = json!([chat()]);
    shift(&mut edited);
    let [running, recovered] = merged(OnConflict::FileWins, &pushes(), shift);
    assert!(running == (edited[0].clone(), vec![with_pushes(chat())]));
    assert!(
        recovered == (edited[0].clone(), vec![json!({"pieced": with_pushes(edited[0].clone())})])
    );

    // Only the running process knows our version well enough to let it win.
    let [running, again] = merged(OnConflict::ProgramWins, &pushes(), shift);
    assert!(running == (with_pushes(chat()), vec![edited[0].clone()]) && again == recovered);
}

#[test]
fn what_was_written_to_a_large_document_that_an_edit_removed_is_kept() {
    let [running, recovered] = merged(OnConflict::FileWins, &pushes(), |rows| *rows = json!([]));
    assert!(running == (Value::Null, vec![with_pushes(chat())]));
    assert_eq!(
        recovered.1,
        [json!({"pieced": {"id": 1, "title": "Chat", "messages": [{"n": -1}, {"n": -2}]}})]
    );
}

#[test]
fn patches_that_a_stale_editor_undid_while_nothing_ran_are_displaced() {
    let file = Scratch::new("db.json", holding(&chat()));
    let db = file.open_still();
    pushes().into_iter().for_each(|push| update(&db, push));
    block_on(db.close()).unwrap();
    file.write_settled(holding(&chat()));
    assert!(displaced(&file.open_still()) == json!([["overwritten", with_pushes(chat())]]));
}

#[test]
fn a_removal_from_a_list_is_not_mistaken_for_an_edits_removal_of_another_item() {
    let without = |at: usize| {
        move |rows: &mut Value| drop(rows[0]["messages"].as_array_mut().unwrap().remove(at))
    };
    let pull = [json!({"$pull": {"messages": {"n": 5}}})];
    for (_, lost) in merged(OnConflict::FileWins, &pull, without(50)) {
        assert_eq!(lost.len(), 1);
    }
    for (_, lost) in merged(OnConflict::FileWins, &pull, without(5)) {
        assert_eq!(lost.len(), 0);
    }
}

#[test]
fn a_change_to_a_large_row_without_an_id_reaches_that_row_or_none() {
    let mail = |name: &str, seen: bool| json!({"seen": seen, "from": {"name": name}, "body": "x".repeat(5000)});
    let holding = |names: &[&str]| json!({"t": names.iter().map(|name| mail(name, false)).collect::<Value>()});
    for (names, lost) in [(&["bob"][..], 1), (&["zed", "ann", "bob"], 0)] {
        let file = Scratch::new("db.json", holding(&["ann", "bob"]).to_string());
        let db = file.open_still();
        set(&db, "t", json!({"from.name": "ann"}), json!({"seen": true}));
        let crashed = file.copy();
        crashed.write_settled(holding(names).to_string());
        let heir = crashed.open_still();
        assert!(
            rows(&heir, "t")
                == names.iter().map(|name| mail(name, *name == "ann")).collect::<Value>()
        );
        assert!(displaced(&heir) == json!(vec![json!(["conflict", mail("ann", true)]); lost]));
    }
}

#[test]
#[cfg(target_os = "linux")]
fn a_patch_that_waits_for_a_holder_stands_for_its_whole_version_in_the_next_process() {
    let file = Scratch::new("db.json", holding(&chat()));
    let (holder, db) = (file.logger(), file.open_still());
    pushes().into_iter().for_each(|push| update(&db, push));
    assert_eq!(block_on(db.close()).unwrap_err().kind(), rilldb::ErrorKind::Busy);
    drop(holder);
    let mut edited = chat();
    edited["messages"].as_array_mut().unwrap().remove(0);
    file.write_settled(holding(&edited));

    let heir = file.open_with(still().on_conflict(OnConflict::ProgramWins));
    block_on(heir.save()).unwrap();
    assert!(file.json()["t"][0] == with_pushes(chat()));
    assert!(displaced(&heir) == json!([["conflict", edited]]));
}
