//! Documents that follow one another: spread over lines, or only one so far.

use super::*;

fn pretty(id: usize) -> String {
    format!("{{\n\t\"_id\": {id},\n\t\"parts\": [\n\t\t{{\n\t\t\t\"n\": 1\n\t\t}}\n\t]\n}}\n")
}

#[test]
fn a_pretty_export_keeps_its_style_through_every_write() {
    for newline in ["\n", "\r\n"] {
        let text = |ids: &[usize]| {
            String::from_iter(ids.iter().map(|id| pretty(*id))).replace('\n', newline)
        };
        let file = Scratch::new("t.json", text(&[1, 2]));
        let db = file.open_still();
        insert(&db, "t", json!({"_id": 3, "parts": [{"n": 1}]}));
        block_on(db.save()).unwrap();
        assert_eq!(file.text(), text(&[1, 2, 3]));

        block_on(db.collection("t").remove_many(json!({"_id": {"$ne": 2}}))).unwrap();
        set(&db, "t", json!({"_id": 2}), json!({"parts.0.n": 5}));
        block_on(db.close()).unwrap();
        assert_eq!(file.text(), text(&[2]).replace("\"n\": 1", "\"n\": 5"));
        let alone = Scratch::new("t.json", file.text()).open_still();
        assert_eq!(rows(&alone, "t"), json!([{"_id": 2, "parts": [{"n": 5}]}]));
    }
}

#[test]
fn documents_as_jq_prints_them_open_in_a_folder_too() {
    let file = Scratch::new("t.json", "{\n  \"n\": 1\n}\n{\n  \"n\": 2\n}\n");
    for path in [&*file.path, file.folder.path()] {
        assert_eq!(rows(&block_on(still().open(path)).unwrap(), "t"), json!([{"n": 1}, {"n": 2}]));
    }
}

#[test]
fn a_faulty_spread_document_is_left_out_as_a_whole() {
    let mut documents = Vec::from_iter((0..20).map(pretty));
    documents[1] = documents[1].replace("\"_id\": 1,", "\"_id\": 1");
    let file = Scratch::missing("t.json");
    file.write_settled(documents.concat());
    let db = file.open_still();
    let lines =
        drain(&mut db.notices()).into_iter().map(|notice| notice.location().unwrap().line());
    assert_eq!(Vec::from_iter(lines), [11]);
    assert_eq!(db.collection("t").find(json!({})).count().unwrap(), 19);

    block_on(db.compact()).unwrap();
    let faulty = documents.remove(1);
    assert_eq!(file.text(), documents.concat());
    assert_eq!(displaced(&db), json!([["corrupt", {"text": faulty.trim_end()}]]));
}

#[test]
fn a_database_with_something_pasted_after_it_stays_a_mistake() {
    let database = "{\n \"t\": [{\"id\": 1}]\n}\n";
    assert!(refusal("db.json", &database.repeat(2)).contains("db.json:4:1"));
    assert!(refusal("db.json", "{\n \"t\": [{}],\n \"v\": 1\n}\n{").contains("db.json:5:1"));
}

#[test]
fn a_log_of_one_line_has_one_row() {
    let file = Scratch::new("app.log", "{\"level\": \"INFO\", \"tags\": []}\n");
    insert(&file.open_still(), "app", json!({"level": "WARN"}));
    assert_eq!(file.text(), "{\"level\": \"INFO\", \"tags\": []}\n{\"level\": \"WARN\"}\n");
}

#[test]
fn a_second_document_is_delivered_whatever_the_file_is_called() {
    for name in ["app.log", "app.json", "app.txt", "app"] {
        for first in ["{\"n\":1}\n", "{\n  \"n\": 1\n}\n"] {
            let file = Scratch::new(name, first);
            let db = file.open();
            let mut logger = file.logger();
            log(&mut logger, json!({"n": 2}));
            until(|| rows(&db, "app") == json!([{"n": 1}, {"n": 2}]));
            log(&mut logger, json!({"n": 3}));
            until(|| rows(&db, "app") == json!([{"n": 1}, {"n": 2}, {"n": 3}]));
        }
    }
}

#[test]
fn only_a_bare_mark_of_leaf_db_deletes() {
    let text =
        "{\"_id\":1}\n{\"_id\":2,\"n\":1,\"__deleted\":true}\n{\"_id\":1,\"__deleted\":true}\n";
    let db = Scratch::new("t.jsonl", text).open_still();
    assert_eq!(rows(&db, "t"), json!([{"_id": 2, "n": 1, "__deleted": true}]));
}
