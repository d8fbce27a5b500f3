//! Sort keys in another language's spelling, such as `score desc`, which read as one field's name.
//!
//! A field may really have such a name, so it takes the documents to tell.

use std::sync::LazyLock;

#[cfg(not(all(target_family = "wasm", target_os = "unknown")))]
use regex::Regex;
#[cfg(all(target_family = "wasm", target_os = "unknown"))]
use regex_lite::Regex;

use super::sort::SortKey;
use super::walk::any_at;
use crate::document::{Path, STANDARD_ID_FIELDS, ValueRef};
use crate::error::Error;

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

#[inline]
fn is_direction(word: &str) -> bool {
    ["asc", "desc", "ascending", "descending"].iter().any(|known| word.eq_ignore_ascii_case(known))
}

fn sign_of(direction: &str) -> &'static str {
    if direction.starts_with(['d', 'D', '-']) { "-" } else { "" }
}

impl SortKey {
    /// False for nearly every key, at little cost.
    #[inline]
    pub fn may_be_misspelt(&self) -> bool {
        self.has_odd_name()
            || self.path.head().starts_with('$')
            || self.path.is_key("1")
            || self.path.segments().last().is_some_and(|last| is_direction(last.name()))
    }

    /// Whether it has a space, or a sign that other languages put before a direction.
    #[inline]
    pub fn has_odd_name(&self) -> bool {
        let is_odd = |byte| matches!(byte, b' ' | b'\t' | b':' | b'=' | b'|' | b'(' | b';');
        self.path.segments().iter().any(|segment| segment.name().bytes().any(is_odd))
    }

    /// The error for this key, which follows `previous`, if it is a mistake. `exists` tells whether
    /// any row has a field.
    #[cold]
    pub fn mistake(
        &self,
        previous: Option<&Self>,
        exists: impl Fn(&Path) -> bool,
    ) -> Option<Error> {
        if exists(&self.path) {
            return None;
        }
        if self.is_relevance() {
            return Some(Error::query(
                "sort: `$relevance` needs a `$search` in the filter, after any group and not negated",
            ));
        }
        let meant = self.meant_by_words(exists).or_else(|| self.meant_by_signs(previous))?;
        Some(Error::query(format!(
            "sort: no document has a field `{}`; write `{meant}`: commas separate the fields, and `-` before one means descending",
            self.path
        )))
    }

    /// Our spelling of `a,desc`, `a,-1`, `a.desc`, `- a` and `$a`.
    fn meant_by_signs(&self, previous: Option<&Self>) -> Option<String> {
        let name = self.path.to_string();
        if is_direction(&name) || name == "1" {
            return Some(format!("{}{}", sign_of(&self.to_string()), previous?.path));
        }
        if let Some((field, direction)) = name.rsplit_once('.')
            && is_direction(direction)
        {
            return Some(format!("{}{field}", sign_of(direction)));
        }
        let bare = name.trim_start_matches([' ', '\t', '$']);
        let is_marked = bare != name && !STANDARD_ID_FIELDS.contains(&self.path.head());
        let sign = if self.descending { "-" } else { "" };
        (is_marked && !bare.is_empty()).then(|| format!("{sign}{bare}"))
    }

    /// Our spelling, if the key has a word for a direction, or each of its words is a field.
    fn meant_by_words(&self, exists: impl Fn(&Path) -> bool) -> Option<String> {
        let name = self.path.to_string();
        if let Some((field, direction)) = with_direction(&name) {
            return Some(format!("{}{field}", sign_of(direction)));
        }
        let spelled = self.to_string();
        let words: Vec<_> =
            spelled.split([' ', '\t', ';']).filter(|word| !word.is_empty()).collect();
        let listed = words.join(",");
        Self::parse_list(&listed).ok()?.iter().all(|key| exists(&key.path)).then_some(listed)
    }
}

/// Whether the path reaches a value, even `null`.
pub(crate) fn has_field(root: ValueRef<'_>, path: &Path) -> bool {
    any_at(root, path.segments(), &mut |found, _| found.is_some())
}
