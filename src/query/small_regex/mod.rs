//! The part of the `regex` crate's interface that `$regex` uses, for a browser, where that crate is
//! too much to download.
//!
//! The engine is `regex-lite`, which also runs in linear time, but knows neither Unicode's cases
//! nor its classes. So a pattern is first rewritten with every set of characters spelled out. The
//! browser's own `RegExp` would not do, since it backtracks.
//!
//! Invariant: a pattern that both accept matches the same texts as with `regex::bytes`.

mod char_set;
mod class;
mod reader;
mod rewrite;
#[cfg(test)]
mod tests;
mod unicode;

use reader::Flags;

/// As in the `regex` crate.
const MAX_NESTING: usize = 250;

#[derive(Debug, thiserror::Error)]
pub(super) enum Error {
    #[error("{0}")]
    Syntax(String),
    #[error("compiled, it takes over {0} bytes")]
    CompiledTooBig(usize),
}

type Result<T> = std::result::Result<T, Error>;

fn refuse<T>(cause: &str) -> Result<T> {
    Err(Error::Syntax(cause.to_owned()))
}

pub(super) struct RegexBuilder {
    pattern: String,
    flags: Flags,
    size_limit: usize,
}

macro_rules! flags {
    ($($name:ident),*) => {$(
        pub fn $name(&mut self, yes: bool) -> &mut Self {
            self.flags.$name = yes;
            self
        }
    )*};
}

impl RegexBuilder {
    pub fn new(pattern: &str) -> Self {
        Self { pattern: pattern.to_owned(), flags: Flags::default(), size_limit: usize::MAX }
    }

    flags!(case_insensitive, multi_line, dot_matches_new_line, ignore_whitespace);

    pub fn size_limit(&mut self, bytes: usize) -> &mut Self {
        self.size_limit = bytes;
        self
    }

    pub fn build(&self) -> Result<Regex> {
        let plain = rewrite::spelled_out(&self.pattern, self.flags, self.size_limit)?;
        let engine = self.compile(&plain)?;
        let matches_within_character =
            plain.contains(r"\B") && self.compile(&format!(r"\A-(?:{plain})-\z"))?.is_match("--");
        Ok(Regex { engine, matches_within_character })
    }

    fn compile(&self, plain: &str) -> Result<regex_lite::Regex> {
        let mut builder = regex_lite::RegexBuilder::new(plain);
        builder.size_limit(self.size_limit).nest_limit(MAX_NESTING as u32);
        builder.build().map_err(|error| match error.to_string() {
            cause if cause.contains("size limit") => Error::CompiledTooBig(self.size_limit),
            cause => Error::Syntax(cause),
        })
    }
}

#[derive(Clone, Debug)]
pub(super) struct Regex {
    engine: regex_lite::Regex,
    /// `\B` also holds between the bytes of one character, where the engine does not look.
    matches_within_character: bool,
}

impl Regex {
    pub fn is_match(&self, text: &[u8]) -> bool {
        (self.matches_within_character && !text.is_ascii())
            || str::from_utf8(text).is_ok_and(|text| self.engine.is_match(text))
    }
}
