//! The ways in which files spell a date, and writing a new one as its neighbours are.

use jiff::Timestamp;

use crate::document::{Builder, Document, IsoTime, Number, OwnedValue, ValueRef, iso_day};

/// How a date is written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Spelling {
    /// `{"$$date": ms}`, which is also what we make ourselves.
    NeDb,
    /// `{"$date": ms}`, as in Meteor's EJSON.
    Millis,
    /// `{"$date": "…"}`, as in relaxed Extended JSON.
    Relaxed,
    /// `{"$date": {"$numberLong": "ms"}}`
    Canonical,
    /// Plain ISO 8601 text.
    Text(TextStyle),
    /// A plain number of these many milliseconds since 1970.
    Epoch { unit: i64 },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct TextStyle {
    separator: char,
    /// Of a second. Three are written anyway where fewer would lose something.
    decimals: usize,
    zone: &'static str,
}

impl TextStyle {
    pub const JAVASCRIPT: Self = Self { separator: 'T', decimals: 3, zone: "Z" };

    /// `None` unless the text is a day with its time.
    fn of(text: &str) -> Option<Self> {
        let bytes = text.as_bytes();
        let separator = char::from(*bytes.get(10).filter(|c| b"T ".contains(c))?);
        if bytes[4] != b'-' || bytes.get(16) != Some(&b':') {
            return None;
        }
        let has_offset = IsoTime::parse(text)?.has_offset;
        let fraction = text.get(19..)?.strip_prefix('.').unwrap_or_default();
        let decimals = fraction.bytes().take_while(u8::is_ascii_digit).count();
        let zone = match has_offset {
            false => "",
            true if text.ends_with('Z') => "Z",
            true => "+00:00",
        };
        Some(Self { separator, decimals, zone })
    }

    /// In UTC. `None` for a year that does not have four digits.
    fn format(self, millis: i64) -> Option<String> {
        let Self { separator, decimals, zone } = self;
        let moment = jiff::tz::Offset::UTC.to_datetime(Timestamp::from_millisecond(millis).ok()?);
        let fraction = match (decimals, moment.millisecond()) {
            (0, 0) => String::new(),
            (_, thousandths) => format!(".{:0<decimals$}", format!("{thousandths:03}")),
        };
        let time = format!("{:02}:{:02}:{:02}", moment.hour(), moment.minute(), moment.second());
        let day = iso_day(moment.date());
        (moment.year() >= 0).then(|| format!("{day}{separator}{time}{fraction}{zone}"))
    }
}

impl Spelling {
    /// `None` if the value is no date.
    pub fn of(value: ValueRef<'_>) -> Option<Self> {
        if let Some(text) = value.as_str() {
            return TextStyle::of(text).map(Self::Text);
        }
        value.as_date_millis()?;
        Some(match value.field("$date") {
            None => Self::NeDb,
            Some(inner) if inner.is_object() => Self::Canonical,
            Some(inner) if inner.as_str().is_some() => Self::Relaxed,
            Some(_) => Self::Millis,
        })
    }

    /// What may be a time in a field that is known to hold one. A day gets its time too.
    fn resembled_by(value: ValueRef<'_>) -> Option<Self> {
        let is_day = |text: &str| text.len() == 10 && IsoTime::parse(text).is_some();
        match value.as_i64() {
            Some(1_000_000_000..10_000_000_000) => Some(Self::Epoch { unit: 1000 }),
            Some(1_000_000_000_000..10_000_000_000_000) => Some(Self::Epoch { unit: 1 }),
            _ => value.as_str().is_some_and(is_day).then_some(Self::Text(TextStyle::JAVASCRIPT)),
        }
    }

    /// Whether it is text or a number, and no date object.
    pub fn is_plain(self) -> bool {
        matches!(self, Self::Text(_) | Self::Epoch { .. })
    }

    /// That of the date under these keys. Arrays on the way are looked into.
    pub fn at(value: ValueRef<'_>, keys: &[&str]) -> Option<Self> {
        match keys {
            _ if value.is_array() => value.items().take(8).find_map(|item| Self::at(item, keys)),
            [] => Self::of(value).or_else(|| Self::resembled_by(value)),
            [key, rest @ ..] => Self::at(value.field(key)?, rest),
        }
    }

    /// Adds the spellings that the value shows anywhere, by a date or by Extended JSON's other types.
    pub fn collect(value: ValueRef<'_>, found: &mut Vec<Self>) {
        let has = |key| value.field(key).is_some();
        if let Some(spelling) = Self::of(value) {
            found.push(spelling);
        } else if has("$numberInt") || has("$numberDouble") {
            found.push(Self::Canonical);
        } else if ["$oid", "$numberLong", "$numberDecimal", "$binary"].into_iter().any(has) {
            found.push(Self::Relaxed);
        } else {
            let inner = value.fields().map(|(_, field)| field).chain(value.items().take(8));
            inner.for_each(|inner| Self::collect(inner, found));
        }
    }

    /// The Extended JSON among the spellings that a file shows. An `$oid` alone does not say which.
    pub fn extended(found: &[Self]) -> Option<Self> {
        [Self::Canonical, Self::Millis, Self::Relaxed].into_iter().find(|it| found.contains(it))
    }

    fn write(self, millis: i64) -> Option<OwnedValue> {
        let wrapped =
            |key, inner: OwnedValue| OwnedValue::build(|out| out.object([(key, inner.get())]));
        let number = OwnedValue::number(Number::Int(millis));
        Some(match self {
            Self::NeDb => wrapped("$$date", number),
            Self::Millis => wrapped("$date", number),
            Self::Relaxed => match Self::Text(TextStyle::JAVASCRIPT).write(millis) {
                Some(text) => wrapped("$date", text),
                None => Self::Canonical.write(millis)?,
            },
            Self::Canonical => {
                wrapped("$date", wrapped("$numberLong", OwnedValue::string(&millis.to_string())))
            }
            Self::Epoch { unit } => OwnedValue::number(Number::Int(millis.div_euclid(unit))),
            Self::Text(style) => OwnedValue::string(&style.format(millis)?),
        })
    }
}

/// Whether `new` has a date object that `old` does not have in the same place.
pub(crate) fn has_new_date(new: ValueRef<'_>, old: Option<ValueRef<'_>>) -> bool {
    if old.is_some_and(|old| old.bytes() == new.bytes()) {
        return false;
    }
    let is_container = |value: ValueRef<'_>| value.is_object() || value.is_array();
    if let Some(object) = new.object() {
        if object.len() == 1 && new.as_date_millis().is_some() {
            return true;
        }
        let old = old.and_then(ValueRef::object);
        if let Some(old) = old.filter(|old| old.shares_keys_with(object)) {
            return object.differing_slots(old).any(|slot| {
                let value = object.value_at(slot);
                is_container(value) && has_new_date(value, Some(old.value_at(slot)))
            });
        }
        return object.values().enumerate().any(|(slot, value)| {
            is_container(value)
                && has_new_date(value, old.and_then(|old| old.get(object.key_at(slot))))
        });
    }
    let mut items = new.items().enumerate();
    items.any(|(at, item)| is_container(item) && has_new_date(item, item_at(old, at)))
}

fn item_at(array: Option<ValueRef<'_>>, at: usize) -> Option<ValueRef<'_>> {
    array?.array()?.get(at)
}

/// Is given the keys that lead to a date and its spelling, and may give another.
type Choose<'c> = &'c mut dyn FnMut(&[&str], Spelling) -> Option<Spelling>;

/// The document with each date object that is new since `old` spelt as `choose` says.
pub(crate) fn respell_dates(
    new: &Document,
    old: Option<&Document>,
    choose: Choose<'_>,
) -> Document {
    let mut respelling = Respelling { keys: Vec::new(), id: new.id_value(), choose };
    let contents =
        OwnedValue::build(|out| respelling.write(new.root(), old.map(Document::root), out));
    new.with_contents(contents.get())
}

struct Respelling<'d, 'c> {
    keys: Vec<&'d str>,
    /// A date that is the id stays as it is, since another spelling would be another id.
    id: ValueRef<'d>,
    choose: Choose<'c>,
}

impl<'d> Respelling<'d, '_> {
    fn write(&mut self, new: ValueRef<'d>, old: Option<ValueRef<'_>>, out: &mut Builder) {
        if !has_new_date(new, old) || (self.keys.len() == 1 && new == self.id) {
            return out.copy(new);
        }
        if let Some(millis) = new.as_date_millis().filter(|_| !self.keys.is_empty()) {
            let given = Spelling::of(new).unwrap_or(Spelling::NeDb);
            let other = (self.choose)(&self.keys, given).filter(|chosen| *chosen != given);
            let respelt = other.and_then(|spelling| spelling.write(millis));
            return out.copy(respelt.as_ref().map_or(new, OwnedValue::get));
        }
        out.open();
        for (at, item) in new.items().enumerate() {
            self.write(item, item_at(old, at), out);
        }
        for (key, value) in new.fields() {
            out.key(key);
            self.keys.push(key);
            self.write(value, old.and_then(|old| old.field(key)), out);
            self.keys.pop();
        }
        if new.is_array() { out.close_array() } else { out.close_object() }
    }
}
