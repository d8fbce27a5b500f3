//! The ways to write a string, and which of them keep its meaning for other readers too.

use std::fmt::Write as _;

use super::resolve::{self, split_sign};

/// What a plain scalar is to a reader of YAML 1.1, such as PyYAML.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Reading {
    Text,
    Word,
    Number,
    Date,
}

impl Reading {
    pub fn of(text: &str) -> Self {
        const WORDS: [&str; 10] =
            ["y", "n", "yes", "no", "on", "off", "true", "false", "null", "~"];
        if WORDS.iter().any(|word| text.eq_ignore_ascii_case(word)) {
            Self::Word
        } else if is_date(text) {
            Self::Date
        } else if is_number(text) || resolve::plain(text).is_some() {
            Self::Number
        } else {
            Self::Text
        }
    }
}

fn is_date(text: &str) -> bool {
    let date = text.split(['T', 't', ' ']).next().unwrap_or_default();
    let parts: Vec<_> = date.splitn(4, '-').collect();
    matches!(parts[..], [year, _, _] if year.len() == 4)
        && parts.iter().all(|part| part.parse::<u16>().is_ok())
}

/// Octal and base 60 included. A version such as `1.2.3` is none.
fn is_number(text: &str) -> bool {
    let unsigned = split_sign(text).1;
    let (mantissa, exponent) = unsigned.split_once(['e', 'E']).unwrap_or((unsigned, ""));
    let is_decimal = mantissa.starts_with(|c: char| c.is_ascii_digit() || c == '.')
        && mantissa.bytes().all(|byte| byte.is_ascii_digit() || b"_:.".contains(&byte))
        && mantissa.matches('.').count() < 2
        && mantissa.split(':').skip(1).all(|part| part.parse().is_ok_and(|part: f64| part < 60.0))
        && split_sign(exponent).1.bytes().all(|byte| byte.is_ascii_digit());
    let after_radix = unsigned.strip_prefix("0x").or(unsigned.strip_prefix("0b"));
    is_decimal
        || after_radix.is_some_and(|rest| rest.chars().all(|c| c.is_ascii_hexdigit() || c == '_'))
}

pub(super) fn is_printable(character: char) -> bool {
    !character.is_control()
        && !matches!(character, '\u{2028}' | '\u{2029}' | '\u{feff}' | '\u{fffe}' | '\u{ffff}')
}

/// Whether the syntax lets it stand without quotes in a block, whatever it would then mean.
pub(super) fn can_be_plain(text: &str) -> bool {
    let unsigned = text.strip_prefix('-').unwrap_or(text);
    let starts_well = match unsigned.chars().next() {
        None | Some(' ') => false,
        Some(_) if unsigned != text => !text.starts_with("---"),
        Some(first) => !"?:,[]{}#&*!|>'\"%@`".contains(first) && !text.starts_with("..."),
    };
    starts_well
        && !text.ends_with([' ', ':'])
        && !text.contains(": ")
        && !text.contains(" #")
        && !matches!(text, "=" | "<<")
        && text.chars().all(is_printable)
}

pub(super) fn has_flow_indicator(text: &str) -> bool {
    text.contains([',', '[', ']', '{', '}', '?'])
}

pub(super) fn single_quoted(text: &str) -> String {
    format!("'{}'", text.replace('\'', "''"))
}

pub(super) fn double_quoted(text: &str, needs_escape: impl Fn(char) -> bool) -> String {
    let mut quoted = String::from('"');
    for character in text.chars() {
        match (character, u32::from(character)) {
            ('\n', _) => quoted.push_str("\\n"),
            ('\r', _) => quoted.push_str("\\r"),
            ('\t', _) => quoted.push_str("\\t"),
            ('"' | '\\', _) => quoted.extend(['\\', character]),
            _ if !needs_escape(character) => quoted.push(character),
            (_, code @ ..=0xFFFF) => _ = write!(quoted, "\\u{code:04X}"),
            (_, code) => _ = write!(quoted, "\\U{code:08X}"),
        }
    }
    quoted.push('"');
    quoted
}

/// The lines of a folded scalar that gives `text`, or `None` if it has lines that would not fold.
pub(super) fn folded(text: &str, width: usize) -> Option<Vec<&str>> {
    if text.starts_with('\n') || text.split('\n').any(|line| line.trim_matches([' ', '\t']) != line)
    {
        return None;
    }
    let mut lines = Vec::new();
    for mut paragraph in text.split('\n') {
        if !lines.is_empty() {
            lines.push("");
        }
        while let Some(at) = fold_at(paragraph, width) {
            lines.push(&paragraph[..at]);
            paragraph = &paragraph[at + 1..];
        }
        if !paragraph.is_empty() {
            lines.push(paragraph);
        }
    }
    Some(lines)
}

/// The last lone space within the width, or else the first beyond it.
fn fold_at(line: &str, width: usize) -> Option<usize> {
    let (limit, _) = line.char_indices().nth(width)?;
    let is_lone = |at: &usize| {
        !line[..*at].ends_with([' ', '\t']) && !line[at + 1..].starts_with([' ', '\t'])
    };
    let mut spaces = line.match_indices(' ').map(|(at, _)| at).filter(is_lone);
    let first = spaces.next()?;
    Some(spaces.take_while(|at| *at <= limit).last().unwrap_or(first))
}
