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
    let tasks = db.collection("tasks").typed::<Task>().checked();
    let open = tasks.find(json!({"done": false})).sort("-priority");

    tokio::spawn(report(db.notices()));
    tokio::spawn(show(open.live()?));

    for line in std::io::stdin().lines() {
        let outcome = match line?.trim() {
            "quit" => break,
            line => obey(&tasks, line).await,
        };
        if let Err(error) = outcome {
            println!("! {error}");
        }
    }
    db.close().await
}

#[derive(Serialize)]
struct NewTask<'a> {
    title: &'a str,
    priority: u32,
    done: bool,
}

async fn obey(tasks: &rilldb::Collection<Task>, line: &str) -> Result<()> {
    let id = |text: &str| text.parse::<u32>().map_err(rilldb::Error::custom);
    let written = match line.split_once(' ') {
        Some(("add", title)) => {
            tasks.insert(NewTask { title, priority: 1, done: false }).await?;
            return Ok(());
        }
        Some(("done", task)) => tasks.modify(id(task)?, |task: &mut Task| task.done = true).await?,
        Some(("raise", task)) => {
            tasks.update_one(id(task)?, json!({"$inc": {"priority": 1}})).await?
        }
        _ => return Err(rilldb::Error::custom("try: add TITLE, done ID, raise ID, quit")),
    };
    if written.matched() == 0 {
        return Err(rilldb::Error::custom("no task has that id"));
    }
    Ok(())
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
