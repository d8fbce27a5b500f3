//! Keeping text from being run as a spreadsheet's formula, in a way that can be undone.
//!
//! A `'` goes before whatever starts a formula, at the start of a cell and after a `;`, where a
//! spreadsheet that expects semicolons would start one. Text that has a `'` there gets another.

use std::borrow::Cow;
use std::sync::LazyLock;

use regex::Regex;

/// `quote` is what stands between the start of a cell and the rest.
fn pattern(quote: &str) -> Regex {
    Regex::new(&format!(r#"(^|;){quote}('*[\s"]*[-=+@＝＋－＠]|'*[\t\r])"#))
        .expect("the pattern is valid")
}

pub(super) fn guard(text: &str) -> Cow<'_, str> {
    static BARE: LazyLock<Regex> = LazyLock::new(|| pattern(""));
    BARE.replace_all(text, "$1'$2")
}

pub(super) fn unguard(cell: &str) -> Cow<'_, str> {
    static GUARDED: LazyLock<Regex> = LazyLock::new(|| pattern("'"));
    if cell.contains('\'') { GUARDED.replace_all(cell, "$1$2") } else { cell.into() }
}
