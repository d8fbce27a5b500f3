//! Extended JSON's numbers, such as `{"$numberInt": "5"}`.

use fastrand::Rng;
use rilldb::{Expr, Group, Index, Join, Update};

use super::*;

fn wrapped(kind: &str, text: &str) -> Value {
    json!({format!("$number{kind}"): text})
}

/// Ascending. The values of a line are equal. `I`, `L`, `F` and `D` stand for the wrappings.
const LADDER: &str = "
    FNaN DNaN
    F-Infinity D-Infinity
    D-1E+400
    D-89000000000000000721.5
    -89000000000000000721 D-89000000000000000721.00
    D-9223372036854775808.5
    -9223372036854775808 L-9223372036854775808
    D-9007199254740993.5
    -9007199254740993 L-9007199254740993
    D-0.10000000000000000002
    D-0.10000000000000000001
    -0.1 F-0.1 D-0.1 D-1E-1
    D-1E-400
    0 I0 L0 F-0.0 D0.00 D0E+10
    D1E-400
    D0.09999999999999999999
    0.1 F0.1 D0.10000000000000000000
    D0.10000000000000000001
    900 900.0 I900 L900 F900.0 F9.0E+2 D900.00 D9E+2
    1000 I1000
    D9007199254740991.75
    9007199254740992 F9007199254740992.0
    D9007199254740992.25
    D9007199254740992.5
    9007199254740993 L9007199254740993 D9007199254740993
    D9007199254740993.5
    18446744073709551615 D18446744073709551615
    D18446744073709551615.5
    18446744073709551616 F18446744073709551616
    D18446744073709551616.5
    89000000000000000720 D8.900000000000000072E+19
    D89000000000000000720.05
    89000000000000000721
    D1E+400
    FInfinity DInfinity";

fn spelled(word: &str) -> Value {
    match word.split_at(1) {
        ("I", text) => wrapped("Int", text),
        ("L", text) => wrapped("Long", text),
        ("F", text) => wrapped("Double", text),
        ("D", text) => wrapped("Decimal", text),
        _ => format!(r#"{{"n":{word}}}"#).parse::<Document>().unwrap().to_value()["n"].take(),
    }
}

#[test]
fn wrapped_and_plain_numbers_have_one_exact_order_with_and_without_an_index() {
    let lines = LADDER.trim().lines().enumerate();
    let mut all: Vec<_> = lines
        .flat_map(|(rank, line)| line.split_whitespace().map(move |word| (rank, spelled(word))))
        .collect();
    Rng::with_seed(1).shuffle(&mut all);
    let docs = holding(all.iter().map(|(rank, n)| json!({"rank": rank, "n": n})).collect());
    let ranks = |cursor: Cursor| -> Vec<usize> {
        let rows = cursor.all().unwrap();
        rows.iter().map(|row| row.get("rank").unwrap().as_u64().unwrap() as usize).collect()
    };
    let mut sorted: Vec<_> = all.iter().map(|(rank, _)| *rank).collect();
    sorted.sort_unstable();
    for _ in ["scanned", "indexed"] {
        assert_eq!(ranks(docs.find(json!({})).sort("n")), sorted);
        assert!(ranks(docs.find(json!({})).sort("-n")).iter().rev().eq(&sorted));
        for (rank, n) in &all {
            let found = |operator: &str| ranks(docs.find(json!({"n": {operator: n}})).sort("n"));
            let those = |keep: &dyn Fn(usize) -> bool| -> Vec<usize> {
                sorted.iter().copied().filter(|other| keep(*other)).collect()
            };
            assert_eq!(found("$eq"), those(&|other| other == *rank), "{n}");
            // NaN, on the first line, is in no range.
            assert_eq!(found("$gt"), those(&|other| other > *rank && *rank > 0), "{n}");
            assert_eq!(found("$lt"), those(&|other| other < *rank && other > 0), "{n}");
        }
        ok(docs.create_index("n"));
    }
    let groups = docs.find(json!({})).group(Group::by("n")).count().unwrap();
    assert_eq!(groups, LADDER.trim().lines().count());
}

#[test]
fn every_operator_takes_a_wrapped_number_for_a_number() {
    let docs = holding(json!([
        {"_id": 1, "n": spelled("I9")}, {"_id": 2, "n": spelled("L10")},
        {"_id": 3, "n": spelled("F1.5")}, {"_id": 4, "n": spelled("D12.5")},
        {"_id": 5, "n": {"$numberInt": "nine"}}, {"_id": 6, "n": {"$numberInt": "9", "more": 1}},
    ]));
    for (test, expected) in [
        (spelled("I10"), json!([2])),
        (spelled("F1.5"), json!([3])),
        (json!({"$in": [9, spelled("F12.5")]}), json!([1, 4])),
        (json!({"$mod": [spelled("I3"), 0]}), json!([1, 4])),
        (json!({"$type": "number"}), json!([1, 2, 3, 4])),
        (json!({"$type": ["int", "double"]}), json!([1, 3])),
        (json!({"$type": ["long", "decimal"]}), json!([2, 4])),
        (json!({"$type": "object"}), json!([5, 6])),
    ] {
        assert_eq!(ids(docs.find(json!({"n": test}))), expected, "{test}");
    }
    let computed =
        docs.find(json!({"_id": {"$lt": 6}})).compute("m", (Expr::field("n") * 3 / 2).floor());
    assert_eq!(
        computed.distinct("m").unwrap(),
        [json!(null), json!(2), json!(13), json!(15), json!(18)]
    );
    ok(docs.create_index(Index::on("n").unique()));
    assert_says(refused(docs.insert(json!({"n": 9}))), &["unique"]);
}

#[test]
fn arithmetic_keeps_the_wrapping_and_widens_it_only_as_needed() {
    for case in [
        "I9 $inc 1 I10",
        "I9 $inc L1 I10",
        "I2147483647 $inc 1 L2147483648",
        "I9 $inc 0.5 F9.5",
        "L9007199254740993 $inc 2 L9007199254740995",
        "L5 $mul -2 L-10",
        "F1.5 $mul 2 F3.0",
        "FInfinity $inc 1 FInfinity",
        "DNaN $mul 2 DNaN",
        "D19.90 $inc 0.1 D20.00",
        "D0.10 $inc -0.15 D-0.05",
        "D1.10 $mul D1.0 D1.100",
        "D1E+40 $mul 2 D2E+40",
        "D1000000000000000000000000000000001 $inc 0.5 D1000000000000000000000000000000002",
        "D-1000000000000000000000000000000002 $inc -0.5 D-1000000000000000000000000000000002",
        "5 $inc I2 7",
        "5 $inc D0.10 D5.10",
        "L5 $max 7 L7",
        "L5 $max 3 L5",
        "D5.00 $min 2.5 D2.5",
        "F5.0 $max 9007199254740993 9007199254740993",
    ] {
        let [old, operator, operand, new] = case.split(' ').collect::<Vec<_>>()[..] else {
            panic!()
        };
        let docs = holding(json!([{"_id": 1, "n": spelled(old)}]));
        ok(docs.update_one(json!({}), json!({operator: {"n": spelled(operand)}})));
        assert_eq!(contents(&docs)[0]["n"], spelled(new), "{case}");
    }
    let docs = holding(json!([{"_id": 1, "n": spelled("L9223372036854775807"), "all": [1, 2]}]));
    assert_says(refused(docs.update_one(json!({}), json!({"$inc": {"n": 1}}))), &["overflows"]);
    ok(docs.update_one(
        json!({}),
        json!({"$inc": {"new": spelled("L2")}, "$pull": {"all": spelled("I1")}}),
    ));
    ok(docs.update_one(json!({}), Update::merge(json!({"n": spelled("I1")}))));
    assert_eq!(
        contents(&docs),
        json!([{"_id": 1, "n": spelled("I1"), "all": [2], "new": spelled("L2")}])
    );
}

#[test]
fn a_live_sum_of_decimals_is_exact() {
    let docs =
        holding(["D0.10", "D0.2", "I1", "L2", "F0.5"].map(|n| json!({"n": spelled(n)})).into());
    let group = json!({
        "sum": {"sum": "n"}, "average": {"mean": "n"}, "max": {"most": "n"},
        "percentile": {"median": {"field": "n", "p": 50}},
    });
    let mut live = watch(docs.find(json!({})).group(Group::from_json(&group)));
    let first = json!({"_id": null, "sum": 3.8, "mean": 0.76, "most": spelled("L2"), "median": spelled("F0.5")});
    assert_eq!(live.rows()[0], first);
    for (term, sum) in [("D1E-20", spelled("D3.80000000000000000001")), ("FNaN", json!(null))] {
        let id = ok(docs.insert(json!({"n": spelled(term)})));
        live.try_recv().unwrap();
        assert_eq!(live.rows()[0].to_value()["sum"], sum);
        ok(docs.remove_one(id));
        live.try_recv().unwrap();
        assert_eq!(live.rows()[0], first);
    }
}

#[test]
fn a_filter_or_a_join_finds_an_id_however_either_side_spells_it() {
    for (id, reference) in [("L7", "7"), ("7", "I7"), ("I7", "D7.0")] {
        let db = Database::memory();
        let users = filled(&db, "users", json!([{"_id": spelled(id), "name": "Ann"}]));
        let todos = filled(&db, "todos", json!([{"_id": 1, "owner": spelled(reference)}]));
        let mut live = watch(todos.find(json!({})).join(Join::one(&users, "owner", "_id")));
        ok(users.update_one(json!({"_id": spelled(reference)}), json!({"$set": {"name": "Bo"}})));
        live.try_recv().unwrap();
        assert_eq!(live.rows()[0].to_value()["owner"], json!({"_id": spelled(id), "name": "Bo"}));
    }
}
