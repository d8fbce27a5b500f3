//! The words of folded text, and how a word of a search meets them.
//!
//! They are Unicode's words (UAX #29), except that a run of a script without spaces is one word.

use std::hash::{Hash, Hasher};

use memchr::memmem::Finder;

use super::unicode;

/// Visits the words in their order. The text and the words are UTF-8.
#[inline]
pub(crate) fn each_word(folded: &[u8], visit: &mut impl FnMut(&[u8])) {
    if folded.is_ascii() {
        return each_ascii_word(folded, visit);
    }
    for chunk in folded.split(u8::is_ascii_whitespace) {
        match chunk.is_ascii() {
            true => each_ascii_word(chunk, visit),
            false => each_other_word(std::str::from_utf8(chunk).unwrap_or_default(), visit),
        }
    }
}

fn each_other_word(mut text: &str, visit: &mut dyn FnMut(&[u8])) {
    while !text.is_empty() {
        let (spaced, rest) = text.split_at(text.find(is_unspaced).unwrap_or(text.len()));
        if !spaced.is_empty() {
            unicode::each_word(spaced, &mut |word| match word.is_ascii() {
                // A browser's rules may differ from ours, which `any_met` relies on.
                true => each_ascii_word(word.as_bytes(), &mut |word| visit(word)),
                false => visit(word.as_bytes()),
            });
        }
        let run;
        (run, text) = rest.split_at(rest.find(|letter| !is_unspaced(letter)).unwrap_or(rest.len()));
        if !run.is_empty() {
            visit(run.as_bytes());
        }
    }
}

#[inline]
fn each_ascii_word(text: &[u8], visit: &mut impl FnMut(&[u8])) {
    let mut start = 0;
    while start < text.len() {
        let end = end_of_ascii_word(text, start);
        let word = &text[start..end];
        if word.iter().any(|byte| *byte != b'_') {
            visit(word);
        }
        start = end + 1;
    }
}

#[inline]
fn end_of_ascii_word(text: &[u8], mut at: usize) -> usize {
    while at < text.len() && is_in_ascii_word(text, at) {
        at += 1;
    }
    at
}

/// What Unicode's rules come to in ASCII: `don't`, `3.14` and `user_id` are one word each.
#[cfg_attr(not(target_family = "wasm"), inline(always))]
fn is_in_ascii_word(text: &[u8], at: usize) -> bool {
    let is_between = |kind: fn(&u8) -> bool| {
        text[..at].last().is_some_and(kind) && text.get(at + 1).is_some_and(kind)
    };
    match text[at] {
        b'a'..=b'z' | b'0'..=b'9' | b'_' => true,
        b'.' | b'\'' => is_between(u8::is_ascii_lowercase) || is_between(u8::is_ascii_digit),
        b':' => is_between(u8::is_ascii_lowercase),
        b',' | b';' => is_between(u8::is_ascii_digit),
        _ => false,
    }
}

/// The letters, marks and digits of the scripts that put no spaces between words.
fn is_unspaced(letter: char) -> bool {
    matches!(
        letter as u32,
        // Thai, Lao and Tibetan.
        0xE01..=0xE3A | 0xE40..=0xE4E | 0xE50..=0xE59 | 0xE81..=0xEDF | 0xF0B | 0xF40..=0xFBC
        // Myanmar and Khmer.
        | 0x1000..=0x1049 | 0x1050..=0x109D | 0xA9E0..=0xA9FE | 0xAA60..=0xAA7F | 0x1780..=0x17D3 | 0x17E0..=0x17E9
        // The Tai scripts, Balinese and Javanese.
        | 0x1950..=0x19DA | 0x1A20..=0x1A99 | 0xAA80..=0xAADD | 0x1B00..=0x1B59 | 0xA980..=0xA9C0
        // Kana and Bopomofo.
        | 0x3041..=0x309F | 0x30A1..=0x30FA | 0x30FC..=0x312F | 0x31A0..=0x31BF | 0x31F0..=0x31FF | 0x1AFF0..=0x1B16F
        // Han and Yi.
        | 0x3005..=0x3007 | 0x3400..=0x4DBF | 0x4E00..=0xA48C | 0xF900..=0xFAFF | 0x20000..=0x3FFFD
    )
}

/// A folded word of a search.
#[derive(Clone, Debug)]
pub(crate) struct Word {
    finder: Finder<'static>,
    /// Whether it may stand anywhere in a document's word, and not only at its start.
    pub is_unspaced: bool,
}

impl Word {
    pub(super) fn new(folded: &[u8]) -> Self {
        let is_unspaced = std::str::from_utf8(folded).is_ok_and(|it| it.starts_with(is_unspaced));
        Self { finder: Finder::new(folded).into_owned(), is_unspaced }
    }

    #[inline]
    pub fn bytes(&self) -> &[u8] {
        self.finder.needle()
    }

    /// Where its bytes first occur.
    #[inline]
    pub fn find_in(&self, text: &[u8]) -> Option<usize> {
        self.finder.find(text)
    }

    /// Gives `visit` the length of each word of the text that it meets, until that returns true.
    /// In ASCII this takes no cutting of the whole text into words.
    #[inline]
    pub(super) fn any_met(&self, folded: &[u8], mut visit: impl FnMut(usize) -> bool) -> bool {
        let Some(mut at) = self.find_in(folded) else { return false };
        if !folded.is_ascii() {
            let mut is_done = false;
            each_word(folded, &mut |word| {
                is_done = is_done || self.meets(word) && visit(word.len())
            });
            return is_done;
        }
        loop {
            let end = end_of_ascii_word(folded, at + self.bytes().len());
            if (at == 0 || !is_in_ascii_word(folded, at - 1)) && visit(end - at) {
                return true;
            }
            let Some(offset) = self.find_in(&folded[end..]) else { return false };
            at = end + offset;
        }
    }

    #[inline]
    pub(super) fn is_in(&self, folded: &[u8]) -> bool {
        if self.is_unspaced {
            self.find_in(folded).is_some()
        } else {
            self.any_met(folded, |_| true)
        }
    }

    #[inline]
    fn meets(&self, word: &[u8]) -> bool {
        if self.is_unspaced { self.find_in(word).is_some() } else { word.starts_with(self.bytes()) }
    }
}

impl PartialEq for Word {
    fn eq(&self, other: &Self) -> bool {
        self.bytes() == other.bytes()
    }
}

impl Eq for Word {}

impl Hash for Word {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.bytes().hash(state);
    }
}
