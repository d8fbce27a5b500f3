//! Reading a pattern: its characters, flags and escapes.

use super::char_set::CharSet;
use super::unicode::class_named;
use super::{Result, refuse};

#[derive(Clone, Copy, Default)]
pub(super) struct Flags {
    pub case_insensitive: bool,
    pub multi_line: bool,
    pub dot_matches_new_line: bool,
    pub ignore_whitespace: bool,
    pub crlf: bool,
    /// Under `(?-u)`.
    pub bytes: bool,
}

pub(super) enum Escape {
    Char(char),
    Class(CharSet),
    /// The letter of a test of the position, such as `\A`.
    Position(char),
}

#[derive(Clone, Copy)]
pub(super) struct Reader<'p> {
    pub rest: &'p str,
    pub flags: Flags,
}

impl<'p> Reader<'p> {
    pub fn take(&mut self) -> Option<char> {
        let mut chars = self.rest.chars();
        let first = chars.next();
        self.rest = chars.as_str();
        first
    }

    pub fn eat(&mut self, text: &str) -> bool {
        self.rest.strip_prefix(text).map(|rest| self.rest = rest).is_some()
    }

    /// Skips the spaces and comments that `x` allows.
    pub fn skip_blank(&mut self) -> &mut Self {
        while self.flags.ignore_whitespace {
            self.rest = self.rest.trim_start();
            if !self.eat("#") {
                break;
            }
            self.rest = self.rest.split_once('\n').map_or("", |(_, rest)| rest);
        }
        self
    }

    /// The text up to the next `}`.
    pub fn until_brace(&mut self) -> Result<String> {
        let mut text = String::new();
        loop {
            match self.skip_blank().take() {
                Some('}') => return Ok(text),
                Some(c) => text.push(c),
                None => return refuse("unclosed `{`"),
            }
        }
    }

    /// What follows a backslash. `\d`, `\s` and `\w` were replaced earlier.
    pub fn escape(&mut self) -> Result<Escape> {
        Ok(Escape::Char(match self.take() {
            Some('a') => '\x07',
            Some('f') => '\x0C',
            Some('n') => '\n',
            Some('r') => '\r',
            Some('t') => '\t',
            Some('v') => '\x0B',
            Some('x') => self.code_point(2)?,
            Some('u') => self.code_point(4)?,
            Some('U') => self.code_point(8)?,
            Some(letter @ ('p' | 'P')) => return self.unicode_class(letter).map(Escape::Class),
            Some(letter @ ('A' | 'z' | 'b' | 'B')) => return Ok(Escape::Position(letter)),
            Some('0'..='9') => return refuse("backreferences are not supported"),
            Some(sign) if sign.is_ascii() && !sign.is_ascii_alphabetic() => sign,
            Some(_) => return refuse("unrecognized escape sequence"),
            None => return refuse("the pattern ends in a backslash"),
        }))
    }

    /// This many characters, or any number of them in braces.
    fn argument(&mut self, len: usize) -> Result<String> {
        if self.skip_blank().eat("{") {
            return self.until_brace();
        }
        let text: Option<String> = (0..len).map(|_| self.skip_blank().take()).collect();
        text.map_or_else(|| refuse("incomplete escape sequence"), Ok)
    }

    fn code_point(&mut self, len: usize) -> Result<char> {
        let digits = self.argument(len)?;
        self.skip_blank();
        match u32::from_str_radix(&digits, 16).ok().and_then(char::from_u32) {
            Some(c) if !digits.starts_with('+') => Ok(c),
            _ => refuse("the escape sequence is not a character's hexadecimal number"),
        }
    }

    fn unicode_class(&mut self, letter: char) -> Result<CharSet> {
        let Some(class) = class_named(&self.argument(1)?) else {
            return refuse(
                r"the browser has no such Unicode class; spell it as in `\p{Lu}` or `\p{Greek}`",
            );
        };
        self.skip_blank();
        let class = self.in_any_case(class);
        Ok(if letter == 'P' { class.negated() } else { class })
    }

    /// With the other cases of its letters, if the flags ask for that.
    pub fn in_any_case(&self, set: CharSet) -> CharSet {
        if !self.flags.case_insensitive {
            return set;
        }
        if self.flags.bytes && set.is_ascii() {
            return set.with_other_cases().without(CharSet::of('\u{80}', char::MAX));
        }
        set.with_other_cases()
    }
}
