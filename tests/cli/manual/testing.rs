//! The recipe for testing.

use rilldb::{Database, Result, block_on, json};
use std::time::Duration;

#[test]
fn a_finished_task_leaves_the_list() -> Result<()> {
    let tasks = Database::memory().collection("tasks");
    block_on(tasks.insert(json!({"id": 1, "done": false})))?;
    let mut open = tasks.find(json!({"done": false})).debounce(Duration::ZERO).live()?;
    open.try_recv();
    assert_eq!(open.rows().len(), 1);

    block_on(tasks.update_one(1, json!({"$set": {"done": true}})))?;
    open.try_recv();
    assert!(open.rows().is_empty());
    Ok(())
}

#[tokio::test]
async fn a_hand_edit_is_seen() -> Result<()> {
    let folder = tempfile::tempdir()?;
    let path = folder.path().join("tasks.json");
    let db = Database::open(&path).await?;

    std::fs::write(&path, r#"{"tasks": [{"id": 1, "title": "Tidy"}]}"#)?;
    db.reload().await?;

    let task = db.collection("tasks").get(1)?.expect("the edit added it");
    assert_eq!(task["title"], "Tidy");
    db.close().await
}
