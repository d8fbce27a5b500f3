//! Buckets, histograms, percentiles and `unwind`.

use rilldb::{Budget, ErrorKind, Group, Value, json};

use super::{diffs, holding, ids, plain, rows, watch};
use crate::support::{assert_says, ok};

/// The `_id` of the group of one value.
#[track_caller]
fn bucket_of(value: Value, mut bucket: Value) -> Value {
    bucket["field"] = "v".into();
    let group = Group::from_json(&json!({"bucket": bucket}));
    rows(&holding(json!([{"v": value}])).find(json!({})).group(group))[0]["_id"].take()
}

#[test]
fn a_time_falls_in_the_period_that_starts_at_or_before_it() {
    for (time, every, start) in [
        (json!("2026-03-01T12:05:59.999Z"), "1m", json!("2026-03-01T12:05:00Z")),
        (json!("2026-03-01 13:05:00+01:00"), "5m", json!("2026-03-01T12:05:00Z")),
        (json!(1_772_366_700), "1h", json!("2026-03-01T12:00:00Z")),
        (json!(1_772_366_700.001), "1ms", json!("2026-03-01T12:05:00.001Z")),
        (json!({"$$date": 1_772_366_700_100_i64}), "250ms", json!("2026-03-01T12:05:00.000Z")),
        (json!("2026-03-01"), "1w", json!("2026-02-23T00:00:00Z")),
        (json!("2026-03-02"), "1w", json!("2026-03-02T00:00:00Z")),
        (json!("2024-02-29T23:59:59Z"), "1mo", json!("2024-02-01T00:00:00Z")),
        (json!("2026-06-30"), "3mo", json!("2026-04-01T00:00:00Z")),
        (json!("2026-06-30"), "10y", json!("2020-01-01T00:00:00Z")),
        (json!(-1), "1d", json!("1969-12-31T00:00:00Z")),
        (json!("9999-12-31T23:59:59Z"), "1d", json!("9999-12-31T00:00:00Z")),
        (json!(1e300), "1d", json!(null)),
        (json!("2026-02-30"), "1d", json!(null)),
        (json!(["2026-03-01"]), "1d", json!(null)),
    ] {
        assert_eq!(bucket_of(time.clone(), json!({"every": every})), start, "{time} by {every}");
    }
}

#[test]
fn periods_follow_the_zone_through_its_changes_of_offset() {
    for (time, every, zone, start) in [
        // The days of 23 and 25 hours.
        ("2026-03-29T21:59:59Z", "1d", "Europe/Berlin", "2026-03-28T23:00:00Z"),
        ("2026-03-29T22:00:00Z", "1d", "Europe/Berlin", "2026-03-29T22:00:00Z"),
        ("2026-10-25T22:59:59Z", "1d", "Europe/Berlin", "2026-10-24T22:00:00Z"),
        ("2026-03-29T12:00:00Z", "1w", "Europe/Berlin", "2026-03-22T23:00:00Z"),
        ("2026-03-31T22:00:00Z", "1mo", "Europe/Berlin", "2026-03-31T22:00:00Z"),
        ("2026-07-01T00:00:00Z", "1y", "Europe/Berlin", "2025-12-31T23:00:00Z"),
        // Half past two comes twice.
        ("2026-10-25T00:30:00Z", "1h", "Europe/Berlin", "2026-10-25T00:00:00Z"),
        ("2026-10-25T01:30:00Z", "1h", "Europe/Berlin", "2026-10-25T01:00:00Z"),
        ("2026-03-29T02:00:00Z", "6h", "Europe/Berlin", "2026-03-28T23:00:00Z"),
        // A day with no midnight, and one with two.
        ("2018-11-04T12:00:00Z", "1d", "America/Sao_Paulo", "2018-11-04T03:00:00Z"),
        ("2023-11-05T05:30:00Z", "1d", "America/Havana", "2023-11-05T04:00:00Z"),
        ("2026-03-01T12:05:00Z", "1h", "Asia/Kolkata", "2026-03-01T11:30:00Z"),
        ("2026-03-01T02:00:00Z", "1d", "-05:00", "2026-02-28T05:00:00Z"),
    ] {
        let found = bucket_of(time.into(), json!({"every": every, "zone": zone}));
        assert_eq!(found, start, "{time} by {every} in {zone}");
    }
}

#[test]
fn a_format_reads_text_that_is_not_iso() {
    for (text, format, start) in [
        ("2001/01/02 00:47", "%Y/%m/%d %H:%M", json!("2001-01-02T00:00:00Z")),
        ("Jan 2 2001", "%b %d %Y", json!("2001-01-02T00:00:00Z")),
        ("02/Jan/2001:00:47:00 +0100", "%d/%b/%Y:%T %z", json!("2001-01-01T23:00:00Z")),
        ("2001-01-02", "%Y/%m/%d", json!("2001-01-02T00:00:00Z")),
        ("never", "%Y/%m/%d", json!(null)),
    ] {
        assert_eq!(bucket_of(text.into(), json!({"every": "1h", "format": format})), start);
    }
}

#[test]
fn a_number_falls_in_the_bar_of_its_lower_bound() {
    let big = |digits: &str| json!({"$integer": digits});
    for (number, width, bound) in [
        (json!(19.99), json!(10), json!(10)),
        (json!(20), json!(10), json!(20)),
        (json!(-1), json!(10), json!(-10)),
        (json!(-0.5), json!(10), json!(-10)),
        (json!(0.3), json!(0.1), json!(0.3)),
        (json!(0.29999), json!(0.1), json!(0.2)),
        (json!(1.15), json!(0.05), json!(1.15)),
        (json!(7), json!(2.5), json!(5)),
        (json!(u64::MAX), json!(10), json!(u64::MAX - 5)),
        (big("-89000000000000000721"), json!(10), big("-89000000000000000730")),
        (json!({"$numberDecimal": "19.99"}), json!(10), json!(10)),
        (json!({"$numberDouble": "NaN"}), json!(10), json!(null)),
        (json!("12"), json!(10), json!(null)),
    ] {
        assert_eq!(bucket_of(number.clone(), json!({"every": width})), bound, "{number}");
    }
}

#[test]
fn groups_come_in_order_of_bucket_and_then_of_key() {
    let log = holding(json!([
        {"t": {"at": 60}, "app": "a"}, {"t": {"at": 0}, "app": "b"}, {"t": {"at": 59}, "app": "b"},
        {"app": "c"}
    ]));
    let expected = json!([
        {"_id": {"t_at": null, "app": "c"}, "n": 1},
        {"_id": {"t_at": "1970-01-01T00:00:00Z", "app": "b"}, "n": 2},
        {"_id": {"t_at": "1970-01-01T00:01:00Z", "app": "a"}, "n": 1}
    ]);
    let group = Group::by("app").bucket("t.at", "1m").count("n");
    assert_eq!(rows(&log.find(json!({})).group(group)), expected);
}

#[test]
fn a_percentile_is_the_number_at_the_nearest_rank() {
    let numbers = holding((1..=1000).rev().map(|n| json!({"n": n, "text": "7"})).collect());
    for (p, expected) in [(0.0, 1), (0.1, 1), (0.11, 2), (7.0, 70), (99.9, 999), (100.0, 1000)] {
        let group = Group::all().percentile("p", "n", p).percentile("none", "text", p);
        let found = rows(&numbers.find(json!({})).group(group));
        assert_eq!(found, json!([{"_id": null, "p": expected, "none": null}]), "{p}");
    }
}

#[test]
fn a_live_percentile_equals_that_of_the_sorted_numbers_as_rows_come_and_go() {
    let mut rng = fastrand::Rng::with_seed(95);
    let numbers = holding(json!([{"_id": -1, "n": {"$integer": "89000000000000000721"}}]));
    let group = Group::all().percentile("p50", "n", 50).percentile("top", "n", 100);
    let mut live = watch(numbers.find(json!({})).group(group));
    let mut model = std::collections::BTreeMap::new();
    for _ in 0..1500 {
        let (id, quarters) = (rng.u16(..500), rng.i32(-200..200));
        if rng.u8(..4) == 0 {
            ok(numbers.remove_one(json!({"_id": id})));
            model.remove(&id);
        } else {
            let n = plain(json!(f64::from(quarters) / 4.0));
            ok(numbers.update_one(json!({"_id": id}), json!({"$set": {"n": n}})).upsert());
            model.insert(id, quarters);
        }
        live.try_recv();
        let mut sorted: Vec<_> = model.values().collect();
        sorted.sort();
        if let Some(median) = sorted.get(sorted.len() / 2) {
            let row = &live.rows()[0];
            assert_eq!(row.get("p50").unwrap().as_f64(), Some(f64::from(**median) / 4.0));
            assert_eq!(row.get("top").unwrap().to_string(), "89000000000000000721");
        }
    }
}

#[test]
fn an_integer_that_no_float_holds_is_in_its_own_bar_whatever_the_width() {
    for (n, width, bar) in [
        (i64::MAX, 0.1, i64::MAX),
        (i64::MAX, 2.5, i64::MAX - 2),
        (i64::MIN + 1, 0.1, i64::MIN + 1),
        (i64::MIN + 4, 2.5, i64::MIN + 3),
    ] {
        let bars =
            holding(json!([{"n": n}])).find(json!({})).group(Group::all().histogram("n", width));
        assert_eq!(rows(&bars), json!([{"_id": bar}]), "{n} by {width}");
    }
}

#[test]
fn unwinding_gives_a_row_for_each_item_in_order() {
    let posts = holding(json!([
        {"_id": 1, "m": {"tags": ["b", null, "b", ["c"]]}}, {"_id": 2, "m": {"tags": []}},
        {"_id": 3, "m": {"tags": "a"}}, {"_id": 4, "m": {"tags": null}}, {"_id": 5}
    ]));
    let tags = posts.find(json!({})).unwind("m.tags");
    let row = |id: u8, tag: Value| json!({"_id": id, "m": {"tags": tag}});
    let expected =
        [(1, json!("b")), (1, json!(null)), (1, json!("b")), (1, json!(["c"])), (3, json!("a"))];
    assert_eq!(rows(&tags), json!(expected.map(|(id, tag)| row(id, tag))));
    assert_eq!(tags.count().unwrap(), 5);
    assert_eq!(ids(tags.clone().sort("m.tags").skip(1).limit(3)), json!([[3, 0], [1, 0], [1, 2]]));
    assert_eq!(tags.unwind("m.tags").filter(json!({"m.tags": "c"})).count().unwrap(), 1);
}

#[test]
fn a_change_to_an_array_touches_only_the_rows_of_its_changed_items() {
    let posts = holding(json!([{"_id": 1, "tags": ["a", "b"]}, {"_id": 2, "tags": ["a"]}]));
    let mut live = watch(posts.find(json!({})).unwind("tags"));
    ok(posts.update_one(json!({"_id": 1}), json!({"$push": {"tags": "c"}})));
    let row = json!({"_id": 1, "tags": "c"});
    assert_eq!(diffs(&mut live), json!([{"op": "insert", "index": 2, "row": row}]));
    ok(posts.update_one(json!({"_id": 1}), json!({"$set": {"tags.0": "c"}})));
    assert_eq!(diffs(&mut live), json!([{"op": "update", "index": 0, "row": row}]));
}

#[test]
fn unwound_rows_count_against_a_budget() {
    let wide = holding(json!([{"text": "x".repeat(10_000), "items": vec![0; 10_000]}]));
    let budget = Budget::new(std::time::Duration::MAX).max_bytes(1 << 20);
    let error = wide.find(json!({})).unwind("items").budget(&budget).all().unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Limit);
}

#[test]
fn a_mistake_in_a_bucket_or_a_percentile_names_its_place_and_cause() {
    let all = holding(json!([])).find(json!({}));
    let every = |every: Value| json!({"bucket": {"field": "at", "every": every}});
    let daily =
        |key: &str, text: &str| json!({"bucket": {"field": "at", "every": "1d", key: text}});
    let p = |p: Value| json!({"percentile": {"p95": {"field": "ms", "p": p}}});
    for (group, says) in [
        (json!({"bucket": "at"}), "bucket: expected an object"),
        (json!({"bucket": {"every": "1m"}}), "bucket: `field`"),
        (json!({"bucket": {"field": "at"}}), "bucket: `every`"),
        (every(json!("0m")), "found \"0m\""),
        (every(json!("-1m")), "found \"-1m\""),
        (every(json!("1.5mo")), "found \"1.5mo\""),
        (every(json!("minute")), "found \"minute\""),
        (every(json!("99999999999y")), "bucket: `every`"),
        (every(json!(0)), "a width above 0"),
        (every(json!(-5)), "a width above 0"),
        (daily("zone", "Europe/Berlim"), "unknown time zone \"Europe/Berlim\""),
        (daily("tz", "UTC"), "unknown key `tz`"),
        (daily("format", "%H:%M"), "a year, a month and a day"),
        (json!({"bucket": {"field": "n", "every": 5, "zone": "UTC"}}), "histogram"),
        (json!({"by": "at", "bucket": {"field": "at", "every": "1m"}}), "both be named `at`"),
        (p(json!(101)), "percentile `p95`: `p` needs a number from 0 to 100"),
        (p(json!("95")), "percentile `p95`: `p` takes"),
        (json!({"percentile": {"p95": "ms"}}), "percentile `p95`: expected an object"),
    ] {
        let error = all.clone().group(Group::from_json(&group)).all().unwrap_err();
        assert_says(error, &["group: ", says]);
    }
    let twice = Group::all().bucket("at", "1m").histogram("ms", 10);
    assert_says(all.clone().group(twice).all().unwrap_err(), &["only one bucket"]);
    assert_says(all.unwind("a.").all().unwrap_err(), &["unwind: a field name is missing"]);
}
