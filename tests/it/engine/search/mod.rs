//! `$search`, `$relevance` and text indexes.

mod property;
mod ranking;

use rilldb::{ErrorKind, Filter, Index, field};

use super::*;

/// The same documents without a text index, and with one that has packed them.
fn both_ways(docs: Value, fields: &str) -> [Collection; 2] {
    let indexed = holding(docs.clone());
    ok(indexed.create_index(Index::text(fields)));
    [holding(docs), indexed]
}

#[test]
fn words_match_from_their_start_whatever_their_case_accents_and_form() {
    let cases: [(&str, &[&str], &[&str]); 20] = [
        (
            "Printing in Zürich",
            &["prin zurich", "ZU\u{308}R", "in, PRINT!"],
            &["rint", "prin bern"],
        ),
        ("Zu\u{308}rich", &["zür", "zurich"], &["rich", "zurichs"]),
        ("Straße", &["STRASSE", "straß", "STRAẞE"], &["strase"]),
        ("ΟΔΌΣ ᾠδή", &["οδος", "οδοσ ωδη"], &["δος"]),
        ("İstanbul Iğdır", &["istanbul", "igdir", "ıstan"], &["stan"]),
        ("Łódź Søren Œuvre", &["lodz soren oeuvre"], &["odz"]),
        ("Ёлка в Москве", &["елка моск"], &["осква"]),
        ("Việt Nam Đà Nẵng", &["viet da nang"], &["iet"]),
        ("ＡＢＣ ﬁnal co\u{ad}operate", &["abc final cooper"], &["operate"]),
        ("don’t panic", &["don't", "don'", "don’t"], &["t"]),
        (
            "3.14 user_id e-mail ann@example.org",
            &["3.1 user_ mail example.o"],
            &["14", "id", "org"],
        ),
        ("東京都のタワー", &["京都", "タワ", "のタ 東", "ﾀﾜｰ"], &["都京", "東都"]),
        ("iPhone手机2024", &["iph 机 2024", "iphone手"], &["phone"]),
        ("パン", &["ハ\u{309a}ン"], &["ハン"]),
        ("ภาษาไทยง่าย", &["ไทย", "ง่า"], &["งาย"]),
        ("한국어 공부", &["한국", "하", "\u{1100}\u{1169}\u{11bc}"], &["국어"]),
        ("किताब", &["किता"], &["कुता", "ताब"]),
        ("مُحَمَّد שָׁלוֹם", &["محمد שלו"], &["حمد"]),
        ("«Él»—dijo", &["el dijo"], &["l"]),
        ("", &["", "  ", "?!", "\u{301}"], &["a"]),
    ];
    for (text, matching, others) in cases {
        for docs in both_ways(json!([{"_id": 1, "text": text}]), "text") {
            let count = |search: &str| docs.find(json!({"$search": search})).count().unwrap();
            matching.iter().for_each(|it| assert_eq!(count(it), 1, "{it:?} in {text:?}"));
            others.iter().for_each(|it| assert_eq!(count(it), 0, "{it:?} in {text:?}"));
        }
    }
}

#[test]
fn a_search_reads_all_strings_at_any_depth_or_those_of_its_fields() {
    let docs = json!([
        {"_id": 1, "title": "red", "body": "fox"},
        {"_id": 2, "tags": ["blue", ["red"]], "by": [{"name": "fox", "town": "red"}]},
        {"_id": "red", "fox": 7},
        {"_id": 4, "title": "owl", "notes": "red fox ".repeat(200)},
    ]);
    for docs in both_ways(docs, "title,by.name") {
        let found = |filter: Value| ids(docs.find(filter));
        let within = |text, fields: &[&str]| ids(docs.find(Filter::search_in(text, fields)));
        assert_eq!(found(json!({"$search": "red"})), json!([1, 2, "red", 4]));
        assert_eq!(found(json!({"$search": {"text": "fox red"}})), json!([1, 2, 4]));
        assert_eq!(found(json!({"$search": "7"})), json!([]));
        assert_eq!(found(json!({"$search": {"text": "red", "fields": ["title"]}})), json!([1]));
        assert_eq!(within("red fox", &["title", "body", "notes"]), json!([1, 4]));
        assert_eq!(within("red fox", &["by", "by.name"]), json!([2]));
        assert_eq!(within("red", &["by.name", "tags.0"]), json!([]));
        assert_eq!(within("red", &["tags.1"]), json!([2]));
        assert_eq!(within("", &["nothing"]), json!([1, 2, "red", 4]));

        assert_eq!(found(json!({"$or": [{"$search": "owl"}, {"$search": "blu"}]})), json!([2, 4]));
        assert_eq!(found(json!({"$and": [{"$search": "red"}, {"$search": "blu"}]})), json!([2]));
        assert_eq!(found(json!({"$search": "red", "$not": {"$search": "fox"}})), json!(["red"]));
        assert_eq!(found(json!({"tags": {"$elemMatch": {"$search": "blu"}}})), json!([2]));

        assert_eq!(ok(docs.remove_many(Filter::search("fox"))).modified(), 3);
        assert_eq!(found(json!({"$search": "red"})), json!(["red"]));
    }
}

#[test]
fn a_mistake_in_a_search_or_its_index_is_explained() {
    let docs = holding(json!([{"_id": 1, "title": "a"}]));
    let many: Vec<_> = (0..300).map(|n| format!("w{n}")).collect();
    let branches: Vec<_> = many.iter().map(|word| json!({"$search": word})).collect();
    for (filter, says) in [
        (json!({"$search": 7}), "needs a string"),
        (json!({"$search": {"fields": ["title"]}}), "needs a string"),
        (json!({"$search": {"text": "a", "field": ["title"]}}), "did you mean `fields`"),
        (json!({"$search": {"text": "a", "fields": "title"}}), "a list of names"),
        (json!({"$search": {"text": "a", "fields": []}}), "leave them out"),
        (json!({"$search": {"text": "a", "fields": ["a."]}}), "name is missing"),
        (json!({"title": {"$search": "a"}}), "top of a filter"),
        (json!({"$serch": "a"}), "did you mean `$search`"),
        (json!({"$text": {"$search": "a"}}), r#"{"$search""#),
        (json!({"$search": many.join(" ")}), "256 words"),
        (json!({"$or": branches}), "256 words"),
        (json!({"$search": "a".repeat(40_000)}), "32 KiB"),
    ] {
        assert_says(docs.find(filter).all().unwrap_err(), &[says]);
    }
    let unranked = docs.find(json!({})).sort("-$relevance");
    assert_says(unranked.all().unwrap_err(), &["needs a `$search`"]);
    for (index, says) in [
        (Index::text(""), "at least one field"),
        (Index::text("-title"), "no order"),
        (Index::text("tags.0"), "a number in a path"),
        (Index::text("title").unique(), "`text(title)` cannot take `unique`"),
    ] {
        assert_says(refused(docs.create_index(index)), &[says]);
    }
}

#[test]
fn a_text_index_is_listed_used_and_dropped_beside_a_plain_one() {
    let docs = holding((0..200).map(|n| json!({"_id": n, "title": format!("w{n}")})).collect());
    ok(docs.create_index("title"));
    ok(docs.create_index(Index::text("title")));
    let listed: Vec<_> = docs.indexes().iter().map(|it| (it.keys(), it.is_text())).collect();
    assert_eq!(listed, [("title".to_owned(), false), ("title".to_owned(), true)]);

    let plan = docs.find(Filter::search("w19")).explain().unwrap();
    assert_eq!((plan.indexes(), plan.candidates()), (&["text(title)".to_owned()][..], 11));
    let narrow = docs.find(Filter::search("w").and(field("title").eq("w7")));
    assert_eq!(narrow.explain().unwrap().indexes(), ["title"]);

    let mut page = watch(docs.find(Filter::search("w1")).sort("-_id").limit(2));
    ok(docs.drop_index(Index::text("title")));
    assert_eq!(refused(docs.drop_index(Index::text("title"))).kind(), ErrorKind::NotFound);
    ok(docs.remove_many(json!({"_id": {"$gt": 101}})));
    page.try_recv().unwrap();
    assert_eq!(page.rows().iter().map(Document::id).collect::<Vec<_>>(), [101.into(), 100.into()]);
}

#[test]
fn a_text_index_follows_edits_to_the_file_and_is_not_written_into_it() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("notes.db");
    let lines = |last: &str| {
        let first = (0..400).map(|n| format!("{}\n", json!({"_id": n, "title": "old"})));
        first.collect::<String>() + &format!("{}\n", json!({"_id": "last", "title": last}))
    };
    std::fs::write(&path, lines("Genève")).unwrap();
    let db = ok(Database::open(&path));
    let notes = db.collection("notes");
    ok(notes.create_index(Index::text("title")));
    ok(db.save());
    assert_eq!(std::fs::read_to_string(&path).unwrap(), lines("Genève"));

    std::fs::write(&path, lines("Zürich")).unwrap();
    ok(db.reload());
    assert_eq!(ids(notes.find(Filter::search("zur"))), json!(["last"]));
    assert_eq!(ids(notes.find(Filter::search("gen"))), json!([]));
}

#[test]
fn an_index_of_several_megabytes_stays_right_as_most_of_it_is_replaced() {
    let doc =
        |n: usize, word: &str| json!({"_id": n, "text": format!("{word} n{n} {:-<3000}", "")});
    let docs = holding((0..900).map(|n| doc(n, "old")).collect());
    // More strings than a segment can number.
    ok(docs.insert(json!({"_id": "wide", "text": vec!["wide"; 70_000]})));
    ok(docs.create_index(Index::text("text")));
    let count = |text: &str| docs.find(Filter::search(text)).count().unwrap();
    for n in (0..900).filter(|n| n % 4 != 0) {
        ok(docs.save(doc(n, "new")));
    }
    assert_eq!([count("old"), count("new"), count("wide"), count("")], [225, 675, 1, 901]);
    assert_eq!(ids(docs.find(Filter::search("n89 old"))), json!([892, 896]));
    let unread = docs.find(Filter::search("absent")).explain().unwrap().candidates();
    assert!(unread < 20, "{unread} rows are not indexed");
}

#[test]
fn hidden_fields_neither_match_nor_rank() {
    for index in [None, Some("name"), Some("name,secret"), Some("$**")] {
        let (_, users) = modelled(Model::new().hidden("secret"));
        ok(users.insert_many([
            json!({"_id": 1, "name": "ann", "secret": "tiger"}),
            json!({"_id": 2, "name": "ann", "secret": {"hint": ["ann ann", "hush"]}}),
        ]));
        index.into_iter().for_each(|fields| ok(users.create_index(Index::text(fields))));
        let ways = |text: &str| {
            [
                users.find(Filter::search(text)),
                users.find(Filter::search(text).and(Filter::matching(|_| true))),
                users.find(Filter::search(text).or(field("name").eq("nobody"))),
                users.find(Filter::all()).filter(Filter::search(text)),
                users.find(Filter::all()).filter(Filter::search_in(text, ["name", "secret"])),
            ]
        };
        for cursor in ways("hush") {
            assert_eq!(ids(cursor), json!([]));
        }
        for cursor in ways("ann") {
            let ranked = cursor.sort("-$relevance");
            let expected = [json!({"_id": 1, "name": "ann"}), json!({"_id": 2, "name": "ann"})];
            assert_eq!(ranked.all().unwrap(), expected);
            assert_eq!(watch(ranked).rows(), expected);
        }
        assert_eq!(ok(users.remove_many(Filter::search("hush"))).matched(), 0);
        let probe = users.find(Filter::search_in("hush", ["secret.hint"]));
        assert_says(probe.all().unwrap_err(), &["hidden"]);

        let revealed = users.with_hidden().find(Filter::search("ann")).sort("-$relevance");
        assert_eq!(ids(revealed), json!([2, 1]));
        let plan = users.find(Filter::search("ann")).explain().unwrap();
        assert_eq!(plan.indexes().len(), usize::from(index.is_some()));
    }
}
