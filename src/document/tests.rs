use serde_json::{Value, json};

use super::*;

fn random_value(rng: &mut fastrand::Rng, depth: u32) -> Value {
    let text = |rng: &mut fastrand::Rng| -> String {
        let len = if rng.u8(..30) == 0 { rng.usize(..400) } else { rng.usize(..3) };
        (0..len)
            .map(|_| ['a', 'b', '\0', '\u{1}', '"', '\\', 'é', '😀', '\n'][rng.usize(..9)])
            .collect()
    };
    match rng.u8(..if depth == 0 { 7 } else { 10 }) {
        0 => Value::Null,
        1 => rng.bool().into(),
        2 => (rng.i64(..) >> rng.u8(..64)).into(),
        3 => (u64::MAX - rng.u64(..5000)).into(),
        4 => ((rng.f64() - 0.5) * 10_f64.powi(rng.i32(-5..25))).into(),
        5 | 6 => text(rng).into(),
        7 => (0..rng.usize(..4)).map(|_| random_value(rng, depth - 1)).collect(),
        _ => Value::Object(
            (0..rng.usize(..4)).map(|_| (text(rng), random_value(rng, depth - 1))).collect(),
        ),
    }
}

fn parse(text: &str) -> Result<OwnedValue, Box<SyntaxError>> {
    Builder::with(|builder| Parser::new(text).whole(builder).map(|()| builder.value().into()))
}

#[test]
fn values_survive_every_conversion() {
    let mut rng = fastrand::Rng::with_seed(1);
    for _ in 0..3000 {
        let value = random_value(&mut rng, 4);
        let ours = OwnedValue::from_serialize(&value).unwrap();
        assert_eq!(ours.get().to_value(), value);
        assert_eq!(ours.get().deserialize::<Value>().unwrap(), value);
        assert_eq!(parse(&format!("{value:#}")).unwrap().get().to_value(), value);
        assert_eq!(parse(&ours.get().to_string()).unwrap(), ours);
        let mut printed = Vec::new();
        ours.get().print(&mut printed);
        assert_eq!(String::from_utf8(printed).unwrap(), value.to_string());
    }
}

#[test]
fn a_key_being_written_is_a_list_of_bytes_at_any_length() {
    let (mut rng, mut key, mut model) =
        (fastrand::Rng::with_seed(2), KeyBuf::default(), Vec::new());
    let mut previous = (Key::EMPTY, Vec::new());
    for _ in 0..5000 {
        let part: Vec<u8> = (0..rng.usize(..25)).map(|_| [0, 1, 255][rng.usize(..3)]).collect();
        let (descending, len) = (rng.bool(), rng.usize(..90));
        key.append(&part, descending);
        model.extend(part.iter().map(|byte| if descending { !byte } else { *byte }));
        key.truncate(len);
        model.truncate(len);
        let finished = key.to_key();
        assert!(*key == model && *finished == model && finished == Key::from(&model[..]));
        assert_eq!(finished.cmp(&previous.0), model.cmp(&previous.1));
        let ties = (rng.u64(..2), rng.u64(..2));
        assert_eq!(
            finished.preceded_by(ties.0)(&previous.0, ties.1),
            (&previous.1, ties.1) < (&model, ties.0)
        );
        previous = (finished, model.clone());
    }
}

#[test]
fn keys_order_as_their_values_do_in_both_directions() {
    let ascending = [
        "null",
        &format!("-2{:0400}", 0),
        &format!("-1{:0400}", 0),
        "-1e300",
        "-100000000000000000001",
        "-1e20",
        "-99999999999999999999",
        "-9223372036854775809",
        "-9223372036854775808",
        "-9223372036854775807",
        "-1.5",
        "0",
        "1e-300",
        "1",
        "9007199254740992.0",
        "9007199254740993",
        "9007199254740994.0",
        "18446744073709551614",
        "18446744073709551615",
        "18446744073709551616",
        "18446744073709551617",
        "99999999999999991611391",
        "1e23",
        "99999999999999991611393",
        "100000000000000000000000",
        "1.7976931348623157e308",
        &"9".repeat(399),
        &format!("1{:0400}", 0),
        r#""""#,
        r#""\u0000""#,
        r#""\u0001""#,
        r#""a""#,
        r#""a\u0000""#,
        r#""aaaaaaaaaaaaaaaaaaaaaaaaaaaaa""#,
        r#""ab""#,
        "{}",
        r#"{"b":1}"#,
        r#"{"a":"x"}"#,
        "[]",
        "[1]",
        "[1,0]",
        "[2]",
        "false",
        "true",
        r#"{"$$date":-1}"#,
        r#"{"$date":"1970-01-02"}"#,
    ];
    let values = ascending.map(|text| parse(text).unwrap());
    let descending = |value: &OwnedValue| {
        let mut key = KeyBuf::of(value.get());
        key.invert_from(0);
        key.to_key()
    };
    for (i, a) in values.iter().enumerate() {
        for (j, b) in values.iter().enumerate() {
            assert_eq!(a.get().compare(b.get()), i.cmp(&j), "{a:?} {b:?}");
            assert_eq!(Key::of(a.get()).cmp(&Key::of(b.get())), i.cmp(&j), "{a:?} {b:?}");
            assert_eq!(descending(a).cmp(&descending(b)), j.cmp(&i), "{a:?} {b:?}");
        }
    }
}

#[test]
fn equality_ignores_key_order_and_number_spelling() {
    let (a, b) = (parse(r#"{"a":1,"b":[-0.0]}"#).unwrap(), parse(r#"{"b":[0],"a":1.0}"#).unwrap());
    assert_eq!(a, b);
    assert_eq!(Key::of(a.get()), Key::of(b.get()));
}

#[test]
fn a_repeated_key_keeps_its_first_place_and_last_value() {
    for _ in 0..3 {
        assert_eq!(
            parse(r#"{"a":1,"b":2,"a":[3]}"#).unwrap().get().to_string(),
            r#"{"a":[3],"b":2}"#
        );
    }
}

#[test]
fn documents_used_as_maps_do_not_fill_the_shape_table() {
    for i in 0..30_000 {
        Document::try_from(json!({format!("key{i}"): 1})).unwrap();
    }
    assert!(shape::count() < 15_000);
}

#[test]
fn syntax_errors_name_the_place_and_the_cause() {
    for (text, offset, cause) in [
        ("[1 2]", 3, "expected `,` or `]`, found `2`"),
        ("[,]", 1, "expected a value, found `,`"),
        ("{a:1}", 1, "expected a key in double quotes"),
        ("[NaN]", 1, "found `NaN`"),
        ("[007]", 1, "cannot start with 0"),
        ("[1e999]", 1, "too large"),
        ("[\"a\n]", 1, "not closed"),
        (r#""\ud800""#, 1, "surrogate"),
        ("1 /* x", 2, "never closed"),
        (&"[".repeat(101), 100, "nested more than 100"),
    ] {
        let error = parse(text).unwrap_err();
        assert!(error.offset == offset && error.message.contains(cause), "{text}: {error:?}");
    }
}

#[test]
fn outside_their_differing_slots_two_objects_have_the_same_bytes() {
    let mut random = fastrand::Rng::with_seed(7);
    // A string's tag is 6, so these can be cut in other places and give the same bytes.
    let text = |random: &mut fastrand::Rng| {
        let len = [0, 1, 2, 3, 90, 30_000][random.usize(..6).min(random.usize(..7))];
        ["\u{6}", "a"][random.usize(..2)].repeat(len)
    };
    let object = |values: &[String]| {
        let fields = values.iter().enumerate().map(|(at, value)| (format!("k{at}"), json!(value)));
        Document::try_from(Value::Object(fields.collect())).unwrap()
    };
    for _ in 0..3000 {
        let old: Vec<String> = (0..random.usize(1..7)).map(|_| text(&mut random)).collect();
        let mut new = old.clone();
        for _ in 0..random.usize(..3) {
            new[random.usize(..old.len())] = text(&mut random);
        }
        let (before, after) = (object(&old), object(&new));
        let slots = before.root().object().unwrap().differing_slots(after.root().object().unwrap());
        assert!((0..old.len()).all(|slot| slots.contains(&slot) || old[slot] == new[slot]));
        assert_eq!(before == after, old == new);
        assert!(old != new || slots.is_empty());
    }
}
