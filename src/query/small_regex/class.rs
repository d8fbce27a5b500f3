//! Reading a class in brackets.

use super::char_set::CharSet;
use super::reader::{Escape, Reader};
use super::{MAX_NESTING, Result, refuse};

/// The first and last character of each range.
const POSIX_CLASSES: [(&str, &str); 14] = [
    ("alnum", "09AZaz"),
    ("alpha", "AZaz"),
    ("ascii", "\0\x7F"),
    ("blank", "\t\t  "),
    ("cntrl", "\0\x1F\x7F\x7F"),
    ("digit", "09"),
    ("graph", "!~"),
    ("lower", "az"),
    ("print", " ~"),
    ("punct", "!/:@[`{~"),
    ("space", "\t\r  "),
    ("upper", "AZ"),
    ("word", "09AZ__az"),
    ("xdigit", "09AFaf"),
];

impl Reader<'_> {
    /// What follows a `[`, within `depth` others.
    pub fn class(&mut self, depth: usize) -> Result<CharSet> {
        if depth > MAX_NESTING {
            return refuse("classes are nested too deeply");
        }
        let is_negated = self.skip_blank().eat("^");
        let mut leading = CharSet::default();
        if self.skip_blank().eat("]") {
            leading.add(']', ']');
        } else {
            while self.skip_blank().eat("-") {
                leading.add('-', '-');
            }
        }
        let mut class = self.members(leading, depth)?;
        while self.eat("--") {
            class = class.without(self.members(CharSet::default(), depth)?);
        }
        if !self.eat("]") {
            return refuse("unclosed character class");
        }
        Ok(if is_negated { class.negated() } else { class })
    }

    /// Adds those up to a `]` or an operator. All operators but `--` were escaped earlier.
    fn members(&mut self, mut set: CharSet, depth: usize) -> Result<CharSet> {
        while !self.skip_blank().is_at_end_of_members() {
            let member = if !self.eat("[") {
                self.range()?
            } else if let Some(posix) = self.posix_class() {
                posix
            } else {
                self.class(depth + 1)?
            };
            set.add_all(member);
        }
        Ok(self.in_any_case(set))
    }

    fn is_at_end_of_members(&self) -> bool {
        self.rest.is_empty() || ["]", "--", "&&", "~~"].iter().any(|end| self.rest.starts_with(end))
    }

    fn posix_class(&mut self) -> Option<CharSet> {
        let mut ahead = *self;
        let is_negated = ahead.eat(":^");
        if !is_negated && !ahead.eat(":") {
            return None;
        }
        let (_, ends) = POSIX_CLASSES.iter().find(|(name, _)| ahead.eat(name))?;
        self.rest = ahead.rest.strip_prefix(":]")?;
        let mut class = CharSet::default();
        for [first, last] in ends.as_bytes().as_chunks().0 {
            class.add(char::from(*first), char::from(*last));
        }
        Some(if is_negated { self.in_any_case(class).negated() } else { class })
    }

    /// A range, a single character, or a class by its name.
    fn range(&mut self) -> Result<CharSet> {
        let first = self.member()?;
        let mut ahead = *self.skip_blank();
        if !ahead.eat("-") || ahead.skip_blank().rest.starts_with([']', '-']) {
            return match first {
                Escape::Char(c) => Ok(CharSet::of(c, c)),
                Escape::Class(class) => Ok(class),
                Escape::Position(_) => refuse("a class cannot hold a test of the position"),
            };
        }
        *self = ahead;
        match (first, self.member()?) {
            (Escape::Char(first), Escape::Char(last)) if first <= last => {
                Ok(CharSet::of(first, last))
            }
            _ => refuse("a range must go from one character up to another"),
        }
    }

    fn member(&mut self) -> Result<Escape> {
        match self.take() {
            Some('\\') => self.escape(),
            Some(c) => Ok(Escape::Char(c)),
            None => refuse("unclosed character class"),
        }
    }
}
