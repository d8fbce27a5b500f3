//! Regular expressions, with MongoDB's meaning and a running time linear in the text.

use std::cell::Cell;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

#[cfg(not(all(target_family = "wasm", target_os = "unknown")))]
use regex::{Error as RegexError, bytes::Regex, bytes::RegexBuilder};

use super::dialect::translate;
use super::probes::Probes;
use crate::error::{Error, ErrorKind, Result};
use crate::query::search::{MAX_WORDS, too_many_words};
#[cfg(all(target_family = "wasm", target_os = "unknown"))]
use crate::query::small_regex::{Error as RegexError, Regex, RegexBuilder};

const MAX_PATTERN_BYTES: usize = 32 << 10;
/// A compiled pattern does not tell its size, so it counts as the first of these that it fits.
const COMPILED_SIZES: [usize; 3] = [16 << 10, 256 << 10, 2 << 20];
const MAX_COMPILED_TOGETHER: usize = 64 << 20;

/// Bounds the memory, and so the time, that the patterns of one JSON text take to compile, and the
/// words that it searches for.
#[derive(Default)]
pub(in crate::query) struct Allowance {
    used: Cell<usize>,
    words: Cell<usize>,
}

impl Allowance {
    pub(super) fn take_words(&self, words: usize) -> Result<()> {
        self.words.set(self.words.get() + words.max(1));
        if self.words.get() > MAX_WORDS { Err(too_many_words()) } else { Ok(()) }
    }

    fn take(&self, bytes: usize) -> Result<()> {
        self.used.set(self.used.get() + bytes);
        if self.used.get() > MAX_COMPILED_TOGETHER {
            let message =
                "there are too many regular expressions; join them with `|`, or use `$in`";
            return Err(Error::new(ErrorKind::Limit, message));
        }
        Ok(())
    }
}

/// The code that drops a `Regex` is large, and only behind an `Arc` is it not repeated wherever a
/// filter is dropped.
#[derive(Debug)]
struct Compiled(Arc<Regex>);

impl Clone for Compiled {
    /// A `Regex` is fastest on the thread that uses it first, so clones do not share one.
    fn clone(&self) -> Self {
        Self(Arc::new(Regex::clone(&self.0)))
    }
}

#[derive(Clone, Debug)]
pub(super) struct Pattern {
    source: String,
    options: String,
    regex: Compiled,
    probes: Option<Probes>,
}

impl Pattern {
    pub fn new(source: &str, options: &str, allowance: &Allowance) -> Result<Box<Self>> {
        if source.len() > MAX_PATTERN_BYTES {
            return Err(Error::query("the regular expression is longer than 32 KiB"));
        }
        if let Some(unknown) = options.chars().find(|option| !"imsxu".contains(*option)) {
            return Err(Error::query(format!(
                "`$options` has `{unknown}`; the options are i, m, s and x"
            )));
        }
        let has = |option| options.contains(option);
        let mut builder = RegexBuilder::new(&translate(source, has('m') || source.contains("(?m")));
        builder
            .case_insensitive(has('i'))
            .multi_line(has('m'))
            .dot_matches_new_line(has('s'))
            .ignore_whitespace(has('x'));
        let (regex, size) = compile(&mut builder).map_err(|error| {
            let report = error.to_string();
            let cause = report.lines().last().unwrap_or_default().trim_start_matches("error: ");
            Error::query(format!("`$regex` cannot use `{source:.80}`: {cause}"))
        })?;
        allowance.take(size)?;
        let regex = Compiled(Arc::new(regex));
        let probes = Probes::of(source, options);
        Ok(Box::new(Self { source: source.to_owned(), options: options.to_owned(), regex, probes }))
    }

    /// As how many bytes searching a text counts. A large pattern is far slower than a comparison.
    pub fn cost_of(text: &[u8]) -> usize {
        text.len().saturating_mul(16)
    }

    pub fn is_match(&self, text: &[u8]) -> bool {
        self.probes.as_ref().is_none_or(|probes| probes.may_match(text))
            && self.regex.0.is_match(text)
    }

    /// The text that every match starts with, if the pattern plainly says so.
    pub fn prefix(&self) -> Option<&str> {
        let body = self
            .source
            .strip_prefix('^')
            .filter(|body| !body.contains('|') && !self.options.contains(['i', 'm', 'x']))?;
        let (plain, rest) =
            body.split_at(body.find(|c| r"\.+*?()[]{}^$".contains(c)).unwrap_or(body.len()));
        // A quantifier, even after a group of flags, may make the last character optional.
        let optional = rest.starts_with(['*', '?', '{', '+', '(']);
        let end = if optional { plain.char_indices().last()?.0 } else { plain.len() };
        Some(&plain[..end]).filter(|prefix| !prefix.is_empty())
    }
}

/// The expression, and a bound on its size.
fn compile(builder: &mut RegexBuilder) -> std::result::Result<(Regex, usize), RegexError> {
    let [smaller @ .., largest] = COMPILED_SIZES;
    for size in smaller {
        match builder.size_limit(size).build() {
            Err(RegexError::CompiledTooBig(_)) => {}
            outcome => return outcome.map(|regex| (regex, size)),
        }
    }
    builder.size_limit(largest).build().map(|regex| (regex, largest))
}

impl PartialEq for Pattern {
    fn eq(&self, other: &Self) -> bool {
        (&self.source, &self.options) == (&other.source, &other.options)
    }
}

impl Eq for Pattern {}

impl Hash for Pattern {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.source.hash(state);
    }
}
