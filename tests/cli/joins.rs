use crate::support::Folder;

#[test]
fn a_join_from_a_collection_that_does_not_exist_is_pointed_out() {
    let join = r#"--join {"from":"user","local":"owner","foreign":"id"}"#;
    let ran = Folder::new().run(&format!("find db.json todos {join}"));
    assert_eq!(ran.code, Some(0));
    assert!(ran.err.contains("no collection `user`; did you mean `users`?"), "{}", ran.err);
}
