//! Splitting a typed filter into words and comparisons.

use serde_json::Value;

use crate::document::Document;
use crate::error::{Error, Result};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Operator {
    Is,
    IsNot,
    HasWords,
    Order(Order),
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Order {
    Above,
    AtLeast,
    Below,
    AtMost,
}

impl Order {
    pub fn in_json(self) -> &'static str {
        match self {
            Self::Above => "$gt",
            Self::AtLeast => "$gte",
            Self::Below => "$lt",
            Self::AtMost => "$lte",
        }
    }
}

/// Each comes before those that it starts with.
const OPERATORS: [(&str, Operator); 9] = [
    (">=", Operator::Order(Order::AtLeast)),
    ("<=", Operator::Order(Order::AtMost)),
    ("!=", Operator::IsNot),
    ("==", Operator::Is),
    (">", Operator::Order(Order::Above)),
    ("<", Operator::Order(Order::Below)),
    ("=", Operator::Is),
    (":", Operator::Is),
    ("~", Operator::HasWords),
];

pub(super) struct Word {
    pub text: String,
    pub is_quoted: bool,
}

impl Word {
    pub fn plain(text: &str) -> Self {
        Self { text: text.to_owned(), is_quoted: false }
    }

    /// The number, boolean or `null` that it spells, with every digit.
    pub fn scalar(&self) -> Option<Value> {
        if self.is_quoted || self.text.contains(['"', '[', '{', '/', '\'']) {
            return None;
        }
        let wrapped: Document = format!(r#"{{"value":{}}}"#, self.text).parse().ok()?;
        Some(wrapped.get("value")?.to_value())
    }

    pub fn number(&self) -> Option<Value> {
        self.scalar().filter(|value| !value.is_boolean() && !value.is_null())
    }
}

pub(super) struct Comparison {
    pub name: Word,
    pub operator: Operator,
    /// At least one.
    pub values: Vec<Word>,
}

impl Comparison {
    pub fn asks_for_presence(&self) -> bool {
        matches!(&self.values[..], [value] if value.text == "*" && !value.is_quoted)
    }
}

pub(super) enum Test {
    Word(Word),
    Field(Comparison),
}

pub(super) struct Term {
    pub is_negated: bool,
    pub test: Test,
}

/// The alternatives that `OR` separates. A name for which `is_field` holds may have spaces in it.
pub(super) fn split(text: &str, is_field: impl Fn(&str) -> bool) -> Result<Vec<Vec<Term>>> {
    let mut scanner = Scanner { rest: text.trim() };
    let mut alternatives = Vec::new();
    let mut terms: Vec<Term> = Vec::new();
    while !scanner.rest.is_empty() {
        // Between words, `or` and `and` are words too.
        let follows_comparison =
            terms.last().is_some_and(|term| matches!(term.test, Test::Field(_)));
        let mut is_next = |signs: &[&str], word: &str| {
            signs.iter().any(|sign| scanner.keyword(sign))
                || (follows_comparison && scanner.keyword(word))
        };
        if is_next(&["OR", "||", "|"], "or") {
            if terms.is_empty() || scanner.rest.is_empty() {
                return Err(Error::query("`OR` needs something on both sides"));
            }
            alternatives.push(std::mem::take(&mut terms));
        } else if !is_next(&["AND", "&&", "&"], "and") {
            terms.push(scanner.term(&is_field)?);
        }
        scanner.skip_blanks();
    }
    if !terms.is_empty() {
        alternatives.push(terms);
    }
    let opens_a_group = |term: &Term| matches!(&term.test, Test::Word(word) if !word.is_quoted && word.text.starts_with('(') && !word.text.contains(')'));
    if alternatives.len() > 1 && alternatives.iter().flatten().any(opens_a_group) {
        return Err(no_parentheses());
    }
    Ok(alternatives)
}

pub(super) fn no_parentheses() -> Error {
    Error::query("there are no parentheses; write `status:500,502`, or JSON")
}

fn operator_at(text: &str) -> Option<(&'static str, Operator)> {
    OPERATORS.into_iter().find(|(sign, _)| text.starts_with(sign))
}

/// Whether the text has this shape, where `0` stands for a digit, and `-` also for a slash.
pub(super) fn has_shape(text: &str, shape: &str) -> bool {
    let fits = |(byte, wanted): (u8, u8)| match wanted {
        b'0' => byte.is_ascii_digit(),
        b'-' => byte == b'-' || byte == b'/',
        _ => byte == wanted,
    };
    text.len() == shape.len() && text.bytes().zip(shape.bytes()).all(fits)
}

struct Scanner<'t> {
    rest: &'t str,
}

impl<'t> Scanner<'t> {
    fn skip_blanks(&mut self) {
        self.rest = self.rest.trim_start();
    }

    fn take(&mut self, length: usize) -> &'t str {
        let (taken, rest) = self.rest.split_at(length);
        self.rest = rest;
        taken
    }

    fn eat(&mut self, sign: &str) -> bool {
        let is_next = self.rest.starts_with(sign);
        if is_next {
            self.take(sign.len());
        }
        is_next
    }

    fn keyword(&mut self, word: &str) -> bool {
        self.rest.split_whitespace().next() == Some(word) && self.eat(word)
    }

    /// How many bytes come before the first place whose remaining text passes `is_end`.
    fn length_until(&self, is_end: impl Fn(&str) -> bool) -> usize {
        let mut places = self.rest.char_indices().map(|(at, _)| at);
        places.find(|at| is_end(&self.rest[*at..])).unwrap_or(self.rest.len())
    }

    fn term(&mut self, is_field: impl Fn(&str) -> bool) -> Result<Term> {
        // On a command line, this is the next flag after a forgotten value.
        if self.rest.starts_with("--") {
            return Err(Error::query("one `-` leaves a term out; to search for `--`, use quotes"));
        }
        let is_negated = self.keyword("NOT") || self.eat("-");
        self.skip_blanks();
        let word = self.name_or_word(is_field)?;
        self.skip_blanks();
        let test = match self.operator() {
            Some((sign, _)) if word.text.is_empty() => {
                let message = format!("`{sign}` needs a field before it, as in `score{sign}10`");
                return Err(Error::query(message));
            }
            Some((sign, operator)) => {
                let values = self.values(&format!("{}{sign}", word.text))?;
                Test::Field(Comparison { name: word, operator, values })
            }
            None if is_negated && word.text.is_empty() => {
                return Err(Error::query("say what to leave out, as in `-draft` or `-owner:ann`"));
            }
            None => Test::Word(word),
        };
        Ok(Term { is_negated, test })
    }

    fn name_or_word(&mut self, is_field: impl Fn(&str) -> bool) -> Result<Word> {
        if self.rest.starts_with('"') {
            return self.quoted();
        }
        let before_operator = self.length_until(|rest| operator_at(rest).is_some());
        let name = self.rest[..before_operator].trim_end();
        if before_operator < self.rest.len() && is_field(name) {
            return Ok(Word::plain(self.take(name.len())));
        }
        let before_blank = self.length_until(|rest| rest.starts_with(char::is_whitespace));
        Ok(Word::plain(self.take(before_blank.min(before_operator))))
    }

    fn operator(&mut self) -> Option<(&'static str, Operator)> {
        // Issue trackers have taught people `stars:>10`.
        if self.rest.starts_with(":>") || self.rest.starts_with(":<") {
            self.take(1);
        }
        let (sign, operator) = operator_at(self.rest)?;
        self.take(sign.len());
        Some((sign, operator))
    }

    /// One value, or several with commas between them.
    fn values(&mut self, after: &str) -> Result<Vec<Word>> {
        self.skip_blanks();
        if self.rest.starts_with(['<', '>', '=']) {
            let message = format!("after `{after}`: the comparisons are : != < <= > >= and ~");
            return Err(Error::query(message));
        }
        let mut values = Vec::new();
        loop {
            let value = self.value()?;
            if value.text.is_empty() && !value.is_quoted {
                return Err(Error::query(format!("a value is missing after `{after}`")));
            }
            values.push(value);
            if !self.eat(",") {
                return Ok(values);
            }
            self.skip_blanks();
        }
    }

    fn value(&mut self) -> Result<Word> {
        if self.rest.starts_with('"') {
            return self.quoted();
        }
        if let Some(word) = self.loosely_quoted() {
            return Ok(word);
        }
        let mut text = String::new();
        loop {
            let length =
                self.length_until(|rest| rest.starts_with(|c: char| c.is_whitespace() || c == ','));
            text += self.take(length);
            // The space between a date and a time of day does not end the value.
            let ending = text.get(text.len().saturating_sub(10)..).unwrap_or_default();
            let next = self.rest.get(..6).unwrap_or_default();
            if !has_shape(ending, "0000-00-00") || !has_shape(next, " 00:00") {
                return Ok(Word { text, is_quoted: false });
            }
            text += self.take(1);
        }
    }

    /// Text in single quotes, or in the curly ones that a phone types.
    fn loosely_quoted(&mut self) -> Option<Word> {
        let (text, rest) = [('\'', '\''), ('‘', '’'), ('“', '”'), ('„', '“')]
            .into_iter()
            .find_map(|(open, close)| self.rest.strip_prefix(open)?.split_once(close))?;
        self.rest = rest;
        Some(Word { text: text.to_owned(), is_quoted: true })
    }

    /// Text in double quotes, with JSON's escapes.
    fn quoted(&mut self) -> Result<Word> {
        let mut strings = serde_json::Deserializer::from_str(self.rest).into_iter::<String>();
        match strings.next() {
            Some(Ok(text)) => {
                self.take(strings.byte_offset());
                Ok(Word { text, is_quoted: true })
            }
            Some(Err(error)) if !error.is_eof() => {
                Err(Error::query(format!(r"in `{}`: write a backslash as \\", self.rest)))
            }
            _ => Err(Error::query(format!("`{}` lacks its closing quote", self.rest))),
        }
    }
}
