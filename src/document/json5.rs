//! What JSON5 adds to JSON: bare keys, single quotes, and more escapes, numbers and blanks.

use super::builder::Builder;
use super::parse::{Parsed, Parser};
use super::value::ValueRef;

/// Extended JSON's wrapper, which holds the floats that a JSON number cannot be.
const DOUBLE_KEY: &str = "$numberDouble";

impl Builder {
    /// `name` is `NaN`, `Infinity` or `-Infinity`.
    pub fn non_finite(&mut self, name: &str) {
        self.open();
        self.key(DOUBLE_KEY);
        self.string(name);
        self.close_object();
    }
}

impl<'a> ValueRef<'a> {
    /// The name that [`Builder::non_finite`] was given.
    pub(crate) fn non_finite_name(self) -> Option<&'a str> {
        let name = self.object().filter(|object| object.len() == 1)?.get(DOUBLE_KEY)?.as_str()?;
        matches!(name, "NaN" | "Infinity" | "-Infinity").then_some(name)
    }
}

fn is_blank(character: char) -> bool {
    character == '\u{feff}' || (character.is_whitespace() && character != '\u{85}')
}

/// Beyond ASCII this allows more than JavaScript does, which spares its tables of letters.
fn is_in_name(character: char) -> bool {
    match character {
        '$' | '_' => true,
        _ if character.is_ascii() => character.is_ascii_alphanumeric(),
        _ => !is_blank(character) && !character.is_control(),
    }
}

impl<'a> Parser<'a> {
    /// It gives the same values for plain JSON, so it suits any text that is known to be valid.
    pub fn json5(text: &'a str) -> Self {
        let mut parser = Self::new(text);
        parser.is_json5 = true;
        parser
    }

    fn rest(&self) -> &'a str {
        &self.text[self.at..]
    }

    fn next_character(&self) -> Option<char> {
        self.rest().chars().next()
    }

    #[cold]
    pub(super) fn eat_json5_blank(&mut self) -> bool {
        let Some(blank) = self.next_character().filter(|next| is_blank(*next)) else {
            return false;
        };
        self.at += blank.len_utf8();
        true
    }

    /// A key that is not in double quotes.
    pub(super) fn json5_key(&mut self) -> Parsed<&str> {
        if self.peek() == Some(b'\'') {
            return self.json5_string();
        }
        self.unescaped.clear();
        loop {
            let character = match self.next_character() {
                Some('0'..='9') if self.unescaped.is_empty() => break,
                Some('\\') if self.rest().starts_with("\\u") => self.escape()?,
                Some(character) if is_in_name(character) => {
                    self.at += character.len_utf8();
                    character
                }
                _ => break,
            };
            self.unescaped.push(character);
        }
        if self.unescaped.is_empty() {
            return Err(self.expected("a key, or `}`"));
        }
        Ok(&self.unescaped)
    }

    /// The string whose opening quote is here.
    pub(super) fn json5_string(&mut self) -> Parsed<&str> {
        let (start, quote) = (self.at, self.next_character());
        self.at += 1;
        self.unescaped.clear();
        loop {
            match self.next_character() {
                None | Some('\n' | '\r') => {
                    return Err(self.error(start, "this string is not closed on its line"));
                }
                // It stands for bytes that were no text.
                Some('\0') => return Err(self.error(self.at, "write a NUL as `\\0`")),
                Some('\\') => {
                    let escaped = self.json5_escape()?;
                    self.unescaped.extend(escaped);
                }
                Some(character) => {
                    self.at += character.len_utf8();
                    if Some(character) == quote {
                        return Ok(&self.unescaped);
                    }
                    self.unescaped.push(character);
                }
            }
        }
    }

    /// `None` for a backslash that continues the string on the next line.
    fn json5_escape(&mut self) -> Parsed<Option<char>> {
        let after = &self.rest()[1..];
        let mut characters = after.chars();
        let (character, len) = match (characters.next(), characters.next()) {
            (None | Some('b' | 'f' | 'n' | 'r' | 't' | 'u'), _) => return self.escape().map(Some),
            (Some('\r'), Some('\n')) => (None, 2),
            (Some(end @ ('\n' | '\r' | '\u{2028}' | '\u{2029}')), _) => (None, end.len_utf8()),
            (Some('1'..='9'), _) | (Some('0'), Some('0'..='9')) => {
                return Err(self.error(self.at, "JSON5 has no octal escapes; use `\\x` or `\\u`"));
            }
            (Some('0'), _) => (Some('\0'), 1),
            (Some('v'), _) => (Some('\u{b}'), 1),
            (Some('x'), _) => {
                let digits = after.get(1..3).filter(|digits| !digits.starts_with('+'));
                let Some(code) = digits.and_then(|digits| u8::from_str_radix(digits, 16).ok())
                else {
                    return Err(self.error(self.at, "`\\x` needs two hexadecimal digits"));
                };
                (Some(char::from(code)), 3)
            }
            (Some(itself), _) => (Some(itself), itself.len_utf8()),
        };
        self.at += 1 + len;
        Ok(character)
    }

    pub(super) fn json5_number(&mut self, out: &mut Builder) -> Parsed<()> {
        let start = self.at;
        let sign = if self.eat(b'-') { "-" } else { "" };
        if sign.is_empty() {
            self.eat(b'+');
        }
        if self.literal("Infinity") {
            return self.non_finite(start, &format!("{sign}Infinity"), out);
        }
        if self.literal("NaN") {
            return self.non_finite(start, "NaN", out);
        }
        if self.literal("0x") || self.literal("0X") {
            let digits = self.run_of(u8::is_ascii_hexdigit);
            let magnitude = u128::from_str_radix(digits, 16)
                .map_err(|_| self.error(start, "`0x` needs 1 to 32 hexadecimal digits"))?;
            out.integer(&format!("{sign}{magnitude}"));
            return Ok(());
        }
        let unsigned = self.at;
        let whole = self.run_of(u8::is_ascii_digit);
        if whole.len() > 1 && whole.starts_with('0') {
            return Err(self.leading_zero(start));
        }
        let fraction = if self.eat(b'.') { self.run_of(u8::is_ascii_digit) } else { "" };
        if whole.is_empty() && fraction.is_empty() {
            return Err(self.expected(if self.at == start { "a value" } else { "a digit" }));
        }
        self.exponent()?;
        if self.at == unsigned + whole.len() {
            out.integer(&self.text[unsigned - sign.len()..self.at]);
        } else {
            out.number(self.float_from(start)?);
        }
        Ok(())
    }

    fn non_finite(&self, start: usize, name: &str, out: &mut Builder) -> Parsed<()> {
        if out.depth() >= self.max_depth {
            return Err(self.too_deep(start));
        }
        out.non_finite(name);
        Ok(())
    }

    fn run_of(&mut self, belongs: fn(&u8) -> bool) -> &'a str {
        let rest = self.rest();
        let len = rest.bytes().take_while(belongs).count();
        self.at += len;
        &rest[..len]
    }
}
