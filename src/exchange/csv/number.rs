//! Numbers as spreadsheets spell them.

use std::sync::LazyLock;

use regex::Regex;

use crate::document::{BigInteger, Number};
use crate::error::{Error, Result};

/// The decimal mark. The other character groups thousands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Mark {
    Point,
    Comma,
}

impl Mark {
    pub fn of(mark: char) -> Result<Self> {
        match mark {
            '.' => Ok(Self::Point),
            ',' => Ok(Self::Comma),
            _ => Err(Error::query(format!("the decimal mark is `.` or `,`, not {mark:?}"))),
        }
    }
}

/// No-break spaces and apostrophes group thousands too. Plain spaces do so in telephone numbers.
fn spelling(decimal: char, group: char) -> Regex {
    let whole = format!("[1-9][0-9]{{0,2}}(?:[{group}\u{a0}\u{202f}'’][0-9]{{3}})+|0|[1-9][0-9]*");
    let (fraction, exponent) = (format!("[{decimal}][0-9]+"), "[eE][-+]?[0-9]+");
    // An exponent only after one digit, since `2310009E13` is somebody's identifier.
    let forms = format!("(?:{whole})(?:{fraction})?|{fraction}|[0-9](?:{fraction})?{exponent}");
    Regex::new(&format!("^[-−]?(?:{forms})$")).expect("the pattern is valid")
}

/// The number, unless storing it would lose digits.
pub(super) fn parse(cell: &str, mark: Mark) -> Option<Number> {
    static POINT: LazyLock<Regex> = LazyLock::new(|| spelling('.', ','));
    static COMMA: LazyLock<Regex> = LazyLock::new(|| spelling(',', '.'));
    if !cell.starts_with(|first: char| first.is_ascii_digit() || "-−.,".contains(first)) {
        return None;
    }
    let (spelling, decimal) = if mark == Mark::Point { (&POINT, '.') } else { (&COMMA, ',') };
    let is_ip_address = || cell.parse::<std::net::Ipv4Addr>().is_ok();
    if !spelling.is_match(cell) || (mark == Mark::Comma && is_ip_address()) {
        return None;
    }
    let plain: String = (cell.chars())
        .filter_map(|character| match character {
            '−' => Some('-'),
            '0'..='9' | '-' | '+' | 'e' | 'E' => Some(character),
            _ => (character == decimal).then_some('.'),
        })
        .collect();
    match plain.contains(['.', 'e', 'E']) {
        true => Number::from_float(plain.parse().ok()?),
        false => Number::from_integer(plain.parse().ok()?),
    }
}

/// Whether the cell is digits that are no quantity: `007`, `+4930123`, or more than 64 bits hold.
pub(super) fn is_code(cell: &str) -> bool {
    if let Some(digits) = cell.strip_prefix(['-', '−']) {
        return BigInteger::parse(&format!("-{digits}")).is_some();
    }
    let digits = cell.strip_prefix('+').unwrap_or(cell);
    digits.len() > 1
        && digits.bytes().all(|byte| byte.is_ascii_digit())
        && (cell.starts_with(['0', '+']) || cell.parse::<u64>().is_err())
}
