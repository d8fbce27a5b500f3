//! A database on IndexedDB, as one of several tabs has it.

use std::cell::RefCell;
use std::time::Duration;

use rilldb::{
    Changes, Database, Document, Durability, Id, Index, Live, Model, Notices, Options, Transaction,
    Value, Watch, json,
};
use wasm_bindgen::prelude::*;

use crate::thrown;

#[wasm_bindgen]
extern "C" {
    /// Runs in the middle of a write, where a test may stop the tab.
    #[wasm_bindgen(js_name = midway)]
    fn midway();
}

#[wasm_bindgen]
pub struct Tab {
    db: Database,
    items: RefCell<Live<Document>>,
    changes: RefCell<Changes>,
    notices: RefCell<Notices>,
}

fn options(preset: &str) -> Options {
    let options = Options::new();
    let count_run = |tx: &mut Transaction| {
        let runs = tx.get_at("/runs")?.unwrap_or(0);
        tx.set_at("/runs", runs + 1)
    };
    match preset {
        "plain" => options,
        "unwatched" => options.watch(Watch::Off),
        "polling" => options.watch(Watch::Poll(Duration::from_millis(20))),
        "read-only" => options.read_only(true),
        "sync" => options.durability(Durability::Sync),
        "manual" => options.durability(Durability::Manual),
        "unique" => options.model("items", Model::new().index(Index::on("n").unique())),
        "sku" => options.id_field("sku"),
        "defaults" => options.defaults(json!({"notes": [{"text": "a"}, {"text": "a"}], "n": 1})),
        "migrated" => options.migration(1, count_run),
        _ => panic!("no preset {preset}"),
    }
}

fn parse(json: &str) -> Value {
    serde_json::from_str(json).unwrap()
}

fn print(docs: &[Document]) -> String {
    serde_json::to_string(docs).unwrap()
}

#[wasm_bindgen]
impl Tab {
    pub async fn open(name: String, preset: String) -> Result<Tab, JsError> {
        let db = options(&preset).open_indexed_db(&name).await.map_err(thrown)?;
        Ok(Self {
            items: db.collection("items").find(json!({})).live().map_err(thrown)?.into(),
            changes: db.changes().into(),
            notices: db.notices().into(),
            db,
        })
    }

    pub fn all(&self, collection: &str) -> String {
        print(&self.db.collection(collection).find(json!({})).all().unwrap())
    }

    pub fn value(&self, pointer: &str) -> String {
        self.db.at(pointer).get_or(Value::Null).unwrap().to_string()
    }

    /// The rows of a live cursor on `items`.
    pub fn live(&self) -> String {
        let mut items = self.items.borrow_mut();
        while items.try_recv().is_some() {}
        print(items.rows())
    }

    /// The commits since the last call.
    pub fn commits(&self) -> Vec<String> {
        let mut changes = self.changes.borrow_mut();
        let describe = |commit: rilldb::Commit| {
            let kinds: Vec<_> = commit.changes().iter().map(|change| change.kind()).collect();
            format!("{:?} {:?} {kinds:?} {:?}", commit.origin(), commit.tag(), commit.collections())
        };
        std::iter::from_fn(|| changes.try_recv()).map(Result::unwrap).map(describe).collect()
    }

    /// The kinds of the notices since the last call.
    pub fn notices(&self) -> Vec<String> {
        let mut notices = self.notices.borrow_mut();
        let notices = std::iter::from_fn(|| notices.try_recv());
        notices.map(|notice| format!("{:?}", notice.kind())).collect()
    }

    pub async fn insert(&self, json: String) -> Result<(), JsError> {
        let doc: Document = json.parse().unwrap();
        self.db.collection("items").insert(doc).tag("probe").await.map(drop).map_err(thrown)
    }

    pub async fn update(
        &self,
        name: String,
        filter: String,
        update: String,
    ) -> Result<(), JsError> {
        let write = self.db.collection(&name).update_one(parse(&filter), parse(&update));
        write.upsert().await.map(drop).map_err(thrown)
    }

    /// Adds one to `n` of item 1, by a write that can run again.
    pub async fn modify(&self) -> Result<(), JsError> {
        let write = self.db.collection("items").modify(json!({"_id": 1}), |item: &mut Value| {
            midway();
            item["n"] = (item["n"].as_i64().unwrap() + 1).into();
        });
        write.await.map(drop).map_err(thrown)
    }

    /// Adds one to `/total`, by reading it and then writing it, and gives the sum.
    pub async fn transact(&self) -> Result<i32, JsError> {
        let add = |tx: &mut Transaction| {
            let total = tx.get_at("/total")?.unwrap_or(0) + 1;
            midway();
            tx.set_at("/total", total).map(|()| total)
        };
        self.db.transaction(add).await.map_err(thrown)
    }

    /// One of each kind of write, chosen by `step`.
    pub async fn step(&self, step: String) -> Result<(), JsError> {
        let step = parse(&step);
        let (db, name, id) = (&self.db, step["in"].as_str().unwrap(), Id::from(&step["id"]));
        let collection = db.collection(name);
        let outcome = match step["do"].as_str().unwrap() {
            "insert" => collection.insert_many(step["docs"].as_array().unwrap()).await.map(drop),
            "save" => collection.save(&step["doc"]).await.map(drop),
            "remove" => collection.remove_one(json!({"_id": id})).await.map(drop),
            "move" => collection.move_before(id, Some(Id::from(&step["before"]))).await,
            "drop" => db.drop_collection(name).await.map(drop),
            "rename" => db.rename_collection(name, step["to"].as_str().unwrap()).await,
            "set" => db.at(&format!("/{name}")).set(&step["value"]).await,
            "compact" => db.compact().await,
            "reload" => db.reload().await,
            other => panic!("no step {other}"),
        };
        outcome.map_err(thrown)
    }

    pub async fn close(&self) -> Result<(), JsError> {
        self.db.clone().close().await.map_err(thrown)
    }
}
