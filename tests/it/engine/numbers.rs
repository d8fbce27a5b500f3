//! Integers of any size are exact.

use std::collections::BTreeMap;
use std::time::Duration;

use num_bigint::BigInt;
use rilldb::{
    Collection, Cursor, Database, Document, Expr, Filter, Group, Id, Ids, Index, Model, Options,
    Update, Value, Watch, field, json,
};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use super::{modelled, watch};
use crate::support::{assert_says, ok, refused};

/// Each is even, so that a `1` in its last place makes its neighbour.
fn samples() -> Vec<String> {
    let positive =
        ["89000000000000000720".to_owned(), format!("1{:039}", 0), format!("7{:0399}", 0)];
    positive.iter().flat_map(|digits| [digits.clone(), format!("-{digits}")]).collect()
}

fn neighbour(digits: &str) -> String {
    format!("{}1", &digits[..digits.len() - 1])
}

fn doc(text: &str) -> Document {
    text.parse().unwrap()
}

fn filter(text: &str) -> Filter {
    text.parse().unwrap()
}

fn holding(texts: impl IntoIterator<Item = impl AsRef<str>>) -> Collection {
    let docs = Database::memory().collection("docs");
    ok(docs.insert_many(texts.into_iter().map(|text| doc(text.as_ref()))));
    docs
}

fn column(cursor: Cursor, path: &str) -> Vec<String> {
    cursor.all().unwrap().iter().map(|doc| doc.get(path).unwrap().to_string()).collect()
}

#[test]
fn an_id_of_any_size_reaches_its_document_and_not_the_neighbour() {
    for ours in samples() {
        let theirs = neighbour(&ours);
        let id: Id = serde_json::from_str(&theirs).unwrap();
        assert_eq!(id.to_string(), theirs);
        assert_eq!(serde_json::to_string(&id).unwrap(), theirs);
        for filter in [
            Filter::id(&id),
            Filter::id(id.to_value()),
            json!({"id": id}).into(),
            json!({"id": {"$in": [id]}}).into(),
            field("id").eq(&id),
            filter(&format!(r#"{{"id": {theirs}}}"#)),
        ] {
            let docs = holding([format!(r#"{{"id":{ours}}}"#), format!(r#"{{"id":{theirs}}}"#)]);
            assert_says(refused(docs.insert(json!({"id": id}))), &[&theirs[..20]]);
            assert_eq!(ok(docs.remove_many(filter)).modified(), 1);
            assert_eq!(column(docs.find(json!({})), "id"), [&*ours]);
        }
    }
}

#[test]
fn an_id_that_was_rounded_on_its_way_here_is_refused() {
    let docs = holding([r#"{"id": 100000000000000000000}"#]);
    assert_says(refused(docs.remove_one(Id::from(json!(1e20)))), &["rounded"]);
    assert_says(refused(docs.insert(json!({"id": 2e20}))), &["cannot be an id"]);
}

#[test]
fn ids_count_on_beyond_64_bits() {
    let docs = holding([r#"{"id": 89000000000000000720}"#]);
    assert_eq!(ok(docs.insert(json!({}))), Id::from(89000000000000000721_u128));
    let (_db, docs) = modelled(Model::new().ids(Ids::counting()));
    ok(docs.insert(json!({"_id": u64::MAX})));
    assert_eq!(ok(docs.insert(json!({}))), Id::from(1_i128 << 64));
}

/// A number's spelling and its exact value, close to where the kinds of number meet.
fn random_number(rng: &mut fastrand::Rng) -> (String, BigInt) {
    let power = *rng.choice(&[53, 63, 64, 65, 76, 126, 127, 128, 200, 1023, 1024, 1400]).unwrap();
    let offset = *rng.choice(&[0, 0, 1, -1, 2, 1024, -1024, 2048, 40_000, -40_000]).unwrap();
    let magnitude: BigInt = BigInt::from(2).pow(power) + offset;
    let value = if rng.bool() { magnitude } else { -magnitude };
    let float: f64 = value.to_string().parse().unwrap();
    if float.is_finite() && rng.u8(..3) == 0 {
        return (format!("{float:e}"), format!("{float:.0}").parse().unwrap());
    }
    (value.to_string(), value)
}

#[test]
fn filters_sorts_indexes_groups_and_live_cursors_agree_with_exact_arithmetic() {
    let mut rng = fastrand::Rng::with_seed(14);
    let numbers: Vec<_> = (0..300).map(|_| random_number(&mut rng)).collect();
    let row = |at: usize| format!(r#"{{"_id":{at},"n":{}}}"#, numbers[at].0);
    let positions = |rows: &[Document]| -> Vec<usize> {
        rows.iter().map(|row| row.id().as_i64().unwrap() as usize).collect()
    };
    let mut ascending: Vec<_> = (0..numbers.len()).collect();
    ascending.sort_by_key(|at| &numbers[*at].1);
    let mut descending: Vec<_> = (0..numbers.len()).collect();
    descending.sort_by_key(|at| -&numbers[*at].1);
    let mut counts = BTreeMap::new();
    numbers.iter().for_each(|(_, value)| *counts.entry(value).or_insert(0) += 1);

    for index in [None, Some("n"), Some("-n")] {
        let docs = Database::memory().collection("docs");
        if let Some(keys) = index {
            ok(docs.create_index(keys));
        }
        let mut checks = Vec::new();
        for (spelling, operand) in &numbers[..25] {
            for (operator, wanted) in [("$lt", -1), ("$eq", 0), ("$gt", 1)] {
                let cursor = docs.find(filter(&format!(r#"{{"n":{{"{operator}":{spelling}}}}}"#)));
                let passes = |at: &usize| numbers[*at].1.cmp(operand) as i8 == wanted;
                let expected: Vec<_> = (0..numbers.len()).filter(passes).collect();
                checks.push((watch(cursor.clone()), cursor, expected));
            }
        }
        for (keys, expected) in [("n", &ascending), ("-n", &descending)] {
            let cursor = docs.find(json!({})).sort(keys);
            checks.push((watch(cursor.clone()), cursor, expected.clone()));
        }
        ok(docs.insert_many((0..numbers.len()).map(|at| doc(&row(at)))));
        for (mut live, cursor, expected) in checks {
            assert_eq!(positions(&cursor.all().unwrap()), expected, "{cursor:?}");
            live.try_recv();
            assert_eq!(positions(live.rows()), expected, "{cursor:?}");
        }
        let groups = docs.find(json!({})).group(Group::by("n").count("rows"));
        assert_eq!(column(groups, "rows"), Vec::from_iter(counts.values().map(i32::to_string)));
        assert_eq!(docs.find(json!({})).distinct("n").unwrap().len(), counts.len());
    }
}

#[test]
fn a_unique_index_and_an_id_tell_neighbours_apart_but_not_spellings() {
    let docs = holding([r#"{"n": 100000000000000000000}"#, r#"{"n": 100000000000000000001}"#]);
    ok(docs.create_index(Index::on("n").unique()));
    refused(docs.insert(doc(r#"{"n": 100000000000000000001}"#)));
    refused(docs.insert(json!({"n": 1e20})));
    ok(docs.insert(doc(r#"{"n": 100000000000000000002}"#)));
    assert_eq!(doc(r#"{"n": 1e20}"#), doc(r#"{"n": 100000000000000000000}"#));
    assert_ne!(doc(r#"{"n": 1e20}"#), doc(r#"{"n": 100000000000000000001}"#));
}

#[test]
fn totals_are_exact_while_rows_come_and_go() {
    let terms = [samples(), vec![u64::MAX.to_string(); 3], vec!["2.0".to_owned()]].concat();
    let docs = holding(terms.iter().map(|term| format!(r#"{{"n":{term}}}"#)));
    let group = Group::all().sum("sum", "n").min("min", "n").max("max", "n");
    let mut live = watch(docs.find(json!({})).group(group));
    let mut left: Vec<BigInt> =
        terms.iter().map(|term| term.trim_end_matches(".0").parse().unwrap()).collect();
    while left.len() > 1 {
        let shown = |name| live.rows()[0].get(name).unwrap().to_string().replace(".0", "");
        assert_eq!(shown("min"), left.iter().min().unwrap().to_string());
        assert_eq!(shown("max"), left.iter().max().unwrap().to_string());
        assert_eq!(shown("sum"), left.iter().sum::<BigInt>().to_string());
        if left.len() == 5 {
            ok(docs.remove_one(json!({"n": 2})));
            left.pop();
        } else {
            ok(docs.remove_one(json!({})));
            left.remove(0);
        }
        live.try_recv().unwrap();
    }

    let mean = |terms: &[&str]| {
        let docs = holding(terms.iter().map(|term| format!(r#"{{"n":{term}}}"#)));
        column(docs.find(json!({})).group(Group::all().average("mean", "n")), "mean").remove(0)
    };
    assert_eq!(mean(&["89000000000000000720", "89000000000000000722"]), "89000000000000000721");
    assert_eq!(mean(&["89000000000000000721", "-89000000000000000720", "0.5"]), "0.5");
}

#[test]
fn an_update_is_exact_or_refused() {
    let long = format!("1{:06000}", 0);
    for (before, operator, operand, after) in [
        ("89000000000000000720", "$inc", "1", Ok("89000000000000000721")),
        ("89000000000000000720", "$inc", "1.0", Ok("89000000000000000721")),
        ("89000000000000000720", "$inc", "-89000000000000000719", Ok("1")),
        ("-3", "$mul", "89000000000000000721", Ok("-267000000000000002163")),
        ("89000000000000000720", "$mul", "0.1", Ok("8900000000000000072")),
        ("9007199254740993", "$inc", "2.0", Ok("9007199254740995")),
        ("89000000000000000720", "$max", "89000000000000000721", Ok("89000000000000000721")),
        ("[89000000000000000720]", "$pull", "89000000000000000721", Ok("[89000000000000000720]")),
        ("[89000000000000000721]", "$pull", "89000000000000000721", Ok("[]")),
        ("[1e20]", "$addToSet", "100000000000000000000", Ok("[1e+20]")),
        ("[]", "$push", "89000000000000000721", Ok("[89000000000000000721]")),
        ("89000000000000000720", "$inc", "0.5", Err("lose digits")),
        ("0.5", "$inc", "89000000000000000720", Err("lose digits")),
        ("9007199254740993", "$mul", "1.5", Err("lose digits")),
        ("18446744073709551615", "$inc", "1", Err("overflows")),
        (&long, "$mul", &long, Err("10000 digits")),
    ] {
        let docs = holding([format!(r#"{{"n":{before}}}"#)]);
        let update: Update = format!(r#"{{"{operator}":{{"n":{operand}}}}}"#).parse().unwrap();
        match after {
            Ok(_) => drop(ok(docs.update_one(json!({}), update))),
            Err(cause) => assert_says(refused(docs.update_one(json!({}), update)), &["`n`", cause]),
        }
        assert_eq!(column(docs.find(json!({})), "n"), [after.unwrap_or(before)]);
    }
}

#[test]
fn computed_fields_and_remainders_keep_every_digit() {
    let docs = holding([r#"{"n": 89000000000000000721, "m": 18446744073709551615}"#]);
    let (n, m) = (|| Expr::field("n"), || Expr::field("m"));
    for (expr, expected) in [
        (n() + 1, "89000000000000000722"),
        (n() - 89000000000000000720_u128, "1"),
        ((n() * 7 / 7).floor(), "89000000000000000721"),
        (m() * m(), "340282366920938463426481119284349108225"),
        (n() / 1e18, "89.0"),
        (n() / 0, "null"),
    ] {
        assert_eq!(column(docs.find(json!({})).compute("x", expr), "x"), [expected]);
    }
    for (condition, expected) in [
        (r#"{"n": {"$mod": [10, 1]}}"#, 1),
        (r#"{"n": {"$mod": [10, 0]}}"#, 0),
        (r#"{"n": {"$mod": [89000000000000000720, 1]}}"#, 1),
        (r#"{"m": {"$mod": [18446744073709551614, 1]}}"#, 1),
        (r#"{"n": {"$type": "number"}}"#, 1),
        (r#"{"n": {"$type": ["double", "object"]}}"#, 0),
    ] {
        assert_eq!(docs.find(filter(condition)).count().unwrap(), expected, "{condition}");
    }
}

#[test]
fn a_way_through_a_value_loses_no_digit() {
    for digits in samples().iter().map(|digits| neighbour(digits)) {
        let text = format!(r#"{{"_id":{digits},"a":[{digits}]}}"#);
        let docs = holding([&text]);
        let stored = || docs.find(json!({})).first().unwrap().unwrap();
        assert_eq!(serde_json::from_str::<Document>(&text).unwrap().to_string(), text);
        assert_eq!(serde_json::to_value(stored()).unwrap(), stored().to_value());
        assert_eq!(stored().deserialize::<Value>().unwrap(), stored().to_value());
        assert_eq!(serde_json::from_value::<Document>(stored().to_value()).unwrap(), stored());

        ok(docs.save(stored().to_value()));
        assert_eq!(stored().to_string(), text);
        assert_eq!(column(docs.find(json!({})).map(Document::to_value), "a.0"), [&*digits]);
        let found = docs.find(json!({})).distinct("a").unwrap();
        assert_eq!(docs.find(json!({"a": found[0]})).count().unwrap(), 1);
        ok(docs.modify(json!({}), |value: &mut Value| value["b"] = value["a"][0].clone()));
        assert_eq!(stored().get("b").unwrap().to_string(), digits);
    }
}

#[test]
fn the_stand_in_for_an_integer_counts_as_no_level_and_takes_no_other_object() {
    let deep = format!("{}89000000000000000721{}", r#"{"a":"#.repeat(100), "}".repeat(100));
    assert_eq!(Document::try_from(doc(&deep).to_value()).unwrap().to_string(), deep);
    assert!(
        Document::try_from(json!({"a": doc(&deep.replace("89000000000000000721", "1"))})).is_err()
    );
    for other in [json!({"$integer": "7"}), json!({"$integer": "89000000000000000721", "x": 1})] {
        let value = json!({"n": other});
        assert_eq!(Document::try_from(value.clone()).unwrap().to_value(), value);
        assert_says(Filter::from(value).matches(&doc("{}")).unwrap_err(), &["`n`"]);
    }
}

#[test]
fn integers_of_128_bits_go_through_serde_both_ways() {
    #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
    struct Wide {
        id: u128,
        low: i128,
        small: u128,
        keys: BTreeMap<i128, Id>,
    }
    let keys = [(i128::MAX, Id::from(u128::MAX))].into();
    let wide = Wide { id: u128::MAX, low: i128::MIN, small: 7, keys };
    let docs = Database::memory().collection("docs").typed::<Wide>();
    assert_eq!(ok(docs.insert(&wide)), Id::from(u128::MAX));
    assert_eq!(docs.get(u128::MAX).unwrap(), Some(wide));
    assert_eq!(docs.get(u128::MAX - 1).unwrap(), None);
    assert_eq!(Id::from(7_u128), Id::from(7));

    let stored = doc(&format!(r#"{{"wide": 89000000000000000721, "long": 7{:0399}}}"#, 0));
    let (wide, long) = (stored.get("wide").unwrap(), stored.get("long").unwrap());
    assert_eq!(wide.deserialize::<f64>().unwrap(), 8.9e19);
    assert_says(wide.deserialize::<u64>().unwrap_err(), &["89000000000000000721", "u64"]);
    assert_says(long.deserialize::<u128>().unwrap_err(), &["400 digits"]);
    assert_says(long.deserialize::<f64>().unwrap_err(), &["400 digits"]);

    #[derive(Debug, Deserialize)]
    struct Lenient {}
    assert_says(long.deserialize::<Lenient>().unwrap_err(), &["an integer", "Lenient"]);
}

#[test]
fn ids_and_documents_are_exact_as_fields_of_a_type() {
    #[derive(Serialize, Deserialize)]
    struct Row {
        id: Id,
        inner: Document,
        by_id: BTreeMap<Id, u8>,
    }
    #[derive(Serialize, Deserialize)]
    struct Flat {
        id: Id,
        #[serde(flatten)]
        rest: Document,
    }
    for n in samples().iter().map(|digits| neighbour(digits)) {
        let text = format!(r#"{{"id":{n},"inner":{{"z":{n},"a":1}},"by_id":{{"k":1}}}}"#);
        let from_text: Row = serde_json::from_str(&text).unwrap();
        let from_document: Row = doc(&text).deserialize().unwrap();
        let flat: Flat = doc(&text).deserialize().unwrap();
        assert_eq!(serde_json::to_string(&from_text).unwrap(), text);
        assert_eq!(serde_json::to_string(&from_document).unwrap(), text);
        assert_eq!(serde_json::to_string(&flat).unwrap(), text);
    }
}

#[test]
fn the_journal_and_displaced_versions_keep_every_digit() {
    for ours in samples() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("db.json");
        let first = format!(r#"{{"id":{ours}}}"#);
        let second = format!(r#"{{"id":{},"n":{ours}}}"#, neighbour(&ours));
        let file = format!(r#"{{"t": [{first}]}}"#);
        std::fs::write(&path, &file).unwrap();
        let still = || Options::new().watch(Watch::Off).save_delay(Duration::from_secs(3600));
        let db = ok(still().open(&path));
        ok(db.collection("t").insert(doc(&second)));

        assert_eq!(std::fs::read_to_string(&path).unwrap(), file, "only the journal has it");
        let peer = ok(still().read_only(true).open(&path));
        let rows = peer.collection("t").find(json!({})).all().unwrap();
        assert_eq!(Vec::from_iter(rows.iter().map(Document::to_string)), [&*first, &*second]);

        // An editor saves its stale buffer.
        ok(db.save());
        std::fs::write(&path, &file).unwrap();
        ok(db.reload());
        let displaced = ok(db.displaced());
        assert_eq!(Vec::from_iter(displaced.iter().map(|it| it.doc().to_string())), [second]);
    }
}

#[test]
fn raw_values_and_optional_keys_read_back() {
    #[derive(Serialize, Deserialize)]
    struct Row {
        raw: Box<RawValue>,
        keys: BTreeMap<Option<u8>, bool>,
    }
    let raw = r#"{"z":[89000000000000000721,"\n"],"a":null}"#;
    let row = Row { raw: serde_json::from_str(raw).unwrap(), keys: [(Some(3), true)].into() };
    let docs = Database::memory().collection("docs");
    let read: Row = docs.get(ok(docs.insert(&row))).unwrap().unwrap().deserialize().unwrap();
    assert_eq!(read.raw.get(), raw);
    assert_eq!(read.keys, row.keys);
}

#[test]
fn numbers_are_read_by_their_value_under_flatten_and_in_tagged_enums() {
    #[derive(Debug, PartialEq, Deserialize)]
    #[serde(tag = "kind")]
    enum Inner {
        Sized { count: u8, weight: f64 },
    }
    #[derive(Debug, Deserialize)]
    struct Outer {
        #[serde(flatten)]
        inner: Inner,
    }
    let read = |count: &str, weight: &str| {
        let unknown = "89000000000000000721";
        let text = format!(r#"{{"kind":"Sized","count":{count},"weight":{weight},"x":{unknown}}}"#);
        doc(&text).deserialize::<Outer>().map(|outer| outer.inner)
    };
    assert_eq!(read("2.0", "3.0").unwrap(), Inner::Sized { count: 2, weight: 3.0 });
    assert_eq!(
        read("2", "100000000000000000000").unwrap(),
        Inner::Sized { count: 2, weight: 1e20 }
    );
    assert_says(read("2.5", "1").unwrap_err(), &["2.5", "u8"]);
}
