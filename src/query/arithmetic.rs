//! Arithmetic that keeps integers exact.

use crate::document::Number;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Arithmetic {
    Add,
    Subtract,
    Multiply,
    Divide,
}

impl Arithmetic {
    /// `None` on overflow. As in MongoDB, two signed integers must give a signed one.
    #[inline]
    pub fn exact(self, a: Number, b: Number) -> Option<Number> {
        let (Some(x), Some(y)) = (a.integer(), b.integer()) else { return self.rounded(a, b) };
        let result = match self {
            Self::Add => x + y,
            Self::Subtract => x - y,
            Self::Multiply => x.checked_mul(y)?,
            Self::Divide if x.checked_rem(y)? == 0 => x / y,
            Self::Divide => return self.rounded(a, b),
        };
        match (a, b) {
            (Number::Int(_), Number::Int(_)) => result.try_into().ok().map(Number::Int),
            _ => Number::from_integer(result),
        }
    }

    /// `None` if the result is not finite.
    pub fn rounded(self, a: Number, b: Number) -> Option<Number> {
        let (x, y) = (a.to_f64(), b.to_f64());
        Number::from_float(match self {
            Self::Add => x + y,
            Self::Subtract => x - y,
            Self::Multiply => x * y,
            Self::Divide => x / y,
        })
    }
}
