//! How a text spells its strings and keys: what it escapes and, in JSON5, how it quotes.

use std::fmt::Write as _;

use crate::document::Parser;

/// So many bytes are enough to show a text's habits.
const SAMPLE: usize = 16 << 10;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Dialect {
    /// With comments and trailing commas.
    #[default]
    Json,
    Json5,
}

impl Dialect {
    /// JSON5 shows by the extension, or by the first key that could do without quotes. A stray
    /// single quote further on is a mistake in a JSON file, and its owner will want to know.
    pub fn of(text: &str, extension: &str) -> Self {
        let first_key = || {
            signs(text).find_map(|sign| match sign {
                Sign::Key(quote) => Some(quote),
                _ => None,
            })
        };
        if extension == "json5" || first_key().is_some_and(|quote| quote != Some('"')) {
            Self::Json5
        } else {
            Self::Json
        }
    }

    pub fn parser(self, text: &str) -> Parser<'_> {
        match self {
            Self::Json => Parser::new(text),
            Self::Json5 => Parser::json5(text),
        }
    }
}

/// A place where the author of a JSON5 text had a choice, and what was chosen.
#[derive(Clone, Copy, PartialEq)]
enum Sign {
    Key(Option<char>),
    String(char),
    /// After the last item of a container that takes several lines.
    LastComma(bool),
}

fn can_be_bare(key: &str) -> bool {
    key.starts_with(|first: char| !first.is_ascii_digit())
        && key.bytes().all(|byte| byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'$'))
}

/// Those at the start of a text, which need not be valid.
fn signs(text: &str) -> impl Iterator<Item = Sign> {
    let text = &text[..text.floor_char_boundary(SAMPLE)];
    let mut parser = Parser::json5(text);
    std::iter::from_fn(move || {
        loop {
            let gap = parser.at;
            parser.skip_blank().ok()?;
            let next = text[parser.at..].chars().next()?;
            if matches!(next, '"' | '\'' | '_' | '$') || next.is_alphabetic() {
                let quote = Some(next).filter(|next| matches!(next, '"' | '\''));
                let word = parser.key().ok()?;
                let (is_name, has_quotes) = (can_be_bare(word), word.contains(['"', '\'']));
                let end = parser.at;
                let is_key = parser.skip_blank().is_ok() && parser.peek() == Some(b':');
                parser.at = end;
                match quote {
                    _ if is_key && (is_name || quote.is_none()) => return Some(Sign::Key(quote)),
                    Some(quote) if !has_quotes => return Some(Sign::String(quote)),
                    _ => continue,
                }
            }
            let starts_line = text[gap..parser.at].contains(['\n', '\r']);
            parser.at += next.len_utf8();
            if starts_line && matches!(next, '}' | ']') {
                return Some(Sign::LastComma(text[..gap].ends_with(',')));
            }
        }
    })
}

/// What a text escapes though JSON does not require it.
#[derive(Clone, Copy, Debug, Default)]
struct Escapes {
    /// All beyond ASCII, as Python and PHP do.
    non_ascii: bool,
    /// `<`, `>` and `&`, as Go does.
    markup: bool,
    /// As PHP does.
    slashes: bool,
    in_upper_case: bool,
}

impl Escapes {
    /// A habit counts only if the text never departs from it.
    fn of(text: &str) -> Self {
        let (mut seen, bytes) = (Self::default(), text.as_bytes());
        let (mut slashes, mut next) = (0, 0);
        for at in memchr::memchr_iter(b'\\', bytes) {
            if at < next {
                continue;
            }
            next = at + 2;
            slashes += usize::from(bytes.get(at + 1) == Some(&b'/'));
            if let Some(digits) = text.get(at..at + 6).and_then(|code| code.strip_prefix("\\u"))
                && let Ok(unit) = u16::from_str_radix(digits, 16)
            {
                seen.non_ascii |= unit > 0x7F && !matches!(unit, 0x2028 | 0x2029);
                seen.markup |= matches!(unit, 0x26 | 0x3C | 0x3E);
                seen.in_upper_case |= digits.bytes().any(|digit| digit.is_ascii_uppercase());
            }
        }
        Self {
            non_ascii: seen.non_ascii && text.is_ascii(),
            markup: seen.markup && memchr::memchr3(b'<', b'>', b'&', bytes).is_none(),
            slashes: slashes > 0 && slashes == memchr::memchr_iter(b'/', bytes).count(),
            in_upper_case: seen.in_upper_case,
        }
    }

    fn covers(self, character: char) -> bool {
        match character {
            ..' ' => true,
            '<' | '>' | '&' => self.markup,
            _ => self.non_ascii && !character.is_ascii(),
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Spelling {
    pub dialect: Dialect,
    escapes: Escapes,
    quote: char,
    /// For a key that could do without.
    key_quote: Option<char>,
    /// Whether a container that takes several lines has a comma after its last item.
    pub has_last_comma: bool,
}

impl Default for Spelling {
    fn default() -> Self {
        Self {
            dialect: Dialect::Json,
            escapes: Escapes::default(),
            quote: '"',
            key_quote: Some('"'),
            has_last_comma: false,
        }
    }
}

impl Spelling {
    pub fn of(text: &str, dialect: Dialect) -> Self {
        let mut spelling = Self { dialect, escapes: Escapes::of(text), ..Self::default() };
        spelling.learn(text);
        spelling
    }

    /// Takes up the habits that prevail in a part of a JSON5 text.
    pub fn learn(&mut self, part: &str) {
        if self.dialect == Dialect::Json {
            return;
        }
        let signs: Vec<Sign> = signs(part).collect();
        self.quote = commonest(&signs, Sign::String, self.quote, &['"', '\'']);
        self.key_quote =
            commonest(&signs, Sign::Key, self.key_quote, &[None, Some('"'), Some('\'')]);
        self.has_last_comma =
            commonest(&signs, Sign::LastComma, self.has_last_comma, &[false, true]);
    }

    pub fn key(&self, key: &str) -> String {
        match self.key_quote {
            Some(quote) => self.quoted(key, quote),
            None if can_be_bare(key) => key.to_owned(),
            None => self.string(key),
        }
    }

    pub fn string(&self, text: &str) -> String {
        let saves_escapes = text.contains('\'') && !text.contains('"');
        self.quoted(text, if saves_escapes { '"' } else { self.quote })
    }

    fn quoted(&self, text: &str, quote: char) -> String {
        let mut quoted = String::with_capacity(text.len() + 2);
        quoted.push(quote);
        for character in text.chars() {
            match character {
                '\n' => quoted.push_str("\\n"),
                '\r' => quoted.push_str("\\r"),
                '\t' => quoted.push_str("\\t"),
                '\u{8}' => quoted.push_str("\\b"),
                '\u{c}' => quoted.push_str("\\f"),
                '/' if self.escapes.slashes => quoted.push_str("\\/"),
                _ if character == quote || character == '\\' => quoted.extend(['\\', character]),
                _ if self.escapes.covers(character) => {
                    for unit in character.encode_utf16(&mut [0; 2]) {
                        let _ = match self.escapes.in_upper_case {
                            true => write!(quoted, "\\u{unit:04X}"),
                            false => write!(quoted, "\\u{unit:04x}"),
                        };
                    }
                }
                _ => quoted.push(character),
            }
        }
        quoted.push(quote);
        quoted
    }
}

/// The choice that most signs show. A tie leaves it at `usual`.
fn commonest<T: Copy>(signs: &[Sign], sign_of: fn(T) -> Sign, usual: T, choices: &[T]) -> T {
    let count = |choice: T| signs.iter().filter(|sign| **sign == sign_of(choice)).count();
    let mut best = usual;
    for choice in choices {
        if count(*choice) > count(best) {
            best = *choice;
        }
    }
    best
}
