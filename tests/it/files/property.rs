//! Random files in random styles, under random writes and edits.

use fastrand::Rng;
use rilldb::Filter;

use super::*;
use crate::seeds::seeds;

/// Writes JSON as some person or program might. Every comment is different.
struct Style {
    rng: Rng,
    newline: &'static str,
    unit: &'static str,
    comments: usize,
    is_messy: bool,
}

impl Style {
    fn new(rng: &mut Rng) -> Self {
        let (newline, unit) = (["\n", "\r\n"][rng.usize(..2)], ["", "  ", "\t"][rng.usize(..3)]);
        Self { rng: rng.fork(), newline, unit, comments: 0, is_messy: rng.bool() }
    }

    fn noise(&mut self, may_break: bool) -> String {
        self.comments += 1;
        match self.rng.u8(..if self.is_messy { 12 } else { 1 }) {
            1 => format!(" /* c{}, ] */ ", self.comments),
            2 if may_break => format!(" // c{}, \"{}", self.comments, self.newline),
            3 => " ".into(),
            _ => String::new(),
        }
    }

    fn write(&mut self, value: &Value, depth: usize, may_break: bool) -> String {
        let (brackets, items): (_, Vec<_>) = match value {
            Value::Array(items) => (["[", "]"], items.iter().map(|item| (None, item)).collect()),
            Value::Object(fields) => {
                (["{", "}"], fields.iter().map(|(key, item)| (Some(key), item)).collect())
            }
            Value::Number(number) if number.is_f64() => return format!("{number}0"),
            scalar => return scalar.to_string(),
        };
        let spread =
            may_break && !self.unit.is_empty() && !items.is_empty() && self.rng.u8(..4) > 0;
        let line = |style: &Self, depth| {
            if spread {
                format!("{}{}", style.newline, style.unit.repeat(depth))
            } else {
                String::new()
            }
        };
        let mut text = brackets[0].to_owned();
        for (at, (key, item)) in items.iter().enumerate() {
            text += &(self.noise(may_break) + &line(self, depth + 1));
            text +=
                &key.map_or(String::new(), |key| format!("\"{key}\":{}", self.noise(may_break)));
            text += &(self.write(item, depth + 1, may_break) + &self.noise(may_break));
            text += if at + 1 < items.len() || (self.is_messy && self.rng.u8(..5) == 0) {
                ","
            } else {
                ""
            };
        }
        text + &self.noise(may_break) + &line(self, depth) + brackets[1]
    }

    fn file(&mut self, layout: usize, docs: &[Value]) -> String {
        match layout {
            0 => self.write(&json!({"a": {"x": 1.5}, "t": docs, "z": [1, 2]}), 0, true),
            1 => self.write(&json!(docs), 0, true),
            _ => docs.iter().map(|doc| self.write(doc, 0, false) + self.newline).collect(),
        }
    }
}

fn random_value(rng: &mut Rng, depth: u32) -> Value {
    match rng.u8(..if depth == 0 { 4 } else { 6 }) {
        0 => json!(rng.i32(0..3)),
        1 => json!(f64::from(rng.i32(0..3)) + 0.5),
        2 => json!(["é", "// no comment", "a\"b"][rng.usize(..3)]),
        3 => Value::Null,
        4 => (0..rng.usize(..4)).map(|_| random_value(rng, depth - 1)).collect(),
        _ => Value::Object(
            (0..rng.usize(..3)).map(|_| (random_key(rng), random_value(rng, depth - 1))).collect(),
        ),
    }
}

fn random_key(rng: &mut Rng) -> String {
    rng.char('a'..='d').to_string()
}

fn random_doc(rng: &mut Rng, id: Option<u32>) -> Value {
    let fields = (0..rng.usize(..4)).map(|_| (random_key(rng), random_value(rng, 2)));
    Value::Object(fields.chain(id.map(|id| ("_id".to_owned(), json!(id)))).collect())
}

struct Case {
    rng: Rng,
    layout: usize,
    has_ids: bool,
    next_id: u32,
}

impl Case {
    fn new(seed: u64) -> Self {
        let mut rng = Rng::with_seed(seed);
        Self { layout: rng.usize(..3), has_ids: rng.u8(..3) > 0, rng, next_id: 0 }
    }

    fn doc(&mut self) -> Value {
        self.next_id += 1;
        random_doc(&mut self.rng, self.has_ids.then_some(self.next_id))
    }

    fn start(&mut self, style: &mut Style, most: usize) -> (Scratch, Vec<Value>) {
        let docs: Vec<_> = (0..self.rng.usize(1..most)).map(|_| self.doc()).collect();
        (
            Scratch::new(
                ["db.json", "t.json", "t.jsonl"][self.layout],
                style.file(self.layout, &docs),
            ),
            docs,
        )
    }

    /// Some fail, as `$push` on a number does; those change nothing.
    fn write(&mut self, db: &Database) {
        let (collection, new) = (db.collection("t"), self.doc());
        let (ids, rng) = (
            collection.find(json!({})).all().unwrap().iter().map(Document::id).collect::<Vec<_>>(),
            &mut self.rng,
        );
        let Some(id) = rng.choice(&ids) else { return drop(block_on(collection.insert(new))) };
        let path = if rng.bool() {
            random_key(rng)
        } else {
            format!("{}.{}", random_key(rng), random_key(rng))
        };
        let update = match rng.u8(..9) {
            0 | 1 => return drop(block_on(collection.insert(new))),
            2 => return drop(block_on(collection.remove_one(id))),
            3 => {
                return drop(block_on(
                    collection.move_before(id, rng.choice(&ids).filter(|_| rng.bool()).cloned()),
                ));
            }
            4 => json!({"$unset": {path: 1}}),
            5 => {
                json!({"$push": {path: {"$each": [random_value(rng, 1)], "$position": rng.usize(..3)}}})
            }
            6 => json!({"$pop": {path: if rng.bool() { 1 } else { -1 }}}),
            _ => json!({"$set": {path: random_value(rng, 2)}}),
        };
        let _ = block_on(
            collection
                .update_many(if rng.u8(..8) == 0 { Filter::all() } else { id.into() }, update),
        );
    }

    fn edit(&mut self, docs: &mut Vec<Value>) {
        let (new, rng) = (self.doc(), &mut self.rng);
        let (from, to) = (rng.usize(..docs.len()), rng.usize(..docs.len()));
        match rng.u8(..6) {
            0 => docs.insert(to, new),
            1 if docs.len() > 1 => drop(docs.remove(from)),
            2 => docs.swap(from, to),
            3 if self.layout != 2 => docs.insert(to, docs[from].clone()),
            _ => docs[from][random_key(rng)] = random_value(rng, 1),
        }
    }
}

/// Reads our comments and trailing commas without any of rilldb's code.
fn parse_independently(text: &str, layout: usize) -> Value {
    let replace = |text: &str, pattern: &str| {
        regex::Regex::new(&format!(r#"("(?:[^"\\]|\\.)*")|{pattern}"#))
            .unwrap()
            .replace_all(text, "$1$2")
            .into_owned()
    };
    let text = replace(&replace(text, r"//[^\n]*|/\*.*?\*/"), r",(\s*[\]}])");
    let values: Vec<Value> = serde_json::Deserializer::from_str(&text)
        .into_iter()
        .map(|value| value.expect(&text))
        .collect();
    [values.first().map(|root| root["t"].clone()), values.first().cloned(), Some(json!(values))]
        [layout]
        .clone()
        .unwrap()
}

#[test]
fn the_saved_text_parses_to_the_state_and_untouched_documents_keep_their_bytes() {
    for seed in seeds(120) {
        let mut case = Case::new(seed);
        let mut style = Style::new(&mut case.rng);
        let docs: Vec<_> = (0..case.rng.usize(1..6)).map(|_| case.doc()).collect();
        let texts: Vec<_> = docs.iter().map(|doc| style.write(doc, 2, case.layout != 2)).collect();
        let first_outer_comment = style.comments + 1;
        let frame = style.file(
            case.layout,
            &(0..docs.len()).map(|at| json!(format!("@{at}"))).collect::<Vec<_>>(),
        );
        let before = texts
            .iter()
            .enumerate()
            .fold(frame.clone(), |text, (at, doc)| text.replace(&format!("\"@{at}\""), doc));
        let file = Scratch::new(["db.json", "t.json", "t.jsonl"][case.layout], &before);
        let db = file.open_still();
        let (originals, mut changes) =
            (db.collection("t").find(json!({})).all().unwrap(), db.changes());
        for _ in 0..2 {
            (0..case.rng.usize(1..4)).for_each(|_| case.write(&db));
            assert_eq!(
                rows(&file.copy().open_still(), "t"),
                rows(&db, "t"),
                "seed {seed}: the journal"
            );
            block_on(db.save())
                .unwrap_or_else(|error| panic!("seed {seed}: {error}\n{}", file.text()));
            assert_eq!(
                parse_independently(&file.text(), case.layout),
                rows(&db, "t"),
                "seed {seed}:\n{before}\n{}",
                file.text()
            );
        }
        let commits: Vec<_> =
            std::iter::from_fn(|| changes.try_recv()).map(Result::unwrap).collect();
        let is_touched = |doc: &Document| {
            commits
                .iter()
                .flat_map(|commit| commit.changes())
                .any(|change| change.id() == doc.id() && change.before() != change.after())
        };
        let untouched =
            originals.iter().zip(texts).filter(|(doc, _)| !is_touched(doc)).map(|(_, text)| text);
        let comments = (first_outer_comment..=style.comments)
            .map(|number| format!(" c{number},"))
            .filter(|comment| frame.contains(comment));
        for kept in untouched.chain(comments).chain((case.layout == 0).then(|| "1.50".to_owned())) {
            assert!(
                file.text().contains(&kept),
                "seed {seed}: lost {kept}\n{before}\n{}",
                file.text()
            );
        }
    }
}

#[test]
fn an_incremental_reload_equals_a_full_parse() {
    for seed in seeds(100) {
        let mut case = Case::new(seed);
        let mut style = Style { is_messy: false, unit: "", ..Style::new(&mut case.rng) };
        let (file, mut docs) = case.start(&mut style, 40);
        let db = file.open_still();
        for _ in 0..6 {
            (0..1 << case.rng.u8(..5)).for_each(|_| case.edit(&mut docs));
            file.write_settled(style.file(case.layout, &docs));
            block_on(db.reload()).unwrap();
            assert_eq!(rows(&db, "t"), json!(docs), "seed {seed}");
            let ids = |db: &Database| {
                db.collection("t")
                    .find(json!({}))
                    .all()
                    .unwrap()
                    .iter()
                    .map(|doc| doc.id().as_i64())
                    .collect::<Vec<_>>()
            };
            assert_eq!(ids(&db), ids(&file.open_still()), "seed {seed}");
        }
    }
}

#[test]
fn writers_and_readers_agree_after_any_order_of_writes_saves_and_edits() {
    // With 183, a peer's save leaves the text as it was, on rows that share an id.
    for seed in seeds(80).chain([183]) {
        let mut case = Case::new(seed);
        let mut style = Style::new(&mut case.rng);
        let (file, _) = case.start(&mut style, 8);
        let dbs = [file.open_still(), file.open_still(), file.open_still()];
        for _ in 0..25 {
            let db = &dbs[case.rng.usize(..2)];
            match case.rng.u8(..10) {
                0 => block_on(db.save()).unwrap_or_else(|error| panic!("seed {seed}: {error}")),
                1 | 2 => block_on(dbs[case.rng.usize(..3)].reload()).unwrap(),
                3 => {
                    let mut docs =
                        parse_independently(&file.text(), case.layout).as_array().unwrap().clone();
                    docs.push(case.doc());
                    case.edit(&mut docs);
                    file.write_settled(style.file(case.layout, &docs));
                }
                _ => case.write(db),
            }
        }
        // A writer's merge settles what the others cannot tell of rows without ids.
        case.write(&dbs[0]);
        block_on(dbs[0].save()).unwrap_or_else(|error| panic!("seed {seed}: {error}"));
        let expected = parse_independently(&file.text(), case.layout);
        for db in &dbs {
            block_on(db.reload()).unwrap();
            assert_eq!(rows(db, "t"), expected, "seed {seed}");
        }
    }
}
