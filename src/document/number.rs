//! Numbers: exact over `i64` and `u64`, and compared by value across kinds. Larger integers are
//! in `big.rs`, so that these pay nothing for them.

use std::cmp::Ordering;

/// `UInt` holds only what is above `i64::MAX`, and `Float` is finite.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Number {
    Int(i64),
    UInt(u64),
    Float(f64),
}

/// 2⁶⁴: no `Int` or `UInt` reaches it.
const INTEGER_LIMIT: f64 = 18_446_744_073_709_551_616.0;

impl Number {
    /// `None` beyond `i64` and `u64`.
    #[inline]
    pub fn from_integer(value: i128) -> Option<Self> {
        i64::try_from(value).map(Self::Int).or_else(|_| u64::try_from(value).map(Self::UInt)).ok()
    }

    /// `None` beyond `i64` and `u64`.
    pub fn from_digits(digits: &str) -> Option<Self> {
        Self::from_integer(digits.parse().ok()?)
    }

    #[inline]
    pub fn from_u64(value: u64) -> Self {
        i64::try_from(value).map_or(Self::UInt(value), Self::Int)
    }

    /// `None` for NaN and the infinities.
    #[inline]
    pub fn from_float(value: f64) -> Option<Self> {
        value.is_finite().then_some(Self::Float(value))
    }

    /// The value, if it is stored as an integer.
    #[inline]
    pub fn integer(self) -> Option<i128> {
        match self {
            Self::Int(value) => Some(value.into()),
            Self::UInt(value) => Some(value.into()),
            Self::Float(_) => None,
        }
    }

    /// The value, if it is an integer or a float that could equal one.
    #[inline]
    pub fn whole(self) -> Option<i128> {
        match self {
            Self::Float(value) => {
                (value.fract() == 0.0 && value.abs() < INTEGER_LIMIT).then_some(value as i128)
            }
            _ => self.integer(),
        }
    }

    #[inline]
    pub fn to_f64(self) -> f64 {
        match self {
            Self::Int(value) => value as f64,
            Self::UInt(value) => value as f64,
            Self::Float(value) => value,
        }
    }

    /// The nearest float, never `-0.0`, and what rounding to it lost. The pairs order as the
    /// numbers do.
    #[inline]
    pub(super) fn rounded(self) -> (f64, i16) {
        let near = self.to_f64() + 0.0;
        let lost = match self {
            Self::Int(value) if value.unsigned_abs() <= 1 << 53 => 0,
            _ => self.integer().map_or(0, |exact| (exact - near as i128) as i16),
        };
        (near, lost)
    }

    #[inline]
    pub fn compare(self, other: Self) -> Ordering {
        if let (Self::Int(a), Self::Int(b)) = (self, other) {
            return a.cmp(&b);
        }
        let ((a, lost_a), (b, lost_b)) = (self.rounded(), other.rounded());
        a.total_cmp(&b).then(lost_a.cmp(&lost_b))
    }
}
