//! JSON text to values. Comments and trailing commas are accepted; nothing else beyond RFC 8259,
//! unless JSON5 is asked for.

use super::MAX_DEPTH;
use super::builder::Builder;
use super::number::Number;

/// Why a text is not JSON, at a byte offset.
#[derive(Clone, Debug)]
pub(crate) struct SyntaxError {
    pub offset: usize,
    pub message: String,
}

pub(super) type Parsed<T> = Result<T, Box<SyntaxError>>;

/// A position in a text, with the steps that both this parser and the file scanner take.
pub(crate) struct Parser<'a> {
    pub(super) text: &'a str,
    /// Always on a character boundary.
    pub at: usize,
    pub max_depth: usize,
    pub(super) is_json5: bool,
    pub(super) unescaped: String,
}

const ONES: u64 = u64::from_le_bytes([1; 8]);

impl<'a> Parser<'a> {
    pub fn new(text: &'a str) -> Self {
        Self { text, at: 0, max_depth: MAX_DEPTH, is_json5: false, unescaped: String::new() }
    }

    #[inline(always)]
    pub fn peek(&self) -> Option<u8> {
        self.text.as_bytes().get(self.at).copied()
    }

    #[inline(always)]
    fn word(&self) -> Option<u64> {
        self.text.as_bytes().get(self.at..)?.first_chunk().map(|word| u64::from_le_bytes(*word))
    }

    /// Steps over `byte` if it is next.
    #[cfg_attr(not(target_family = "wasm"), inline(always))]
    pub fn eat(&mut self, byte: u8) -> bool {
        let found = self.peek() == Some(byte);
        self.at += usize::from(found);
        found
    }

    #[cold]
    pub fn error(&self, offset: usize, message: impl Into<String>) -> Box<SyntaxError> {
        Box::new(SyntaxError { offset, message: message.into() })
    }

    /// "expected `what`, found …" at the current position.
    #[cold]
    pub fn expected(&self, what: &str) -> Box<SyntaxError> {
        let rest = self.text.get(self.at..).unwrap_or_default();
        let word: String = rest.chars().take_while(|c| c.is_alphanumeric()).take(20).collect();
        let found = match rest.chars().next() {
            None => "the end of the text".to_owned(),
            Some(_) if !word.is_empty() => format!("`{word}`"),
            Some(c) if c.is_control() || c.is_whitespace() || c == '\u{feff}' => {
                format!("U+{:04X}", u32::from(c))
            }
            Some(c) => format!("`{c}`"),
        };
        self.error(self.at, format!("expected {what}, found {found}"))
    }

    #[cold]
    pub(super) fn too_deep(&self, offset: usize) -> Box<SyntaxError> {
        self.error(offset, format!("values are nested more than {MAX_DEPTH} deep"))
    }

    #[cold]
    pub(super) fn leading_zero(&self, offset: usize) -> Box<SyntaxError> {
        self.error(offset, "a number cannot start with 0; put it in quotes to keep it as text")
    }

    /// Steps over white space and comments.
    #[cfg_attr(not(target_family = "wasm"), inline(always))]
    pub fn skip_blank(&mut self) -> Parsed<()> {
        loop {
            match self.peek() {
                Some(b'\n') => {
                    self.at += 1;
                    if let Some(word) = self.word() {
                        self.at += (word ^ (ONES * u64::from(b' '))).trailing_zeros() as usize / 8;
                    }
                }
                Some(b' ' | b'\t' | b'\r') => self.at += 1,
                Some(b'/') => self.skip_comment()?,
                Some(0x0B | 0x0C | 0x80..) if self.is_json5 && self.eat_json5_blank() => {}
                _ => return Ok(()),
            }
        }
    }

    #[cold]
    fn skip_comment(&mut self) -> Parsed<()> {
        let rest = &self.text[self.at..];
        self.at += if rest.starts_with("//") {
            rest.find(['\n', '\r']).unwrap_or(rest.len())
        } else if let Some(body) = rest.strip_prefix("/*") {
            body.find("*/").ok_or_else(|| self.error(self.at, "this comment is never closed"))? + 4
        } else {
            return Err(self.error(self.at, "a comment must start with `//` or `/*`"));
        };
        Ok(())
    }

    /// Parses the value that starts exactly here, and stops just after it.
    pub fn value(&mut self, out: &mut Builder) -> Parsed<()> {
        match self.peek() {
            Some(b'"') => out.string(self.string()?),
            Some(b'{') => {
                self.open(out)?;
                while !self.eat(b'}') {
                    out.key(self.key()?);
                    self.colon()?;
                    self.value(out)?;
                    self.after_item(b'}')?;
                }
                out.close_object();
            }
            Some(b'[') => {
                self.open(out)?;
                while !self.eat(b']') {
                    self.value(out)?;
                    self.after_item(b']')?;
                }
                out.close_array();
            }
            Some(b'-' | b'0'..=b'9') if !self.is_json5 => self.number(out)?,
            _ if self.literal("true") => out.bool(true),
            _ if self.literal("false") => out.bool(false),
            _ if self.literal("null") => out.null(),
            Some(b'\'') if self.is_json5 => out.string(self.json5_string()?),
            _ if self.is_json5 => self.json5_number(out)?,
            _ => return Err(self.expected("a value")),
        }
        Ok(())
    }

    /// Parses a text that is one value, with any blanks around it.
    pub fn whole(&mut self, out: &mut Builder) -> Parsed<()> {
        self.skip_blank()?;
        self.value(out)?;
        self.skip_blank()?;
        self.peek().map_or(Ok(()), |_| Err(self.expected("nothing more after the value")))
    }

    #[inline]
    fn open(&mut self, out: &mut Builder) -> Parsed<()> {
        if out.depth() >= self.max_depth {
            return Err(self.too_deep(self.at));
        }
        out.open();
        self.at += 1;
        self.skip_blank()
    }

    /// Moves from the end of an item to the next item, or to the `close` bracket.
    #[cfg_attr(not(target_family = "wasm"), inline(always))]
    pub fn after_item(&mut self, close: u8) -> Parsed<()> {
        self.skip_blank()?;
        if self.eat(b',') {
            self.skip_blank()
        } else if self.peek() == Some(close) {
            Ok(())
        } else {
            Err(self.expected(if close == b'}' { "`,` or `}`" } else { "`,` or `]`" }))
        }
    }

    #[cfg_attr(not(target_family = "wasm"), inline(always))]
    pub fn key(&mut self) -> Parsed<&str> {
        match self.peek() {
            Some(b'"') => self.string(),
            _ if self.is_json5 => self.json5_key(),
            _ => Err(self.expected("a key in double quotes, or `}`")),
        }
    }

    /// Moves from the end of a key to its value.
    #[cfg_attr(not(target_family = "wasm"), inline(always))]
    pub fn colon(&mut self) -> Parsed<()> {
        self.skip_blank()?;
        if !self.eat(b':') {
            return Err(self.expected("`:` after the key"));
        }
        self.skip_blank()
    }

    pub(super) fn literal(&mut self, word: &str) -> bool {
        let found = self.text.as_bytes()[self.at..].starts_with(word.as_bytes());
        self.at += if found { word.len() } else { 0 };
        found
    }

    /// Advances to the next quote, backslash or control character, eight bytes at a time.
    #[cfg_attr(not(target_family = "wasm"), inline(always))]
    fn skip_plain_text(&mut self) {
        while let Some(word) = self.word() {
            let below = |word: u64, limit: u64| word.wrapping_sub(ONES * limit) & !word;
            let special =
                below(word, 0x20) | below(word ^ (ONES * 0x22), 1) | below(word ^ (ONES * 0x5C), 1);
            if special & (ONES << 7) != 0 {
                self.at += (special & (ONES << 7)).trailing_zeros() as usize / 8;
                return;
            }
            self.at += 8;
        }
        while !matches!(self.peek(), None | Some(b'"' | b'\\' | ..0x20)) {
            self.at += 1;
        }
    }

    #[cfg_attr(not(target_family = "wasm"), inline(always))]
    fn string(&mut self) -> Parsed<&str> {
        self.at += 1;
        let start = self.at;
        self.skip_plain_text();
        if self.eat(b'"') { Ok(&self.text[start..self.at - 1]) } else { self.escaped_string(start) }
    }

    fn escaped_string(&mut self, start: usize) -> Parsed<&str> {
        if self.is_json5 {
            self.at = start - 1;
            return self.json5_string();
        }
        self.unescaped.clear();
        let mut from = start;
        loop {
            self.unescaped.push_str(&self.text[from..self.at]);
            match self.peek() {
                Some(b'"') => {
                    self.at += 1;
                    return Ok(&self.unescaped);
                }
                Some(b'\\') => {
                    let character = self.escape()?;
                    self.unescaped.push(character);
                }
                None | Some(b'\n' | b'\r') => {
                    return Err(self.error(start - 1, "this string is not closed on its line"));
                }
                Some(control) => {
                    let message = format!(
                        "a control character in a string must be written as \\u{control:04x}"
                    );
                    return Err(self.error(self.at, message));
                }
            }
            from = self.at;
            self.skip_plain_text();
        }
    }

    pub(super) fn escape(&mut self) -> Parsed<char> {
        let start = self.at;
        let character = match self.text.as_bytes().get(start + 1) {
            Some(byte @ (b'"' | b'\\' | b'/')) => char::from(*byte),
            Some(b'b') => '\u{8}',
            Some(b'f') => '\u{c}',
            Some(b'n') => '\n',
            Some(b'r') => '\r',
            Some(b't') => '\t',
            Some(b'u') => {
                let first = self
                    .code_unit()
                    .ok_or_else(|| self.error(start, "`\\u` needs four hexadecimal digits"))?;
                let second = (0xD800..0xDC00).contains(&first).then(|| self.code_unit()).flatten();
                let decoded = char::decode_utf16([first].into_iter().chain(second)).next();
                return decoded.and_then(Result::ok).ok_or_else(|| {
                    self.error(
                        start,
                        format!(
                            "`\\u{first:04x}` is half of a surrogate pair, which is no character"
                        ),
                    )
                });
            }
            _ => return Err(self.error(start, "unknown escape; write a backslash as `\\\\`")),
        };
        self.at += 2;
        Ok(character)
    }

    fn code_unit(&mut self) -> Option<u16> {
        let digits = self.text.get(self.at..self.at + 6)?.strip_prefix("\\u")?;
        let unit = digits
            .chars()
            .try_fold(0, |unit, digit| Some(unit << 4 | digit.to_digit(16)? as u16))?;
        self.at += 6;
        Some(unit)
    }

    /// Reads at least one digit. The value wraps beyond 19 of them.
    #[cfg_attr(not(target_family = "wasm"), inline(always))]
    fn digits(&mut self) -> Parsed<u64> {
        let (start, mut value) = (self.at, 0_u64);
        while let Some(digit @ b'0'..=b'9') = self.peek() {
            value = value.wrapping_mul(10).wrapping_add(u64::from(digit - b'0'));
            self.at += 1;
        }
        if self.at == start { Err(self.expected("a digit")) } else { Ok(value) }
    }

    #[cfg_attr(not(target_family = "wasm"), inline(always))]
    pub(super) fn exponent(&mut self) -> Parsed<()> {
        if self.eat(b'e') || self.eat(b'E') {
            let _ = self.eat(b'+') || self.eat(b'-');
            self.digits()?;
        }
        Ok(())
    }

    /// The float whose text ends here.
    #[inline]
    pub(super) fn float_from(&self, start: usize) -> Parsed<Number> {
        let float = self.text[start..self.at].parse().ok().and_then(Number::from_float);
        float.ok_or_else(|| self.error(start, "this number is too large for a 64-bit float"))
    }

    #[inline]
    fn number(&mut self, out: &mut Builder) -> Parsed<()> {
        let start = self.at;
        let negative = self.eat(b'-');
        let first = self.at;
        let magnitude = self.digits()?;
        let whole_end = self.at;
        if whole_end - first > 1 && self.text.as_bytes()[first] == b'0' {
            return Err(self.leading_zero(start));
        }
        if self.eat(b'.') {
            self.digits()?;
        }
        self.exponent()?;
        if self.at != whole_end {
            out.number(self.float_from(start)?);
        } else if whole_end - first <= 18 {
            out.number(Number::Int(if negative { -(magnitude as i64) } else { magnitude as i64 }));
        } else {
            out.integer(&self.text[start..self.at]);
        }
        Ok(())
    }
}
