//! A quick test that rules out most texts which a regular expression cannot match.
//!
//! Starting the regex engine costs more than looking through a short text, so a few bytes of a
//! literal that every match contains are looked for first, at sixteen places at a time.

const PROBES: usize = 4;
const LANES: usize = 16;
/// Setting it makes an ASCII letter lower case.
const CASE_BIT: u8 = 0x20;

#[derive(Clone, Debug)]
pub(super) struct Probes {
    /// Where each byte is in the literal, ascending.
    offsets: [usize; PROBES],
    /// With [`CASE_BIT`] set, whether or not case counts, and repeated for each lane.
    bytes: [[u8; LANES]; PROBES],
    /// The first bytes of `ſ` and the Kelvin sign, where they may stand for an `s` or a `k` of the
    /// literal. They are longer, so a text that has one is left to the engine.
    stand_ins: Vec<u8>,
}

impl Probes {
    /// `None` if the pattern does not plainly hold a literal.
    pub fn of(source: &str, options: &str) -> Option<Self> {
        if options.contains('x') || source.contains(['|', '(']) {
            return None;
        }
        let ignores_case = options.contains('i');
        let literal = longest_literal(source, |c| c.is_ascii() || !ignores_case).into_bytes();
        let last = literal.len().checked_sub(1)?;
        let offsets: [usize; PROBES] = std::array::from_fn(|nth| nth * last / (PROBES - 1));
        let stand_ins = [(b's', "ſ"), (b'k', "\u{212A}")].into_iter().filter(|(letter, _)| {
            ignores_case && literal.iter().any(|byte| byte.eq_ignore_ascii_case(letter))
        });
        Some(Self {
            offsets,
            bytes: offsets.map(|at| [literal[at] | CASE_BIT; LANES]),
            stand_ins: stand_ins.map(|(_, other)| other.as_bytes()[0]).collect(),
        })
    }

    #[inline]
    pub fn may_match(&self, text: &[u8]) -> bool {
        self.are_in(text) || self.stand_ins.iter().any(|byte| memchr::memchr(*byte, text).is_some())
    }

    #[cfg_attr(not(target_family = "wasm"), inline(always))]
    fn are_in(&self, text: &[u8]) -> bool {
        let starts = text.len().saturating_sub(self.offsets[PROBES - 1]);
        let Some(last_block) = starts.checked_sub(LANES) else {
            return (0..starts).any(|start| self.are_at(text, start));
        };
        let mut start = 0;
        while start < last_block {
            if self.are_in_block(text, start) {
                return true;
            }
            start += LANES;
        }
        self.are_in_block(text, last_block)
    }

    #[inline(always)]
    fn are_at(&self, text: &[u8], start: usize) -> bool {
        (0..PROBES).all(|nth| text[start + self.offsets[nth]] | CASE_BIT == self.bytes[nth][0])
    }

    /// Without a branch, so that the compiler makes vector instructions of it.
    #[cfg_attr(not(target_family = "wasm"), inline(always))]
    fn are_in_block(&self, text: &[u8], start: usize) -> bool {
        let mut differences = [0; LANES];
        for (offset, wanted) in self.offsets.iter().zip(&self.bytes) {
            let block = &text[start + offset..][..LANES];
            for lane in 0..LANES {
                differences[lane] |= (block[lane] | CASE_BIT) ^ wanted[lane];
            }
        }
        differences.iter().fold(false, |found, difference| found | (*difference == 0))
    }
}

/// The longest run of `usable` characters that a pattern without groups or alternatives must match.
/// It reads only as far as the syntax is simple.
fn longest_literal(source: &str, usable: impl Fn(char) -> bool) -> String {
    let (mut longest, mut run) = (String::new(), String::new());
    let mut chars = source.chars();
    while let Some(c) = chars.next() {
        let literal = match c {
            '\\' => match chars.next() {
                Some(escaped) if escaped.is_ascii_punctuation() || escaped == ' ' => Some(escaped),
                Some('b' | 'B' | 'd' | 'D' | 's' | 'S' | 'w' | 'W') => None,
                _ => break,
            },
            '[' | '{' => break,
            '.' | '^' | '$' | '*' | '+' | '?' => None,
            _ => Some(c),
        };
        let is_repeated = chars.as_str().starts_with(['*', '+', '?', '{']);
        match literal.filter(|c| usable(*c) && !is_repeated) {
            Some(c) => run.push(c),
            None => run.clear(),
        }
        if run.len() > longest.len() {
            longest.clone_from(&run);
        }
    }
    longest
}
