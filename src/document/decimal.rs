//! Exact decimals, as far as `$numberDecimal` needs them. A general crate for them would be too
//! much for a browser to download, while big integers are there already.

use std::cmp::Ordering;
use std::fmt;

use num_bigint::BigInt;

/// A quotient has at least this many significant digits, and this many places.
const QUOTIENT_DIGITS: i64 = 40;
/// With more places, the text has an exponent.
const MAX_PLAIN_PLACES: i64 = 40;

/// `digits` with the last `places` of them after the point. Trailing zeros are kept, as on paper.
#[derive(Clone, Debug, Default)]
pub(crate) struct Decimal {
    pub(super) digits: BigInt,
    pub(super) places: i64,
}

fn power_of_ten(exponent: i64) -> BigInt {
    BigInt::from(10).pow(exponent as u32)
}

impl Decimal {
    /// The text must be that of a finite float, with a modest exponent.
    pub(super) fn parse(text: &str) -> Option<Self> {
        let (mantissa, exponent) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
        let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
        let places = fraction.len() as i64 - exponent.parse::<i64>().ok()?;
        Some(Self { digits: format!("{whole}{fraction}").parse().ok()?, places })
    }

    /// A float counts as it is spelled, so that 0.1 is a tenth. A whole one counts with every
    /// digit, as it does beside an integer.
    pub(super) fn of_float(float: f64) -> Self {
        let text = if float.fract() == 0.0 { format!("{float:.0}") } else { float.to_string() };
        Self::parse(&text).unwrap_or_default()
    }

    pub(super) fn of_integer(integer: impl Into<BigInt>) -> Self {
        Self { digits: integer.into(), places: 0 }
    }

    /// The digits that it has with this many places. Further ones are cut off.
    fn digits_at(&self, places: i64) -> BigInt {
        match places - self.places {
            more @ 0.. => &self.digits * power_of_ten(more),
            fewer => &self.digits / power_of_ten(-fewer),
        }
    }

    /// Without its fraction.
    pub fn truncated(&self) -> BigInt {
        self.digits_at(0)
    }

    pub(super) fn is_whole(&self) -> bool {
        self.compare(&Self::of_integer(self.truncated())).is_eq()
    }

    /// Infinite beyond the floats.
    pub(super) fn nearest_float(&self) -> f64 {
        format!("{}e{}", self.digits, -self.places).parse().unwrap_or_default()
    }

    pub(super) fn compare(&self, other: &Self) -> Ordering {
        let places = self.places.max(other.places);
        self.digits_at(places).cmp(&other.digits_at(places))
    }

    pub fn negated(self) -> Self {
        Self { digits: -self.digits, ..self }
    }

    pub fn plus(&self, other: &Self) -> Self {
        let places = self.places.max(other.places);
        Self { digits: self.digits_at(places) + other.digits_at(places), places }
    }

    pub fn times(&self, other: &Self) -> Self {
        Self { digits: &self.digits * &other.digits, places: self.places + other.places }
    }

    /// Cut off after more digits than a float has. `None` for a divisor of zero.
    pub fn over(&self, other: &Self) -> Option<Self> {
        let places = (self.places - other.places).max(0) + other.length() + QUOTIENT_DIGITS;
        let digits = self.digits_at(places + other.places).checked_div(&other.digits)?;
        Some(Self { digits, places })
    }

    fn length(&self) -> i64 {
        self.digits.magnitude().to_string().len() as i64
    }

    /// To at most this many digits. A tie goes to the even neighbour.
    pub(super) fn rounded(&self, length: i64) -> Self {
        let excess = (self.length() - length).max(0);
        let unit = power_of_ten(excess);
        let mut digits = &self.digits / &unit;
        let twice_the_rest = (&self.digits % &unit) * 2_u8;
        let is_nearer_to_next = match twice_the_rest.magnitude().cmp(unit.magnitude()) {
            Ordering::Equal => digits.magnitude().bit(0),
            order => order.is_gt(),
        };
        if is_nearer_to_next {
            digits += if self.digits < BigInt::ZERO { -1 } else { 1 };
        }
        Self { digits, places: self.places - excess }
    }

    /// Without trailing zeros after the point, so that equal values are spelled alike.
    pub fn trimmed(&self) -> Self {
        let text = self.digits.to_string();
        let zeros = (text.len() - text.trim_end_matches('0').len()) as i64;
        let places = (self.places - zeros).max(0);
        Self { digits: self.digits_at(places), places }
    }
}

impl fmt::Display for Decimal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.places {
            0 => write!(f, "{}", self.digits),
            1..=MAX_PLAIN_PLACES => {
                let places = self.places as usize;
                let sign = if self.digits < BigInt::ZERO { "-" } else { "" };
                let digits = format!("{:0>1$}", self.digits.magnitude().to_string(), places + 1);
                let (whole, fraction) = digits.split_at(digits.len() - places);
                write!(f, "{sign}{whole}.{fraction}")
            }
            _ => write!(f, "{}E{:+}", self.digits, -self.places),
        }
    }
}
