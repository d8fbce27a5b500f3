//! The bearer token, which is compared in constant time and never printed.

use std::fmt;

use subtle::ConstantTimeEq;

#[derive(Clone)]
pub(super) struct Token(Box<[u8]>);

impl Token {
    pub fn new(token: &str) -> Self {
        Self(token.as_bytes().into())
    }

    pub fn is_well_formed(&self) -> bool {
        !self.0.is_empty() && self.0.iter().all(u8::is_ascii_graphic)
    }

    /// The time taken depends on the length of `offered` alone.
    pub fn matches(&self, offered: &[u8]) -> bool {
        let pairs = offered.iter().zip(self.0.iter().cycle());
        let same = pairs.fold(offered.len().ct_eq(&self.0.len()), |same, (a, b)| same & a.ct_eq(b));
        bool::from(same) && !offered.is_empty()
    }
}

impl fmt::Debug for Token {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Token(..)")
    }
}
