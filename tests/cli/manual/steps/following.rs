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

    tokio::spawn(report(db.notices()));
    show(open.live()?).await;
    db.close().await
}

async fn show(mut list: rilldb::Live<Task>) {
    while let Some(batch) = list.recv().await {
        print(list.rows());
        for error in batch.errors() {
            println!("! {error}");
        }
    }
}

async fn report(mut notices: rilldb::Notices) {
    while let Some(notice) = notices.recv().await {
        if notice.kind() != rilldb::NoticeKind::Reloaded {
            println!("! {notice}");
        }
    }
}

fn print(tasks: &[Task]) {
    println!("{} to do:", tasks.len());
    for task in tasks {
        println!("  #{} {} (priority {})", task.id, task.title, task.priority);
    }
}
