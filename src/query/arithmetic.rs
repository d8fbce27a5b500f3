//! Arithmetic that keeps integers exact.

use num_bigint::BigInt;

use crate::document::{Decimal, Number, OwnedValue, ValueRef, View, Wrapping};

/// The work grows with the square of the digits, and repeated multiplying would have no end.
const MAX_DIGITS: usize = 10_000;

/// Up to here a float holds every integer.
const FLOAT_INTEGERS: u128 = 1 << 53;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Arithmetic {
    Add,
    Subtract,
    Multiply,
    Divide,
}

/// Why there is no exact result.
#[derive(Clone, Copy, Debug, thiserror::Error)]
pub(super) enum Inexact {
    #[error("the result overflows")]
    Overflow,
    #[error("the result has a fraction, and as a float would lose digits of the integer")]
    Fraction,
    #[error("arithmetic ends at {MAX_DIGITS} digits")]
    TooLong,
}

impl Arithmetic {
    /// For a result that is stored. Both must be numbers. Two 64-bit integers must give one, and
    /// as in MongoDB two signed ones a signed one, so that the field still fits its readers' type.
    pub fn exact(self, a: ValueRef<'_>, b: ValueRef<'_>) -> Result<OwnedValue, Inexact> {
        let (Some(x), Some(y)) = (a.number(), b.number()) else {
            let is_wrapped = a.is_object() || b.is_object();
            return if is_wrapped { self.exact_of_wrapped(a, b) } else { self.of_any_size(a, b) };
        };
        let fits_a_float = |number: Number| {
            number.integer().is_none_or(|integer| integer.unsigned_abs() <= FLOAT_INTEGERS)
        };
        let result = match (x.integer(), y.integer()) {
            (Some(left), Some(right)) => {
                self.of_integers(left, right).and_then(|result| match (x, y) {
                    (Number::Int(_), Number::Int(_)) => result.try_into().ok().map(Number::Int),
                    _ => Number::from_integer(result),
                })
            }
            _ if fits_a_float(x) && fits_a_float(y) => self.of_floats(x.to_f64(), y.to_f64()),
            _ => return self.of_any_size(a, b),
        };
        result.map(OwnedValue::number).ok_or(Inexact::Overflow)
    }

    /// For a result that is only shown: an exact integer, or else a float. `None` if there is
    /// neither, or an operand is no number.
    #[inline]
    pub fn nearest(self, a: ValueRef<'_>, b: ValueRef<'_>) -> Option<OwnedValue> {
        if a.is_object() || b.is_object() {
            return self.nearest_of_wrapped(a, b);
        }
        let (left, right) = (a.as_f64()?, b.as_f64()?);
        let integer = |value: ValueRef<'_>| value.number()?.integer();
        let exact = match (integer(a), integer(b)) {
            (Some(x), Some(y)) => match self.of_integers(x, y) {
                Some(result) => Some(OwnedValue::from_i128(result)),
                None if self == Self::Divide => None,
                None => self.of_any_size(a, b).ok(),
            },
            _ if a.big_integer().or(b.big_integer()).is_some() => self.of_any_size(a, b).ok(),
            _ => None,
        };
        if exact.is_some() || left.is_infinite() || right.is_infinite() {
            return exact;
        }
        self.of_floats(left, right).map(OwnedValue::number)
    }

    /// The result is wrapped as `a` is, unless it takes a decimal or a double to hold it.
    #[cold]
    fn exact_of_wrapped(self, a: ValueRef<'_>, b: ValueRef<'_>) -> Result<OwnedValue, Inexact> {
        let is_decimal = has_decimal(a, b);
        let (Some(x), Some(y)) = (a.nearest_number(), b.nearest_number()) else {
            let [x, y] = [a, b].map(|value| value.nearest_f64().unwrap_or(f64::NAN));
            let wrapping = if is_decimal { Wrapping::Decimal } else { Wrapping::Double };
            return Ok(wrapping.wrap_not_finite(self.in_floats(x, y)));
        };
        if is_decimal {
            let result = self.of_decimals(a, b).and_then(|result| Wrapping::decimal(&result));
            return result.ok_or(Inexact::Overflow);
        }
        match a.wrapping() {
            Some(Wrapping::Double) => {
                let [x, y] = [x, y].map(|value| value.get().as_f64().unwrap_or(f64::NAN));
                let result = self.of_floats(x, y).map(OwnedValue::number);
                result.and_then(|result| Wrapping::Double.wrap(result.get()))
            }
            Some(wrapping) => wrapping.wrap(self.exact(x.get(), y.get())?.get()),
            None => Some(self.exact(x.get(), y.get())?),
        }
        .ok_or(Inexact::Overflow)
    }

    #[cold]
    fn nearest_of_wrapped(self, a: ValueRef<'_>, b: ValueRef<'_>) -> Option<OwnedValue> {
        match has_decimal(a, b) {
            true => OwnedValue::nearest_to(&self.of_decimals(a, b)?),
            false => self.nearest(a.nearest_number()?.get(), b.nearest_number()?.get()),
        }
    }

    /// `None` unless both are finite numbers within `MAX_DIGITS`, and for a division by zero.
    fn of_decimals(self, a: ValueRef<'_>, b: ValueRef<'_>) -> Option<Decimal> {
        let read = |value: ValueRef<'_>| match value.big_integer() {
            Some(big) if big.magnitude().len() > MAX_DIGITS => None,
            _ => value.to_decimal(),
        };
        let (x, y) = (read(a)?, read(b)?);
        match self {
            Self::Add => Some(x.plus(&y)),
            Self::Subtract => Some(x.plus(&y.negated())),
            Self::Multiply => Some(x.times(&y)),
            Self::Divide => x.over(&y),
        }
    }

    /// For 64-bit operands. `None` unless the result is an integer that fits.
    #[inline]
    fn of_integers(self, x: i128, y: i128) -> Option<i128> {
        match self {
            Self::Add => Some(x + y),
            Self::Subtract => Some(x - y),
            Self::Multiply => x.checked_mul(y),
            Self::Divide => (x.checked_rem(y)? == 0).then(|| x / y),
        }
    }

    /// `None` if the result is not finite.
    fn of_floats(self, x: f64, y: f64) -> Option<Number> {
        Number::from_float(self.in_floats(x, y))
    }

    fn in_floats(self, x: f64, y: f64) -> f64 {
        match self {
            Self::Add => x + y,
            Self::Subtract => x - y,
            Self::Multiply => x * y,
            Self::Divide => x / y,
        }
    }

    /// The result, if it is an integer.
    #[cold]
    fn of_any_size(self, a: ValueRef<'_>, b: ValueRef<'_>) -> Result<OwnedValue, Inexact> {
        let a = Fraction::of(a).ok_or(Inexact::TooLong)?;
        let b = Fraction::of(b).ok_or(Inexact::TooLong)?;
        let (above, below) = match self {
            Self::Add => (a.above * &b.below + b.above * &a.below, a.below * b.below),
            Self::Subtract => (a.above * &b.below - b.above * &a.below, a.below * b.below),
            Self::Multiply => (a.above * b.above, a.below * b.below),
            Self::Divide => (a.above * b.below, a.below * b.above),
        };
        if below == BigInt::ZERO {
            return Err(Inexact::Overflow);
        }
        if &above % &below != BigInt::ZERO {
            return Err(Inexact::Fraction);
        }
        let digits = (above / below).to_string();
        if digits.trim_start_matches('-').len() > MAX_DIGITS {
            return Err(Inexact::TooLong);
        }
        Ok(OwnedValue::integer(&digits))
    }
}

fn has_decimal(a: ValueRef<'_>, b: ValueRef<'_>) -> bool {
    [a.wrapping(), b.wrapping()].contains(&Some(Wrapping::Decimal))
}

struct Fraction {
    above: BigInt,
    below: BigInt,
}

impl Fraction {
    /// A float counts as it is spelled, so that 0.1 is a tenth.
    fn of(value: ValueRef<'_>) -> Option<Self> {
        if let Some(Number::Float(float)) = value.number()
            && let Some((whole, decimals)) = float.to_string().split_once('.')
        {
            let above = format!("{whole}{decimals}").parse().ok()?;
            return Some(Self { above, below: BigInt::from(10).pow(decimals.len() as u32) });
        }
        Some(Self { above: to_big(value)?, below: 1.into() })
    }
}

/// A number without its fraction. `None` for other values, and beyond `MAX_DIGITS`.
pub(super) fn to_big(value: ValueRef<'_>) -> Option<BigInt> {
    match value.view() {
        View::Number(Number::Float(float)) => format!("{:.0}", float.trunc()).parse().ok(),
        View::Number(integer) => integer.integer().map(BigInt::from),
        View::BigInteger(big) if big.magnitude().len() <= MAX_DIGITS => big.digits().parse().ok(),
        View::Object(_) => Some(value.to_decimal()?.truncated()),
        _ => None,
    }
}

/// The test of `$mod`. As in MongoDB, fractions are dropped, and the remainder has the sign of
/// the number.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Modulo {
    divisor: BigInt,
    remainder: BigInt,
    /// The same two, if they fit.
    small: Option<(i128, i128)>,
}

impl Modulo {
    pub fn new(divisor: ValueRef<'_>, remainder: ValueRef<'_>) -> Option<Self> {
        let (divisor, remainder) = (to_big(divisor)?, to_big(remainder)?);
        let small = i128::try_from(&divisor).ok().zip(i128::try_from(&remainder).ok());
        (divisor != BigInt::ZERO).then_some(Self { divisor, remainder, small })
    }

    pub fn holds_for(&self, value: ValueRef<'_>) -> bool {
        let whole = match value.view() {
            View::Number(Number::Float(float)) => Number::Float(float.trunc()).whole(),
            View::Number(integer) => integer.integer(),
            View::BigInteger(big) => {
                // Digit by digit, so that the number may have any length.
                let step = |rest: BigInt, digit: &u8| (rest * 10 + (digit - b'0')) % &self.divisor;
                let rest = big.magnitude().iter().fold(BigInt::ZERO, step);
                return self.remainder == if big.is_negative() { -rest } else { rest };
            }
            View::Object(_) => None,
            _ => return false,
        };
        match (whole, self.small) {
            (Some(whole), Some((divisor, remainder))) => whole % divisor == remainder,
            _ => to_big(value).is_some_and(|whole| whole % &self.divisor == self.remainder),
        }
    }
}
