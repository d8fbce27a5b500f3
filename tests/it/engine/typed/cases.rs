//! Exactly what a typed write leaves in the document.

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::fmt::Debug;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use rilldb::{Database, Document, Model, json};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::engine::{contents, holding, modelled, ok};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Doc<V> {
    _id: u32,
    v: V,
}

/// Both `save` and `modify` must turn the stored text into the expected one.
#[track_caller]
pub fn check<V>(stored: &str, change: fn(&mut V), expected: &str)
where
    V: Serialize + DeserializeOwned + Clone + Debug + PartialEq + 'static,
{
    let text = |value: &str| format!(r#"{{"_id":1,"v":{value}}}"#);
    let docs = Database::memory().collection("docs");
    let typed = docs.typed::<Doc<V>>();
    // Often enough for a hashed set to come in each of its orders.
    for round in 0..24 {
        ok(docs.clear());
        ok(docs.insert(text(stored).parse::<Document>().unwrap()));
        let mut wanted = typed.get(1).unwrap().unwrap();
        change(&mut wanted.v);
        if round % 2 == 0 {
            ok(typed.save(&wanted));
        } else {
            ok(typed.modify(json!({}), move |doc: &mut Doc<V>| change(&mut doc.v)));
        }
        assert_eq!(docs.get(1).unwrap().unwrap().to_string(), text(expected));
        assert_eq!(typed.get(1).unwrap(), Some(wanted));
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
struct Item {
    #[serde(alias = "label")]
    name: String,
    #[serde(default)]
    n: u32,
}

#[test]
fn a_set_loses_the_right_item_and_keeps_its_stored_order() {
    check(r#"["user","admin"]"#, |v: &mut BTreeSet<String>| _ = v.remove("admin"), r#"["user"]"#);
    check("[3,1,2]", |v: &mut HashSet<u8>| _ = v.remove(&1), "[3,2]");
    check("[3,1,2]", |_: &mut HashSet<u8>| (), "[3,1,2]");
    check("[3,1]", |v: &mut BTreeSet<u8>| _ = v.insert(2), "[3,1,2]");
    check("[1,3]", |v: &mut BTreeSet<u8>| _ = v.insert(2), "[1,2,3]");
    check("[3,1,2]", |v: &mut Vec<u8>| v.sort_unstable(), "[1,2,3]");
}

#[test]
fn an_alias_lasts_until_its_value_changes() {
    let stored = r#"{"label":"a","x":0}"#;
    check(stored, |v: &mut Item| v.n = 1, r#"{"label":"a","x":0,"n":1}"#);
    check(stored, |v: &mut Item| v.name = "b".into(), r#"{"name":"b","x":0}"#);
}

#[test]
fn a_new_variant_gets_the_fields_it_needs_and_loses_those_that_would_mislead_it() {
    #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
    #[serde(tag = "type")]
    enum Shape {
        Circle {
            #[serde(default)]
            size: u32,
            filled: bool,
        },
        Square {
            size: u32,
            #[serde(skip_serializing_if = "Option::is_none")]
            colour: Option<String>,
        },
    }
    check(
        r#"{"type":"Circle","filled":true,"colour":"red","x":0}"#,
        |v: &mut Shape| *v = Shape::Square { size: 0, colour: None },
        r#"{"type":"Square","x":0,"size":0}"#,
    );
}

#[test]
fn unknown_fields_follow_their_item_and_never_pass_to_another() {
    let stored = r#"[{"name":"a","x":1},{"name":"b","x":2}]"#;
    let move_change_and_add = |v: &mut Vec<Item>| {
        v.reverse();
        v[0].n = 5;
        v.insert(0, Item::default());
    };
    let expected = r#"[{"name":"","n":0},{"name":"b","x":2,"n":5},{"name":"a","x":1}]"#;
    check(stored, move_change_and_add, expected);
    let remove_and_add = |v: &mut Vec<Item>| {
        v.remove(0);
        v.push(Item::default());
    };
    check(stored, remove_and_add, r#"[{"name":"b","x":2},{"name":"","n":0}]"#);
    let rename = |v: &mut Vec<Item>| v[0].name = "c".into();
    check(stored, rename, r#"[{"name":"c","x":1},{"name":"b","x":2}]"#);
}

#[test]
fn an_untouched_value_keeps_its_spelling() {
    check("[1,2]", |v: &mut (f64, f64)| v.1 = 2.5, "[1,2.5]");
    check("[9007199254740993,2]", |v: &mut Vec<f64>| _ = v.pop(), "[9007199254740993]");
    check("[89000000000000000721,2]", |v: &mut Vec<f64>| v[1] = 0.5, "[89000000000000000721,0.5]");
    check(r#"{"01":1,"2":2}"#, |v: &mut BTreeMap<u8, u8>| _ = v.remove(&1), r#"{"2":2}"#);
}

#[test]
fn a_map_that_spells_a_large_integer_reads_back() {
    let spell = |v: &mut BTreeMap<String, String>| {
        v.insert("$integer".into(), "89000000000000000721".into());
    };
    check("{}", spell, "89000000000000000721");
}

#[test]
fn a_field_that_is_only_read_or_only_written_does_not_cost_the_unknown_ones() {
    static TICKS: AtomicUsize = AtomicUsize::new(0);
    fn tick() -> usize {
        TICKS.fetch_add(1, Relaxed)
    }
    #[derive(Clone, Serialize, Deserialize)]
    struct Account {
        #[serde(skip_serializing)]
        secret: String,
        #[serde(skip_deserializing, default = "tick")]
        seen: usize,
        #[serde(default = "tick")]
        token: usize,
        #[serde(alias = "label")]
        name: String,
    }
    let docs = holding(json!([{"_id": 1, "secret": "s", "label": "a", "x": 0}]));
    let (send, tokens) = std::sync::mpsc::channel();
    ok(docs.modify(json!({}), move |account: &mut Account| {
        account.name = "b".into();
        send.send(account.token).unwrap();
    }));
    let read = docs.typed::<Account>().get(1).unwrap().unwrap();
    assert_eq!((&*read.secret, &*read.name, read.token), ("s", "b", tokens.recv().unwrap()));
    assert_eq!(contents(&docs)[0]["x"], 0);
}

#[test]
fn saving_over_a_document_that_does_not_fit_mends_it() {
    let docs = holding(json!([{"_id": 1, "v": {"a": {"label": 5, "x": 0}, "b": 1}, "y": 0}]));
    let doc = Doc { _id: 1, v: BTreeMap::from([("a".to_owned(), Item::default())]) };
    ok(docs.typed::<Doc<BTreeMap<String, Item>>>().save(doc));
    let mended = json!([{"_id": 1, "v": {"a": {"name": "", "n": 0, "x": 0}}, "y": 0}]);
    assert_eq!(contents(&docs), mended);
}

#[test]
fn changing_every_item_of_long_lists_reads_each_only_a_few_times() {
    static READS: AtomicUsize = AtomicUsize::new(0);
    fn counted<'de, D: serde::Deserializer<'de>>(from: D) -> Result<u32, D::Error> {
        READS.fetch_add(1, Relaxed);
        u32::deserialize(from)
    }
    #[derive(Serialize, Deserialize)]
    struct Line {
        name: String,
        #[serde(deserialize_with = "counted")]
        n: u32,
    }
    #[derive(Serialize, Deserialize)]
    struct Lists {
        list: Vec<Line>,
        map: BTreeMap<String, Line>,
    }
    let doc = |n: u32| {
        let line = |at: u32| json!({"name": at.to_string(), "n": n, "x": at});
        let map: BTreeMap<_, _> = (0..500).map(|at| (at.to_string(), line(at))).collect();
        json!([{"_id": 1, "list": Vec::from_iter((0..500).map(line)), "map": map}])
    };
    let docs = holding(doc(0));
    ok(docs.modify(json!({}), |lists: &mut Lists| {
        lists.list.iter_mut().chain(lists.map.values_mut()).for_each(|line| line.n += 1);
    }));
    assert_eq!(contents(&docs), doc(1));
    assert!(READS.load(Relaxed) < 50 * 1000, "{READS:?} reads of 1,000 items");
}

#[test]
fn a_typed_write_changes_only_its_own_text_in_the_file() {
    let text = r#"{"docs": [
  {"v": [
    {"x": 1.50, "label": "a"}, // The first.
    {"name": "b", "n": 1e0}
  ], "_id": 1}
]}
"#;
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("db.json");
    std::fs::write(&path, text).unwrap();
    let db = ok(Database::open(&path));
    let rename = |doc: &mut Doc<Vec<Item>>| doc.v[1].name = "c".into();
    ok(db.collection("docs").modify(json!({}), rename));
    ok(db.close());
    assert_eq!(std::fs::read_to_string(path).unwrap(), text.replace(r#""b""#, r#""c""#));
}

#[test]
fn a_random_default_never_takes_the_place_of_a_hidden_field() {
    #[derive(Serialize, Deserialize)]
    struct Account {
        #[serde(default = "fresh_token")]
        token: u64,
        n: u32,
    }
    fn fresh_token() -> u64 {
        fastrand::u64(..)
    }
    let (_, docs) = modelled(Model::new().hidden("token"));
    ok(docs.insert(json!({"_id": 1, "token": 7, "n": 0})));
    ok(docs.modify(json!({}), |account: &mut Account| account.n = 1));
    assert_eq!(contents(&docs.with_hidden()), json!([{"_id": 1, "token": 7, "n": 1}]));
    ok(docs.modify(json!({}), |account: &mut Account| account.token = 8));
    assert_eq!(contents(&docs.with_hidden()), json!([{"_id": 1, "token": 8, "n": 1}]));
}
