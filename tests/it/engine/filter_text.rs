//! Filters as people type them.

use std::time::{SystemTime, UNIX_EPOCH};

use rilldb::{Collection, Database, ErrorKind, Value, block_on, json};

fn collection(docs: impl IntoIterator<Item = Value>) -> Collection {
    let collection = Database::memory().collection("rows");
    let numbered = docs.into_iter().zip(1..).map(|(mut doc, id)| {
        doc["id"] = json!(id);
        doc
    });
    block_on(collection.insert_many(numbered)).unwrap();
    collection
}

fn films() -> Collection {
    collection([
        json!({"Title": "Up", "IMDB Rating": 8.3, "zip": "10115", "tags": ["kids", "sky"], "by": {"city": "Zürich"}}),
        json!({"Title": "Heat (1995)", "IMDB Rating": 8, "zip": "404", "tags": [], "by": {"city": "Los Angeles"}}),
        json!({"Title": "Upgrade", "IMDB Rating": null, "Length (min)": 404, "by": {"city": "Melbourne"}}),
    ])
}

#[track_caller]
fn assert_finds(collection: &Collection, zone: &str, cases: &[(&str, &[i64])]) {
    for (text, expected) in cases {
        let filter =
            collection.parse_filter(text, zone).unwrap_or_else(|error| panic!("{text}: {error}"));
        let docs = collection.find(&filter).all().unwrap();
        let ids: Vec<i64> = docs.iter().filter_map(|doc| doc.id().as_i64()).collect();
        assert_eq!(ids, *expected, "{text} was read as {filter}");
    }
}

#[track_caller]
fn assert_explains(collection: &Collection, cases: &[(&str, &str)]) {
    for (text, advice) in cases {
        let error = collection.parse_filter(text, "UTC").expect_err(text);
        assert_eq!(error.kind(), ErrorKind::InvalidQuery);
        assert!(error.to_string().contains(advice), "{text}: {error}");
    }
}

#[test]
fn words_are_searched_for_and_fields_compared() {
    let cases: &[(&str, &[i64])] = &[
        ("", &[1, 2, 3]),
        ("up zurich", &[1]),
        ("up -zurich", &[3]),
        ("404", &[2, 3]),
        ("Title:Up", &[1]),
        ("Title != Up", &[2, 3]),
        ("Title~up", &[1, 3]),
        ("Title:*(19*", &[2]),
        (r#"Title:Up, "Heat (1995)""#, &[1, 2]),
        ("zip:404", &[2]),
        (r#"zip>"2""#, &[2]),
        ("tags:sky", &[1]),
        ("-zip:*", &[3]),
        ("Title:Up or zip:404", &[1, 2]),
        ("Title:Up || zip:404 and tags:sky", &[1]),
        ("up or", &[]),
        ("Title:'Heat (1995)', “Up”", &[1, 2]),
        ("error:*", &[]),
        ("heat OR up AND NOT tags:sky", &[2, 3]),
        (r#"{"tags": {"$size": 0}}"#, &[2]),
    ];
    assert_finds(&films(), "UTC", cases);
}

#[test]
fn a_field_is_found_with_spaces_in_any_case_and_by_its_last_key() {
    let cases: &[(&str, &[i64])] = &[
        ("IMDB Rating>8", &[1]),
        ("heat imdb rating >= 8", &[2]),
        (r#""IMDB Rating":8..8.2"#, &[2]),
        ("IMDB Rating:null", &[3]),
        ("length (min):>400", &[3]),
        (r#"city:"Los Angeles""#, &[2]),
    ];
    assert_finds(&films(), "UTC", cases);
}

#[test]
fn a_key_with_a_dot_is_typed_as_it_is() {
    let log = collection([json!({"http.status": 500}), json!({"http.status": 200})]);
    assert_finds(&log, "UTC", &[("http.status>=500", &[1]), ("status:200", &[2]), ("500", &[1])]);
}

#[test]
fn what_could_only_find_nothing_is_explained() {
    let cases = [
        ("Titel:Up", "did you mean `Title`?"),
        ("IMDB Ratng>8", "did you mean `IMDB Rating`?"),
        ("citty:Bern", "did you mean `city`?"),
        ("https://example.org", "put it in quotes"),
        ("IMDB Rating>good", "`IMDB Rating` holds numbers, and `good` is none"),
        ("IMDB Rating>-5m", "holds numbers"),
        ("IMDB Rating:8*", "write a range"),
        ("IMDB Rating>1,000", "one value"),
        ("IMDB Rating=>8", "the comparisons are"),
        ("zip>500", r#"write "500""#),
        ("Title>-5m", "holds no times"),
        ("Title:", "a value is missing"),
        (">5", "needs a field"),
        (r#"Title:"Up"#, "closing quote"),
        ("(zip:1 OR zip:2)", "no parentheses"),
        ("(up OR heat) zip:404", "no parentheses"),
        ("Title:up", r#"did you mean "Up"?"#),
        ("city:Los Angeles", r#"did you mean "Los Angeles"?"#),
        ("Titel:*", "did you mean `Title`?"),
        ("IMDB Rating:9..5", "as in 5..9"),
        ("--json", "one `-`"),
        ("up OR", "both sides"),
        ("{zip", "JSON"),
        (r#"{"zip": {"$gtt": 1}}"#, "did you mean `$gt`?"),
    ];
    assert_explains(&films(), &cases);
    let log = collection([json!({"ok": true, "micros": 1_700_000_000_000_000_i64})]);
    assert_explains(&log, &[("ok:yes", "true or false"), ("micros>-5m", "no times")]);
    let twins = collection([json!({"from": {"city": "a"}, "to": {"city": "b"}})]);
    assert_explains(&twins, &[("city:a", "could be `from.city` or `to.city`")]);
}

#[test]
fn a_rare_field_or_type_is_no_mistake_and_nor_is_any_in_an_empty_collection() {
    let doc = |at| if at == 500 { json!({"n": "many", "rare": 1}) } else { json!({"n": at}) };
    assert_finds(
        &collection((1..=1000).map(doc)),
        "UTC",
        &[("rare:1", &[500]), ("n:many", &[500])],
    );
    assert_finds(&collection([]), "UTC", &[("status>=500 at>-5m", &[])]);
}

#[test]
fn a_written_time_is_a_period_however_the_field_spells_times() {
    let seconds: [i64; 3] = [1_517_441_400, 1_517_495_430, 1_519_862_400];
    let plain = ["2018-01-31 23:30:00", "2018-02-01 14:30:30", "2018-03-01 00:00:00"];
    let offsets =
        ["2018-02-01T00:30:00+01:00", "2018-02-01T14:30:30Z", "2018-02-28T19:00:00-05:00"];
    let spellings = [
        seconds.map(|at| json!(at)),
        seconds.map(|at| json!(at * 1000)),
        seconds.map(|at| json!({"$date": at * 1000})),
        offsets.map(|at| json!(at)),
        plain.map(|at| json!(at)),
        plain.map(|at| json!(at.replace('-', "/"))),
    ];
    let cases: &[(&str, &[i64])] = &[
        ("at:2018-02", &[2]),
        ("at>2018-01-31", &[2, 3]),
        ("at<=2018-02-01", &[1, 2]),
        ("at>=2018-03-01", &[3]),
        ("at>2018-03-01T00:00", &[]),
        ("at:2018-02-01 14:30", &[2]),
        ("at>2018-02-01T15:30+01:00", &[2, 3]),
        ("at:2018-01..2018-02-01 14:00", &[1]),
        ("at<today", &[1, 2, 3]),
    ];
    for (at, times) in spellings.into_iter().enumerate() {
        let log = collection(times.map(|time| json!({"at": time})));
        assert_finds(&log, "UTC", cases);
        // The last two spellings have no offset, and are found as they are written.
        let expected: &[i64] = if at < 4 { &[1, 2] } else { &[2] };
        assert_finds(&log, "Europe/Berlin", &[("at:2018-02-01", expected)]);
    }
}

#[test]
fn a_relative_time_counts_from_the_present() {
    let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_secs();
    let log = collection([now - 7200, now - 60, now + 7200].map(|at| json!({"timestamp": at})));
    let cases: &[(&str, &[i64])] = &[
        ("timestamp>-1h", &[2, 3]),
        ("timestamp<now-1h", &[1]),
        ("timestamp:-1h", &[2]),
        ("timestamp:+1d", &[3]),
        ("timestamp>now", &[3]),
        ("timestamp>-2.5h", &[1, 2, 3]),
    ];
    assert_finds(&log, "UTC", cases);
    let at = |text| log.parse_filter(text, "UTC").unwrap();
    assert_eq!(at("timestamp>9:30"), at("timestamp>09:30"));
    let mistakes = [
        ("timestamp>5m", "write -5m for that long ago"),
        ("timestamp>-5min", "write -5m (or s, h, d, w)"),
        ("timestamp>2018-13-01", "is no time"),
    ];
    assert_explains(&log, &mistakes);
    let error = log.parse_filter("", "Mars/Base").unwrap_err();
    assert!(error.to_string().contains("no time zone `Mars/Base`"), "{error}");
}

#[test]
fn any_text_gives_a_filter_that_runs_or_an_error() {
    const PIECES: [&str; 24] = [
        "at",
        "n",
        "é",
        "漢",
        " ",
        "-",
        ":",
        ">",
        "<=",
        "!=",
        "~",
        "\"",
        "\\",
        ",",
        "..",
        "*",
        "OR",
        "2018-02-01",
        "14:30",
        "5m",
        "9999-12-31",
        "1e999",
        "now",
        "$",
    ];
    let log = collection([json!({"at": "2018-02-01T00:00:00Z", "n": 1, "é": "漢"})]);
    let mut random = fastrand::Rng::with_seed(18);
    let mut understood = 0;
    for _ in 0..5000 {
        let length = random.usize(1..8);
        let text: String = (0..length).map(|_| PIECES[random.usize(..PIECES.len())]).collect();
        if let Ok(filter) = log.parse_filter(&text, "UTC") {
            log.find(filter).count().unwrap_or_else(|error| panic!("{text}: {error}"));
            understood += 1;
        }
    }
    assert!((500..4500).contains(&understood), "{understood}");
}
