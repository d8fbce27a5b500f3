//! Whose unknown fields an item carries when only numbers tell the items apart.

use std::collections::BTreeSet;

use fastrand::Rng;
use rilldb::{Value, json};
use serde::{Deserialize, Serialize};

use super::cases::check;
use crate::engine::{contents, holding, ok};

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
struct Count {
    n: u32,
}

fn counts<const N: usize>(numbers: [u32; N]) -> Vec<Count> {
    numbers.map(|n| Count { n }).into()
}

const TWO: &str = r#"[{"n":1,"x":"a"},{"n":2,"x":"b"}]"#;
const THREE: &str = r#"[{"n":1,"x":"a"},{"n":2,"x":"b"},{"n":3,"x":"c"}]"#;

#[test]
fn items_that_take_each_others_numbers_stay_in_place() {
    let stepped = r#"[{"n":2,"x":"a"},{"n":3,"x":"b"},{"n":4,"x":"c"}]"#;
    check(THREE, |v: &mut Vec<Count>| v.iter_mut().for_each(|it| it.n += 1), stepped);
    let doubled = r#"[{"n":2,"x":"a"},{"n":4,"x":"b"},{"n":6,"x":"c"}]"#;
    check(THREE, |v: &mut Vec<Count>| v.iter_mut().for_each(|it| it.n *= 2), doubled);
    let set = |v: &mut (Count, Count)| (v.0.n, v.1.n) = (2, 7);
    check(TWO, set, r#"[{"n":2,"x":"a"},{"n":7,"x":"b"}]"#);
}

#[test]
fn a_sliding_window_takes_its_unknown_fields_along() {
    let slid = r#"[{"n":2,"x":"b"},{"n":3,"x":"c"},{"n":9}]"#;
    check(THREE, |v: &mut Vec<Count>| *v = counts([2, 3, 9]), slid);
}

#[test]
fn an_item_that_could_be_either_of_two_gets_the_fields_of_neither() {
    check(TWO, |v: &mut Vec<Count>| *v = counts([2, 7]), r#"[{"n":2},{"n":7}]"#);
    check(TWO, |v: &mut Vec<Count>| *v = counts([7]), r#"[{"n":7}]"#);
    check(TWO, |v: &mut Vec<Count>| *v = counts([2, 3, 9]), r#"[{"n":2},{"n":3},{"n":9}]"#);
    let replace = |v: &mut BTreeSet<Count>| *v = counts([1, 7]).into_iter().collect();
    check(TWO, replace, r#"[{"n":1,"x":"a"},{"n":7}]"#);
}

/// Changes items that still have their unknown field `x`, which shows where each must end up.
fn edit(rng: &mut Rng, items: &mut Vec<Value>) {
    let (at, last, step) = (rng.usize(..items.len()), items.len() - 1, rng.u64(1..3));
    match rng.u8(..6) {
        0 => items.iter_mut().for_each(|it| it["n"] = json!(it["n"].as_u64().unwrap() + step)),
        1 => items[at]["n"] = json!(100),
        2 => {
            items[last]["n"] = json!(100);
            items.push(json!({"n": 200}));
        }
        3 => {
            items.remove(0);
            items.push(json!({"n": 200}));
        }
        4 => _ = items.remove(at),
        _ => rng.shuffle(items),
    }
}

#[test]
fn unknown_fields_stay_with_their_item_through_everyday_edits() {
    #[derive(Clone, Serialize, Deserialize)]
    struct Counts {
        _id: u32,
        items: Vec<Count>,
    }
    for seed in 0..300 {
        let mut rng = Rng::with_seed(seed);
        let mut numbers = Vec::from_iter(0..rng.u32(3..8));
        if rng.bool() {
            rng.shuffle(&mut numbers);
        }
        let mut items = Vec::from_iter(numbers.iter().map(|n| json!({"n": n, "x": n})));
        let docs = holding(json!([{"_id": 1, "items": items}]));
        edit(&mut rng, &mut items);
        let wanted = json!({"_id": 1, "items": items});
        ok(docs.typed::<Counts>().save(Counts::deserialize(&wanted).unwrap()));
        assert_eq!(contents(&docs)[0], wanted, "seed {seed}, from {numbers:?}");
    }
}
