//! Reading and writing ISO 8601.
//!
//! It accepts what jiff's `Pieces` does. That parser would bring the text of all of jiff's errors
//! into the browser's download, and every comparison of values can get here.

use jiff::civil::{Date, DateTime, date};

const EPOCH: DateTime = date(1970, 1, 1).at(0, 0, 0, 0);
const NANOS_PER_SECOND: i128 = 1_000_000_000;
/// In seconds.
const OFFSET_LIMIT: i128 = 26 * 3600;

/// A day, perhaps with a time and an offset.
#[derive(Debug, PartialEq)]
pub(crate) struct IsoTime {
    /// Since 1970. The text is in UTC unless it has an offset.
    pub millis: i64,
    pub has_offset: bool,
}

impl IsoTime {
    pub fn parse(text: &str) -> Option<Self> {
        let mut reader = Reader(text.as_bytes());
        let day = reader.day()?.at(0, 0, 0, 0);
        let mut nanos = day.duration_since(EPOCH).as_nanos();
        let mut offset = None;
        if reader.eat(b"Tt ") {
            nanos += reader.clock(23, 60)?;
            if reader.eat(b"Zz") {
                offset = Some(0);
            } else if let Some(sign) = reader.sign() {
                let seconds = (reader.clock(25, 59)? + NANOS_PER_SECOND / 2) / NANOS_PER_SECOND;
                if seconds >= OFFSET_LIMIT {
                    return None;
                }
                offset = Some(i128::from(sign) * seconds * NANOS_PER_SECOND);
            }
        }
        let millis = ((nanos - offset.unwrap_or(0)) / 1_000_000) as i64;
        are_annotations(reader.0).then_some(Self { millis, has_offset: offset.is_some() })
    }
}

/// As `2026-03-01`, or `-000001-03-01` before the year 0.
pub(crate) fn iso_day(day: Date) -> String {
    let (sign, digits) = if day.year() < 0 { ("-", 6) } else { ("", 4) };
    format!("{sign}{:0digits$}-{:02}-{:02}", day.year().abs(), day.month(), day.day())
}

struct Reader<'t>(&'t [u8]);

impl Reader<'_> {
    fn eat(&mut self, any_of: &[u8]) -> bool {
        let is_next = self.0.first().is_some_and(|byte| any_of.contains(byte));
        self.0 = &self.0[usize::from(is_next)..];
        is_next
    }

    fn sign(&mut self) -> Option<i32> {
        if self.eat(b"-") { Some(-1) } else { self.eat(b"+").then_some(1) }
    }

    /// Of exactly `len` digits.
    fn number(&mut self, len: usize, highest: i32) -> Option<i32> {
        let (digits, rest) = self.0.split_at_checked(len)?;
        let mut number = 0;
        for digit in digits {
            number = number * 10 + char::from(*digit).to_digit(10)? as i32;
        }
        self.0 = rest;
        (number <= highest).then_some(number)
    }

    fn day(&mut self) -> Option<Date> {
        let year = match self.sign() {
            Some(sign) => sign * self.number(6, 9999).filter(|year| *year > 0 || sign > 0)?,
            None => self.number(4, 9999)?,
        };
        let has_dashes = self.eat(b"-");
        let month = self.number(2, 12)?;
        if self.eat(b"-") != has_dashes {
            return None;
        }
        Date::new(year as i16, month as i8, self.number(2, 31)? as i8).ok()
    }

    /// Hours, and perhaps minutes and seconds, in nanoseconds. A leap second counts as the one before.
    fn clock(&mut self, last_hour: i32, last_second: i32) -> Option<i128> {
        let mut seconds = self.number(2, last_hour)? * 3600;
        let mut fraction = 0;
        let has_colons = self.0.starts_with(b":");
        let has_more = |reader: &mut Self| match has_colons {
            true => reader.eat(b":"),
            false => reader.0.first().is_some_and(u8::is_ascii_digit),
        };
        if has_more(self) {
            seconds += self.number(2, 59)? * 60;
            if has_more(self) {
                seconds += self.number(2, last_second)?.min(59);
                if self.eat(b".,") {
                    fraction = self.nanoseconds()?;
                }
            }
        }
        Some(i128::from(seconds) * NANOS_PER_SECOND + i128::from(fraction))
    }

    fn nanoseconds(&mut self) -> Option<i32> {
        let len = self.0.iter().take_while(|byte| byte.is_ascii_digit()).count();
        if !(1..=9).contains(&len) {
            return None;
        }
        Some(self.number(len, i32::MAX)? * 10_i32.pow(9 - len as u32))
    }
}

/// Whether it is empty, or a suffix of RFC 9557 such as `[Europe/Paris][u-ca=hebrew]`.
fn are_annotations(text: &[u8]) -> bool {
    text.split_inclusive(|byte| *byte == b']').enumerate().all(|(nth, annotation)| {
        let [b'[', inner @ .., b']'] = annotation else { return false };
        is_setting(inner) || (nth == 0 && is_zone(inner.strip_prefix(b"!").unwrap_or(inner)))
    })
}

fn is_zone(text: &[u8]) -> bool {
    let mut offset = Reader(text);
    if offset.sign().is_some() {
        return text.len() <= "+00:00".len()
            && offset.clock(25, 59).is_some()
            && offset.0.is_empty();
    }
    text.split(|byte| *byte == b'/').all(|name| {
        matches!(name, [b'_' | b'.' | b'A'..=b'Z' | b'a'..=b'z', ..])
            && name.iter().all(|byte| byte.is_ascii_alphanumeric() || b"_.+-".contains(byte))
    })
}

fn is_setting(text: &[u8]) -> bool {
    let Some(equals) = text.iter().position(|byte| *byte == b'=') else { return false };
    let (key, values) = (&text[..equals], &text[equals + 1..]);
    let is_value = |value: &[u8]| !value.is_empty() && value.iter().all(u8::is_ascii_alphanumeric);
    matches!(key, [b'_' | b'a'..=b'z', ..])
        && key.iter().all(|byte| matches!(byte, b'_' | b'-' | b'0'..=b'9' | b'a'..=b'z'))
        && values.split(|byte| *byte == b'-').all(is_value)
}

#[cfg(test)]
mod tests {
    use jiff::SignedDuration;
    use jiff::fmt::temporal::Pieces;

    use super::*;

    fn read_by_jiff(text: &str) -> Option<IsoTime> {
        let pieces = Pieces::parse(text).ok()?;
        assert_eq!(iso_day(pieces.date()), pieces.date().to_string());
        let local = pieces.date().to_datetime(pieces.time().unwrap_or_default());
        let offset = pieces.to_numeric_offset().map_or(0, |offset| offset.seconds());
        let since = local.duration_since(EPOCH) - SignedDuration::from_secs(offset.into());
        Some(IsoTime { millis: since.as_millis() as i64, has_offset: pieces.offset().is_some() })
    }

    #[test]
    fn a_text_is_read_as_jiff_reads_it() {
        let parts: [&[&str]; 4] = [
            &[
                "2024-02-29",
                "19691231",
                "9999-12-31",
                "-009999-01-01",
                "+000000-10-30",
                "-0000010101",
            ],
            &["", "T23", " 10:20", "t1020", "T23:59:60", "T102030,5", "T00:00:00.123456789"],
            &["", "", "Z", "z", "+01", "-0530", "+25:59:59", "-25:59:59.5", "+010203.6"],
            &["", "", "", "[UTC]", "[!Etc/GMT+1]", "[-01:00]", "[+01][u-ca=a-1]", "[a=b][_c=D]"],
        ];
        let mut random = fastrand::Rng::with_seed(1);
        let others: Vec<&str> = "0123456789-+:.,TZ []!=/aA".split("").collect();
        let mut valid = 0;
        for _ in 0..100_000 {
            let mut text = parts.map(|part| *random.choice(part).unwrap()).concat();
            for _ in 0..random.u8(..3) {
                let at = random.usize(..text.len());
                let other = *random.choice(&others).unwrap();
                text.replace_range(at..at + random.usize(..2), other);
            }
            let read = IsoTime::parse(&text);
            assert_eq!(read, read_by_jiff(&text), "{text}");
            valid += usize::from(read.is_some());
        }
        assert!(valid > 20_000, "{valid}");
    }
}
