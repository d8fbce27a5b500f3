//! Bars of equal width, one of which starts at zero.

use num_bigint::{BigInt, Sign};

use super::Ranges;
use crate::document::{Number, OwnedValue, ValueRef};
use crate::error::{Error, Result};

/// Powers of ten are exact floats up to here.
const MAX_DECIMALS: usize = 22;
/// From here on, floats have no fractions and skip integers.
const WHOLE_FLOATS: f64 = (1_u64 << 53) as f64;

/// The width as it was written: `units` of 10^-`decimals`. Three times the float 0.1 is above 0.3,
/// which would put 0.3 in the bar before its own.
pub(super) struct Width {
    units: u64,
    decimals: u32,
}

impl Width {
    pub fn new(width: f64) -> Result<Self> {
        let text = width.to_string();
        let (whole, fraction) = text.split_once('.').unwrap_or((&text, ""));
        match format!("{whole}{fraction}").parse() {
            Ok(units @ 1..) if fraction.len() <= MAX_DECIMALS => {
                Ok(Self { units, decimals: fraction.len() as u32 })
            }
            _ => Err(Error::query(format!(
                "`every` needs a width above 0 and up to 1e19, with at most {MAX_DECIMALS} decimals, found {width:?}"
            ))),
        }
    }

    /// The lowest integer in the bar.
    fn lower_bound_of_digits(&self, digits: &str) -> Option<OwnedValue> {
        let integer: BigInt = digits.parse().ok()?;
        let scale = 10_u128.pow(self.decimals);
        let mut rest = &integer * scale % self.units;
        if rest.sign() == Sign::Minus {
            rest += self.units;
        }
        Some(OwnedValue::integer(&(integer - rest / scale).to_string()))
    }

    fn lower_bound_of_float(&self, value: f64) -> f64 {
        let units = self.units as f64;
        let scale = 10_u128.pow(self.decimals) as f64;
        let start_of = |bar: f64| bar * units / scale;
        // Rounding may put this one bar off, either way.
        let bar = (value * scale / units).floor();
        let starts = [bar + 1.0, bar, bar - 1.0].map(start_of);
        starts.into_iter().find(|start| *start <= value).unwrap_or(value)
    }
}

impl Ranges for Width {
    fn start_for(&self, value: ValueRef<'_>) -> Option<OwnedValue> {
        let number = value.nearest_number()?;
        let value = number.get();
        if self.decimals == 0
            && let Some(whole) = value.number().and_then(Number::whole)
        {
            return Some(OwnedValue::from_i128(whole - whole.rem_euclid(self.units.into())));
        }
        let float = value.as_f64()?;
        if float.abs() >= WHOLE_FLOATS
            && let Some(digits) = value.integer_digits()
        {
            return self.lower_bound_of_digits(&digits);
        }
        let bound = self.lower_bound_of_float(float);
        Some(match Number::from_float(bound) {
            Some(bound) => match bound.whole() {
                Some(whole) => OwnedValue::from_i128(whole),
                None => OwnedValue::number(bound),
            },
            // So large that no other number is in its bar.
            None => value.into(),
        })
    }
}
