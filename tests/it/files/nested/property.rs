//! Random writes through pointers, by path and by hand, against a plain `Value`.

use fastrand::Rng;
use rilldb::{Changes, Commit, Error};

use super::*;
use crate::seeds::seeds;

const PLACES: [&str; 10] = [
    "/data/items",
    "/data/users",
    "/data/items/1/subs",
    "/data/users/k1/subs",
    "/data/plain/rows",
    "table",
    "holes",
    "/posts/0/subs",
    "wrap",
    "/wrap/inner",
];

fn start() -> Value {
    json!({
        "data": {
            "count": 0,
            "items": [null, {"id": 1, "k": 1, "subs": [{"id": 2, "k": 2}]}, null, {"id": 3, "k": 3}],
            "users": {"k1": {"subs": [{"id": 4, "k": 4}]}, "k5": {}},
            "plain": {"rows": [{"k": 6}, {"k": 7}]},
        },
        "table": {"k8": {"n": 1}},
        "holes": [{"id": 9, "k": 9}, null],
        "posts": [{"id": 10, "subs": [{"id": 11, "k": 11}]}, {"id": 12}],
        "wrap": {"inner": {"k13": {}}, "other": {}},
    })
}

fn pointer(name: &str) -> String {
    if name.starts_with('/') { name.to_owned() } else { format!("/{name}") }
}

/// `None` unless the place holds rows. Those of an object are in the order of their keys.
fn expected_rows(model: &Value, name: &str) -> Option<Vec<Value>> {
    let rows: Vec<Value> = match model.pointer(&pointer(name))? {
        Value::Array(items) => items.iter().filter(|item| !item.is_null()).cloned().collect(),
        Value::Object(fields) => {
            let with_id = |(key, row): (&String, &Value)| {
                let mut row = row.clone();
                row.as_object_mut()?.insert("_id".into(), key.as_str().into());
                Some(row)
            };
            in_key_order(fields.iter().map(with_id).collect::<Option<_>>()?)
        }
        _ => return None,
    };
    rows.iter().all(Value::is_object).then_some(rows)
}

fn in_key_order(mut rows: Vec<Value>) -> Vec<Value> {
    rows.sort_by_key(|row| row["_id"].as_str().map(str::to_owned));
    rows
}

fn values(docs: &[Document]) -> Vec<Value> {
    in_key_order(docs.iter().map(Document::to_value).collect())
}

struct Run {
    rng: Rng,
    model: Value,
    numbers: std::ops::RangeFrom<u64>,
}

impl Run {
    fn pick<T: Clone>(&mut self, items: &[T]) -> T {
        items[self.rng.usize(..items.len())].clone()
    }

    /// One write through a name, if its place allows one.
    fn write_row(&mut self, tx: &mut rilldb::Transaction) -> rilldb::Result<()> {
        let (name, k) = (self.pick(&PLACES), self.numbers.next().unwrap());
        let Some(rows) = expected_rows(&self.model, name) else {
            if name == "/data/items" && self.model["data"].get("items").is_none() {
                self.model["data"]["items"] = json!([{"id": k, "k": k}]);
                tx.collection(name).insert(json!({"id": k, "k": k}))?;
            }
            return Ok(());
        };
        let (action, row) = (self.rng.u8(..4), (!rows.is_empty()).then(|| self.pick(&rows)));
        let (collection, place) = (tx.collection(name), self.model.pointer_mut(&pointer(name)));
        match (place.unwrap(), row.filter(|_| action > 0)) {
            (Value::Array(items), None) => {
                let has_ids = rows.first().is_none_or(|row| row.get("id").is_some());
                let row = if has_ids { json!({"id": k, "k": k}) } else { json!({"k": k}) };
                collection.insert(&row)?;
                items.push(row);
            }
            (Value::Object(fields), None) => {
                collection.insert(json!({"_id": format!("k{k}")}))?;
                fields.insert(format!("k{k}"), json!({}));
            }
            (Value::Array(items), Some(row)) => {
                let (at, filter) =
                    (items.iter().position(|item| *item == row), json!({"k": row["k"]}));
                if action == 1 {
                    collection.remove_one(filter)?;
                    items.remove(at.unwrap());
                } else {
                    collection.update_one(filter, json!({"$set": {"n": k}}))?;
                    items[at.unwrap()]["n"] = k.into();
                }
            }
            (Value::Object(fields), Some(row)) => {
                let (key, filter) = (row["_id"].as_str().unwrap(), json!({"_id": row["_id"]}));
                if action == 1 {
                    collection.remove_one(filter)?;
                    fields.remove(key);
                } else {
                    // Sometimes the row goes on being an object of objects.
                    let value = if action == 2 { json!(k) } else { json!({"k": k}) };
                    collection.update_one(filter, json!({"$set": {"n": value}}))?;
                    fields[key]["n"] = value;
                }
            }
            _ => unreachable!(),
        }
        Ok(())
    }

    /// Changes the model at some path, and gives the path and its new value.
    fn edit(&mut self) -> Option<(String, Option<Value>)> {
        let k = self.numbers.next().unwrap();
        let path = match self.rng.u8(..4) {
            0 => self.pick(&["/data", "/data/count", "/data/plain", "/posts", "/wrap"]).to_owned(),
            1 => pointer(self.pick(&PLACES)) + self.pick(&["/0/n", "/1/n", "/k1/n"]),
            _ => pointer(self.pick(&PLACES)),
        };
        let value = match self.rng.u8(..8) {
            _ if path.ends_with("/n") || path.ends_with("count") => Some(json!(k)),
            _ if !PLACES.map(pointer).contains(&path) => start().pointer(&path).cloned(),
            0 => None,
            1 => Some(json!(k)),
            2 => Some(json!([{"id": k, "k": k}])),
            3 => Some(json!({format!("k{k}"): {}})),
            4 => {
                let mut items = self.model.pointer(&path)?.as_array()?.clone();
                items.insert(self.rng.usize(..=items.len()), Value::Null);
                Some(items.into())
            }
            _ => start().pointer(&path).cloned(),
        };
        let (parent, key) = path.rsplit_once('/')?;
        let fields = self.model.pointer_mut(parent)?.as_object_mut()?;
        match &value {
            Some(value) => _ = fields.insert(key.to_owned(), value.clone()),
            None => _ = fields.remove(key),
        }
        Some((path, value))
    }

    fn write(&mut self, db: &Database) {
        let (before, fails) = (self.model.clone(), self.rng.u8(..8) == 0);
        let outcome = block_on(db.transaction(|tx| {
            for _ in 0..self.rng.usize(1..4) {
                if self.rng.u8(..3) > 0 {
                    self.write_row(tx)?;
                } else if let Some((path, value)) = self.edit() {
                    match value {
                        Some(value) => tx.set_at(&path, value)?,
                        None => _ = tx.delete_at(&path)?,
                    }
                }
                assert_eq!(tx.get_at("")?.as_ref(), Some(&self.model));
            }
            if fails { Err(Error::custom("on purpose")) } else { Ok(()) }
        }));
        match outcome {
            Err(error) if error.kind() == ErrorKind::Custom => self.model = before,
            outcome => outcome.unwrap(),
        }
    }
}

/// All the ways in which one name is followed.
struct Follower {
    name: &'static str,
    live: Live<Document>,
    changes: Changes,
    replayed: Vec<Value>,
}

impl Follower {
    fn new(db: &Database, name: &'static str) -> Self {
        let collection = db.collection(name);
        let mut live = collection.find(json!({})).debounce(Duration::ZERO).live().unwrap();
        Self { name, replayed: values(latest(&mut live)), live, changes: collection.changes() }
    }

    fn check(&mut self, model: &Value) {
        let mut expected = expected_rows(model, self.name).unwrap_or_default();
        assert_eq!(values(latest(&mut self.live)), expected, "{}", self.name);
        while let Some(commit) = self.changes.try_recv() {
            for change in commit.unwrap().changes() {
                if let Some(before) = change.before() {
                    let at = self.replayed.iter().position(|row| before == row);
                    self.replayed.remove(at.expect("a change starts from a row that was there"));
                }
                self.replayed.extend(change.after().map(Document::to_value));
            }
        }
        for rows in [&mut expected, &mut self.replayed] {
            rows.sort_by_key(|row| (row["k"].as_u64(), row["_id"].to_string()));
        }
        assert_eq!(self.replayed, expected, "the changes of {}", self.name);
    }
}

fn last_commit(changes: &mut Changes) -> Option<Commit> {
    std::iter::from_fn(|| changes.try_recv()).last().map(Result::unwrap)
}

/// `ours` is followed. `theirs` is on the same data, and names places only by writing to them.
fn run(seed: u64, ours: &Database, theirs: &Database, file: Option<&Scratch>) {
    let mut run = Run { rng: Rng::with_seed(seed), model: start(), numbers: 100.. };
    ok(ours.at("").set(start()));
    let (mut followers, mut commits) = (Vec::new(), ours.changes());
    let mut watched = ours.at("/data").watch::<Value>().unwrap();
    let mut root = ours.at("").watch::<Value>().unwrap();
    for step in 0..60 {
        println!("seed {seed}, step {step}: {}", run.model);
        let before = run.model.clone();
        match (run.rng.u8(..12), file) {
            (0, _) => followers.push(Follower::new(ours, run.pick(&PLACES))),
            (1, Some(file)) => {
                ok(ours.save());
                assert_eq!(file.json(), run.model);
                run.edit();
                // A collection does not become something else by hand.
                let is_slip = |(key, was): (&String, &Value)| {
                    let is_list = was.as_array().is_some_and(|it| it.iter().all(Value::is_object));
                    is_list && run.model.get(key).is_some_and(|now| !now.is_array())
                };
                if before.as_object().unwrap().iter().any(is_slip) {
                    run.model = before;
                }
                file.write_settled(run.model.to_string());
                ok(theirs.reload());
            }
            (2, Some(file)) => assert_eq!(whole(&file.copy().open_still()), run.model),
            (3, _) => ok(theirs.save()),
            (4, _) => {
                last_commit(&mut commits);
                run.write(ours);
                if let Some(commit) = last_commit(&mut commits) {
                    match block_on(ours.revert(&commit)) {
                        Ok(()) => run.model = before,
                        Err(error) => panic!("{commit:?}: {error}"),
                    }
                }
            }
            (5..8, _) => run.write(theirs),
            _ => run.write(ours),
        }
        for db in [ours, theirs] {
            ok(db.reload());
            assert_eq!(whole(db), run.model);
        }
        followers.iter_mut().for_each(|follower| follower.check(&run.model));
        ours.read_together((&mut watched, &mut root)).unwrap();
        assert_eq!(root.get().as_ref(), Some(&run.model));
        assert_eq!(watched.get().as_ref(), run.model.get("data"));
    }
    ok(ours.save());
    for name in PLACES {
        Follower::new(theirs, name).check(&run.model);
    }
}

#[test]
fn a_property_of_files_is_that_nested_rows_are_just_part_of_the_value() {
    for seed in seeds(6) {
        let file = Scratch::missing("db.json");
        run(seed, &file.open_still(), &file.open_still(), Some(&file));
    }
}

#[test]
fn the_same_property_holds_in_memory_and_in_a_folder_and_a_custom_storage() {
    for seed in seeds(3) {
        let memory = Database::memory();
        run(seed, &memory, &memory, None);

        let folder = tempfile::tempdir().unwrap();
        let open = || ok(still().open(folder.path()));
        run(seed, &open(), &open(), None);

        let shelf = crate::storage::custom::Shelf::default();
        run(seed, &shelf.open(Options::new()), &shelf.open(Options::new()), None);
    }
}
