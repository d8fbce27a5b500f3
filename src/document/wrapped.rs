//! The objects that count as numbers: Extended JSON's `{"$numberInt": "5"}` and its kin.
//!
//! They are stored as the objects that they are, so a file keeps its spelling. Only ordering and
//! arithmetic look inside.

use super::builder::OwnedValue;
use super::decimal::Decimal;
use super::number::Number;
use super::value::{ValueRef, View};

/// What a Decimal128 holds.
const DECIMAL_DIGITS: i64 = 34;
/// A little more than any Decimal128 takes. The limits keep the work on a decimal small.
const MAX_DECIMAL_TEXT: usize = 80;
const MAX_DECIMAL_EXPONENT: u32 = 6200;
/// A float gives back any decimal of this many digits.
const FLOAT_DIGITS: usize = 15;

/// The kinds of wrapped numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Wrapping {
    Int,
    Long,
    Double,
    Decimal,
}

/// What a wrapped number stands for.
#[derive(Clone, Copy, Debug)]
pub(super) enum Amount<'a> {
    Plain(Number),
    /// The text of a finite decimal that may be equal to no `Number`.
    Decimal(&'a str),
    /// NaN or an infinity.
    NotFinite(f64),
}

impl Amount<'_> {
    fn of_float(float: f64) -> Self {
        Number::from_float(float).map_or(Self::NotFinite(float), Self::Plain)
    }
}

impl Wrapping {
    const ALL: [Self; 4] = [Self::Int, Self::Long, Self::Double, Self::Decimal];

    fn key(self) -> &'static str {
        match self {
            Self::Int => "$numberInt",
            Self::Long => "$numberLong",
            Self::Double => "$numberDouble",
            Self::Decimal => "$numberDecimal",
        }
    }

    fn read(self, text: &str) -> Option<Amount<'_>> {
        match self {
            Self::Int | Self::Long => Some(Amount::Plain(Number::Int(text.parse().ok()?))),
            Self::Double => text.parse().ok().map(Amount::of_float),
            Self::Decimal => read_decimal(text),
        }
    }

    fn around(self, text: &str) -> OwnedValue {
        OwnedValue::build(|out| out.object([(self.key(), OwnedValue::string(text).get())]))
    }

    /// A finite number in this wrapping. As in MongoDB, an `Int` widens to a `Long`, and either
    /// to a `Double` for a float. `None` if it overflows.
    pub fn wrap(self, number: ValueRef<'_>) -> Option<OwnedValue> {
        match (self, number.nearest_number()?.get().number()) {
            (Self::Decimal, _) => Self::decimal(&number.to_decimal()?),
            (Self::Int, Some(Number::Int(int))) if i32::try_from(int).is_ok() => {
                Some(Self::Int.around(&int.to_string()))
            }
            (Self::Int | Self::Long, Some(Number::Int(long))) => {
                Some(Self::Long.around(&long.to_string()))
            }
            (Self::Double, _) | (_, Some(Number::Float(_))) => {
                let float = number.nearest_f64().filter(|float| float.is_finite())?;
                Some(Self::Double.around(&format!("{float:?}")))
            }
            _ => None,
        }
    }

    /// NaN or an infinity, which only a `Double` and a `Decimal` hold.
    pub fn wrap_not_finite(self, float: f64) -> OwnedValue {
        self.around(&float.to_string().replace("inf", "Infinity"))
    }

    /// A `$numberDecimal`, rounded as a Decimal128 is. `None` if it overflows.
    pub fn decimal(decimal: &Decimal) -> Option<OwnedValue> {
        let text = decimal.rounded(DECIMAL_DIGITS).to_string();
        read_decimal(&text).map(|_| Self::Decimal.around(&text))
    }
}

fn read_decimal(text: &str) -> Option<Amount<'_>> {
    let near: f64 = text.parse().ok().filter(|_| text.len() <= MAX_DECIMAL_TEXT)?;
    if !text.contains(|letter: char| letter.is_ascii_digit()) {
        return Some(Amount::NotFinite(near));
    }
    match text.split_once(['e', 'E']) {
        None if text.len() <= FLOAT_DIGITS => Some(Amount::of_float(near)),
        None => Some(Amount::Decimal(text)),
        Some((_, exponent)) => {
            let exponent: i32 = exponent.parse().ok()?;
            (exponent.unsigned_abs() <= MAX_DECIMAL_EXPONENT).then_some(Amount::Decimal(text))
        }
    }
}

impl OwnedValue {
    /// The integer if it is whole, and otherwise the nearest float. `None` beyond the floats.
    pub fn nearest_to(decimal: &Decimal) -> Option<Self> {
        if decimal.is_whole() {
            return Some(Self::integer(&decimal.truncated().to_string()));
        }
        Number::from_float(decimal.nearest_float()).map(Self::number)
    }

    /// The plain number that has exactly the value of this text, if there is one.
    #[cfg(feature = "schema")]
    pub fn number_spelled(text: &str) -> Option<Self> {
        read_decimal(text).and_then(|_| Self::equal_to(&Decimal::parse(text)?))
    }

    /// The plain number that equals it, if there is one.
    pub fn equal_to(decimal: &Decimal) -> Option<Self> {
        let near = Self::nearest_to(decimal)?;
        near.get().to_decimal()?.compare(decimal).is_eq().then_some(near)
    }
}

impl<'a> ValueRef<'a> {
    /// The text inside, if this has the shape of a wrapped number.
    #[inline]
    fn wrapped_text(self) -> Option<(Wrapping, &'a str)> {
        let object = self.object().filter(|object| object.len() == 1)?;
        let key = object.key_at(0);
        let wrapping = Wrapping::ALL.into_iter().find(|wrapping| wrapping.key() == key)?;
        Some((wrapping, object.value_at(0).as_str()?))
    }

    #[inline]
    pub(super) fn wrapped_amount(self) -> Option<Amount<'a>> {
        let (wrapping, text) = self.wrapped_text()?;
        wrapping.read(text)
    }

    /// How it is wrapped, if it is a wrapped number.
    pub(crate) fn wrapping(self) -> Option<Wrapping> {
        let (wrapping, text) = self.wrapped_text()?;
        wrapping.read(text).map(|_| wrapping)
    }

    /// Whether it is a number, plain or wrapped.
    #[inline]
    pub(crate) fn is_numeric(self) -> bool {
        self.is_number() || self.wrapping().is_some()
    }

    /// Whether it is a wrapped number, or has one at any depth.
    pub(crate) fn holds_wrapped_number(self) -> bool {
        match self.view() {
            View::Array(items) => items.iter().any(Self::holds_wrapped_number),
            View::Object(fields) => {
                self.wrapping().is_some()
                    || fields.iter().any(|(_, field)| field.holds_wrapped_number())
            }
            _ => false,
        }
    }

    /// A number, plain or wrapped, as the nearest float. That may be NaN or infinite.
    pub(crate) fn nearest_f64(self) -> Option<f64> {
        match self.wrapped_amount() {
            None => self.as_f64(),
            Some(Amount::Plain(number)) => Some(number.to_f64()),
            Some(Amount::Decimal(text)) => text.parse().ok(),
            Some(Amount::NotFinite(float)) => Some(float),
        }
    }

    /// A finite number, plain or wrapped, as a plain one. Only a long decimal is rounded by that.
    pub(crate) fn nearest_number(self) -> Option<OwnedValue> {
        match self.wrapped_amount() {
            None => self.is_number().then(|| self.into()),
            Some(Amount::Plain(number)) if self.wrapping() != Some(Wrapping::Decimal) => {
                Some(OwnedValue::number(number))
            }
            Some(_) => OwnedValue::nearest_to(&self.to_decimal()?),
        }
    }

    /// The plain number that a wrapped one equals. Any other value is left as it is.
    #[inline]
    pub(crate) fn unwrapped(self) -> OwnedValue {
        let plain = self.wrapping().and_then(|_| self.nearest_number());
        plain.filter(|plain| plain.get().compare(self).is_eq()).unwrap_or_else(|| self.into())
    }

    /// A finite number, plain or wrapped. A decimal keeps its trailing zeros.
    pub(crate) fn to_decimal(self) -> Option<Decimal> {
        let number = match self.wrapped_amount() {
            None if let Some(big) = self.big_integer() => return Decimal::parse(big.digits()),
            None => self.number()?,
            Some(Amount::Plain(number)) if self.wrapping() != Some(Wrapping::Decimal) => number,
            Some(Amount::NotFinite(_)) => return None,
            Some(_) => return Decimal::parse(self.wrapped_text()?.1),
        };
        Some(
            number
                .integer()
                .map_or_else(|| Decimal::of_float(number.to_f64()), Decimal::of_integer),
        )
    }
}
