//! Three ways to hear of changes: a callback on a query, a hook on commits, and a change stream.

use std::sync::mpsc;

use rilldb::{ChangeKind, Database, Error, Result, block_on, json};

fn main() -> Result<()> {
    block_on(run())
}

async fn run() -> Result<()> {
    let db = Database::memory();
    let (stock, orders) = (db.collection("stock"), db.collection("orders"));
    stock.insert(json!({"_id": "tea", "left": 3})).await?;

    // A hook misses no commit, and may write: this one takes each order out of stock.
    let shelf = stock.clone();
    let _hook = db.on_commit(move |commit| {
        let shelf = shelf.clone();
        async move {
            let placed = commit.changes().iter().filter(|change| change.collection() == "orders");
            for order in placed.filter_map(|change| change.after()) {
                let item = json!({"_id": order.get("item")});
                shelf.update_one(item, json!({"$inc": {"left": -1}})).await?;
            }
            Ok(())
        }
    })?;

    // A callback gets the query's result whenever that changes.
    let (alarm, alarms) = mpsc::channel();
    let _observer = stock.find(json!({"left": 0})).observe(move |_, sold_out| {
        for item in sold_out {
            let _ = alarm.send(item.id());
        }
    })?;

    // A stream is read at your own pace.
    let mut updates = stock.changes().kinds([ChangeKind::Update]);

    for _ in 0..3 {
        orders.insert(json!({"item": "tea"})).await?;
    }
    println!("sold out: {}", alarms.recv().map_err(Error::custom)?);

    db.close().await?;
    while let Some(Ok(commit)) = updates.recv().await {
        for change in commit.changes() {
            println!("commit {}: {:?} of {} changed", commit.seq(), change.fields(), change.id());
        }
    }
    Ok(())
}
