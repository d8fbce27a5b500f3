use super::*;

#[test]
fn new_text_is_escaped_as_the_file_is() {
    for (old, new) in [
        (r#""caf\u00e9""#, r#""\u00fc":"\u00fc\ud83d\ude00</""#),
        (r#""caf\u00E9""#, r#""\u00FC":"\u00FC\uD83D\uDE00</""#),
        (r#""\u003cé""#, r#""ü":"ü😀\u003c/""#),
        (r#""a\/b""#, r#""ü":"ü😀<\/""#),
        // Neither shows a habit.
        (r#""\u00e9 é \/ /""#, r#""ü":"ü😀</""#),
        (r#""\\u00e9\u0007""#, r#""ü":"ü😀</""#),
    ] {
        let (first, second) = (format!(r#"{{"id":1,"a":{old}}}"#), format!(r#"{{"id":2,{new}}}"#));
        for (name, before, after) in [
            ("t.json", format!("[{first}]"), format!("[{first},{second}]")),
            ("t.jsonl", format!("{first}\n"), format!("{first}\n{second}\n")),
        ] {
            let file = Scratch::new(name, before);
            insert(&file.open_still(), "t", json!({"id": 2, "ü": "ü😀</"}));
            assert_eq!(file.text(), after);
        }
    }
}
