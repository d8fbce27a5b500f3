//! Import and export.

use rilldb::{
    Database, Document, ErrorKind, Export, Format, Import, ImportMode, Result, Value, block_on,
    json,
};

fn all(db: &Database, name: &str) -> Value {
    db.collection(name).find(json!({})).all().unwrap().iter().map(Document::to_value).collect()
}

/// The database that the text makes, and the warnings.
fn import(how: Import, name: &str, text: impl AsRef<[u8]>) -> Result<(Database, String)> {
    let (db, imported) = (Database::memory(), how.read(name, text.as_ref())?);
    block_on(imported.store(&db, ImportMode::Add))?;
    Ok((db, imported.warnings().iter().map(|warning| format!("{warning}\n")).collect()))
}

#[track_caller]
fn whole(name: &str, text: impl AsRef<[u8]>) -> Value {
    import(Import::new(), name, text).unwrap().0.at("").get().unwrap().unwrap()
}

#[track_caller]
fn assert_refused(name: &str, text: impl AsRef<[u8]>, says: &[&str]) {
    let error = import(Import::new(), name, text).unwrap_err().to_string();
    assert!(says.iter().all(|part| error.contains(part)), "not {says:?}: {error}");
}

fn written(export: &Export, format: Format) -> String {
    let mut text = Vec::new();
    export.write(format, &mut text).unwrap();
    String::from_utf8(text).unwrap()
}

fn rows(docs: &Value) -> Export {
    Export::rows("t", serde_json::from_value(docs.clone()).unwrap())
}

#[test]
fn every_form_of_json_gives_the_same_documents() {
    for text in [
        r#"[{"id": 1}, /* two */ {"id": 2, "a": []},]"#,
        "\u{feff}{\"id\": 1}\r\n\r\n{\"id\": 2, \"a\": []}",
        r#"{"t": [{"id": 1}, {"id": 2, "a": []}]}"#,
        r#"{"1": {"id": 1}, "2": {"id": 2, "a": []}}"#,
        r#"{"t": {"__stats": {"total": 2}, "default": [{"id": 1}], "b": [{"id": 2, "a": []}]}}"#,
        r#"{"name": "t", "nextID": 3, "items": [{"id": 1}, {"id": 2, "a": []}]}"#,
        r#"{"tables": [{"name": "t", "fields": ["id"], "entries": [{"id": 1}, {"id": 2, "a": []}]}]}"#,
        r#"{"filename": "x", "collections": [{"name": "t", "data": [{"id": 1}, {"id": 2, "a": []}]}]}"#,
    ] {
        assert_eq!(whole("t.json", text), json!({"t": [{"id": 1}, {"id": 2, "a": []}]}), "{text}");
    }
}

#[test]
fn ordinary_data_is_not_taken_for_an_envelope() {
    let tables = json!({"tables": [{"id": 1, "name": "Window", "entries": []}]});
    assert_eq!(whole("t.json", tables.to_string()), tables);
    let order = json!({"id": 1, "lines": [{"n": 2}]});
    assert_eq!(whole("t.json", order.to_string()), json!({"t": [order]}));
    let wrong = Import::new().format(Format::LokiJs).read("t.json", &b"[]"[..]).unwrap_err();
    assert!(wrong.to_string().contains("LokiJS"));
}

#[test]
fn a_nedb_log_is_replayed() {
    let log = r#"{"_id": "a", "n": 1}
        {"_id": "b"}
        {"$$indexCreated": {"fieldName": "n"}}
        {"_id": "a", "n": 2}
        {"$$deleted": true, "_id": "b"}"#;
    let (db, warnings) = import(Import::new(), "t.db", log).unwrap();
    assert_eq!(all(&db, "t"), json!([{"_id": "a", "n": 2}]));
    assert!(warnings.starts_with("t.db:4:"), "{warnings}");
}

#[test]
fn bad_json_is_refused_with_its_place() {
    assert_refused("t.jsonl", "{}\r\n{\"é\": nope}", &["t.jsonl:2:7", "nope"]);
    assert_refused("t.jsonl", "{}\n7\n", &["t.jsonl:2:", "a number"]);
    assert_refused("t.json", r#"{"a": [{}, 7]}"#, &["item 2 of `a` is a number"]);
    assert_refused("t.json", " \n", &["nothing"]);
    assert_refused("t.json", "[".repeat(100_000), &["nested"]);
}

#[test]
fn an_import_is_one_commit_or_none() {
    let db = Database::memory();
    let store =
        |text: &str, mode| block_on(Import::new().read("t", text.as_bytes())?.store(&db, mode));
    store(r#"{"a": [{"id": 1}], "b": [{"id": 1, "old": true}], "v": 1}"#, ImportMode::Add).unwrap();
    assert_eq!(db.seq(), 1);

    let more = r#"{"a": [{"id": 2}], "b": [{"id": 1}]}"#;
    assert_eq!(store(more, ImportMode::Add).unwrap_err().kind(), ErrorKind::Duplicate);
    assert!(store(r#"{"a": [{"id": 2}], "v": 2}"#, ImportMode::Add).is_err());
    assert_eq!(db.seq(), 1);

    store(more, ImportMode::Upsert).unwrap();
    assert_eq!((all(&db, "a"), all(&db, "b")), (json!([{"id": 1}, {"id": 2}]), json!([{"id": 1}])));
    store(more, ImportMode::Replace).unwrap();
    assert_eq!(all(&db, "a"), json!([{"id": 2}]));
}

#[test]
fn rows_without_ids_keep_their_places_and_take_nobody_s_id() {
    let stored =
        whole("t.json", r#"[{"n": 1}, {"n": 2}, {"id": 1}, {"n": 3}, {"id": 2}, {"n": 4}]"#);
    let expected = json!([{"id": 3, "n": 1}, {"id": 4, "n": 2}, {"id": 1}, {"id": 5, "n": 3}, {"id": 2}, {"id": 6, "n": 4}]);
    assert_eq!(stored["t"], expected);
}

#[cfg(feature = "yaml")]
#[test]
fn a_yaml_stream_has_a_document_between_each_pair_of_dashes() {
    let stream = "# Two.\n---\nid: 1\nzip: 007\n---\nid: 2\nland: no\n---\n";
    assert_eq!(
        whole("t.yaml", stream)["t"],
        json!([{"id": 1, "zip": "007"}, {"id": 2, "land": "no"}])
    );
    assert_refused("t.yaml", "id: 1\n---\nid: 2\na: b: c\n", &["t.yaml:4:"]);
    assert_refused("t.yaml", "id: 1\n---\nid: 1\n", &["t.yaml:2:"]);
}

#[test]
fn a_named_collection_is_picked_out_of_several() {
    let text = r#"{"a": [{"id": 1}], "b": [{"id": 2}]}"#;
    let (db, _) = import(Import::new().collection("b"), "t.json", text).unwrap();
    assert_eq!((db.collections().unwrap(), all(&db, "b")), (vec!["b".into()], json!([{"id": 2}])));
    let error = import(Import::new().collection("c"), "t.json", text).unwrap_err();
    assert!(error.to_string().contains("`a`, `b`"));
}

#[test]
fn what_is_exported_is_imported_again() {
    let docs = json!([
        {"id": 1, "text": "no", "nested": {"list": [1.5, null, "007"]}},
        {"id": 2, "text": "a: b\n\"c\", é", "big": u64::MAX}
    ]);
    let mut formats =
        vec![Format::Json, Format::JsonLines, Format::Sencillo, Format::PocketDb, Format::DbJson];
    formats.extend(cfg!(feature = "csv").then_some(Format::Csv));
    formats.extend(cfg!(feature = "yaml").then_some(Format::Yaml));
    for format in formats {
        assert_eq!(whole("t", written(&rows(&docs), format)), json!({"t": docs}), "{format:?}");
    }
    let loki = whole("t", written(&rows(&docs), Format::LokiJs));
    assert_eq!((&loki["t"][1]["$loki"], &loki["t"][1]["text"]), (&json!(2), &docs[1]["text"]));
}

#[test]
fn a_whole_database_needs_a_format_with_room_for_it() {
    let contents = json!({"a": [{"id": 1}], "b": [], "settings": {"theme": "dark"}});
    let (db, _) = import(Import::new(), "t.json", contents.to_string()).unwrap();
    let export = block_on(Export::database(&db)).unwrap();
    assert_eq!(whole("t.json", written(&export, Format::Json)), contents);
    let error = export.write(Format::JsonLines, Vec::new()).unwrap_err();
    assert!(error.to_string().contains("`a`, `b`"));
}

#[cfg(feature = "csv")]
mod csv {
    use super::*;

    fn utf16(text: &str) -> Vec<u8> {
        format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect()
    }

    /// What the cells of one column become, and the warnings.
    #[track_caller]
    fn column(how: Import, cells: &[&str]) -> (Value, String) {
        let lines = cells.iter().enumerate().map(|(id, cell)| format!("{id};{cell}\n"));
        let (db, warnings) =
            import(how, "t.csv", format!("id;v\n{}", lines.collect::<String>())).unwrap();
        (all(&db, "t").as_array().unwrap().iter().map(|doc| doc["v"].clone()).collect(), warnings)
    }

    #[test]
    fn every_way_to_save_a_table_gives_the_same_documents() {
        let expected = json!({"t": [
            {"id": 1, "name": "Zoë, Jr", "zip": "007", "price": 1234.5, "ok": true},
            {"id": 2, "zip": "120", "price": -2, "ok": false}
        ]});
        let plain = "id,name,zip,price,ok\n1,\"Zoë, Jr\",007,1234.5,true\n2,,120,-2,false\n";
        let german = "id;name;zip;price;ok\n1;Zoë, Jr;007;1.234,50;TRUE\n2;;120;−2;FALSE";
        let forms: [Vec<u8>; 11] = [
            plain.into(),
            format!("\u{feff}{plain}").replace('\n', "\r\n").into(),
            plain.replace('\n', "\r").into(),
            plain.replace('\n', ",\n,,,,,\n  \n").into(),
            plain.replace("1,\"", "1, \"").replace(",price,", " , price , ").into(),
            plain.replace("1234.5", "\"1,234.5\"").into(),
            plain.chars().map(|character| character as u8).collect(),
            german.into(),
            format!("sep=;\n{german}").into(),
            format!("Prices, 2024;;;;\nMade by;Ann\n\n{german}").into(),
            utf16(&german.replace(';', "\t")),
        ];
        for form in forms {
            assert_eq!(whole("t.csv", &form), expected, "{}", String::from_utf8_lossy(&form));
        }
    }

    #[test]
    fn what_only_looks_like_a_number_stays_text() {
        for odd in ["007", "+4930123", "123456789012345678901234567890", "-89000000000000000722"] {
            assert_eq!(column(Import::new(), &["12", odd]), (json!(["12", odd]), String::new()));
        }
        for odd in ["2310009E13", "1e999", "NaN", "192.168.100.200", "030 123 456", "31.01.2024"] {
            let (values, warnings) = column(Import::new(), &["1,5", odd]);
            assert_eq!(values, json!([1.5, odd]));
            assert!(warnings.starts_with("t.csv:3:") && warnings.contains(odd), "{warnings}");
        }
        assert_eq!(
            column(Import::new(), &["Alien", "1917", "Up"]).0,
            json!(["Alien", "1917", "Up"])
        );
        assert_eq!(column(Import::new().text_column("v"), &["1.234"]).0, json!(["1.234"]));
    }

    #[test]
    fn digits_that_stay_text_are_not_blamed_on_a_unit() {
        let code = "-89000000000000000722";
        assert_eq!(column(Import::new(), &[code]), (json!([code]), String::new()));
        for cell in ["-007", "89,000,000,000,000,000,722"] {
            let (values, warnings) = column(Import::new(), &[cell]);
            assert_eq!(values, json!([cell]));
            assert!(warnings.contains("would not keep these digits"), "{warnings}");
        }
    }

    #[test]
    fn amounts_and_dates_that_stay_text_are_pointed_out() {
        for cells in [["$12.50", "$-3.25"], ["3 kg", "1,5 kg"], ["01/02/2024", "1 Feb 2024"]] {
            let (values, warnings) = column(Import::new(), &cells);
            assert_eq!(values, json!(cells));
            assert!(warnings.starts_with("t.csv:2:") && warnings.contains(cells[0]), "{warnings}");
        }
    }

    #[test]
    fn a_number_that_reads_two_ways_is_settled_by_its_neighbours_or_the_caller() {
        assert_eq!(column(Import::new(), &["1.234", "2,5"]).0, json!([1234, 2.5]));
        assert_eq!(column(Import::new(), &["1.234", "2.5"]).0, json!([1.234, 2.5]));
        assert_eq!(column(Import::new().decimal(','), &["1,234"]).0, json!([1.234]));
        assert_eq!(whole("t.csv", "id,v\n1,1.234")["t"][0]["v"], 1.234);
        assert_refused("t.csv", "id;v\r\n\r\n1;1.234", &["t.csv:3:", "`1.234`", "Import::decimal"]);
        assert_refused("t.csv", "id,v\n1,\"1,234\"", &["t.csv:2:", "`1,234`"]);
        assert_refused("t.csv", "id;v\n1;1.5\n2;2,5", &["t.csv:3:", "line 2"]);
    }

    #[test]
    fn a_table_that_cannot_be_read_for_sure_is_refused_with_its_line() {
        assert_refused(
            "t.csv",
            "a,b\n\"two\nlines\",2\n3,\"open\n5,6\n",
            &["t.csv:4:", "not closed"],
        );
        assert_refused("t.csv", "a,b\n1,2\n3,4\nLee,Ann,5\n", &["t.csv:4:", "beyond"]);
        assert_refused("t.csv", "a,b,a\n1,2,3\n", &["two columns", "`a`"]);
        assert_refused("t.csv", "a,,c\n1,2,3\n", &["column 2"]);
        assert_refused("t.csv", "1,Ann\n2,Bob\n", &["Import::header_line"]);
        assert_refused("t.csv", "price\n1,5\n2,5\n", &["t.csv:2:"]);
        assert_refused("t.csv", "a,b;c\nd,e;f\n", &["Import::delimiter"]);
        assert_refused("t.csv", b"PK\x03\x04\x14\0", &["workbook"]);
    }

    #[test]
    fn the_header_may_be_given_or_absent() {
        let (db, _) = import(Import::new().header_line(0), "t.csv", "1,Ann").unwrap();
        assert_eq!(all(&db, "t")[0]["column2"], "Ann");
        let (db, _) = import(Import::new().header_line(2), "t.csv", "x,y\nid,n\n1,2").unwrap();
        assert_eq!(all(&db, "t"), json!([{"id": 1, "n": 2}]));
    }

    #[test]
    fn a_code_page_that_is_not_western_must_be_named() {
        let russian = b"id,name\n1,\xc0\xed\xed\xe0\n";
        assert_refused("t.csv", russian, &["t.csv:2:3", "Import::encoding"]);
        let (db, _) = import(Import::new().encoding("windows-1251"), "t.csv", russian).unwrap();
        assert_eq!(all(&db, "t")[0]["name"], "Анна");
        assert_refused("t.csv", b"name\nZo\xc3\xab\nJos\xe9\n", &["t.csv:3:4", "UTF-8"]);
    }

    #[test]
    fn exported_text_cannot_be_a_formula_and_comes_back_unchanged() {
        let docs = json!([{"=a": "=1+1", "b": "@x", "c": "'-y", "d": "z;+1", "e": -3, "id": 1}]);
        let text = written(&rows(&docs), Format::Csv);
        assert_eq!(text, "'=a,b,c,d,e,id\r\n'=1+1,'@x,''-y,z;'+1,-3,1\r\n");
        assert_eq!(whole("t.csv", text)["t"], docs);
    }

    #[test]
    fn export_can_suit_a_european_excel() {
        let export =
            rows(&json!([{"a": 1.5, "b": null}])).delimiter(';').decimal(',').byte_order_mark(true);
        assert_eq!(written(&export, Format::Csv), "\u{feff}a;b\r\n1,5;\r\n");
    }

    #[test]
    fn random_text_survives_a_round_trip_and_random_files_never_panic() {
        let mut random = fastrand::Rng::with_seed(8);
        let alphabet: Vec<char> = "a1 ,;\t\"'=-.\n\ré\u{feff}".chars().collect();
        for _ in 0..60 {
            let mut text = |length| {
                (0..length).map(|_| alphabet[random.usize(..alphabet.len())]).collect::<String>()
            };
            let docs: Value =
                (0..8).map(|id| json!({"id": id, "v": format!("'{}x", text(6))})).collect();
            assert_eq!(whole("t.csv", written(&rows(&docs), Format::Csv))["t"], docs);
            if let Err(error) = Import::new().read("t.csv", text(20).as_bytes()) {
                assert!(error.to_string().starts_with("t.csv"), "{error}");
            }
        }
    }
}

#[test]
fn integers_of_any_size_survive_export_and_import() {
    let mut formats = vec![("t.json", Format::Json), ("t.jsonl", Format::JsonLines)];
    if cfg!(feature = "yaml") {
        formats.push(("t.yaml", Format::Yaml));
    }
    for length in [20, 30, 39, 40, 400] {
        let n = "9".repeat(length);
        let text = format!(r#"{{"id":{n},"a":[-{n},"{n}",{n}],"{n}":"x {n}"}}"#);
        let export = Export::rows("t", vec![text.parse().unwrap()]);
        for (name, format) in &formats {
            let file = written(&export, *format);
            assert!(file.contains(&format!("-{n}")) && !file.contains('$'), "{file}");
            let (db, warnings) = import(Import::new(), name, &file).unwrap();
            let stored = db.collection("t").find(json!({})).first().unwrap().unwrap();
            assert_eq!(stored.to_string(), text, "{file}");
            assert_eq!(warnings, "");
        }
        #[cfg(feature = "csv")]
        {
            let (db, _) = import(Import::new(), "t.csv", written(&export, Format::Csv)).unwrap();
            let stored = db.collection("t").find(json!({})).first().unwrap().unwrap();
            // A cell does not say whether it is a number, and so many digits count as a code.
            assert_eq!(stored.to_string(), text.replacen(&n, &format!("\"{n}\""), 1));
        }
    }
}

#[cfg(feature = "yaml")]
#[test]
fn a_long_integer_in_yaml_is_one_wherever_it_is_plain() {
    let n = "1234567890".repeat(5);
    let yaml = format!(
        "# é {n}\n- é: &x +{n}\n  b: [*x, '{n}', !!str {n}, !!int {n}, 0{n}]\n  {n}: {n} m\n"
    );
    let (db, _) = import(Import::new(), "t.yaml", yaml).unwrap();
    let stored = db.collection("t").find(json!({})).project(json!({"_id": 0})).first().unwrap();
    let expected = format!(r#"{{"é":{n},"b":[{n},"{n}","{n}",{n},"0{n}"],"{n}":"{n} m"}}"#);
    assert_eq!(stored.unwrap().to_string(), expected);
}

#[cfg(feature = "yaml")]
#[test]
fn many_rows_may_share_a_yaml_anchor_but_aliases_may_not_multiply() {
    for (row, count) in [("- {owner: *ann}\n", 120), ("- {<<: *ann}\n", 10_001)] {
        let yaml = "- &ann {name: Ann}\n".to_owned() + &row.repeat(count);
        let (db, _) = import(Import::new(), "t.yaml", yaml).unwrap();
        let named = json!({"$anywhere": {"name": "Ann"}});
        assert_eq!(db.collection("t").find(named).count().unwrap(), count + 1);
    }
    let level = |n: usize| format!("a{n}: &a{n} [{}]\n", format!("*a{},", n - 1).repeat(9));
    let yaml = "a0: &a0 [x]\n".to_owned() + &(1..12).map(level).collect::<String>();
    assert_refused("t.yaml", yaml, &["t.yaml"]);
}
