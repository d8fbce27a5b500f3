//! The three most urgent tasks, following this program's writes and an edit to the file.

use rilldb::{Database, Diff, Live, Result, json};
use serde::{Deserialize, Serialize};

#[derive(Clone, Serialize, Deserialize)]
struct Todo {
    title: String,
    done: bool,
    priority: u8,
}

#[tokio::main]
async fn main() -> Result<()> {
    let folder = tempfile::tempdir()?;
    let path = folder.path().join("todos.json");
    std::fs::write(&path, include_str!("todos.json"))?;

    let db = Database::open(&path).await?;
    let todos = db.collection("todos").typed::<Todo>();
    let mut urgent = todos.find(json!({"done": false})).sort("-priority").limit(3).live()?;
    show_next("At the start", &mut urgent).await;

    todos.insert(Todo { title: "Call the plumber".into(), done: false, priority: 9 }).await?;
    show_next("The program added a task", &mut urgent).await;

    // This stands for a person with a text editor.
    db.save().await?;
    let text = std::fs::read_to_string(&path)?;
    std::fs::write(
        &path,
        text.replace(r#"passport", "done": false"#, r#"passport", "done": true"#),
    )?;
    show_next("Somebody ticked one off in the file", &mut urgent).await;

    db.close().await
}

async fn show_next(event: &str, live: &mut Live<Todo>) {
    let Some(batch) = live.recv().await else { return };
    println!("{event}:");
    for diff in batch.diffs() {
        match diff {
            Diff::Reset { rows } => println!("  reset to {} rows", rows.len()),
            Diff::Insert { index, row } => println!("  insert at {index}: {}", row.title),
            Diff::Update { index, row } => println!("  update at {index}: {}", row.title),
            Diff::Remove { index, row } => println!("  remove at {index}: {}", row.title),
            Diff::Move { from, to } => println!("  move from {from} to {to}"),
        }
    }
    let titles: Vec<_> = live.rows().iter().map(|todo| &todo.title).collect();
    println!("  now {titles:?}");
}
