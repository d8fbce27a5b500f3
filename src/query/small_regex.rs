//! The part of the `regex` crate's interface that queries use, on the one engine that it would
//! choose in a browser. The code that chooses is too much to download.

use std::fmt;
use std::sync::Arc;

use parking_lot::Mutex;
use regex_automata::nfa::thompson::pikevm::{Cache, PikeVM};
use regex_automata::nfa::thompson::{self, BuildError};
use regex_automata::util::syntax;

#[derive(Debug)]
pub(super) enum Error {
    Syntax(String),
    CompiledTooBig(usize),
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Syntax(report) => f.write_str(report),
            Self::CompiledTooBig(limit) => write!(f, "compiled, it takes over {limit} bytes"),
        }
    }
}

impl From<BuildError> for Error {
    fn from(error: BuildError) -> Self {
        error.size_limit().map_or_else(|| Self::Syntax(error.to_string()), Self::CompiledTooBig)
    }
}

pub(super) struct RegexBuilder {
    pattern: String,
    syntax: syntax::Config,
    size_limit: Option<usize>,
}

macro_rules! flags {
    ($($name:ident),*) => {$(
        pub fn $name(&mut self, yes: bool) -> &mut Self {
            self.syntax = self.syntax.$name(yes);
            self
        }
    )*};
}

impl RegexBuilder {
    pub fn new(pattern: &str) -> Self {
        let syntax = syntax::Config::new().utf8(false);
        Self { pattern: pattern.to_owned(), syntax, size_limit: None }
    }

    flags!(case_insensitive, multi_line, dot_matches_new_line, ignore_whitespace);

    pub fn size_limit(&mut self, bytes: usize) -> &mut Self {
        self.size_limit = Some(bytes);
        self
    }

    pub fn build(&self) -> Result<Regex, Error> {
        let parsed = syntax::parse_with(&self.pattern, &self.syntax)
            .map_err(|error| Error::Syntax(error.to_string()))?;
        let config = thompson::Config::new().utf8(false).nfa_size_limit(self.size_limit);
        let automaton = thompson::Compiler::new().configure(config).build_from_hir(&parsed)?;
        let engine = PikeVM::new_from_nfa(automaton)?;
        Ok(Regex { cache: Arc::new(Mutex::new(engine.create_cache())), engine })
    }
}

#[derive(Clone)]
pub(super) struct Regex {
    engine: PikeVM,
    cache: Arc<Mutex<Cache>>,
}

pub(super) struct Captures<'t> {
    text: &'t str,
    groups: regex_automata::util::captures::Captures,
}

impl Regex {
    pub fn new(pattern: &str) -> Result<Self, Error> {
        RegexBuilder::new(pattern).build()
    }

    pub fn is_match(&self, text: &[u8]) -> bool {
        self.engine.is_match(&mut self.cache.lock(), text)
    }

    pub fn captures<'t>(&self, text: &'t str) -> Option<Captures<'t>> {
        let mut groups = self.engine.create_captures();
        self.engine.captures(&mut self.cache.lock(), text, &mut groups);
        groups.is_match().then_some(Captures { text, groups })
    }
}

impl<'t> Captures<'t> {
    pub fn extract<const N: usize>(&self) -> (&'t str, [&'t str; N]) {
        self.groups.extract(self.text)
    }
}

impl fmt::Debug for Regex {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Regex").finish_non_exhaustive()
    }
}
