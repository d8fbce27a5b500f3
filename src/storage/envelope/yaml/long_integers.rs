//! Carries integers beyond 128 bits past the YAML library, which would read them as floats and
//! has no way to write them. Each is swapped for a word on the way in, and back on the way out.

use std::borrow::Cow;
use std::cell::RefCell;
use std::sync::LazyLock;

use foldhash::HashMap;
use regex::Regex;
use serde::{Serialize, Serializer};
use serde_saphyr::DoubleQuoted;
use serde_saphyr::granit_parser::{Event, Parser, ScalarStyle};
use uuid::Uuid;

use crate::document::{BigInteger, ValueRef, View};

/// Fewer digits always fit `i128`.
const LONG: usize = 39;

fn is_long_integer(text: &str) -> bool {
    text.len() >= LONG && BigInteger::parse(text).is_some()
}

pub(super) struct StandIns {
    /// Starts every word. It is random, so that no text has it.
    mark: String,
    words: HashMap<String, String>,
}

impl StandIns {
    pub fn new() -> Self {
        let mark = format!("n{:.24}", Uuid::new_v4().simple().to_string());
        Self { mark, words: HashMap::default() }
    }

    /// The same word for the same integer. It is `LONG` characters.
    fn word_for(&mut self, digits: &str) -> &str {
        let next = format!("{}{:014}", self.mark, self.words.len());
        self.words.entry(digits.to_owned()).or_insert(next)
    }

    /// The YAML with a word for each long integer, padded so that an error keeps its column.
    pub fn hide_in<'t>(&mut self, yaml: &'t str) -> Cow<'t, str> {
        static DIGITS: LazyLock<Regex> = LazyLock::new(|| {
            Regex::new(&format!("[0-9]{{{LONG}}}")).expect("the pattern is valid")
        });
        if !DIGITS.is_match(yaml) {
            return yaml.into();
        }
        let mut hidden = yaml.to_owned();
        // A syntax error is for the real reading to report.
        for (event, span) in Parser::new_from_str(yaml).map_while(Result::ok) {
            if let Event::Scalar { value, style: ScalarStyle::Plain { .. }, tag, .. } = event
                && tag.is_none_or(|tag| tag.suffix() == "int")
                && let digits = value.strip_prefix('+').unwrap_or(&value)
                && is_long_integer(digits)
                && let Some(range) = span.byte_range()
                && yaml.get(range.clone()) == Some(&value)
            {
                let word = self.word_for(digits).to_owned() + &" ".repeat(range.len() - LONG);
                hidden.replace_range(range.clone(), &word);
                // The word is no integer, so its `!!int` has to go.
                if let Some(start) = span.tag_start.and_then(|tag| tag.byte_offset())
                    && yaml[start..].starts_with("!!int")
                {
                    hidden.replace_range(start..start + 5, "     ");
                }
            }
        }
        hidden.into()
    }

    /// The JSON that was read from [`hide_in`](Self::hide_in)'s text, with the integers back.
    pub fn restore_json(&self, json: String) -> String {
        // A key stays a string.
        self.restore(json, |before, digits, after| match after.strip_prefix('"') {
            Some(rest) if !rest.starts_with(':') => {
                before.pop();
                before.push_str(digits);
                rest
            }
            _ => {
                before.push_str(digits);
                after
            }
        })
    }

    /// `put` appends the digits to the text so far, and gives what is left of the text after them.
    fn restore(
        &self,
        text: String,
        put: impl for<'t> Fn(&mut String, &str, &'t str) -> &'t str,
    ) -> String {
        if self.words.is_empty() {
            return text;
        }
        let integers: HashMap<&str, &str> =
            self.words.iter().map(|(digits, word)| (&**word, &**digits)).collect();
        let (mut restored, mut rest) = (String::with_capacity(text.len()), &*text);
        while let Some(start) = rest.find(&self.mark)
            && let Some(digits) = rest.get(start..start + LONG).and_then(|word| integers.get(word))
        {
            restored.push_str(&rest[..start]);
            rest = put(&mut restored, digits, &rest[start + LONG..]);
        }
        restored + rest
    }
}

pub(super) fn write(value: ValueRef<'_>) -> Result<String, serde_saphyr::SerializeError> {
    let stand_ins = RefCell::new(StandIns::new());
    let yaml = serde_saphyr::to_string(&Hiding { value, stand_ins: &stand_ins })?;
    Ok(stand_ins.into_inner().restore(yaml, |before, digits, after| {
        before.push_str(digits);
        after
    }))
}

struct Hiding<'a> {
    value: ValueRef<'a>,
    stand_ins: &'a RefCell<StandIns>,
}

impl Serialize for Hiding<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let inner = |value| Hiding { value, stand_ins: self.stand_ins };
        match (self.value.view(), self.value.as_str()) {
            (View::BigInteger(big), _) if big.magnitude().len() >= LONG => {
                serializer.serialize_str(self.stand_ins.borrow_mut().word_for(big.digits()))
            }
            // The library need not know that it would be read as a number.
            (_, Some(text)) if is_long_integer(text.strip_prefix('+').unwrap_or(text)) => {
                DoubleQuoted(text).serialize(serializer)
            }
            (View::Array(array), _) => serializer.collect_seq(array.iter().map(inner)),
            (View::Object(object), _) => {
                serializer.collect_map(object.iter().map(|(key, value)| (key, inner(value))))
            }
            _ => self.value.serialize(serializer),
        }
    }
}
