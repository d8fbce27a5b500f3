//! Writers, hand edits, kills of both sides, a failing receiver and long downtime, by a seed.
//!
//! For a long one: `RILLDB_SEEDS=0..50 RILLDB_SOAK_STEPS=1000 cargo test --test cli changes::soak`

use std::collections::{BTreeMap, HashMap};
use std::time::Duration;

use fastrand::Rng;
use rilldb::{Database, Value, block_on, json};

use super::receiver::Service;
use crate::seeds::seeds;
use crate::support::{Folder, Running};

/// How many there are of each document, since those without an id may be twins.
type Data = BTreeMap<(String, String), usize>;

const COLLECTIONS: [&str; 3] = ["orders", "votes", "/deep/items"];

struct Soak {
    rng: Rng,
    folder: Folder,
    service: Service,
    /// What the commands are given: a file, or a folder.
    database: &'static str,
    max_backlog: &'static str,
    consumer: Option<Running>,
    writers: Vec<Running>,
    /// A writer that stays, and so sees the edits.
    resident: Option<Database>,
    /// Counts the writes, so that each has a value of its own.
    count: u64,
    /// Those of the writes that returned.
    returned: Vec<u64>,
}

impl Soak {
    fn new(seed: u64) -> Self {
        let (folder, mut rng) = (Folder::new(), Rng::with_seed(seed));
        let mut luck = rng.fork();
        let service =
            Service::http(move |_| Some(if luck.u8(..12) == 0 { "503 Busy" } else { "200 OK" }));
        let orders: Vec<_> = (0..8).map(|id| json!({"id": id, "n": 0})).collect();
        let votes = json!([{"v": 0}, {"v": 0}, {"v": 1}]);
        let database = if seed.is_multiple_of(2) { "shop.json" } else { "shop" };
        if database == "shop" {
            std::fs::create_dir(folder.path("shop")).unwrap();
            folder.write("shop/orders.json", json!(orders).to_string());
            folder.write("shop/votes.json", votes.to_string());
            folder.write("shop/deep.json", json!({"items": orders}).to_string());
        } else {
            folder.write(
                "shop.json",
                json!({"orders": orders, "votes": votes, "deep": {"items": orders}}).to_string(),
            );
        }
        let max_backlog = if seed % 3 == 2 { "1M" } else { "64M" };
        let (consumer, writers, resident, count, returned) = Default::default();
        Self {
            rng,
            folder,
            service,
            database,
            max_backlog,
            consumer,
            writers,
            resident,
            count,
            returned,
        }
    }

    /// The file that has a collection, and the pointer to it there.
    fn home(&self, collection: &str) -> (String, String) {
        let path = collection.trim_start_matches('/');
        let (member, rest) = path.split_at(path.find('/').unwrap_or(path.len()));
        match self.database {
            "shop" => (format!("shop/{member}.json"), rest.to_owned()),
            file => (file.to_owned(), format!("/{path}")),
        }
    }

    fn stored(&self) -> Data {
        let mut data = Data::new();
        for collection in COLLECTIONS {
            let (file, pointer) = self.home(collection);
            let all: Value = serde_json::from_str(&self.folder.read(&file)).unwrap();
            for doc in all.pointer(&pointer).unwrap().as_array().unwrap() {
                *data.entry((collection.into(), text(doc))).or_default() += 1;
            }
        }
        data
    }

    fn changes(&self) -> String {
        let (database, limit, address) = (self.database, self.max_backlog, self.service.address);
        format!("changes {database} --name soak --max-backlog {limit} --post http://{address}")
    }

    fn step(&mut self) {
        self.count += 1;
        match self.rng.u8(..24) {
            0..6 => self.write_in_process(),
            6..11 => self.start_writer(),
            11..16 => self.edit_by_hand(),
            16..18 => drop(self.writers.pop()),
            18 => self.consumer = None,
            19..21 => self.consumer = Some(self.folder.start(&self.changes())),
            21 => self.resident = None,
            22 if self.rng.u8(..3) == 0 => self.write_much_while_down(),
            _ => {}
        }
        // So that kills and edits land at every stage of the others' work.
        std::thread::sleep(Duration::from_micros(self.rng.u64(..30_000)));
    }

    fn db(&mut self) -> Database {
        let path = self.folder.path(self.database);
        self.resident.get_or_insert_with(|| block_on(Database::open(path)).unwrap()).clone()
    }

    fn write_in_process(&mut self) {
        let (count, id, vote) = (self.count, self.rng.u8(..8), self.rng.u8(..3));
        let written = block_on(self.db().transaction(|tx| {
            tx.collection("orders").update_one(json!({"id": id}), json!({"$set": {"n": count}}))?;
            tx.collection("votes")
                .update_one(json!({"v": vote}), json!({"$set": {"v": id % 3}}))?;
            tx.collection("orders").insert(json!({"id": format!("w{count}")}))
        }));
        written.unwrap();
        self.returned.push(count);
        if self.rng.bool() {
            let filter = json!({"id": format!("w{count}")});
            block_on(self.db().collection("orders").remove_one(filter)).unwrap();
        }
    }

    fn start_writer(&mut self) {
        let (database, id, vote) = (self.database, self.rng.u8(..8), self.rng.u8(..3));
        let line = match self.rng.u8(..6) {
            0 => format!(r#"insert {database} votes --doc '{{"v": {vote}}}'"#),
            1 => format!(r#"remove {database} votes --filter '{{"v": {vote}}}'"#),
            2 => format!("set {database} /deep/items/{vote}/n {}", self.count),
            3 => format!(r#"insert {database} /deep/items --doc '{{"id": "i{}"}}'"#, self.count),
            _ => format!(
                r#"update {database} orders --filter '{{"id": {id}}}' --update '{{"$inc": {{"n": 1}}}}'"#
            ),
        };
        self.writers.retain_mut(|writer| match writer.child.try_wait().unwrap() {
            Some(status) => {
                assert_ne!(status.code(), Some(2), "a writer's arguments are wrong");
                false
            }
            None => true,
        });
        self.writers.truncate(3);
        self.writers.push(self.folder.start(&line));
    }

    fn edit_by_hand(&mut self) {
        let collection = self.rng.choice(COLLECTIONS).unwrap();
        let (file, pointer) = self.home(collection);
        let mut all: Value = serde_json::from_str(&self.folder.read(&file)).unwrap();
        let docs = all.pointer_mut(&pointer).unwrap().as_array_mut().unwrap();
        let at = self.rng.usize(..=docs.len());
        match self.rng.u8(..4) {
            0 if at < docs.len() && docs.len() > 6 => drop(docs.remove(at)),
            1 | 2 if at < docs.len() => docs[at]["note"] = self.count.into(),
            _ if collection == "votes" => docs.insert(at, json!({"v": self.rng.u8(..3)})),
            _ => docs.insert(at, json!({"id": format!("e{}", self.count)})),
        }
        self.folder.write("draft", all.to_string());
        std::fs::rename(self.folder.path("draft"), self.folder.path(&file)).unwrap();
    }

    /// Enough for the journal to be shortened twice.
    fn write_much_while_down(&mut self) {
        self.consumer = None;
        let db = self.db();
        for round in 0..12 {
            let bulk =
                json!({"id": format!("b{}-{round}", self.count), "text": "x".repeat(150 << 10)});
            let id = json!({"id": bulk["id"]});
            block_on(db.collection("orders").insert(bulk)).unwrap();
            block_on(db.collection("orders").remove_one(id)).unwrap();
            if round % 6 == 5 {
                block_on(db.compact()).unwrap();
            }
        }
    }

    fn finish(&mut self) {
        self.writers.clear();
        (self.consumer, self.resident) = (None, None);
        self.folder.ok(&format!("save {}", self.database));
        loop {
            let ran = self.folder.run(&format!("{} --once", self.changes()));
            if ran.code == Some(0) {
                return;
            }
            ran.fails(1, &["503"]);
        }
    }
}

/// Whatever the order of its keys.
fn text(doc: &Value) -> String {
    json!(doc.as_object().unwrap().iter().collect::<BTreeMap<_, _>>()).to_string()
}

/// Each event once, in the order in which they first came.
fn without_repeats(events: impl Iterator<Item = Value>) -> Vec<Value> {
    let mut seen = HashMap::new();
    let is_new = |event: &Value| {
        let earlier = seen.insert(event["id"].to_string(), event.clone());
        assert!(earlier.as_ref().is_none_or(|earlier| earlier == event), "an id names two events");
        earlier.is_none()
    };
    events.filter(is_new).collect()
}

fn replay(mut data: Data, events: &[Value]) -> Data {
    for event in events {
        let collection = event["collection"].as_str().unwrap();
        let key = |doc: &Value| doc.is_object().then(|| (collection.to_owned(), text(doc)));
        assert_ne!(event["before"], event["after"]);
        if let Some(before) = key(&event["before"]) {
            let count = data.remove(&before);
            let count =
                count.unwrap_or_else(|| panic!("a false `before`: {:.300}", event.to_string()));
            data.extend((count > 1).then_some((before, count - 1)));
        }
        if let Some(after) = key(&event["after"]) {
            *data.entry(after).or_default() += 1;
        }
    }
    data
}

#[test]
fn the_events_replay_to_the_final_data_whatever_happens() {
    let steps = std::env::var("RILLDB_SOAK_STEPS").map_or(120, |steps| steps.parse().unwrap());
    for seed in seeds(3) {
        let mut soak = Soak::new(seed);
        let start = soak.stored();
        soak.folder.ok(&format!("{} --once", soak.changes()));
        (0..steps).for_each(|_| soak.step());
        soak.finish();

        let requests = soak.service.requests();
        let events = without_repeats(requests.iter().map(|request| request.event()));
        let net = events.iter().filter(|event| event["net"] == true).count();
        println!(
            "seed {seed}: {} posts, {} events, {net} of them net",
            requests.len(),
            events.len()
        );
        assert_eq!(replay(start, &events), soak.stored(), "seed {seed}");
        if soak.max_backlog == "64M" {
            for count in &soak.returned {
                let doc = json!({"id": format!("w{count}")});
                let is_it = |event: &&Value| event["origin"] == "process" && event["after"] == doc;
                assert_eq!(events.iter().filter(is_it).count(), 1, "seed {seed}: write {count}");
            }
        }
    }
}
