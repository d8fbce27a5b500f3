//! A sort in another language's spelling is an error, unless a field has that name.

use rilldb::{Database, Expr, Group, Join, NoticeKind, json};

use super::{filled, holding, ids, watch};
use crate::support::{assert_says, ok};

#[test]
fn a_direction_in_words_is_an_error_that_shows_the_right_form() {
    let docs = holding(json!([{"a": 1, "b": {"c": 1}, "IMDB Rating": 8}]));
    for (keys, meant) in [
        ("a desc", "`-a`"),
        ("a ASC", "`a`"),
        ("a:desc", "`-a`"),
        ("a: -1", "`-a`"),
        ("a:1", "`a`"),
        ("a, b.c  Descending", "`-b.c`"),
        ("desc(a)", "`-a`"),
        ("a DESC NULLS LAST", "`-a`"),
        ("IMDB Rating desc", "`-IMDB Rating`"),
        ("-a b.c", "`-a,b.c`"),
        ("a,desc", "`-a`"),
        ("a, ASC", "`a`"),
        ("a,-1", "`-a`"),
        ("a.desc", "`-a`"),
        ("b.c.asc", "`b.c`"),
        ("- a", "`-a`"),
        ("$a", "`a`"),
        ("-$b.c", "`-b.c`"),
    ] {
        let cursor = docs.find(json!({})).sort(keys);
        assert_says(cursor.all().unwrap_err(), &["sort", meant]);
        assert_says(cursor.first().unwrap_err(), &[meant]);
        assert_says(cursor.live().unwrap_err(), &[meant]);
    }
}

#[test]
fn the_sort_of_every_stage_and_join_is_checked() {
    let db = Database::memory();
    let docs = filled(&db, "docs", json!([{"_id": 1, "a": 1}]));
    let all = || docs.find(json!({}));
    let counted = || Group::by("a").count("n");
    for cursor in [
        all().sort("a desc").limit(1).group(counted()),
        all().group(counted()).sort("n desc"),
        all().join(Join::many(&docs, "a", "a").sort("a desc")),
        all().map(|doc| json!({"b": doc.get("a")})).sort("b desc"),
        all().project(json!({"a": 1})).sort("a desc"),
    ] {
        assert_says(cursor.all().unwrap_err(), &[" desc`", "write `-"]);
    }
}

#[test]
fn a_field_with_such_a_name_still_sorts() {
    let docs = Database::memory().collection("docs");
    let all = || docs.find(json!({}));
    let mut early = watch(all().sort("item desc"));
    ok(docs.insert_many([
        json!({"_id": 1, "item": 1, "item desc": "b", "IMDB Rating": 9}),
        json!({"_id": 2, "item": 2, "item desc": "a", "IMDB Rating": 8}),
        json!({"_id": 3, "item": 3}),
    ]));
    early.try_recv().unwrap();
    assert_eq!(json!(Vec::from_iter(early.rows().iter().map(|row| row.id()))), json!([3, 2, 1]));
    for (cursor, expected) in [
        (all().sort("item desc"), json!([3, 2, 1])),
        (all().sort("-item desc"), json!([1, 2, 3])),
        (all().sort("IMDB Rating"), json!([3, 2, 1])),
        (all().sort("Not Yet There,Line 1,-item"), json!([3, 2, 1])),
        (docs.find(json!({"_id": 3})).sort("item desc"), json!([3])),
        (all().compute("x desc", Expr::field("item") * -1).sort("x desc"), json!([3, 2, 1])),
        (all().group(Group::by("item").sum("n asc", "item")).sort("-n asc"), json!([3, 2, 1])),
    ] {
        assert_eq!(ids(cursor), expected);
    }
}

#[test]
fn a_field_named_like_a_direction_or_with_a_mark_still_sorts() {
    let row = |id: i32| json!({"_id": id, "a": 0, "desc": -id, "b": {"desc": -id}, "$c": -id, " d": id, "1": -id});
    let docs = holding(json!([row(1), row(2)]));
    for keys in ["a,desc", "desc", "b.desc", "$c", "- d", "a,1", "$id,-_id", "asc,-_id"] {
        assert_eq!(ids(docs.find(json!({})).sort(keys)), json!([2, 1]), "{keys}");
    }
}

#[test]
fn a_live_sort_that_began_without_rows_is_checked_when_they_come() {
    let db = Database::memory();
    let (docs, mut notices) = (db.collection("docs"), db.notices());
    let owners = filled(&db, "owners", json!([{"a": 1}]));
    let all = || docs.find(json!({}));
    let mut doomed = [
        watch(all().sort("a desc")),
        watch(all().sort("a,desc").limit(1)),
        watch(all().group(Group::by("a").count("n")).sort("n desc")),
        watch(owners.find(json!({})).join(Join::many(&docs, "a", "a").sort("a desc"))),
    ];
    let mut sound = watch(all().sort("Not Yet There"));
    ok(docs.insert_many([json!({"a": 1}), json!({"a": 2})]));
    for live in &mut doomed {
        assert!(live.try_recv().is_none());
        assert_says(live.error().unwrap(), &["write `-"]);
        assert_eq!(notices.try_recv().unwrap().kind(), NoticeKind::SubscriberFailed);
    }
    assert!(sound.try_recv().is_some() && sound.error().is_none());
}
