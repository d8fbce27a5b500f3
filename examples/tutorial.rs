// The finished app of docs/tutorial.md. It keeps its tasks in `tasks.json`, in the current folder.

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
    let mut history = History { changes: db.changes(), commits: Vec::new() };

    tokio::spawn(report(db.notices()));
    tokio::spawn(show(open.live()?));

    for line in std::io::stdin().lines() {
        let outcome = match line?.trim() {
            "quit" => break,
            "restore" => restore(&db).await,
            "undo" => history.undo(&db).await,
            line => obey(&tasks, line).await,
        };
        if let Err(error) = outcome {
            println!("! {error}");
        }
    }
    db.close().await
}

async fn restore(db: &Database) -> Result<()> {
    let displaced = db.displaced().await?;
    match displaced.iter().rfind(|version| version.kind() == rilldb::DisplacedKind::Conflict) {
        Some(version) => db.restore(version).await,
        None => Err(rilldb::Error::custom("no write has lost a conflict")),
    }
}

struct History {
    changes: rilldb::Changes,
    commits: Vec<rilldb::Commit>,
}

impl History {
    async fn undo(&mut self, db: &Database) -> Result<()> {
        while let Some(next) = self.changes.try_recv() {
            match next {
                Ok(commit) if commit.tag() == Some("undo") => {}
                Ok(commit) => self.commits.push(commit),
                Err(_lagged) => self.commits.clear(), // Never undo across a gap.
            }
        }
        match self.commits.pop() {
            Some(commit) => db.revert(&commit).tag("undo").await,
            None => Err(rilldb::Error::custom("nothing to undo")),
        }
    }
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
