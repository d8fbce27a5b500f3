//! `sort("-$relevance")`

use rilldb::{Group, Join};

use super::*;

fn manuals() -> Value {
    let filler = "and then a good many other words that make it long";
    json!([
        {"_id": "long prefix", "title": "Help", "body": format!("printmaking {filler}")},
        {"_id": "body", "title": "Help", "body": format!("print {filler}")},
        {"_id": "prefix", "title": "Printer", "by": 1},
        {"_id": "twice", "title": "Help", "body": format!("print print {filler}")},
        {"_id": "title", "title": "Print", "body": filler, "by": 2},
        {"_id": "none", "title": "Sprint"},
    ])
}

const BEST_FIRST: [&str; 5] = ["title", "twice", "body", "prefix", "long prefix"];

#[test]
fn whole_words_come_first_then_short_strings_and_repeats() {
    for docs in both_ways(manuals(), "title,body") {
        let found = docs.find(Filter::search("print"));
        assert_eq!(ids(found.clone().sort("-$relevance")), json!(BEST_FIRST));
        assert_eq!(ids(found.clone().sort("$relevance").limit(1)), json!(["long prefix"]));
        assert_eq!(ids(found.sort("title,-$relevance").limit(2)), json!(["twice", "body"]));

        let either = docs.find(Filter::search("sprint").or(Filter::search("printe")));
        assert_eq!(ids(either.sort("-$relevance")), json!(["none", "prefix"]));
        let all = docs.find(Filter::search("")).sort("-$relevance,_id");
        assert_eq!(ids(all.limit(2)), json!(["body", "long prefix"]));
    }
}

#[test]
fn a_write_moves_one_row_and_no_other_document_changes_a_rank() {
    for docs in both_ways(manuals(), "title,body") {
        let mut live = watch(docs.find(Filter::search("print")).sort("-$relevance").limit(5));
        ok(docs.insert_many((0..50).map(|n| json!({"_id": n, "title": "Other things"}))));
        assert_eq!(diffs(&mut live), json!(null));
        ok(docs.update_one(json!({"_id": "prefix"}), json!({"$set": {"title": "Print print"}})));
        let kinds: Vec<_> =
            diffs(&mut live).as_array().unwrap().iter().map(|diff| diff["op"].clone()).collect();
        assert_eq!(kinds, ["move", "update"]);
        assert_eq!(live.rows()[0].id(), "prefix".into());
    }
}

#[test]
fn later_steps_do_not_change_the_ranks() {
    let db = Database::memory();
    let docs = filled(&db, "docs", manuals());
    let people = filled(&db, "people", json!([{"_id": 1, "name": "print print"}, {"_id": 2}]));
    let ranked = docs.find(Filter::search("print")).sort("-$relevance");
    let joined = ranked.clone().join(Join::one(&people, "by", "_id"));
    for cursor in [
        ranked.clone().project(json!({"by": 1})),
        ranked.clone().map(|_| json!({"label": "print"})),
        docs.find(Filter::all()).sort("-$relevance").filter(Filter::search("print")),
        joined.clone(),
        joined.filter(field("by.name").ne("nobody")),
    ] {
        let live: Value =
            watch(cursor.clone()).rows().iter().map(|it| it.id().to_value()).collect();
        assert_eq!([ids(cursor), live], [json!(BEST_FIRST), json!(BEST_FIRST)]);
    }

    let best = Join::many(&docs, "_id", "by").filter(Filter::search("print")).sort("-$relevance");
    let rows = people.find(json!({"_id": 2})).join(best).all().unwrap();
    assert_eq!(rows[0].get("docs.0._id").unwrap().as_str(), Some("title"));

    let groups = docs.find(Filter::search("print")).group(Group::by("title")).sort("-$relevance");
    assert_says(groups.all().unwrap_err(), &["needs a `$search`"]);
    assert_eq!(ids(groups.filter(Filter::search("print"))), json!(["Print", "Printer"]));
}

#[test]
fn an_unwound_row_is_ranked_by_its_own_item() {
    let docs = holding(json!([{"_id": 1, "tags": ["other", "printer", "print"]}]));
    let rows = docs.find(Filter::search("print")).unwind("tags").sort("-$relevance").all().unwrap();
    let tags: Vec<_> = rows.iter().filter_map(|row| row.get("tags")?.as_str()).collect();
    assert_eq!(tags, ["print", "printer", "other"]);
}

#[test]
fn the_first_of_very_many_hits_are_those_of_a_scan_in_every_order() {
    let random = &mut fastrand::Rng::with_seed(1);
    let docs = (0..34_000).map(|id| {
        let text = format!("a{}", random.u32(..100_000));
        let mixed = [json!(id % 977), json!(0.5), json!(text), json!(null), json!([id, -id])];
        json!({"_id": id, "text": text, "n": random.i8(..), "mixed": random.choice(mixed)})
    });
    let twins = both_ways(docs.collect(), "text");
    for sort in ["-$relevance,n", "n,-$relevance", "-text", "-_id", "mixed", "-mixed,n"] {
        let [scanned, indexed] = twins.each_ref().map(|docs| {
            ids(docs.find(Filter::search("a").and(field("n").ne(3))).sort(sort).skip(5).limit(30))
        });
        assert_eq!(indexed, scanned, "{sort}");
    }
}

#[test]
fn without_a_search_relevance_is_still_a_field() {
    let docs = holding(json!([{"_id": 1, "$relevance": 1}, {"_id": 2, "$relevance": 2}]));
    assert_eq!(ids(docs.find(Filter::all()).sort("-$relevance")), json!([2, 1]));
}
