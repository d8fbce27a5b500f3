//! A type with all of serde's shapes, random stored forms of it, and random changes to it.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use fastrand::Rng;
use rilldb::{Value, json};
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Record {
    _id: u32,
    sorted: BTreeSet<String>,
    hashed: HashSet<String>,
    list: Vec<String>,
    #[serde(alias = "name")]
    title: String,
    #[serde(default = "seven")]
    count: u32,
    ratio: f64,
    #[serde(default, alias = "remark", skip_serializing_if = "Option::is_none")]
    note: Option<String>,
    #[serde(skip)]
    cache: u32,
    #[serde(default, alias = "boss")]
    owner: Option<Part>,
    pair: (Part, u32),
    parts: Vec<Part>,
    sorted_labels: BTreeSet<Label>,
    hashed_labels: HashSet<Label>,
    by_name: HashMap<String, Part>,
    by_number: BTreeMap<u32, Vec<Label>>,
    external: External,
    internal: Vec<Internal>,
    adjacent: Adjacent,
    untagged: Untagged,
    open: Open,
    migrated: Migrated,
    #[serde(flatten)]
    flat: Flat,
}

fn seven() -> u32 {
    7
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Part {
    #[serde(alias = "code")]
    serial: String,
    #[serde(default)]
    size: u32,
    #[serde(default, skip_serializing_if = "HashSet::is_empty")]
    tags: HashSet<String>,
    #[serde(default)]
    parts: Vec<Part>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
struct Label {
    text: String,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
enum External {
    Unit,
    #[serde(alias = "Former")]
    Newtype(Part),
    Tuple(u32, u32),
    Struct {
        #[serde(default)]
        size: u32,
    },
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "type")]
enum Internal {
    Circle {
        #[serde(default)]
        size: u32,
        words: BTreeSet<String>,
    },
    Square {
        size: u32,
        words: Vec<String>,
    },
    Line {
        #[serde(default = "seven")]
        size: u32,
        #[serde(skip_serializing_if = "Option::is_none")]
        colour: Option<String>,
    },
    Strict(Strict),
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Strict {
    size: u32,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "t", content = "c")]
enum Adjacent {
    Nothing,
    Set(HashSet<String>),
    List(Vec<String>),
    Part(Part),
    Counts(BTreeMap<String, u32>),
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged)]
enum Untagged {
    Painted { size: u32, colour: String },
    Sized { size: u32 },
    Named { text: String },
    Words(Vec<String>),
    Number(u32),
}

/// A field that it never writes changes the order in which it reads another.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(from = "Legacy")]
struct Migrated {
    labels: Vec<Label>,
}

#[derive(Deserialize)]
struct Legacy {
    labels: Vec<Label>,
    #[serde(default)]
    reversed: bool,
}

impl From<Legacy> for Migrated {
    fn from(Legacy { mut labels, reversed }: Legacy) -> Self {
        if reversed {
            labels.reverse();
        }
        Self { labels }
    }
}

/// It knows every field.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Open {
    #[serde(default)]
    size: u32,
    #[serde(flatten)]
    rest: BTreeMap<String, String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Flat {
    #[serde(default, alias = "height")]
    level: u32,
    flags: HashSet<String>,
    #[serde(flatten)]
    state: State,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "state")]
enum State {
    Draft,
    Sent {
        #[serde(default)]
        tries: u32,
    },
    Failed {
        tries: u32,
    },
}

/// The key of a field that no type knows. In a part or a label it repeats the serial or the text.
pub const UNKNOWN: &str = "unknown";

/// Makes JSON as a person or an older program might have stored it.
pub struct Author {
    pub rng: Rng,
    serials: u32,
}

impl Author {
    pub fn new(seed: u64) -> Self {
        Self { rng: Rng::with_seed(seed), serials: 0 }
    }

    fn number(&mut self) -> u32 {
        [0, 0, 1, 7][self.rng.usize(..4)]
    }

    fn word(&mut self) -> String {
        self.rng.char('a'..='e').to_string()
    }

    fn serial(&mut self) -> String {
        self.serials += 1;
        format!("s{}", self.serials)
    }

    fn some(&mut self, mut make: impl FnMut(&mut Self) -> Value) -> Value {
        (0..self.rng.usize(..4)).map(|_| make(self)).collect()
    }

    fn words(&mut self) -> Value {
        let mut words = ["a", "b", "c", "d"];
        self.rng.shuffle(&mut words);
        json!(words[..self.rng.usize(..=4)])
    }

    /// Leaves out some of the `optional` fields, and puts some under their aliases.
    fn vary(&mut self, mut object: Value, optional: &[&str], aliases: &[(&str, &str)]) -> Value {
        let fields = object.as_object_mut().unwrap();
        for key in optional {
            if self.rng.bool() {
                fields.remove(*key);
            }
        }
        for (key, alias) in aliases {
            if self.rng.bool()
                && let Some(value) = fields.remove(*key)
            {
                fields.insert((*alias).to_owned(), value);
            }
        }
        object
    }

    fn part(&mut self) -> Value {
        let serial = self.serial();
        let parts = if self.rng.u8(..4) == 0 { self.some(Self::part) } else { json!([]) };
        let part = json!({
            "serial": serial, "size": self.number(), "tags": self.words(), "parts": parts,
            UNKNOWN: serial,
        });
        self.vary(part, &["size", "tags", "parts"], &[("serial", "code")])
    }

    fn labels(&mut self) -> Value {
        let mut labels = self.some(|author| {
            let text = author.serial();
            json!({"text": text, UNKNOWN: text})
        });
        self.rng.shuffle(labels.as_array_mut().unwrap());
        labels
    }

    fn external(&mut self) -> Value {
        match self.rng.u8(..5) {
            0 => json!("Unit"),
            1 => json!({"Newtype": self.part()}),
            2 => json!({"Former": self.part()}),
            3 => json!({"Tuple": [self.number(), self.number()]}),
            _ => json!({"Struct": {"colour": "red"}}),
        }
    }

    fn internal(&mut self) -> Value {
        let (size, words) = (self.number(), self.words());
        let (shape, optional): (_, &[_]) = match self.rng.u8(..4) {
            0 => (json!({"type": "Circle", "words": words}), &["size", "colour"]),
            1 => (json!({"type": "Square", "words": words}), &["colour"]),
            2 => (json!({"type": "Line", "words": words}), &["size", "colour", "words"]),
            _ => return json!({"type": "Strict", "size": size}),
        };
        let mut shape = shape;
        (shape["size"], shape["colour"]) = (json!(size), json!("red"));
        self.vary(shape, optional, &[])
    }

    fn adjacent(&mut self) -> Value {
        match self.rng.u8(..5) {
            0 => json!({"t": "Nothing"}),
            1 => json!({"t": "Set", "c": self.words()}),
            2 => json!({"t": "List", "c": self.words()}),
            3 => json!({"t": "Part", "c": self.part()}),
            _ => json!({"t": "Counts", "c": {"size": self.number(), self.word(): 1}}),
        }
    }

    fn untagged(&mut self) -> Value {
        match self.rng.u8(..5) {
            0 => json!({"size": self.number(), "colour": "red", "text": "a"}),
            1 => json!({"size": self.number(), "text": "a"}),
            2 => json!({"text": self.word(), "colour": "red"}),
            3 => self.words(),
            _ => json!(self.number()),
        }
    }

    pub fn record(&mut self) -> Value {
        let open = json!({"size": self.number(), self.word(): "x", self.word(): "y"});
        let state = ["Draft", "Sent", "Failed"][self.rng.usize(..3)];
        let record = json!({
            "_id": 1, "sorted": self.words(), "hashed": self.words(), "list": self.words(),
            "title": self.word(), "count": self.number(), "ratio": self.number(),
            "note": self.rng.bool().then(|| self.word()), "cache": 5,
            "owner": self.rng.bool().then(|| self.part()), "pair": [self.part(), self.number()],
            "parts": self.some(Self::part), "sorted_labels": self.labels(),
            "hashed_labels": self.labels(),
            "by_name": {self.word(): self.part(), self.word(): self.part()},
            "by_number": {self.number().to_string(): self.labels()},
            "external": self.external(), "internal": self.some(Self::internal),
            "adjacent": self.adjacent(), "untagged": self.untagged(),
            "open": self.vary(open, &["size"], &[]), "level": self.number(), "flags": self.words(),
            "migrated": {"labels": self.labels(), "reversed": self.rng.bool()},
            "state": state, "tries": self.number(), UNKNOWN: "root",
        });
        let mut optional = vec!["count", "note", "owner", "level"];
        optional.extend((state != "Failed").then_some("tries"));
        let aliases =
            [("title", "name"), ("note", "remark"), ("owner", "boss"), ("level", "height")];
        self.vary(record, &optional, &aliases)
    }

    /// Removes, adds, moves and changes items, as a program would.
    fn edit_list<T>(&mut self, list: &mut Vec<T>, added: Vec<T>, edit: fn(&mut Self, &mut T)) {
        list.retain(|_| self.rng.u8(..4) > 0);
        for item in list.iter_mut() {
            if self.rng.bool() {
                edit(self, item);
            }
        }
        for item in added {
            list.insert(self.rng.usize(..=list.len()), item);
        }
        if self.rng.bool() {
            self.rng.shuffle(list);
        }
    }

    fn edit_part(&mut self, part: &mut Part) {
        match self.rng.u8(..4) {
            0 => part.size = self.number(),
            1 => part.tags = serde_json::from_value(self.words()).unwrap(),
            2 => _ = part.tags.insert(self.word()),
            _ => self.edit_list(&mut part.parts, Vec::new(), Self::edit_part),
        }
    }

    /// Changes one field, and gives the keys that it may be stored under.
    pub fn edit(&mut self, record: &mut Record) -> &'static [&'static str] {
        let other: Record = serde_json::from_value(self.record()).unwrap();
        let word = self.word();
        let keys = FIELDS[self.rng.usize(..FIELDS.len())];
        match keys[0] {
            "sorted" if record.sorted.contains(&word) => _ = record.sorted.remove(&word),
            "sorted" => _ = record.sorted.insert(word),
            "hashed" if record.hashed.contains(&word) => _ = record.hashed.remove(&word),
            "hashed" => _ = record.hashed.insert(word),
            "list" => self.edit_list(&mut record.list, other.list, |_, word| word.push('!')),
            "title" => record.title = word,
            "count" => record.count = other.count,
            "ratio" => record.ratio += 0.5,
            "note" => record.note = other.note,
            "owner" => match &mut record.owner {
                Some(owner) if other.owner.is_some() => self.edit_part(owner),
                owner => *owner = other.owner,
            },
            "pair" => {
                self.edit_part(&mut record.pair.0);
                record.pair.1 = other.pair.1;
            }
            "parts" => self.edit_list(&mut record.parts, other.parts, Self::edit_part),
            "sorted_labels" => {
                record.sorted_labels.pop_first();
                record.sorted_labels.extend(other.sorted_labels);
            }
            "hashed_labels" => {
                let least = record.hashed_labels.iter().min().cloned();
                record.hashed_labels.retain(|label| Some(label) != least.as_ref());
                record.hashed_labels.extend(other.hashed_labels);
            }
            "by_name" => match record.by_name.get_mut(&word) {
                Some(_) if self.rng.bool() => _ = record.by_name.remove(&word),
                Some(part) => self.edit_part(part),
                None => _ = record.by_name.insert(word, other.pair.0),
            },
            "by_number" => {
                for labels in record.by_number.values_mut() {
                    self.edit_list(labels, Vec::new(), |_, _| ());
                }
                record.by_number.entry(99).or_default();
            }
            "external" => match &mut record.external {
                External::Newtype(part) if self.rng.bool() => self.edit_part(part),
                external => *external = other.external,
            },
            "internal" => self.edit_list(&mut record.internal, other.internal, Self::edit_variant),
            "adjacent" => record.adjacent = other.adjacent,
            "untagged" => record.untagged = other.untagged,
            "migrated" => {
                self.edit_list(&mut record.migrated.labels, other.migrated.labels, |_, _| ());
            }
            "open" => record.open = other.open,
            _ => record.flat = other.flat,
        }
        keys
    }

    /// To another variant with the same contents, which is where stored fields change their meaning.
    fn edit_variant(&mut self, shape: &mut Internal) {
        let (size, words) = match shape.clone() {
            Internal::Circle { size, words } => (size, Vec::from_iter(words)),
            Internal::Square { size, words } => (size, words),
            Internal::Line { size, .. } | Internal::Strict(Strict { size }) => (size, Vec::new()),
        };
        *shape = match self.rng.u8(..4) {
            0 => Internal::Circle { size, words: words.into_iter().collect() },
            1 => Internal::Square { size, words },
            2 => Internal::Line { size, colour: None },
            _ => Internal::Strict(Strict { size }),
        };
    }
}

const FIELDS: &[&[&str]] = &[
    &["sorted"],
    &["hashed"],
    &["list"],
    &["title", "name"],
    &["count"],
    &["ratio"],
    &["note", "remark"],
    &["owner", "boss"],
    &["pair"],
    &["parts"],
    &["sorted_labels"],
    &["hashed_labels"],
    &["by_name"],
    &["by_number"],
    &["external"],
    &["internal"],
    &["adjacent"],
    &["untagged"],
    &["open"],
    &["migrated"],
    &["level", "height", "flags", "state", "tries"],
];
