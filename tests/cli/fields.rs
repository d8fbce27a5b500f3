//! Notes on fields that a query names and no document has.

use crate::support::Folder;

const JOIN: &str = r#"--join {"from":"users","local":"owner","foreign":"id"}"#;

#[track_caller]
fn notes(folder: &Folder, line: &str) -> String {
    let ran = folder.run(line);
    assert_eq!(ran.code, Some(0), "{}", ran.err);
    ran.err
}

#[test]
fn an_unknown_field_is_pointed_out_with_the_near_one() {
    let folder = Folder::new();
    let todos = |command: &str, flags: &str| format!("{command} db.json todos {flags}");
    for (line, unknown, near) in [
        (todos("find", r#"--filter {"scoer":3}"#), "scoer", "score"),
        (todos("count", r#"--filter {"$or":[{"id":1},{"TITLE":"x"}]}"#), "TITLE", "title"),
        (todos("remove", r#"--filter {"Id":1}"#), "Id", "id"),
        (todos("update", r#"--filter {"ownr":1} --update {"$set":{"a":1}}"#), "ownr", "owner"),
        (todos("find", "--sort id,-scor"), "scor", "score"),
        (todos("find", r#"--project {"titel":1}"#), "titel", "title"),
        (todos("find", r#"--project {"name":"$titel"}"#), "titel", "title"),
        (todos("find", r#"--group {"by":"id,onwer"}"#), "onwer", "owner"),
        (todos("find", r#"--group {"sum":{"all":"scores"}}"#), "scores", "score"),
        (todos("find", r#"--group {"count":"rows"} --having {"row":1}"#), "row", "rows"),
        (todos("find", &format!("{JOIN} --sort owner.nmae")), "owner.nmae", "owner.name"),
        (todos("find", &format!("{JOIN} --sort name")), "name", "owner.name"),
        (todos("find", &JOIN.replace(r#""id""#, r#""_id""#)), "_id", "id"),
        ("export db.json --collection todos --sort Score".to_owned(), "Score", "score"),
    ] {
        let said = notes(&folder, &line);
        let expected = format!("has a field `{unknown}`; did you mean `{near}`?");
        assert!(said.contains(&expected) && said.lines().count() == 1, "{line}: {said}");
    }
    folder.start(&todos("watch", "--sort scoer")).wait_for_notice("did you mean `score`?");
}

#[test]
fn a_field_that_any_document_has_or_the_query_makes_gets_no_note() {
    let folder = Folder::new();
    for flags in [
        r#"--filter {"id":0} --sort -score --project {"title":1,"_id":0}"#,
        r#"--project {"points":"$score"} --sort points"#,
        r#"--group {"by":"owner","count":"n"} --having {"n":9} --sort _id"#,
        &format!(r#"{JOIN} --having {{"owner.name":"Ann"}} --sort owner.name"#),
    ] {
        assert_eq!(notes(&folder, &format!("find db.json todos {flags}")), "", "{flags}");
    }
    folder.write("t.json", r#"[{}, {"items": [{"size": null}]}]"#);
    let inside =
        |key| format!(r#"count t.json --filter {{"items":{{"$elemMatch":{{"{key}":1}}}}}}"#);
    assert_eq!(notes(&folder, &inside("size")), "");
    assert!(notes(&folder, &inside("sise")).contains("did you mean `items.size`?"));
}
