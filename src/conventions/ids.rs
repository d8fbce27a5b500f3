//! What the ids of a collection look like, and making one more of the kind.

use std::sync::LazyLock;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use uuid::Uuid;

use super::neighbours;
use crate::document::{Id, OwnedValue, ValueRef, millis};
use crate::tables::Rows;

const DIGITS: &str = "0123456789";
const LOWER: &str = "abcdefghijklmnopqrstuvwxyz";
const UPPER: &str = "ABCDEFGHIJKLMNOPQRSTUVWXYZ";
const INTEGER_WRAPPINGS: [&str; 2] = ["$numberLong", "$numberInt"];
const SEPARATORS: [char; 2] = ['-', '_'];

/// What the ids of a collection have in common.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum IdForm {
    Uuid,
    Integer,
    /// Text that ends in a number: `"7"`, `"k2"`, `"INV-0042"`.
    Numbered {
        prefix: String,
        width: usize,
    },
    /// An integer in Extended JSON, under this key.
    Wrapped(&'static str),
    /// `{"$oid": …}`
    ObjectId,
    /// An ObjectId as plain text.
    ObjectIdText,
    /// Firebase's, which starts with the time.
    PushKey,
    /// Random characters, this many.
    Code(usize),
}

impl IdForm {
    pub const DIGITS: Self = Self::Numbered { prefix: String::new(), width: 0 };

    /// The form that most of the newest ids have, if half of them do.
    pub fn of(rows: &Rows) -> Option<Self> {
        let ids: smallvec::SmallVec<[_; 9]> = stored_ids(rows).collect();
        let mut best = None;
        let mut most = ids.len().saturating_sub(1) / 2;
        for id in &ids {
            for form in Self::readings(*id).into_iter().flatten() {
                let count = ids.iter().filter(|id| form.fits(**id)).count();
                if count == ids.len() {
                    return Some(form);
                }
                if count > most {
                    most = count;
                    best = Some(form);
                }
            }
        }
        best
    }

    /// The form for another collection. A word in front, as in `INV-7` or `cus_x81k`, names
    /// these rows alone.
    pub fn lent_by(rows: &Rows) -> Option<Self> {
        let has_word = |id: ValueRef<'_>| id.as_str().is_some_and(|id| word_in_front(id).is_some());
        Self::of(rows).filter(|form| match form {
            Self::Numbered { prefix, .. } => prefix.is_empty(),
            Self::Code(_) => !stored_ids(rows).all(has_word),
            _ => true,
        })
    }

    /// Whether the first and the last id are UUIDs, which spares most inserts a closer look.
    #[inline]
    pub fn is_plainly_uuid(rows: &Rows) -> bool {
        let has_one = |rank| rows.nth(rank).is_some_and(|row| Self::Uuid.fits(row.doc.id_value()));
        has_one(0) && has_one(rows.len() - 1)
    }

    /// The forms that one id may be an example of, the likelier first.
    fn readings(id: ValueRef<'_>) -> [Option<Self>; 2] {
        let fixed = [Self::Uuid, Self::Integer, Self::ObjectId, Self::ObjectIdText, Self::PushKey];
        let mut fixed = fixed.into_iter().chain(INTEGER_WRAPPINGS.map(Self::Wrapped));
        let text = id.as_str().unwrap_or_default();
        let likeliest = fixed.find(|form| form.fits(id)).or_else(|| numbered(text));
        [likeliest, looks_random(text).then_some(Self::Code(text.len()))]
    }

    pub(super) fn fits(&self, id: ValueRef<'_>) -> bool {
        let bytes = id.string_bytes().unwrap_or_default();
        let is_code = || bytes.iter().all(|c| c.is_ascii_alphanumeric() || b"-_".contains(c));
        match self {
            Self::Uuid => bytes.len() == 36 && [8, 13, 18, 23].iter().all(|at| bytes[*at] == b'-'),
            Self::Integer => id.whole().is_some(),
            Self::Numbered { prefix, .. } => number_after(prefix, id).is_some(),
            Self::Wrapped(key) => id.field(key).is_some(),
            Self::ObjectId => id.field("$oid").is_some(),
            Self::ObjectIdText => bytes.len() == 24 && bytes.iter().all(u8::is_ascii_hexdigit),
            Self::PushKey => bytes.len() == 20 && bytes[0] == b'-' && is_code(),
            Self::Code(len) => bytes.len() == *len && is_code(),
        }
    }

    /// Whether a new id can only be chosen with every row in sight.
    pub fn needs_all_rows(&self) -> bool {
        matches!(self, Self::Integer | Self::Wrapped(_) | Self::Numbered { .. } | Self::Code(..16))
    }

    /// An id like those of `examples` that none of `rows` has, and that is not `reserved`. `None`
    /// for UUIDs and integers, which [`Ids`](crate::Ids) makes, and if the form has none left.
    pub fn make(&self, examples: &Rows, rows: &Rows, reserved: &[Id]) -> Option<Id> {
        let is_free = |id: &Id| rows.get(id.get()).is_none() && !reserved.contains(id);
        match self {
            Self::Uuid | Self::Integer => None,
            Self::Numbered { prefix, width } => {
                let numbers =
                    highest_number(rows, |id| number_after(prefix, id)).checked_add(1)?..=u128::MAX;
                numbers.map(|number| Id::from(format!("{prefix}{number:0width$}"))).find(is_free)
            }
            Self::Wrapped(key) => {
                let most = if *key == "$numberInt" { i32::MAX as u128 } else { i64::MAX as u128 };
                let highest = highest_number(rows, |id| integer_in(id)?.try_into().ok());
                (highest + 1..=most).map(|number| wrapped(key, &number.to_string())).find(is_free)
            }
            Self::ObjectId => Some(wrapped("$oid", &object_id())),
            Self::ObjectIdText => Some(object_id().into()),
            Self::PushKey => Some(push_key().into()),
            Self::Code(_) => {
                let codes = stored_ids(examples).filter(|id| self.fits(*id));
                let codes: Vec<&str> = codes.filter_map(ValueRef::as_str).collect();
                (0..32).filter_map(|_| code_like(&codes)).map(Id::from).find(is_free)
            }
        }
    }
}

fn wrapped(key: &str, text: &str) -> Id {
    let text = OwnedValue::string(text);
    OwnedValue::build(|out| out.object([(key, text.get())])).get().into()
}

/// The integer, plain or in Extended JSON.
fn integer_in(id: ValueRef<'_>) -> Option<i64> {
    let digits = || INTEGER_WRAPPINGS.iter().find_map(|key| id.field(key)?.as_str());
    id.as_i64().or_else(|| digits()?.parse().ok())
}

/// The id among `rows` that is the same integer in another spelling.
#[inline]
pub(crate) fn twin_of(id: ValueRef<'_>, rows: &Rows) -> Option<Id> {
    if id.string_bytes().is_some()
        || (id.is_number() && rows.census.integers + rows.census.temporary == rows.len())
    {
        return None;
    }
    let integer = integer_in(id)?;
    let spellings = INTEGER_WRAPPINGS.map(|key| wrapped(key, &integer.to_string()));
    let mut spellings = spellings.into_iter().chain([Id::from(integer)]);
    spellings.find(|twin| {
        twin.get().bytes() != id.bytes()
            && !(id.is_number() && twin.get().is_number())
            && rows.get(twin.get()).is_some()
    })
}

fn stored_ids(rows: &Rows) -> impl Iterator<Item = ValueRef<'_>> {
    neighbours(rows).filter(|doc| !doc.has_temporary_id()).map(|doc| doc.id_value())
}

/// Words and numbers before the last number are a prefix. Anything else is a random code's start.
fn numbered(text: &str) -> Option<IdForm> {
    let prefix = text.trim_end_matches(|c: char| c.is_ascii_digit());
    let digits = &text[prefix.len()..];
    let is_plain = |part: &str| {
        part.len() <= 12
            && (part.chars().all(char::is_alphabetic) || part.chars().all(|c| c.is_ascii_digit()))
    };
    if digits.is_empty() || !prefix.split(SEPARATORS).all(is_plain) {
        return None;
    }
    // A date, or a telephone number, is not counted on from.
    if !prefix.is_empty() && !prefix.starts_with(char::is_alphabetic) {
        return None;
    }
    let width = if digits.starts_with('0') { digits.len() } else { 0 };
    Some(IdForm::Numbered { prefix: prefix.to_owned(), width })
}

fn number_after(prefix: &str, id: ValueRef<'_>) -> Option<u128> {
    let digits = id.as_str()?.strip_prefix(prefix)?;
    digits.starts_with(|c: char| c.is_ascii_digit()).then(|| digits.parse().ok())?
}

/// Where a large collection ends in rising numbers, the last is taken for the highest. Each insert
/// leaves it so, and the rows are searched only until then.
fn highest_number(rows: &Rows, number: impl Fn(ValueRef<'_>) -> Option<u128>) -> u128 {
    let numbers = || stored_ids(rows).map(&number);
    let is_rising = numbers().is_sorted_by(|newer, older| newer > older);
    let nearby = numbers().max().flatten().unwrap_or(0);
    if is_rising && rows.len() > 256 {
        return nearby;
    }
    let all = rows.docs().chain(&rows.last_removed);
    all.filter_map(|doc| number(doc.id_value())).fold(nearby, u128::max)
}

/// Whether it is a code rather than a name, such as `alice` or `new-york`.
fn looks_random(text: &str) -> bool {
    let has = |class: fn(&u8) -> bool| text.as_bytes().iter().any(class);
    let inner_capitals = text.bytes().skip(1).filter(u8::is_ascii_uppercase).count();
    (4..=64).contains(&text.len())
        && ((has(u8::is_ascii_digit) && has(u8::is_ascii_alphabetic))
            || (inner_capitals > 1 && has(u8::is_ascii_lowercase)))
}

fn word_in_front(code: &str) -> Option<&str> {
    let (word, _) = code.split_once(SEPARATORS)?;
    (!word.is_empty() && word.chars().all(char::is_alphabetic)).then_some(word)
}

/// A new code of the same characters. A word in front, as in `cus_`, and dashes stay where all
/// of `codes`, which are ASCII and equally long, have them.
fn code_like(codes: &[&str]) -> Option<String> {
    let first = codes.first()?;
    let is_shared = |word: &&str| codes.iter().all(|code| code.starts_with(word));
    let word = word_in_front(first).filter(is_shared).unwrap_or_default();
    let rest = &first[word.len()..];

    let used: String = codes.iter().map(|code| &code[word.len()..]).collect();
    let is_hex = used.chars().all(|c| c.is_ascii_hexdigit() || SEPARATORS.contains(&c));
    let letters = if is_hex { 6 } else { 26 };
    let mut alphabet = DIGITS.to_owned();
    for class in [LOWER, UPPER] {
        if used.contains(|c| class.contains(c)) {
            alphabet += &class[..letters];
        }
    }

    let mut code = word.to_owned();
    for (at, c) in (word.len()..).zip(rest.chars()) {
        let stays = SEPARATORS.contains(&c) && codes.iter().all(|code| code[at..].starts_with(c));
        code.push(if stays { c } else { random_char(&alphabet) });
    }
    Some(code)
}

fn random() -> u64 {
    // The two highest of these bits are fixed by the UUID's variant.
    Uuid::new_v4().as_u64_pair().1 << 2 >> 2
}

fn random_char(alphabet: &str) -> char {
    alphabet.as_bytes()[(random() % alphabet.len() as u64) as usize].into()
}

/// `alphabet` must be ASCII.
pub(super) fn random_code(alphabet: &str, len: usize) -> String {
    (0..len).map(|_| random_char(alphabet)).collect()
}

/// As MongoDB makes them: the second, a number for the process, and a counter.
fn object_id() -> String {
    static PROCESS: LazyLock<u64> = LazyLock::new(|| random() % (1 << 40));
    static COUNTER: AtomicU32 = AtomicU32::new(0);
    let second = (millis(crate::runtime::wall_clock()) / 1000) as u32;
    format!("{second:08x}{:010x}{:06x}", *PROCESS, COUNTER.fetch_add(1, Relaxed) % (1 << 24))
}

/// Eight characters of the time, so that keys sort by it, and twelve random ones.
fn push_key() -> String {
    let alphabet = ["-", DIGITS, UPPER, "_", LOWER].concat();
    let now = millis(crate::runtime::wall_clock());
    let digit = |place: u32| char::from(alphabet.as_bytes()[(now >> (6 * place) & 63) as usize]);
    (0..8).rev().map(digit).collect::<String>() + &random_code(&alphabet, 12)
}
