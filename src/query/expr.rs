//! Expressions for computed fields.

use serde::Serialize;

use super::arithmetic::Arithmetic;
use super::reads::Reads;
use crate::document::{MAX_DEPTH, Number, OwnedValue, Path, ValueRef, View};
use crate::error::{Error, Result};

/// A formula for [`Cursor::compute`](crate::Cursor::compute), built with `+`, `-`, `*` and `/`.
///
/// Arithmetic on anything but numbers, and division by zero, give `null`. Integers stay exact,
/// up to 10,000 digits; a result with a fraction is the nearest float.
///
/// ```
/// use rilldb::{Database, Expr, block_on, json};
///
/// let total = (Expr::field("price") * Expr::field("quantity").if_null(1) * 1.2).ceil();
/// let label = Expr::field("nickname").if_empty(Expr::field("name"));
///
/// let items = Database::memory().collection("items");
/// block_on(items.insert(json!({"name": "Tea", "price": 4})))?;
/// let item = items.find(json!({})).compute("total", total).compute("label", label).first()?.unwrap();
/// assert!(item["total"] == 5 && item["label"] == "Tea");
/// # Ok::<(), rilldb::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Expr {
    pub(crate) formula: Result<Formula>,
    depth: usize,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Formula(Box<Part>);

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
enum Part {
    Field(Path),
    Literal(OwnedValue),
    Arithmetic(Arithmetic, Formula, Formula),
    Floor(Formula),
    Ceil(Formula),
    IfNull(Formula, Formula),
    IfEmpty(Formula, Formula),
}

impl Expr {
    fn new(part: Result<Part>, depth: usize) -> Self {
        let formula = match depth {
            ..=MAX_DEPTH => part.map(|part| Formula(Box::new(part))),
            _ => Err(Error::query(format!("an expression is nested more than {MAX_DEPTH} deep"))),
        };
        Self { formula, depth }
    }

    fn with(self, other: Expr, part: impl FnOnce(Formula, Formula) -> Part) -> Self {
        let depth = 1 + self.depth.max(other.depth);
        Self::new(self.formula.and_then(|left| Ok(part(left, other.formula?))), depth)
    }

    /// The value at a dotted path, or `null`.
    pub fn field(path: &str) -> Self {
        Self::new(Path::parse(path).map(Part::Field), 1)
    }

    /// A constant. Numbers convert without this.
    pub fn literal(value: impl Serialize) -> Self {
        Self::new(OwnedValue::from_serialize(&value).map(Part::Literal), 1)
    }

    /// Rounds down.
    pub fn floor(self) -> Self {
        Self::new(self.formula.map(Part::Floor), self.depth + 1)
    }

    /// Rounds up.
    pub fn ceil(self) -> Self {
        Self::new(self.formula.map(Part::Ceil), self.depth + 1)
    }

    /// `fallback` where this is `null` or missing.
    pub fn if_null(self, fallback: impl Into<Expr>) -> Self {
        self.with(fallback.into(), Part::IfNull)
    }

    /// `fallback` where this is `null`, missing, `""`, `[]` or `{}`.
    pub fn if_empty(self, fallback: impl Into<Expr>) -> Self {
        self.with(fallback.into(), Part::IfEmpty)
    }
}

macro_rules! constants {
    ($($number:ty)*) => {$(
        impl From<$number> for Expr {
            fn from(value: $number) -> Self {
                Self::literal(value)
            }
        }
    )*};
}
constants!(i32 i64 i128 u32 u64 u128 f64);

macro_rules! operators {
    ($($name:ident $method:ident $operation:ident)*) => {$(
        impl<R: Into<Expr>> std::ops::$name<R> for Expr {
            type Output = Expr;

            fn $method(self, right: R) -> Expr {
                self.with(right.into(), |left, right| Part::Arithmetic(Arithmetic::$operation, left, right))
            }
        }
    )*};
}
operators!(Add add Add Sub sub Subtract Mul mul Multiply Div div Divide);

impl Formula {
    pub fn evaluate(&self, root: ValueRef<'_>) -> OwnedValue {
        let round = |formula: &Formula, round: fn(f64) -> f64| {
            let Some(value) = formula.evaluate(root).get().nearest_number() else {
                return ValueRef::NULL.into();
            };
            match value.get().number() {
                Some(Number::Float(float)) => {
                    let rounded = Number::Float(round(float));
                    let whole = rounded.whole().and_then(Number::from_integer);
                    OwnedValue::number(whole.unwrap_or(rounded))
                }
                _ => value,
            }
        };
        let fall_back = |first: &Formula, second: &Formula, lacking: fn(ValueRef<'_>) -> bool| {
            let value = first.evaluate(root);
            if lacking(value.get()) { second.evaluate(root) } else { value }
        };
        match &*self.0 {
            Part::Field(path) => path.get(root).unwrap_or(ValueRef::NULL).into(),
            Part::Literal(value) => value.clone(),
            Part::Arithmetic(operation, left, right) => operation
                .nearest(left.evaluate(root).get(), right.evaluate(root).get())
                .unwrap_or_else(|| ValueRef::NULL.into()),
            Part::Floor(inner) => round(inner, f64::floor),
            Part::Ceil(inner) => round(inner, f64::ceil),
            Part::IfNull(first, second) => fall_back(first, second, |value| value.is_null()),
            Part::IfEmpty(first, second) => fall_back(first, second, |value| match value.view() {
                View::Null => true,
                View::String(text) => text.is_empty(),
                View::Array(array) => array.is_empty(),
                View::Object(object) => object.is_empty(),
                View::Bool(_) | View::Number(_) | View::BigInteger(_) => false,
            }),
        }
    }

    pub fn add_reads(&self, reads: &mut Reads) {
        match &*self.0 {
            Part::Field(path) => reads.add(path.head()),
            Part::Literal(_) => {}
            Part::Floor(inner) | Part::Ceil(inner) => inner.add_reads(reads),
            Part::Arithmetic(_, a, b) | Part::IfNull(a, b) | Part::IfEmpty(a, b) => {
                a.add_reads(reads);
                b.add_reads(reads);
            }
        }
    }
}
