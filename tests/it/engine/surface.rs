//! The names and signatures that programs were first written against. They must never change.

use std::time::Duration;

use futures::{Stream, StreamExt};
use rilldb::{
    Batch, Changes, Collection, Commit, Cursor, Database, Diff, Document, Error, ErrorKind, Filter,
    Group, Id, Index, Join, Lagged, Live, Notice, Notices, Options, Result, Transaction, Update,
    Value, Written, block_on, json,
};
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Todo {
    title: String,
    owner: i64,
    priority: i64,
}

fn todo(title: &str, owner: i64, priority: i64) -> Todo {
    Todo { title: title.to_owned(), owner, priority }
}

fn stream_of<T>(_: &(impl Stream<Item = T> + Unpin + Send)) {}

#[tokio::test]
async fn a_database_opens_commits_reports_and_closes() -> Result<()> {
    let folder = tempfile::tempdir()?;
    let path = folder.path().join("todos.json");
    let db: Database = Database::open(&path).await?;
    let (mut changes, mut notices): (Changes, Notices) = (db.changes(), db.notices());
    stream_of::<std::result::Result<Commit, Lagged>>(&changes);
    stream_of::<Notice>(&notices);

    let insert = |tx: &mut Transaction| tx.collection("todos").insert(todo("Tidy", 1, 1));
    let id: Id = db.transaction(insert).await?;
    let refuse = |_: &mut Transaction| Err::<(), _>(Error::custom(std::fmt::Error));
    assert_eq!(db.transaction(refuse).await.unwrap_err().kind(), ErrorKind::Custom);
    assert_ne!(ErrorKind::Conflict, ErrorKind::NotLoaded);
    let () = db.save().await?;
    let () = db.close().await?;
    assert_eq!(changes.next().await.unwrap().unwrap().seq(), 1);
    assert!(changes.next().await.is_none() && notices.next().await.is_none());

    let todos: Collection<Document> = Options::new().open(path).await?.collection("todos");
    let () = todos.load().await?;
    let doc: Document = todos.get(id.clone())?.unwrap();
    let value: Value = doc.to_value();
    assert_eq!((doc.id(), doc.clone()), (id, todos.find(json!({})).first()?.unwrap()));
    assert_eq!(serde_json::to_value(&doc).unwrap(), value);
    assert_eq!(doc.to_string().parse::<Value>().unwrap(), value);
    assert_eq!(doc.get("title").and_then(|title| title.as_str()), Some("Tidy"));
    assert_eq!(doc.deserialize::<Todo>()?, todo("Tidy", 1, 1));
    Ok(())
}

#[tokio::test]
async fn a_collection_takes_every_write() -> Result<()> {
    let todos: Collection<Todo> = Database::memory().collection("todos").typed::<Todo>();
    let _: Changes = todos.changes();
    todos.create_index("owner,-priority").await?;
    todos.create_index(Index::on("title").unique()).await?;

    todos.insert(todo("a", 1, 1)).detach();
    let id: Id = todos.insert(todo("b", 1, 2)).await?;
    let ids: Vec<Id> = todos.insert_many([todo("c", 2, 3), todo("d", 2, 4)]).await?;
    assert_eq!(ids.len(), 2);

    let (filter, update) = (Filter::from(json!({"title": "b"})), json!(todo("B", 1, 9)));
    let written: Written = todos.update_one(filter, Update::from(update)).await?;
    assert_eq!((written.matched(), written.modified()), (1, 1));
    assert_ne!(written.changes()[0].before(), written.changes()[0].after());
    assert_eq!(todos.get(id)?, Some(todo("B", 1, 9)));

    let set = json!({"$set": {"owner": 3, "priority": 0}});
    todos.update_one(json!({"title": "e"}), set.clone()).upsert().await?;
    todos.update_many(json!({"title": "f"}), set).upsert().await?;
    let one: Written = todos.remove_one(json!({"owner": 3})).await?;
    let many: Written = todos.remove_many(json!({})).await?;
    assert_eq!((one.modified(), many.modified()), (1, 5));
    Ok(())
}

#[test]
fn a_cursor_shapes_its_result_and_keeps_it_current() -> Result<()> {
    let db = Database::memory();
    let (users, todos) = (db.collection("users"), db.collection("todos").typed::<Todo>());
    block_on(users.insert(json!({"_id": 1})))?;
    let ids = block_on(todos.insert_many([todo("a", 1, 1), todo("b", 1, 2), todo("c", 1, 3)]))?;

    let every: Cursor<Todo> = todos.find(json!({}));
    let second: Cursor<Todo> = every.clone().sort("-priority,title").skip(1).limit(1);
    assert_eq!((second.all()?, second.count()?), (vec![todo("b", 1, 2)], 1));
    let joined: Cursor<Document> =
        second.clone().join(Join::one(&users, "owner", "_id").into_field("user"));
    let projected: Cursor<Document> = joined.project(json!({"_id": 0, "user": 1}));
    assert_eq!(projected.all()?, [json!({"user": {"_id": 1}})]);
    let owners = users.find(json!({})).join(Join::many(&todos, "_id", "owner"));
    assert!(owners.first()?.unwrap().get("todos.2").is_some());
    let groups: Cursor<Document> =
        every.group(Group::by("owner").count("n").sum("total", "priority"));
    assert_eq!(groups.all()?, [json!({"_id": 1, "n": 3, "total": 6})]);

    let mut live: Live<Todo> = second.debounce(Duration::ZERO).batch_size(10).live()?;
    stream_of::<Batch<Todo>>(&live);
    live.wake_with(|| {});
    let first: Batch<Todo> = live.try_recv().unwrap();
    block_on(todos.remove_one(json!({"title": "c"})))?;
    let next: Batch<Todo> = block_on(live.recv()).unwrap();
    assert_eq!(next.seq(), first.seq() + 1_u64);

    let (mut applied, mut by_hand) = (Vec::new(), Vec::new());
    for batch in [first, next] {
        batch.apply(&mut applied);
        for diff in batch.diffs().iter().cloned() {
            match diff {
                Diff::Reset { rows } => by_hand = rows,
                Diff::Insert { index, row } => by_hand.insert(index, row),
                Diff::Update { index, row } => by_hand[index] = row,
                Diff::Remove { index, row } => assert_eq!(by_hand.remove(index), row),
                Diff::Move { from, to } => {
                    let row = by_hand.remove(from);
                    by_hand.insert(to, row);
                }
            }
        }
    }
    assert_eq!((live.rows(), &by_hand), (&[todo("a", 1, 1)][..], &applied));
    assert_eq!((live.id_at(0), live.rows()), (Some(ids[0].clone()), &applied[..]));
    Ok(())
}
