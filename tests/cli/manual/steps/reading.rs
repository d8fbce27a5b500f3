use rilldb::{Database, Result, json};
use serde::{Deserialize, Serialize};

#[derive(Clone, Serialize, Deserialize)]
struct Task {
    id: u32,
    title: String,
    priority: u32,
    done: bool,
}

#[tokio::main]
async fn main() -> Result<()> {
    let db = Database::open("tasks.json").await?;
    let tasks = db.collection("tasks").typed::<Task>();
    let open = tasks.find(json!({"done": false})).sort("-priority");

    print(&open.all()?);
    db.close().await
}

fn print(tasks: &[Task]) {
    println!("{} to do:", tasks.len());
    for task in tasks {
        println!("  #{} {} (priority {})", task.id, task.title, task.priority);
    }
}
