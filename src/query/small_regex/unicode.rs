//! Unicode's cases and classes, without tables of our own.

use std::ops::RangeInclusive;
use std::sync::LazyLock;

use parking_lot::Mutex;

use super::char_set::CharSet;
use crate::compact_sort::CompactSort;

/// Where the letters are that `regex` knows in several cases. The gaps leave out the dotless `ı`,
/// which it keeps apart from `I`, and letters that only the standard library knows yet.
const CASED: [RangeInclusive<char>; 11] = [
    'A'..='\u{130}',
    '\u{132}'..='\u{5FF}',
    '\u{10A0}'..='\u{13FF}',
    '\u{1C80}'..='\u{2D2F}',
    '\u{A640}'..='\u{A7CD}',
    '\u{A7D0}'..='\u{A7D1}',
    '\u{A7D6}'..='\u{ABBF}',
    '\u{FB00}'..='\u{FF5A}',
    '\u{10400}'..='\u{118DF}',
    '\u{16E40}'..='\u{16E7F}',
    '\u{1E900}'..='\u{1E943}',
];

/// Each letter with each of its other cases, in order.
static CASES: LazyLock<Vec<(char, char)>> = LazyLock::new(|| {
    let mut letters: Vec<(String, char)> = Vec::new();
    for c in CASED.into_iter().flatten().filter(|c| has_case(*c)) {
        letters.push((c.to_lowercase().flat_map(char::to_uppercase).collect(), c));
    }
    letters.compact_sort();
    let mut cases = Vec::new();
    for alike in letters.chunk_by(|a, b| a.0 == b.0) {
        for (_, letter) in alike {
            let others = alike.iter().filter(|(_, other)| other != letter);
            cases.extend(others.map(|(_, other)| (*letter, *other)));
        }
    }
    cases.compact_sort();
    cases
});

fn has_case(c: char) -> bool {
    c.to_lowercase().ne([c]) || c.to_uppercase().ne([c])
}

/// Visits what lies outside the range, and is another case of a letter in it.
pub(super) fn each_other_case(range: RangeInclusive<char>, visit: &mut dyn FnMut(char)) {
    let start = CASES.partition_point(|(letter, _)| letter < range.start());
    for (_, other) in CASES[start..].iter().take_while(|(letter, _)| range.contains(letter)) {
        if !range.contains(other) {
            visit(*other);
        }
    }
}

/// The class `\p{name}`, if there is one.
pub(super) fn class_named(name: &str) -> Option<CharSet> {
    // Finding one takes a pass over all characters.
    static KNOWN: Mutex<Vec<(String, CharSet)>> = Mutex::new(Vec::new());
    let mut known = KNOWN.lock();
    if let Some((_, class)) = known.iter().find(|(other, _)| other == name) {
        return Some(class.clone());
    }
    if !name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"_=".contains(&byte)) {
        return None;
    }
    let mut class = CharSet::default();
    for member in members(name).or_else(|| members(&format!("Script={name}")))?.chars() {
        class.add(member, member);
    }
    known.push((name.to_owned(), class.clone()));
    Some(class)
}

fn all_characters() -> String {
    (char::MIN..=char::MAX).collect()
}

#[cfg(all(target_family = "wasm", target_os = "unknown"))]
fn members(name: &str) -> Option<String> {
    use js_sys::{Array, JsString, Reflect, RegExp};
    use wasm_bindgen::JsCast;

    // `RegExp::new` would not catch the exception for an unknown name.
    let constructor = RegExp::new("", "").constructor();
    let arguments = Array::of2(&format!(r"\P{{{name}}}{{1,999}}").into(), &"gu".into());
    let others: RegExp = Reflect::construct(&constructor, &arguments).ok()?.unchecked_into();
    Some(JsString::from(all_characters()).replace_by_pattern(&others, "").into())
}

/// For the tests that run outside a browser.
#[cfg(not(all(target_family = "wasm", target_os = "unknown")))]
fn members(name: &str) -> Option<String> {
    let others = regex::Regex::new(&format!(r"\P{{{name}}}+")).ok()?;
    Some(others.replace_all(&all_characters(), "").into_owned())
}
