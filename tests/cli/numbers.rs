//! Integers of any size, in arguments and in output.

use crate::support::Folder;

#[test]
fn every_command_keeps_every_digit() {
    for stem in ["8900000000000000072".to_owned(), "-".to_owned() + &"7".repeat(399)] {
        let (a, b, c) = (format!("{stem}0"), format!("{stem}1"), format!("{stem}2"));
        let folder = Folder::new();
        folder.write("n.json", format!(r#"{{"t": [{{"id": {a}}}, {{"id": {b}}}]}}"#));
        assert_eq!(folder.ok(&format!(r#"count n.json --filter {{"id":{b}}}"#)), "1");
        folder.ok(&format!(r#"remove n.json --filter {{"id":{b}}}"#));
        assert_eq!(folder.ok(&format!(r#"insert n.json --doc {{"id":{c}}}"#)), c);
        let update = format!(r#"--filter {{"id":{b}}} --update {{"$inc":{{"n":{b}}}}} --upsert"#);
        assert!(folder.ok(&format!("update n.json {update}")).contains(&format!(":{b}}}")));
        folder.ok(&format!("set n.json /top {b}"));

        let rows = format!(r#"{{"id":{a}}},{{"id":{c}}},{{"id":{b},"n":{b}}}"#);
        for copy in ["copy.json", "copy.yaml", "folder/"] {
            folder.ok(&format!("copy n.json {copy}"));
            assert_eq!(folder.ok(&format!("get {copy} /top")), b);
            assert_eq!(folder.ok(&format!("get {copy} /t")), format!("[{rows}]"));
            assert_eq!(folder.ok(&format!("find {copy} t")).replace('\n', ","), rows);
        }
    }
}
