//! Random writes to varied texts: the result holds what a model does, and other lines keep their bytes.

use fastrand::Rng;

use super::*;
use crate::seeds::seeds;

/// A text as it is made, with the JSON Pointer of the value that each line belongs to.
#[derive(Default)]
pub struct Text {
    pub lines: Vec<(String, String)>,
    /// Whether a write may change lines elsewhere, through an alias.
    pub has_aliases: bool,
}

impl Text {
    pub fn start_line(&mut self, owner: &str, text: &str) {
        self.lines.push((owner.to_owned(), text.to_owned()));
    }

    pub fn push(&mut self, text: &str) {
        self.lines.last_mut().unwrap().1.push_str(text);
    }
}

pub fn pick<T: Clone>(rng: &mut Rng, choices: &[T]) -> T {
    choices[rng.usize(..choices.len())].clone()
}

const STRINGS: &str = "¦a¦two words¦no¦007¦1.10¦~¦null¦2024-03-05¦a: b¦a #b¦#¦- a¦-¦---¦...¦?¦*a¦&a¦!a¦|¦[¦a, b¦}¦'¦\"¦\\¦\
    it's¦ a¦a ¦é😀¦a\nb¦a\nb\n¦a\n\n¦\na¦ a\nb¦a\n b\n\nc¦a\n \nb¦\n¦a\r\nb¦\ta¦\u{0}¦\u{85}¦\u{2028}¦<<¦=¦%a¦// a¦# a\n# b";

fn random_string(rng: &mut Rng) -> String {
    pick(rng, &Vec::from_iter(STRINGS.split('¦'))).to_owned()
}

fn random_value(rng: &mut Rng, depth: usize) -> Value {
    match rng.u8(..if depth == 0 { 4 } else { 7 }) {
        0 => pick(rng, &[json!(null), json!(true), json!(-3), json!(0.25), json!(1e-30)]),
        1..4 => random_string(rng).into(),
        4 => (0..rng.usize(..3)).map(|_| random_value(rng, depth - 1)).collect(),
        _ => (0..rng.usize(..3))
            .map(|_| (random_string(rng), random_value(rng, depth - 1)))
            .collect(),
    }
}

fn pointers(value: &Value, at: &str, found: &mut Vec<String>) {
    let fields = value.as_object().into_iter().flatten().map(|(key, field)| (key.clone(), field));
    let items = value.as_array().into_iter().flatten().enumerate();
    for (step, child) in fields.chain(items.map(|(at, item)| (at.to_string(), item))) {
        let pointer = format!("{at}/{}", step.replace('~', "~0").replace('/', "~1"));
        pointers(child, &pointer, found);
        found.push(pointer);
    }
}

/// Sets, adds, removes or moves something under `/data`, and gives the pointer to what changed.
fn edit(rng: &mut Rng, model: &mut Value) -> String {
    let mut all = vec!["/data".to_owned()];
    pointers(&model["data"], "/data", &mut all);
    let (pointer, value) = (pick(rng, &all), random_value(rng, 2));
    let escaped = |key: &str| format!("{pointer}/{}", key.replace('~', "~0").replace('/', "~1"));
    match (model.pointer_mut(&pointer).unwrap(), rng.u8(..6)) {
        (Value::Array(items), 0 | 1) if !items.is_empty() => {
            let at = rng.usize(..items.len());
            items.remove(at);
            return escaped(&at.to_string());
        }
        (Value::Array(items), 2) => items.reverse(),
        (Value::Array(items), 3 | 4) => {
            items.insert(rng.usize(..=items.len()), value);
            return escaped("-");
        }
        (Value::Object(fields), 0 | 1) if !fields.is_empty() => {
            let key = pick(rng, &Vec::from_iter(fields.keys().cloned()));
            let moved = fields.remove(&key).unwrap();
            if rng.u8(..4) == 0 {
                fields.insert(format!("renamed{}", rng.u32(..)), moved);
            }
            return escaped(&key);
        }
        (Value::Object(fields), kind) if kind < 5 || pointer == "/data" => {
            let key = random_string(rng);
            fields.insert(key.clone(), value);
            return escaped(&key);
        }
        (old, _) => *old = value,
    }
    pointer
}

/// Whether each line that has no part in `changed` is still there, in order.
fn keeps_other_lines(before: &Text, after: &str, changed: &str) -> bool {
    let is_within =
        |inner: &str, outer: &str| format!("{inner}/").starts_with(&format!("{outer}/"));
    // An item's dash goes with whichever of its lines comes first, and a JSON item may gain a comma.
    let essence = |line: &str| line.replace(',', "").trim_start_matches([' ', '-']).to_owned();
    let parent = changed.rsplit_once('/').unwrap().0;
    let mut left = after.split(['\n', '\r']);
    before.lines.iter().all(|(owner, line)| {
        if line.is_empty() || is_within(owner, changed) || is_within(changed, owner) {
            true
        } else if is_within(owner, parent) {
            left.any(|found| essence(found) == essence(line))
        } else {
            left.any(|found| found == line)
        }
    })
}

/// `make` writes an object with `data` in it. `read` is an independent parser, if there is one.
pub fn survives_random_writes(
    name: &str,
    make: fn(&mut Rng, &mut Text) -> Value,
    read: Option<fn(&str) -> Value>,
) {
    for seed in seeds(25) {
        let (mut rng, mut text) = (Rng::with_seed(seed), Text::default());
        let mut model = make(&mut rng, &mut text);
        let newline = pick(&mut rng, &["\n", "\n", "\r\n", "\r"]);
        let lines = Vec::from_iter(text.lines.iter().map(|(_, line)| &**line));
        let file = Scratch::missing(name);
        file.write_settled(lines.join(newline) + newline);
        let db = file.open_still();
        assert_eq!(everything(&db), model, "seed {seed}:\n{}", lines.join("\n"));
        for round in 0..4 {
            let before = file.text().replace(newline, "\n");
            let changed = Vec::from_iter((0..=round).map(|_| edit(&mut rng, &mut model)));
            let story = format!("seed {seed}, {changed:?} to {}\nfrom:\n{before}", model["data"]);
            block_on(db.at("/data").set(&model["data"])).unwrap();
            block_on(db.save()).unwrap_or_else(|error| panic!("{error}: {story}"));

            let after = file.text();
            let story = format!("{story}\nto:\n{}", after.replace(newline, "\n"));
            assert_eq!(everything(&Scratch::new(name, &after).open_still()), model, "{story}");
            assert!(read.is_none_or(|read| read(&after) == model), "{story}");
            assert!(!after.replace(newline, "").contains(['\n', '\r']), "{story}");
            if round == 0 && !text.has_aliases {
                assert!(keeps_other_lines(&text, &after, &changed[0]), "{story}");
            }
        }
    }
}

fn json5_value(rng: &mut Rng, text: &mut Text, at: &str, depth: usize) -> Value {
    let serial = rng.u32(..);
    if depth >= 4 || (depth > 0 && rng.u8(..5) < 2) {
        let (spelling, value) = pick(
            rng,
            &[
                (format!("'s{serial}'"), json!(format!("s{serial}"))),
                (format!("\"\\x41{serial}\""), json!(format!("A{serial}"))),
                (format!("0x{serial:X}"), json!(serial)),
                (format!("+{serial}.50"), json!(f64::from(serial) + 0.5)),
            ],
        );
        text.push(&spelling);
        return value;
    }
    let (is_object, is_spread, len) = (depth == 0 || rng.bool(), rng.u8(..4) > 0, rng.usize(1..4));
    let mut children = Vec::new();
    text.push(if is_object { "{" } else { "[" });
    for position in 0..len {
        let key = if is_object { format!("k{position}") } else { position.to_string() };
        let pointer = format!("{at}/{key}");
        if is_spread {
            text.start_line(&pointer, &"  ".repeat(depth + 2));
        }
        if is_object {
            text.push(&pick(rng, &[format!("{key}: "), format!("'{key}': ")]));
        }
        children
            .push((key, json5_value(rng, text, &pointer, if is_spread { depth + 1 } else { 4 })));
        text.push(if position + 1 < len || rng.bool() { "," } else { "" });
        text.push(if is_spread && rng.u8(..4) == 0 { " // it's so" } else { "" });
    }
    if is_spread {
        text.start_line(at, &"  ".repeat(depth + 1));
    }
    text.push(if is_object { "}" } else { "]" });
    match is_object {
        true => children.into_iter().collect(),
        false => children.into_iter().map(|(_, item)| item).collect(),
    }
}

#[test]
fn json5_survives_random_writes() {
    let make = |rng: &mut Rng, text: &mut Text| {
        text.start_line("/top", "{ // Mine.");
        text.start_line("/data", "  data: ");
        let data = json5_value(rng, text, "/data", 0);
        text.start_line("/top", "}");
        json!({"data": data})
    };
    survives_random_writes("db.json5", make, None);
}
