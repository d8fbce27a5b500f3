//! Text without its case and accents, and the same in every normal form.

use std::sync::atomic::{AtomicU16, Ordering::Relaxed};

use smallvec::SmallVec;

use super::unicode::each_decomposed;

/// Room for folded text, to be used for one string after another.
#[derive(Default)]
pub(crate) struct Folder(SmallVec<[u8; 512]>);

impl Folder {
    /// Both texts are UTF-8.
    #[inline]
    pub fn fold(&mut self, text: &[u8]) -> &[u8] {
        self.0.clear();
        if text.is_ascii() {
            self.0.extend_from_slice(text);
        } else {
            // No mark is reordered across an ASCII character, so the stretches fold apart.
            for stretch in text.chunk_by(|a, b| a.is_ascii() == b.is_ascii()) {
                match stretch[0].is_ascii() {
                    true => self.0.extend_from_slice(stretch),
                    false => self.push_stretch(std::str::from_utf8(stretch).unwrap_or_default()),
                }
            }
        }
        self.0.make_ascii_lowercase();
        &self.0
    }

    fn push_stretch(&mut self, text: &str) {
        let start = self.0.len();
        for letter in text.chars() {
            let Some(folded) = fold_alone(letter) else {
                self.0.truncate(start);
                return each_folded(text, &mut |folded| self.push(folded));
            };
            self.push(folded);
        }
    }

    #[inline]
    fn push(&mut self, letter: char) {
        self.0.extend(letter.encode_utf8(&mut [0; 4]).bytes());
    }
}

/// The one character that this folds to, whatever its neighbours. Most letters have one, and
/// working it out takes five look-ups in Unicode's tables, so it is remembered.
#[inline]
fn fold_alone(letter: char) -> Option<char> {
    const UNKNOWN: u16 = 0;
    /// A surrogate, so it is no `char`.
    const NONE: u16 = 0xD800;
    static KNOWN: [AtomicU16; 1 << 16] = [const { AtomicU16::new(UNKNOWN) }; 1 << 16];

    let known = KNOWN.get(letter as usize)?;
    if known.load(Relaxed) == UNKNOWN {
        let mut folded = Vec::new();
        each_folded(letter.encode_utf8(&mut [0; 4]), &mut |part| folded.push(part));
        let answer = match folded[..] {
            [only] if !may_be_reordered(only) => u16::try_from(only).unwrap_or(NONE),
            _ => NONE,
        };
        known.store(answer, Relaxed);
    }
    char::from_u32(known.load(Relaxed).into())
}

/// Normalising sorts neighbouring marks by their class, and this overlay has the lowest.
fn may_be_reordered(letter: char) -> bool {
    let mut last = letter;
    each_decomposed(&format!("{letter}\u{334}"), &mut |part| last = part);
    last == letter
}

fn each_folded(text: &str, visit: &mut dyn FnMut(char)) {
    each_decomposed(text, &mut |letter| {
        if is_ignored(letter) {
            return;
        }
        // Going by way of upper case joins forms such as `ß` and `ss`, or `ς` and `σ`.
        let upper = letter.to_lowercase().flat_map(char::to_uppercase);
        for lower in upper.flat_map(char::to_lowercase) {
            match plain_spelling(lower) {
                Some(plain) => plain.chars().for_each(&mut *visit),
                None => visit(lower),
            }
        }
    });
}

/// Accents, and what cannot be seen. Marks that spell a sound, such as the vowels of Hindi and
/// Thai or the voicing of kana, are neither.
fn is_ignored(letter: char) -> bool {
    matches!(
        letter as u32,
        // Accents of Latin, Greek and Cyrillic.
        0x300..=0x36F | 0x483..=0x489 | 0x1AB0..=0x1AFF | 0x1DC0..=0x1DFF | 0x20D0..=0x20FF | 0xFE20..=0xFE2F
        // Hebrew's points.
        | 0x591..=0x5BD | 0x5BF | 0x5C1..=0x5C2 | 0x5C4..=0x5C5 | 0x5C7
        // Arabic's vowel signs, and the stroke that stretches a word.
        | 0x610..=0x61A | 0x640 | 0x64B..=0x65F | 0x670 | 0x6D6..=0x6DC | 0x6DF..=0x6E8 | 0x6EA..=0x6ED
        // The soft hyphen, joiners, and marks of direction.
        | 0xAD | 0x61C | 0x200C..=0x200F | 0x202A..=0x202E | 0x2060..=0x206F | 0xFEFF
        // Variation selectors.
        | 0xFE00..=0xFE0F | 0xE0100..=0xE01EF
    )
}

/// What people type for the letters that Unicode does not take apart.
fn plain_spelling(letter: char) -> Option<&'static str> {
    Some(match letter {
        'æ' => "ae",
        'œ' => "oe",
        'ø' => "o",
        'ł' => "l",
        'đ' | 'ð' => "d",
        'ħ' => "h",
        'ŧ' => "t",
        '’' | 'ʼ' => "'",
        _ => return None,
    })
}
