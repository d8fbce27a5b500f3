//! Collections read and written as Rust types.

mod cases;
mod lists;
mod property;
mod questions;
mod shapes;

use rilldb::{Diff, ErrorKind, Update, json};
use serde::{Deserialize, Serialize};

use super::{assert_says, contents, holding, ok, watch};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Todo {
    id: Option<u32>,
    rank: u8,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    note: Option<String>,
}

#[test]
fn a_struct_gets_its_id_and_comes_back() {
    let todos = holding(json!([{"id": 1, "rank": 0}])).typed::<Todo>();
    let id = ok(todos.save(Todo { id: None, rank: 3, note: None }));
    assert_eq!(todos.get(id).unwrap(), Some(Todo { id: Some(2), rank: 3, note: None }));
}

#[test]
fn a_document_that_does_not_fit_fails_a_read_and_is_left_out_of_a_live_cursor() {
    let docs = holding(json!([{"id": 1, "rank": 1}, {"id": 27, "rank": 2}]));
    let all = docs.typed::<Todo>().find(json!({}));
    let mut live = watch(all.clone());
    ok(docs.update_one(json!({"id": 27}), json!({"$set": {"rank": "high"}})));
    assert_eq!(all.all().unwrap_err().kind(), ErrorKind::TypeMismatch);
    assert_says(all.all().unwrap_err(), &["27", "rank"]);
    let batch = live.try_recv().unwrap();
    assert!(matches!(batch.diffs(), [Diff::Remove { index: 1, .. }]));
    assert_says(&batch.errors()[0], &["27", "rank"]);

    ok(docs.update_one(json!({"id": 27}), json!({"$set": {"rank": 5}})));
    assert!(matches!(live.try_recv().unwrap().diffs(), [Diff::Insert { index: 1, .. }]));
}

#[test]
fn saving_a_struct_keeps_the_fields_that_it_does_not_know_unless_asked_to_replace() {
    let docs = holding(json!([{"id": 1, "rank": 1, "note": "x", "colour": "red"}]));
    let (todos, todo) = (docs.typed::<Todo>(), Todo { id: Some(1), rank: 2, note: None });
    ok(todos.save(&todo));
    ok(todos.modify(json!({}), |todo: &mut Todo| todo.rank += 1));
    assert_eq!(contents(&docs), json!([{"id": 1, "rank": 3, "colour": "red"}]));
    ok(todos.update_one(json!({}), Update::replace(&todo)));
    assert_eq!(contents(&docs), json!([{"id": 1, "rank": 2}]));
}

#[test]
fn saving_finds_the_document_whose_id_field_is_an_alias() {
    #[derive(Clone, Serialize, Deserialize)]
    struct Plain {
        n: u8,
        #[serde(alias = "_id")]
        id: Option<u32>,
    }
    #[derive(Clone, Serialize, Deserialize)]
    struct Renamed {
        #[serde(rename = "_id", alias = "id")]
        id: u32,
        n: u8,
    }
    let docs = holding(json!([{"_id": 1, "n": 1, "x": 0}]));
    for (id, n) in [(Some(1), 2), (Some(5), 1), (Some(5), 3), (None, 1)] {
        ok(docs.typed::<Plain>().save(Plain { id, n }));
    }
    let saved = json!([{"_id": 1, "n": 2, "x": 0}, {"_id": 5, "n": 3}, {"_id": 6, "n": 1}]);
    assert_eq!(contents(&docs), saved);

    let docs = holding(json!([{"id": 1, "n": 1, "x": 0}]));
    ok(docs.typed::<Renamed>().save(Renamed { id: 1, n: 2 }));
    assert_eq!(contents(&docs), json!([{"id": 1, "n": 2, "x": 0}]));

    // Without an alias, `id` is a field like any other.
    let docs = holding(json!([{"_id": 1, "rank": 1}]));
    ok(docs.typed::<Todo>().save(Todo { id: Some(1), rank: 2, note: None }));
    assert_eq!(contents(&docs), json!([{"_id": 1, "rank": 1}, {"_id": 2, "id": 1, "rank": 2}]));
}
