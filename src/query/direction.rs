//! Sort keys in another language's spelling, such as `score desc`, which read as one field's name.
//!
//! A field may really have such a name, so it takes the documents to tell.

use std::sync::LazyLock;

use regex::Regex;

use super::sort::SortKey;
use super::walk::any_at;
use crate::document::{Path, ValueRef};
use crate::error::Error;

/// What was probably meant by a key.
pub(crate) enum Misspelling {
    /// It has a word for a direction, so it is a mistake unless a field has that name.
    Direction(String),
    /// It has several words, so it is a mistake if each of them is a field instead.
    Words(Vec<SortKey>),
}

impl Misspelling {
    /// For a key that names no field itself. `exists` tells whether another path does.
    pub fn is_likely(&self, exists: impl Fn(&Path) -> bool) -> bool {
        match self {
            Self::Direction(_) => true,
            Self::Words(keys) => keys.iter().all(|key| exists(&key.path)),
        }
    }
}

/// `a desc`, `a:desc`, `a=-1`, `a DESC NULLS LAST`, `a (desc)` and `desc(a)`.
fn with_direction(name: &str) -> Option<(&str, &str)> {
    static AFTER: LazyLock<Regex> = LazyLock::new(|| {
        let direction = r"asc|desc|ascending|descending|[-+]1|\b1";
        let pattern =
            format!(r"(?i)^(.+?)[\s:=|(]+({direction})\)?(?:\s+nulls\s+(?:first|last))?;?$");
        Regex::new(&pattern).expect("the pattern is valid")
    });
    static BEFORE: LazyLock<Regex> = LazyLock::new(|| {
        Regex::new(r"(?i)^(asc|desc)[\s:(]+(.+?)\)?$").expect("the pattern is valid")
    });
    if let Some(found) = AFTER.captures(name) {
        let (_, [field, direction]) = found.extract();
        // `Address 1` is an ordinary name, but `address:1` is not.
        let is_numbered = direction == "1" && !name.contains([':', '=']);
        return (!is_numbered).then_some((field, direction));
    }
    let (_, [direction, field]) = BEFORE.captures(name)?.extract();
    Some((field, direction))
}

impl SortKey {
    /// `None` for nearly every key, at little cost.
    #[inline]
    pub fn misspelling(&self) -> Option<Misspelling> {
        let is_odd = |byte| matches!(byte, b' ' | b'\t' | b':' | b'=' | b'|' | b'(' | b';');
        let has_odd = self.path.segments().iter().any(|segment| segment.name().bytes().any(is_odd));
        if has_odd { self.read_otherwise() } else { None }
    }

    #[cold]
    fn read_otherwise(&self) -> Option<Misspelling> {
        let name = self.path.to_string();
        if let Some((field, direction)) = with_direction(&name) {
            let sign = if direction.starts_with(['d', 'D', '-']) { "-" } else { "" };
            return Some(Misspelling::Direction(format!("{sign}{field}")));
        }
        let spelled = self.to_string();
        let words: Vec<_> =
            spelled.split([' ', '\t', ';']).filter(|word| !word.is_empty()).collect();
        let keys = Self::parse_list(&words.join(",")).ok()?;
        (keys.len() > 1).then(|| Misspelling::Words(keys.into_vec()))
    }

    /// The error for this key, once it is known to name no field.
    pub fn refusal(&self, misspelling: &Misspelling) -> Error {
        let meant = match misspelling {
            Misspelling::Direction(meant) => meant.clone(),
            Misspelling::Words(keys) => {
                keys.iter().map(SortKey::to_string).collect::<Vec<_>>().join(",")
            }
        };
        Error::query(format!(
            "sort: no document has a field `{}`; write `{meant}`: commas separate the fields, and `-` before one means descending",
            self.path
        ))
    }
}

/// Whether the path reaches a value, even `null`.
pub(crate) fn has_field(root: ValueRef<'_>, path: &Path) -> bool {
    any_at(root, path.segments(), &mut |found| found.is_some())
}
