//! Most changes to the bytes of JSON only break it, and never reach the parser behind it. So half
//! of the mutations change a value instead, using the parts of the target's seeds.

use std::fs;
use std::sync::LazyLock;

use fastrand::Rng;
use serde_json::{Value, json};

static PARTS: LazyLock<Vec<Value>> = LazyLock::new(|| {
    let mut parts = Vec::new();
    let edges = json!([null, "", {}, [], 0, -1, 0.5, 1e308, -1e-308, i64::MIN, i64::MAX, u64::MAX]);
    add_parts(&edges, &mut parts);
    for seed in fs::read_dir(format!("seeds/{}", *crate::TARGET)).unwrap() {
        let text = fs::read_to_string(seed.unwrap().path()).unwrap_or_default();
        for json in text.lines().filter_map(|line| serde_json::from_str(line).ok()) {
            add_parts(&json, &mut parts);
        }
    }
    parts
});

fn add_parts(json: &Value, parts: &mut Vec<Value>) {
    parts.push(json.clone());
    for item in json.as_array().into_iter().flatten() {
        add_parts(item, parts);
    }
    for (key, value) in json.as_object().into_iter().flatten() {
        parts.push(json!({key: value}));
        add_parts(value, parts);
    }
}

/// The input with one line of JSON changed, or `None` if its bytes are to be changed.
pub fn as_json(input: &[u8], seed: u32) -> Option<String> {
    let mut random = Rng::with_seed(seed.into());
    if random.bool() {
        return None;
    }
    let mut lines: Vec<_> = str::from_utf8(input).ok()?.lines().map(str::to_owned).collect();
    let line = random.choice(&mut lines)?;
    let mut json = serde_json::from_str(line).ok()?;
    change(&mut json, &mut random);
    *line = json.to_string();
    Some(lines.join("\n"))
}

fn change(json: &mut Value, random: &mut Rng) {
    if random.u8(..4) > 0 {
        let inner = match json {
            Value::Array(items) => random.choice(items),
            Value::Object(fields) => random.choice(fields.values_mut()),
            _ => None,
        };
        if let Some(inner) = inner {
            return change(inner, random);
        }
    }
    let part = PARTS[random.usize(..PARTS.len())].clone();
    match (json, part, random.u8(..4)) {
        (json, part, 0) => *json = part,
        (Value::Object(fields), _, 1) => fields.retain(|_, _| random.bool()),
        (Value::Object(fields), Value::Object(more), _) => fields.extend(more),
        (Value::Array(items), _, 1) => items.retain(|_| random.bool()),
        (Value::Array(items), part, _) => items.insert(random.usize(..=items.len()), part),
        (Value::String(text), ..) => {
            let mut bytes = std::mem::take(text).into_bytes();
            let (size, room) = (bytes.len(), bytes.len() + 8);
            bytes.resize(room, 0);
            let size = libfuzzer_sys::fuzzer_mutate(&mut bytes, size, room);
            *text = String::from_utf8_lossy(&bytes[..size]).into_owned();
        }
        (json, part, _) => *json = part,
    }
}
