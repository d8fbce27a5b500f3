//! How well a document answers a search.
//!
//! It is all whole numbers, so a score is the same in whatever order the words are met: as they
//! stand in the document, or as an index has them.

/// How well a word of the search fits a word of the document.
#[derive(Clone, Copy)]
pub(crate) struct Fit(u32);

impl Fit {
    const WHOLE: u32 = 16;

    /// From the two words' lengths.
    #[inline]
    pub fn of(sought: usize, found: usize) -> Self {
        Self(if sought == found { Self::WHOLE } else { 1 + 8 * sought as u32 / found as u32 })
    }
}

/// What a word counts for in a string: more in a short one, such as a title.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Emphasis(u16);

impl Emphasis {
    #[inline]
    pub fn in_string(folded: &[u8]) -> Self {
        Self(4 + (2048 / (folded.len() + 16)) as u16)
    }
}

/// What one word of a search has met in one document.
#[derive(Clone, Copy, Default)]
pub(crate) struct Tally {
    weight: u32,
    has_whole: bool,
}

impl Tally {
    /// The most that a weight scores, and the weight that scores half of it.
    const MOST: u32 = 1 << 15;
    const HALF: u32 = 1 << 10;
    /// More than the weights of all words of a search together.
    const FOR_WHOLE: u32 = Self::MOST * super::MAX_WORDS as u32;

    #[inline]
    pub fn add(&mut self, fit: Fit, emphasis: Emphasis) {
        self.weight = self.weight.saturating_add(fit.0 * u32::from(emphasis.0));
        self.has_whole |= fit.0 == Fit::WHOLE;
    }

    #[inline]
    pub fn is_met(self) -> bool {
        self.weight > 0
    }

    /// Each repeat adds less than the one before, so one word cannot drown the others.
    #[inline]
    pub fn score(self) -> u32 {
        let lacking = Self::MOST * Self::HALF / self.weight.saturating_add(Self::HALF);
        u32::from(self.has_whole) * Self::FOR_WHOLE + Self::MOST - lacking
    }
}
