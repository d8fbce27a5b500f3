//! A sum that does not depend on the order of its terms, so that taking one out undoes adding it.
//!
//! Floats are added into a fixed-point number wide enough for every finite `f64`, and rounded
//! once, when the sum is read.

use num_bigint::{BigInt, Sign};

use super::arithmetic::to_big;
use crate::document::{Decimal, Number, OwnedValue, ValueRef, Wrapping};

/// Whether a term comes into a total, or is taken out again.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Way {
    In,
    Out,
}

/// 2,098 bits span the floats; the rest is room for carries and the sign.
const LIMBS: usize = 35;
/// The bit whose weight is 1.
const UNIT: usize = 1074;

/// Two's complement, lowest limb first, in units of 2⁻¹⁰⁷⁴.
#[derive(Clone)]
struct Fixed([u64; LIMBS]);

impl Fixed {
    fn add(&mut self, magnitude: u64, shift: usize, negative: bool) {
        let mut rest = u128::from(magnitude) << (shift % 64);
        for limb in &mut self.0[shift / 64..] {
            let (value, carry) = if negative {
                limb.overflowing_sub(rest as u64)
            } else {
                limb.overflowing_add(rest as u64)
            };
            *limb = value;
            rest = (rest >> 64) + u128::from(carry);
            if rest == 0 {
                break;
            }
        }
    }

    fn merge(&mut self, other: &Self) {
        for (at, limb) in other.0.iter().enumerate() {
            self.add(*limb, 64 * at, false);
        }
    }

    /// `None` if there is no room for it.
    fn add_integer(&mut self, integer: &BigInt) -> Option<()> {
        if integer.bits() as usize + UNIT >= 64 * (LIMBS - 1) {
            return None;
        }
        for (at, limb) in integer.iter_u64_digits().enumerate() {
            self.add(limb, UNIT + 64 * at, integer.sign() == Sign::Minus);
        }
        Some(())
    }

    /// `None` if there is a fraction.
    fn to_integer(&self) -> Option<BigInt> {
        let bytes: Vec<u8> = self.0.iter().flat_map(|limb| limb.to_le_bytes()).collect();
        let units = BigInt::from_signed_bytes_le(&bytes);
        units.trailing_zeros().is_none_or(|zeros| zeros >= UNIT as u64).then(|| units >> UNIT)
    }

    /// Rounds to nearest, ties to even.
    fn into_f64(mut self) -> f64 {
        let negative = self.0[LIMBS - 1] >> 63 == 1;
        if negative {
            self.0.iter_mut().for_each(|limb| *limb = !*limb);
            self.add(1, 0, false);
        }
        let low = self.0.iter().rposition(|limb| *limb != 0).unwrap_or(0).max(1) - 1;
        // Lower limbs only break ties, which one sticky bit does as well.
        let sticky = self.0[..low].iter().any(|limb| *limb != 0);
        let top = u128::from(self.0[low + 1]) << 64 | u128::from(self.0[low]) | u128::from(sticky);
        let exponent = 64 * low as i32 - UNIT as i32;
        let magnitude = top as f64 * 2_f64.powi(exponent / 2) * 2_f64.powi(exponent - exponent / 2);
        if negative { -magnitude } else { magnitude }
    }
}

#[derive(Default)]
pub(super) struct ExactSum {
    integers: i128,
    floats: Option<Box<Fixed>>,
    float_terms: usize,
    big: Option<Box<BigTerms>>,
    decimals: Option<Box<DecimalTerms>>,
}

/// The terms that are wrapped as decimals.
#[derive(Default)]
struct DecimalTerms {
    sum: Decimal,
    count: isize,
}

/// The terms beyond 64 bits.
#[derive(Default)]
struct BigTerms {
    sum: BigInt,
    count: isize,
    /// How many terms cannot be calculated with: the very long, NaN and the infinities.
    unusable: isize,
}

impl ExactSum {
    #[inline]
    pub fn change(&mut self, term: ValueRef<'_>, way: Way) {
        let Some(term) = term.number() else { return self.change_rare(term, way) };
        if let Some(integer) = term.integer() {
            self.integers += if way == Way::In { integer } else { -integer };
            return;
        }
        let bits = term.to_f64().to_bits();
        let (exponent, fraction) = ((bits >> 52 & 0x7FF) as usize, bits & ((1 << 52) - 1));
        let mantissa = if exponent == 0 { fraction } else { fraction | 1 << 52 };
        let floats = self.floats.get_or_insert_with(|| Box::new(Fixed([0; LIMBS])));
        floats.add(mantissa, exponent.max(1) - 1, (bits >> 63 == 1) == (way == Way::In));
        self.float_terms =
            if way == Way::In { self.float_terms + 1 } else { self.float_terms.saturating_sub(1) };
    }

    #[cold]
    fn change_rare(&mut self, term: ValueRef<'_>, way: Way) {
        match term.wrapping() {
            Some(Wrapping::Decimal) if let Some(decimal) = term.to_decimal() => {
                let decimals = self.decimals.get_or_insert_default();
                decimals.sum =
                    decimals.sum.plus(&if way == Way::In { decimal } else { decimal.negated() });
                decimals.count += if way == Way::In { 1 } else { -1 };
                self.decimals.take_if(|decimals| decimals.count == 0);
            }
            Some(_) if let Some(plain) = term.nearest_number() => self.change(plain.get(), way),
            _ => self.change_big(term, way),
        }
    }

    fn change_big(&mut self, term: ValueRef<'_>, way: Way) {
        let big = self.big.get_or_insert_default();
        let step = if way == Way::In { 1 } else { -1 };
        match to_big(term) {
            Some(term) => big.sum += term * step,
            None => big.unusable += step,
        }
        big.count += step;
        if big.count == 0 {
            self.big = None;
        }
    }

    /// Adds the terms of another sum.
    pub fn merge(&mut self, other: Self) {
        self.integers += other.integers;
        self.float_terms += other.float_terms;
        if let Some(theirs) = other.floats {
            self.floats.get_or_insert_with(|| Box::new(Fixed([0; LIMBS]))).merge(&theirs);
        }
        if let Some(theirs) = other.big {
            let big = self.big.get_or_insert_default();
            big.sum += theirs.sum;
            big.count += theirs.count;
            big.unusable += theirs.unusable;
        }
        if let Some(theirs) = other.decimals {
            let decimals = self.decimals.get_or_insert_default();
            decimals.sum = decimals.sum.plus(&theirs.sum);
            decimals.count += theirs.count;
        }
    }

    /// A plain number, unless only a wrapped decimal can hold it. `None` if it overflows.
    pub fn total(&self) -> Option<OwnedValue> {
        let plain = self.total_without_decimals()?;
        let Some(decimals) = &self.decimals else { return Some(plain) };
        let total = plain.get().to_decimal()?.plus(&decimals.sum);
        OwnedValue::equal_to(&total).or_else(|| Wrapping::decimal(&total.trimmed()))
    }

    /// The total, if all terms are integers and it fits a number.
    #[inline]
    pub fn small_total(&self) -> Option<Number> {
        let has_only_integers =
            self.decimals.is_none() && self.big.is_none() && self.float_terms == 0;
        Number::from_integer(self.integers).filter(|_| has_only_integers)
    }

    /// An integer while every term is one. `None` beyond the floats.
    fn total_without_decimals(&self) -> Option<OwnedValue> {
        let floats = self.floats.as_deref().filter(|_| self.float_terms > 0);
        if let Some(big) = &self.big {
            return self.total_with(big, floats);
        }
        let Some(floats) = floats else { return Some(OwnedValue::from_i128(self.integers)) };
        let (mut all, magnitude) = (floats.clone(), self.integers.unsigned_abs());
        all.add(magnitude as u64, UNIT, self.integers < 0);
        all.add((magnitude >> 64) as u64, UNIT + 64, self.integers < 0);
        Number::from_float(all.into_f64()).map(OwnedValue::number)
    }

    /// Floats that add up to a whole number cost the integers no digit.
    fn total_with(&self, big: &BigTerms, floats: Option<&Fixed>) -> Option<OwnedValue> {
        if big.unusable > 0 {
            return None;
        }
        let mut all = floats.cloned().unwrap_or(Fixed([0; LIMBS]));
        let integers = &big.sum + self.integers;
        if let Some(whole) = all.to_integer() {
            return Some(OwnedValue::integer(&(integers + whole).to_string()));
        }
        all.add_integer(&integers)?;
        Number::from_float(all.into_f64()).map(OwnedValue::number)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sum(terms: &[f64]) -> Option<f64> {
        let mut sum = ExactSum::default();
        terms
            .iter()
            .for_each(|term| sum.change(OwnedValue::number(Number::Float(*term)).get(), Way::In));
        sum.total()?.get().as_f64()
    }

    #[test]
    fn two_terms_round_as_the_processor_does() {
        let mut rng = fastrand::Rng::with_seed(2);
        for _ in 0..20_000 {
            let a = f64::from_bits(rng.u64(..));
            let b = if rng.bool() {
                a * (rng.f64() - 0.5) * 4.0
            } else {
                f64::from_bits(rng.u64(..) >> rng.u8(..20))
            };
            if a.is_finite() && b.is_finite() {
                assert_eq!(
                    sum(&[a, b]),
                    Some(a + b).filter(|sum| sum.is_finite()),
                    "{a:e} + {b:e}"
                );
            }
        }
    }

    #[test]
    fn a_huge_term_that_leaves_takes_nothing_with_it() {
        assert_eq!(sum(&[0.1, 1e300, f64::MAX, f64::MAX, -f64::MAX, -1e300, -f64::MAX]), Some(0.1));
    }
}
