//! Other people's files, which `.ci/run` points these tests to.

use super::reading::utf16;
use super::*;

fn json_files(variable: &str) -> Vec<PathBuf> {
    let folder = std::env::var(variable).unwrap_or_else(|_| panic!("set {variable} to the folder"));
    let paths = std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let paths: Vec<_> = paths
        .filter(|path| path.extension().is_some_and(|extension| extension == "json"))
        .collect();
    assert!(!paths.is_empty());
    paths
}

/// `1.0` equals `1`, as it does not for a `Value`.
fn same(a: &Value, b: &Value) -> bool {
    Document::try_from(json!({"v": a})).unwrap() == json!({"v": b})
}

#[test]
#[ignore = "needs RILLDB_JSON_FILES, the y_ files of JSONTestSuite"]
fn every_valid_json_text_is_read_right_and_survives_a_save() {
    for path in json_files("RILLDB_JSON_FILES") {
        let text = std::fs::read_to_string(&path).unwrap();
        let expected: Value = serde_json::from_str(&text).unwrap();
        let whole: Value =
            Scratch::new("db.json", &text).open_still().at("").get().unwrap().unwrap();
        assert!(same(&whole, &expected), "{path:?}");

        let file = Scratch::new("db.json", format!("[{{\"v\": {text}, \"n\": 0}}]"));
        let db = file.open_still();
        set(&db, "db", json!({}), json!({"n": 1}));
        assert!(same(&rows(&file.copy().open_still(), "db")[0]["v"], &expected), "{path:?}");
        block_on(db.close()).unwrap();
        assert_eq!(file.text(), format!("[{{\"v\": {text}, \"n\": 1}}]"));
    }
}

#[test]
#[ignore = "needs RILLDB_JSON_FILES, the y_ files of JSONTestSuite"]
fn every_valid_json_text_reads_alike_however_it_is_saved() {
    let texts = json_files("RILLDB_JSON_FILES").into_iter().map(std::fs::read_to_string);
    // A line end can only be white space here, since a string cannot hold one.
    let lines: Vec<_> = texts
        .map(|text| format!("{{\"v\": {}}}", text.unwrap().replace(['\r', '\n'], " ")))
        .collect();
    let expected: Value = serde_json::from_str(&format!("[{}]", lines.join(","))).unwrap();
    for end in ["\n", "\r\n", "\r"] {
        let array = format!("// note{end}[{end}\t{},{end}]", lines.join(&format!(",{end}\t")));
        for (name, text) in [("t.json", array), ("t.jsonl", lines.join(end) + end + end)] {
            let marked = format!("\u{feff}{text}");
            let wide = [false, true].map(|big| [utf16(&text, big), utf16(&marked, big)]);
            for bytes in [text.into_bytes(), marked.into_bytes()].iter().chain(wide.as_flattened())
            {
                let found = rows(&Scratch::new(name, bytes).open_still(), "t");
                assert!(same(&found, &expected), "{name}, {end:?}, {:?}", &bytes[..4]);
            }
        }
    }
}

#[test]
#[ignore = "needs RILLDB_DATA_SETS, the data folder of the npm package vega-datasets"]
fn real_data_sets_read_right_and_survive_an_insert() {
    for path in json_files("RILLDB_DATA_SETS") {
        let text = std::fs::read_to_string(&path).unwrap();
        let mut expected: Value = serde_json::from_str(&text).unwrap();
        let file = Scratch::new("data.json", &text);
        let db = file.open_still();
        assert!(same(&db.at("").get().unwrap().unwrap(), &expected), "{path:?}");

        let name = db.collections().unwrap().first().cloned().unwrap_or("added".to_owned());
        let id = block_on(db.collection(&name).insert(json!({"added": true}))).unwrap();
        let added = db.collection(&name).get(id.clone()).unwrap().unwrap().to_value();
        block_on(db.close()).unwrap();
        let rows = if expected.is_array() {
            &mut expected
        } else if name.starts_with('/') {
            expected.pointer_mut(&name).unwrap()
        } else {
            expected.as_object_mut().unwrap().entry(name).or_insert(json!([]))
        };
        match rows.as_array_mut() {
            Some(list) => list.push(added),
            None => rows[id.as_str().unwrap()] = json!({"added": true}),
        }
        assert_eq!(file.json(), expected, "{path:?}");
        let (saved, head) = (
            file.text(),
            text.bytes().zip(file.text().bytes()).take_while(|(a, b)| a == b).count(),
        );
        assert!(saved.ends_with(&text[head..]), "{path:?}: more than one place changed");
    }
}

#[test]
#[ignore = "needs node, and RILLDB_NEDB, the folder of the npm package @seald-io/nedb"]
fn the_real_nedb_and_we_read_each_others_writes() {
    let file = Scratch::missing("things.db");
    let nedb = |script: &str| -> Value {
        let program = format!(
            "const db = new (require(process.env.RILLDB_NEDB))({{filename: process.argv[1], corruptAlertThreshold: 0}});
             db.loadDatabaseAsync().then(async () => {{ {script} }}).then(result => console.log(JSON.stringify(result ?? null)));"
        );
        let output = std::process::Command::new("node")
            .args(["-e", &program])
            .arg(&file.path)
            .output()
            .unwrap();
        serde_json::from_slice(&output.stdout)
            .unwrap_or_else(|_| panic!("{}", String::from_utf8_lossy(&output.stderr)))
    };
    nedb(
        "await db.ensureIndexAsync({fieldName: 'n', unique: true});
         await db.insertAsync([1, 2, 3].map(n => ({_id: `k${n}`, n, at: new Date(n * 1000)})));
         await db.updateAsync({n: 1}, {$set: {n: 10}});
         await db.removeAsync({n: 2});",
    );
    let db = file.open_still();
    let things = db.collection("things");
    assert_eq!(
        things.find(json!({"at": {"$gt": {"$date": "1970-01-01T00:00:02Z"}}})).all().unwrap(),
        [json!({"_id": "k3", "n": 3, "at": {"$$date": 3000}})]
    );
    assert!(block_on(things.insert(json!({"n": 10}))).is_err());
    set(&db, "things", json!({"n": 10}), json!({"n": 1}));
    block_on(things.remove_one(json!({"n": 3}))).unwrap();
    block_on(things.insert(json!({"_id": "k2", "n": 4, "at": {"$$date": 4000}}))).unwrap();
    block_on(things.create_index("at")).unwrap();
    block_on(db.close()).unwrap();
    let found = nedb(
        "return [(await db.findAsync({}).sort({n: 1})).map(doc => [doc._id, doc.n, doc.at.getTime()]), Object.keys(db.indexes).sort()];",
    );
    assert_eq!(found, json!([[["k1", 1, 1000], ["k2", 4, 4000]], ["_id", "at", "n"]]));
}
