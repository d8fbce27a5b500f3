//! Joins, groups and computed fields.

use rilldb::{Database, ErrorKind, Expr, Group, Join, json};

use super::{assert_says, diffs, filled, holding, ok, rows, watch};

#[test]
fn a_row_whose_partner_appears_or_disappears_gets_an_update() {
    let db = Database::memory();
    let (users, todos) = (
        db.collection("users"),
        filled(&db, "todos", json!([{"_id": 1, "by": "bo"}, {"_id": 2, "by": "ann"}])),
    );
    let mut live = watch(todos.find(json!({})).join(Join::one(&users, "by", "_id")));
    ok(users.insert(json!({"_id": "ann"})));
    assert_eq!(
        diffs(&mut live),
        json!([{"op": "update", "index": 1, "row": {"_id": 2, "by": {"_id": "ann"}}}])
    );
    ok(users.clear());
    assert_eq!(
        diffs(&mut live),
        json!([{"op": "update", "index": 1, "row": {"_id": 2, "by": null}}])
    );
}

#[test]
fn deleting_one_of_two_joined_children_keeps_the_parent_and_the_other() {
    let db = Database::memory();
    let kids = filled(&db, "kids", json!([{"_id": 1, "of": 7}, {"_id": 2, "of": 7}]));
    let join = Join::many(&kids, "_id", "of").project(json!({"_id": 1}));
    let mut live = watch(filled(&db, "parents", json!([{"_id": 7}])).find(json!({})).join(join));
    ok(kids.remove_one(json!({"_id": 1})));
    assert_eq!(
        diffs(&mut live),
        json!([{"op": "update", "index": 0, "row": {"_id": 7, "kids": [{"_id": 2}]}}])
    );
}

#[test]
fn the_window_is_taken_before_joining_unless_it_depends_on_the_partners() {
    let db = Database::memory();
    let docs = filled(&db, "docs", (0..50).map(|n| json!({"_id": n, "next": n + 1})).collect());
    let top = docs.find(json!({})).join(Join::one(&docs, "next", "_id")).limit(2).max_joined(2);
    assert_eq!(top.clone().sort("_id").all().unwrap().len(), 2);
    assert_eq!(top.sort("next._id").live().unwrap_err().kind(), ErrorKind::Limit);
    let foreign = docs.find(json!({})).join(Join::one(&holding(json!([])), "next", "_id"));
    assert_says(foreign.all().unwrap_err(), &["another database"]);
}

#[test]
fn min_and_max_survive_the_removal_of_the_extreme() {
    let docs = holding(json!([{"n": 1}, {"n": 5}, {"n": 5}, {"n": 9}]));
    let mut live = watch(docs.find(json!({})).group(Group::all().min("low", "n").max("high", "n")));
    ok(docs.remove_many(json!({"n": {"$ne": 5}})));
    assert_eq!(
        diffs(&mut live),
        json!([{"op": "update", "index": 0, "row": {"_id": null, "low": 5, "high": 5}}])
    );
}

#[test]
fn a_float_sum_does_not_drift() {
    let docs = holding(json!([{"_id": 1, "x": 0.1}, {"_id": 2, "x": 0}]));
    let mut live = watch(docs.find(json!({})).group(Group::all().sum("sum", "x")));
    let mut rng = fastrand::Rng::with_seed(1);
    for x in (0..3000).map(|_| rng.f64() * 10_f64.powi(rng.i32(-20..20))).chain([0.0]) {
        ok(docs.update_one(json!({"_id": 2}), json!({"$set": {"x": x}})));
        live.try_recv();
    }
    assert_eq!(live.rows(), [json!({"_id": null, "sum": 0.1})]);
}

#[test]
fn computed_fields_do_arithmetic_and_fall_back() {
    let docs = holding(json!([{"_id": 1, "a": 7, "s": ""}]));
    let a = || Expr::field("a");
    for (expr, expected) in [
        ((a() + 1 - 2) * 3, json!(18)),
        (a() / 2, json!(3.5)),
        ((a() / 2).floor() + (a() / 2).ceil(), json!(7)),
        (a() / 0, json!(null)),
        (Expr::field("missing").if_null(a()), json!(7)),
        (Expr::field("s").if_null(1), json!("")),
        (Expr::field("s").if_empty(Expr::literal("none")), json!("none")),
    ] {
        assert_eq!(rows(&docs.find(json!({})).compute("x", expr))[0]["x"], expected);
    }
}
