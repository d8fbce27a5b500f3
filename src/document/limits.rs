//! How deep and how long a document is as JSON, without printing it unless that is in doubt.

use super::doc::Document;
use super::value::{Object, ValueRef};
use super::{MAX_DEPTH, shape};
use crate::error::{Error, ErrorKind, Result};

/// The most text that a stored byte stands for, as in `\u001f`, if it is no shared key.
const ESCAPED: usize = 6;
/// The same with the shared keys.
const MOST: usize = 8192;

/// What one walk over a value's containers finds.
#[derive(Clone, Copy, Default)]
struct Extent {
    depth: usize,
    /// The length as JSON of the keys that are not stored with it.
    shared_keys: usize,
}

impl Extent {
    fn of(value: ValueRef<'_>) -> Self {
        let mut extent = Self::default();
        let mut add = |item: ValueRef<'_>| {
            if item.is_array() || item.is_object() {
                let inner = Self::of(item);
                extent.depth = extent.depth.max(inner.depth);
                extent.shared_keys += inner.shared_keys;
            }
        };
        if let Some(array) = value.array() {
            array.iter().for_each(&mut add);
        } else if let Some(object) = value.object() {
            (0..object.len()).for_each(|slot| add(object.value_at(slot)));
        }
        let own_keys = value
            .object()
            .and_then(Object::shape_number)
            .map_or(0, |number| shape::get(number).text_len);
        Self { depth: extent.depth + 1, shared_keys: extent.shared_keys + own_keys }
    }
}

impl Document {
    /// Refuses a document that nests too deeply, or whose minified JSON is longer than `max_size`.
    #[inline]
    pub(crate) fn check_limits(&self, max_size: usize) -> Result<()> {
        // Each level of nesting takes three bytes or more.
        if self.size() <= 3 * MAX_DEPTH && self.size() * MOST <= max_size {
            return Ok(());
        }
        let Extent { depth, shared_keys } = Extent::of(self.root());
        if depth > MAX_DEPTH {
            return Err(Error::new(
                ErrorKind::Limit,
                format!("values are nested more than {MAX_DEPTH} deep"),
            ));
        }
        if self.size().saturating_mul(ESCAPED).saturating_add(shared_keys) <= max_size {
            return Ok(());
        }
        self.check_size(max_size)
    }

    /// Refuses a document whose minified JSON is longer than `limit`.
    #[inline]
    pub(crate) fn check_size(&self, limit: usize) -> Result<()> {
        if self.size().saturating_mul(MOST) <= limit {
            return Ok(());
        }
        serde_json::to_writer(&mut Room(limit), self).map_err(|_| {
            let message = format!("the document is larger than the limit of {limit} bytes; see `Options::max_document_size`");
            Error::new(ErrorKind::Limit, message)
        })
    }
}

/// Counts bytes down, and fails when they run out.
struct Room(usize);

impl std::io::Write for Room {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        self.0 = self.0.checked_sub(bytes.len()).ok_or(std::io::ErrorKind::FileTooLarge)?;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}
