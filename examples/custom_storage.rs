//! Keeps a database in a key-value store, an entry for each document, and follows its other users.
//! A map stands in for the store.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use rilldb::{
    Document, Options, Outside, PendingCommit, Result, Storage, Stored, Value, block_on, json,
};

#[derive(Default)]
struct Entries {
    /// By collection and id. This store keeps no order, and no collection that is empty.
    documents: BTreeMap<(String, String), String>,
    values: BTreeMap<String, Value>,
    outside: Option<Outside>,
}

#[derive(Clone, Default)]
struct KeyValueStore(Arc<Mutex<Entries>>);

impl KeyValueStore {
    fn entries(&self) -> MutexGuard<'_, Entries> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Storage for KeyValueStore {
    fn load(&mut self) -> Result<Stored> {
        let (entries, mut stored) = (self.entries(), Stored::new());
        let mut collections = BTreeMap::<&str, Vec<Document>>::new();
        for ((collection, _), json) in &entries.documents {
            collections.entry(collection).or_default().push(json.parse()?);
        }
        collections.into_iter().for_each(|(name, docs)| stored.set_collection(name, docs));
        entries.values.iter().try_for_each(|(key, value)| stored.set_value(key, value))?;
        Ok(stored)
    }

    fn store(&mut self, commit: &PendingCommit<'_>) -> Result<()> {
        // A real store would do all of this in one transaction.
        let mut entries = self.entries();
        for change in commit.changes() {
            let key = (change.collection().to_owned(), change.id().to_value().to_string());
            match change.after() {
                Some(doc) => entries.documents.insert(key, doc.to_string()),
                None => entries.documents.remove(&key),
            };
        }
        for (key, value) in commit.values() {
            match value {
                Some(value) => entries.values.insert(key.to_owned(), value.to_value()),
                None => entries.values.remove(key),
            };
        }
        Ok(())
    }

    fn watch(&mut self, outside: Outside) -> Result<()> {
        self.entries().outside = Some(outside);
        Ok(())
    }
}

fn main() -> Result<()> {
    let store = KeyValueStore::default();
    let db = block_on(Options::new().open_storage(store.clone()))?;
    let todos = db.collection("todos");
    block_on(todos.insert(json!({"id": 1, "title": "Written through rilldb"})))?;
    println!("the store holds {:?}", store.entries().documents);

    let mut changes = db.changes();
    let mut entries = store.entries();
    let theirs = json!({"id": 2, "title": "Written by somebody else"});
    entries.documents.insert(("todos".into(), "2".into()), theirs.to_string());
    entries.outside.iter().for_each(Outside::changed);
    drop(entries);

    if let Some(Ok(commit)) = block_on(changes.recv()) {
        println!("{:?}: {:?}", commit.origin(), commit.changes());
    }
    block_on(db.close())
}
