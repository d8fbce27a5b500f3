//! The journal's lines: a header, and then `CHECKSUM NUMBER JSON` for each record.

use std::path::Path;

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;

use super::json::WholeFile;
use super::record::Record;
use crate::error::{Error, ErrorKind, Result};
use crate::storage::cipher::Cipher;
use crate::storage::file::context::Context;

const FORMAT: u32 = 2;
pub(super) const CHECKSUM: usize = 16;
/// Stands for each digit of a checksum that is not known yet.
const UNFINISHED: u8 = b'~';

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Header {
    rilldb: u32,
    /// Stays the same when the journal is shortened, and so says whether numbers can be compared.
    #[serde(default)]
    pub lineage: String,
    #[serde(default)]
    pub generation: u64,
}

impl Header {
    pub fn new() -> Self {
        Self { rilldb: FORMAT, lineage: uuid::Uuid::new_v4().simple().to_string(), generation: 1 }
    }

    pub fn next(&self) -> Self {
        Self {
            rilldb: FORMAT,
            lineage: self.lineage.clone(),
            generation: self.generation.saturating_add(1),
        }
    }

    #[inline]
    pub fn is_old_format(&self) -> bool {
        self.rilldb < FORMAT
    }

    pub fn line(&self) -> Vec<u8> {
        format!("{}\n", serde_json::to_string(self).unwrap_or_default()).into_bytes()
    }

    pub fn read(line: &[u8], path: &Path) -> Result<Self> {
        // Before anything else in the header, which a later format may have changed.
        let json = serde_json::from_slice::<serde_json::Value>(line).unwrap_or_default();
        if let Some(format) = json["rilldb"].as_u64().filter(|format| *format > FORMAT.into()) {
            let message = format!(
                "it is in format {format}, and this rilldb reads up to format {FORMAT}; use a newer one"
            );
            return Err(Error::new(ErrorKind::Unsupported, message).within(path.display()));
        }
        serde_json::from_slice(line).map_err(|_| {
            let message =
                "this is not a journal; if the data file is complete, move the folder away";
            Error::new(ErrorKind::InvalidFile, message).within(path.display())
        })
    }
}

/// The number and the payload of a line that is whole.
pub(super) fn parse(line: &[u8]) -> Option<(u64, &str)> {
    let (checksum, rest) =
        std::str::from_utf8(line.strip_suffix(b"\n")?).ok()?.split_at_checked(CHECKSUM)?;
    let (number, payload) = rest.strip_prefix(' ')?.split_once(' ')?;
    (u64::from_str_radix(checksum, 16).ok()? == xxh3_64(rest.as_bytes()))
        .then_some((number.parse().ok()?, payload))
}

/// As `split_inclusive` at line feeds, but faster.
pub(super) fn split(mut text: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        let end = memchr::memchr(b'\n', text).map_or(text.len(), |end| end + 1);
        text.split_off(..end).filter(|line| !line.is_empty())
    })
}

/// As the line states it.
pub(super) fn checksum(line: &[u8]) -> Option<u64> {
    u64::from_str_radix(std::str::from_utf8(line.get(..CHECKSUM)?).ok()?, 16).ok()
}

/// As the line states it.
pub(super) fn number(line: &[u8]) -> Option<u64> {
    let digits = line.get(CHECKSUM..)?.strip_prefix(b" ")?.split(|byte| *byte == b' ').next()?;
    std::str::from_utf8(digits).ok()?.parse().ok()
}

pub(super) fn decode(context: &Context, number: u64, payload: &str) -> Result<Record> {
    let path = context.places.journal.display();
    let json =
        unseal(context.settings.cipher.as_deref(), payload).map_err(|error| error.within(&path))?;
    Record::read(&json, &context.stem).ok_or_else(|| {
        Error::new(ErrorKind::InvalidFile, format!("{path}: record {number} is of no known kind"))
    })
}

/// For a file of records that is no journal. They end at the first line that is not whole.
pub(in crate::storage::file) fn read_lines(
    context: &Context,
    text: &[u8],
) -> impl Iterator<Item = Result<Record>> {
    split(text).map_while(parse).map(|(number, payload)| decode(context, number, payload))
}

/// For a file of records that is no journal.
pub(in crate::storage::file) fn write_line(
    context: &Context,
    record: &Record,
    whole: WholeFile<'_>,
    out: &mut Vec<u8>,
) -> Result<()> {
    write(0, record, whole, None, context.settings.cipher.as_deref(), out)
}

/// Adds the record's line to `out`.
#[inline]
pub(super) fn write(
    number: u64,
    record: &Record,
    whole: WholeFile<'_>,
    salt: Option<u64>,
    cipher: Option<&Cipher>,
    out: &mut Vec<u8>,
) -> Result<()> {
    let start = out.len();
    begin(number, out);
    let payload = out.len();
    record.write(whole, salt, out);
    seal(cipher, out, payload)?;
    let checksum = xxh3_64(&out[start + CHECKSUM..]);
    out[start..start + CHECKSUM].copy_from_slice(&head(checksum));
    out.push(b'\n');
    Ok(())
}

/// Adds what precedes a line's payload.
#[inline]
pub(super) fn begin(number: u64, out: &mut Vec<u8>) {
    out.extend_from_slice(&[UNFINISHED; CHECKSUM]);
    out.push(b' ');
    out.extend_from_slice(itoa::Buffer::new().format(number).as_bytes());
    out.push(b' ');
}

#[inline]
pub(super) fn head(checksum: u64) -> [u8; CHECKSUM] {
    let mut head = [0; CHECKSUM];
    head.copy_from_slice(checksum.to_be_bytes().map(hex).as_flattened());
    head
}

#[inline]
fn hex(byte: u8) -> [u8; 2] {
    [byte >> 4, byte & 15].map(|digit| b"0123456789abcdef"[usize::from(digit)])
}

/// With a cipher, replaces the JSON from `start` on with its ciphertext in hexadecimal.
#[inline]
pub(in crate::storage::file) fn seal(
    cipher: Option<&Cipher>,
    line: &mut Vec<u8>,
    start: usize,
) -> Result<()> {
    if let Some(cipher) = cipher {
        let sealed = cipher.seal(&line.split_off(start))?;
        line.extend(sealed.into_iter().flat_map(hex));
    }
    Ok(())
}

pub(in crate::storage::file) fn unseal(cipher: Option<&Cipher>, payload: &str) -> Result<String> {
    let byte = |pair| u8::from_str_radix(std::str::from_utf8(pair).ok()?, 16).ok();
    let sealed: Option<Vec<u8>> = payload.as_bytes().chunks(2).map(byte).collect();
    let bytes = Cipher::open(cipher, sealed.as_deref().unwrap_or(payload.as_bytes()))?;
    Ok(String::from_utf8(bytes.into_owned()).unwrap_or_default())
}
