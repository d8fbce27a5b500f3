//! What a scan's short cuts must not change: sorts, groups and filters over enough rows for two
//! threads, against plain vectors.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use fastrand::Rng;
use rilldb::{Budget, Collation, Collection, ErrorKind, Group, Options, Value, json};

use super::{assert_says, holding, ids, ok, rows, watch};

const DOCS: usize = 34_000;

#[derive(Clone)]
struct Item {
    id: usize,
    kind: u8,
    name: String,
    /// `None` is left out.
    size: Option<i64>,
}

fn stored(docs: impl IntoIterator<Item = Value>) -> Collection {
    let items = ok(Options::new().auto_index(false).memory()).collection("items");
    ok(items.insert_many(docs));
    items
}

/// The last rows fill the slots of removed ones, so a scan does not meet them in file order.
fn items() -> (Collection, Vec<Item>) {
    let mut rng = Rng::with_seed(21);
    let item = |id| Item {
        id,
        kind: rng.u8(..5),
        name: format!("{}{}", ["", "a", "B", "a long shared start "][id % 4], rng.u16(..300)),
        size: (rng.u8(..9) > 0).then(|| rng.i64(-500..500)),
    };
    let doc = |item: &Item| match item.size {
        Some(size) => json!({"_id": item.id, "kind": item.kind, "name": item.name, "size": size}),
        None => json!({"_id": item.id, "kind": item.kind, "name": item.name}),
    };
    let mut model: Vec<_> = (0..DOCS + 500).map(item).collect();
    let items = stored(model[..DOCS].iter().map(doc));
    ok(items.remove_many(json!({"_id": {"$lt": 500}})));
    ok(items.insert_many(model[DOCS..].iter().map(doc)));
    model.drain(..500);
    (items, model)
}

fn ids_by<K: Ord>(model: &[Item], key: impl Fn(&Item) -> K) -> Vec<usize> {
    let mut sorted: Vec<_> = model.iter().filter(|item| item.kind != 2).collect();
    sorted.sort_by_cached_key(|item| key(item));
    sorted.iter().map(|item| item.id).collect()
}

#[test]
fn the_first_rows_of_a_sort_are_those_of_sorting_all_with_ties_in_file_order() {
    let (items, model) = items();
    let some = items.find(json!({"kind": {"$ne": 2}}));
    let sorted = |keys| some.clone().sort(keys);
    for (cursor, expected) in [
        (sorted("kind"), ids_by(&model, |it| it.kind)),
        (sorted("size"), ids_by(&model, |it| it.size)),
        (sorted("-_id"), ids_by(&model, |it| Reverse(it.id))),
        (sorted("-name"), ids_by(&model, |it| Reverse(it.name.clone()))),
        (
            sorted("-kind,name,-size"),
            ids_by(&model, |it| (Reverse(it.kind), it.name.clone(), Reverse(it.size))),
        ),
        (
            sorted("-name").collate(Collation::ignore_case()),
            ids_by(&model, |it| Reverse(it.name.to_lowercase())),
        ),
    ] {
        assert!(ids(cursor.clone()) == json!(expected));
        assert_eq!(ids(cursor.clone().limit(40)), json!(expected[..40]));
        let mut page = watch(cursor.limit(10));
        for skip in [500, 20_000, 9000, 0, expected.len() - 3] {
            page.set_window(skip, 10).unwrap();
            page.try_recv().unwrap();
            let shown: Vec<_> = page.rows().iter().map(|row| row.id().to_value()).collect();
            assert_eq!(json!(shown), json!(expected[skip..expected.len().min(skip + 10)]));
        }
    }
}

#[test]
fn an_index_that_leads_to_few_matches_gives_the_same_rows() {
    let (items, mut model) = items();
    ok(items.create_index("-size"));
    model.retain(|item| item.name == "a7");
    model.sort_by_key(|item| Reverse(item.size));
    let rare = items.find(json!({"name": {"$regex": "^a7$"}})).sort("-size").limit(8);
    let mut page = watch(rare);
    for left in model.windows(8).take(20) {
        let shown: Vec<_> = page.rows().iter().map(|row| row.id().to_value()).collect();
        assert_eq!(shown, Vec::from_iter(left.iter().map(|item| json!(item.id))));
        ok(items.remove_one(json!({"_id": left[0].id})));
        page.try_recv().unwrap();
    }
}

#[test]
fn a_row_with_no_one_place_fails_a_sort_however_far_back_it_is_but_not_a_page_that_is_open() {
    let items = stored((0..DOCS).map(|n| json!({"_id": n, "a": n, "b": 0, "c": 0})));
    let sorted = items.find(json!({})).sort("a,b,c").limit(5);
    let mut page = watch(sorted.clone());
    let twice = json!({"$set": {"b": [1, 2], "c": [3, 4]}});
    ok(items.update_many(json!({"_id": {"$in": [17_001, 25_000, 33_000]}}), twice));
    assert_says(sorted.all().unwrap_err(), &["document 17001", "different arrays"]);
    assert_says(sorted.skip(3000).live().unwrap_err(), &["document 17001"]);
    page.set_window(17_001, 1).unwrap();
    page.try_recv().unwrap();
    assert_eq!(page.id_at(0), Some(17_001.into()));
}

#[test]
fn groups_have_the_totals_of_their_rows_at_first_and_as_extremes_leave() {
    let (items, mut model) = items();
    let group = Group::by("kind").count("n").sum("sum", "size").count_distinct("names", "name");
    let group = group.min("low", "size").max("high", "size").max("last", "name");
    let grouped = items.find(json!({"kind": {"$ne": 2}})).group(group.percentile("p", "size", 50));
    let expected = |model: &[Item]| -> Value {
        let mut kinds = BTreeMap::<_, Vec<_>>::new();
        for item in model.iter().filter(|item| item.kind != 2) {
            kinds.entry(item.kind).or_default().push(item);
        }
        let row = |(kind, members): (u8, Vec<&Item>)| {
            let names: BTreeSet<_> = members.iter().map(|item| &item.name).collect();
            let mut sizes: Vec<_> = members.iter().filter_map(|item| item.size).collect();
            sizes.sort_unstable();
            json!({
                "_id": kind, "n": members.len(), "sum": sizes.iter().sum::<i64>(),
                "names": names.len(), "low": sizes.first(), "high": sizes.last(),
                "last": names.last(), "p": sizes[(sizes.len() - 1) / 2],
            })
        };
        kinds.into_iter().map(row).collect()
    };
    assert_eq!(rows(&grouped), expected(&model));
    let mut live = watch(grouped);
    assert_eq!(json!(live.rows()), expected(&model));

    let outer = [json!({"size": {"$lt": -490}}), json!({"size": {"$gt": 480}})];
    ok(items.remove_many(json!({"$or": [outer[0], outer[1], {"name": {"$regex": "^a9"}}]})));
    model.retain(|item| item.size.is_none_or(|size| (-490..=480).contains(&size)));
    model.retain(|item| !item.name.starts_with("a9"));
    live.try_recv().unwrap();
    assert_eq!(json!(live.rows()), expected(&model));
    let count = items.find(json!({"kind": {"$ne": 2}})).live_count().unwrap();
    assert_eq!(*count.get(), model.iter().filter(|item| item.kind != 2).count());
}

#[test]
fn a_sum_is_exact_and_a_value_is_spelled_as_in_the_first_row_whichever_thread_met_it() {
    let terms = [json!(1e300), json!(0.25), json!(-1e300), json!(-3)];
    let doc = |n: usize| {
        let one = if n == 0 { json!(1.0) } else { json!(1) };
        let decimal = json!({"$numberDecimal": "0.1"});
        let big = json!({"$integer": "100000000000000000000"});
        json!({"_id": n, "one": one, "term": terms[n % 4], "decimal": decimal, "big": big})
    };
    let group = Group::by("one").min("low", "one").max("high", "one").sum("sum", "term");
    let group = group.sum("decimals", "decimal").sum("bigs", "big");
    let all = stored((0..DOCS).map(doc)).find(json!({})).group(group).all().unwrap();
    let shown = |field| all[0].get(field).unwrap().to_string();
    assert_eq!(all.len(), 1);
    assert_eq!(["_id", "low", "high", "sum"].map(shown), ["1.0", "1.0", "1.0", "-23375.0"]);
    assert_eq!(all[0].get("decimals").unwrap().as_i64(), Some(3400));
    assert_eq!(shown("bigs"), "3400000000000000000000000");
}

#[test]
fn a_budget_stops_a_scan_on_both_threads() {
    let all = stored((0..DOCS).map(|n| json!({"n": n}))).find(json!({"n": {"$ne": 1}}));
    for cursor in [
        all.clone().sort("-n").limit(5),
        all.clone().sort("-n").skip(20_000).limit(5),
        all.group(Group::by("n").max("top", "n")),
    ] {
        let short = Budget::new(Duration::from_micros(20));
        assert_eq!(cursor.budget(&short).live().unwrap_err().kind(), ErrorKind::OverBudget);
    }
}

/// In a group, a pattern shows no literal to look for first.
#[test]
fn a_regular_expression_matches_the_same_with_and_without_its_prefilter() {
    let letters = ["a", "A", "b", "k", "K", "\u{212A}", "s", "ſ", "é", "É", ".", " ", "1", "\n"];
    let syntax = [r"\.", r"\d", r"\b", r"\x61", ".", "a*", "b?", "s+", "k{0,2}", "[ab]", "^", "$"];
    let mut rng = Rng::with_seed(4);
    let text = |rng: &mut Rng, len| String::from_iter((0..len).filter_map(|_| rng.choice(letters)));
    let texts: Vec<_> = (0..120).map(|n| text(&mut rng, n / 2)).collect();
    let docs = holding(texts.iter().map(|text| json!({"text": text})).collect());
    let mut found = 0;
    for _ in 0..300 {
        let source = rng.choice(&texts).unwrap();
        let chars = source.chars().skip(rng.usize(..40)).take(rng.usize(1..8));
        let piece = |c: char| match rng.u8(..6) {
            0 => rng.choice(syntax).unwrap().to_owned(),
            1 => c.to_uppercase().to_string().to_lowercase(),
            _ => c.to_string(),
        };
        let pattern: String = chars.map(piece).collect();
        let options = rng.choice(["", "i", "is"]).unwrap();
        let [plain, grouped] = [pattern.clone(), format!("(?:{pattern})")].map(|pattern| {
            ids(docs.find(json!({"text": {"$regex": pattern, "$options": options}})))
        });
        assert_eq!(plain, grouped, "/{pattern}/{options}");
        found += usize::from(!pattern.is_empty() && plain != json!([]));
    }
    assert!(found > 50, "only {found} patterns matched anything");
}
