//! Trying the key on a folder that has no journal to try it on.

use std::io::Read;
use std::path::Path;

use super::context::Context;
use crate::error::Result;
use crate::storage::cipher::{Cipher, is_sealed};
use crate::storage::os;

/// Enough of a file to tell whether it is encrypted.
const HEAD: u64 = 16;

/// Tries it on the smallest encrypted file, or else on a plain one. A wrong key, or none, would
/// otherwise pass, and be used for new files.
pub(super) fn check(context: &Context) -> Result<()> {
    let (places, settings) = (&context.places, &context.settings);
    let candidates = places.list()?.files.into_iter().filter_map(|(_, file)| {
        let path = places.path.join(file);
        let len = path.metadata().ok().filter(|found| found.is_file())?.len();
        let is_plain = !is_sealed(&read(&path, HEAD)?);
        Some((is_plain, len, path))
    });
    let Some((.., path)) = candidates.min() else { return Ok(()) };
    let enough = if settings.cipher.is_some() { settings.max_file } else { HEAD };
    let Some(bytes) = read(&path, enough) else { return Ok(()) };
    let opened = Cipher::open(settings.cipher.as_deref(), &bytes);
    opened.map(drop).map_err(|error| error.within(path.display()))
}

/// A file that cannot be read says so when it is used.
fn read(path: &Path, most: u64) -> Option<Vec<u8>> {
    let mut bytes = Vec::new();
    os::open(path).and_then(|file| file.take(most).read_to_end(&mut bytes)).ok()?;
    (!bytes.is_empty()).then_some(bytes)
}
