//! A file's bytes at one moment, and their hash.

use std::fs::File;
use std::time::SystemTime;

use xxhash_rust::xxh3::xxh3_64;

use crate::error::{Error, ErrorKind, Result};
use crate::storage::envelope::too_large;
use crate::storage::os::{self, Stamp, read_from, unless_missing};

/// The hash of a file's bytes.
pub(in crate::storage::file) type Hash = u64;
/// Stands for a file that does not exist.
pub(in crate::storage::file) const MISSING: Hash = 0;

pub(in crate::storage::file) fn hash_of(bytes: &[u8]) -> Hash {
    xxh3_64(bytes).max(1)
}

/// A file's bytes at one moment.
pub(in crate::storage::file) struct Sample {
    pub bytes: Vec<u8>,
    pub hash: Hash,
    pub stamp: Option<Stamp>,
    /// Whether an equal stamp will prove equal contents.
    pub is_settled: bool,
}

impl Sample {
    /// It closes the file, which on Windows nobody can replace while it is open.
    pub fn of(file: Option<File>, limit: u64) -> Result<Self> {
        let Some(file) = file else {
            return Ok(Self { bytes: Vec::new(), hash: MISSING, stamp: None, is_settled: true });
        };
        let now = SystemTime::now();
        if file.metadata()?.len() > limit {
            return Err(too_large(limit));
        }
        let (bytes, hash) = read(&file)?;
        // Bytes that were read while somebody wrote are as young as that write.
        let stamp = Stamp::of(&file)?;
        drop(file);
        let hash = hash.unwrap_or_else(|| hash_of(&bytes));
        let is_settled = stamp.had_settled_by(now);
        Ok(Self { hash, bytes, stamp: Some(stamp), is_settled })
    }

    pub fn at(path: &std::path::Path, limit: u64) -> Result<Self> {
        // Opening a pipe would wait for a writer, and a device may never end.
        if os::is_no_file(path) {
            return Err(Error::new(ErrorKind::InvalidFile, "it is not an ordinary file"));
        }
        Self::of(unless_missing(os::open(path))?, limit)
    }
}

/// Also gives the hash, if that could be had on the way.
fn read(file: &File) -> std::io::Result<(Vec<u8>, Option<Hash>)> {
    #[cfg(unix)]
    if let Some((bytes, hash)) = read_on_two_threads(file) {
        return Ok((bytes, Some(hash)));
    }
    Ok((read_from(file, 0)?, None))
}

/// Most of the time that a large read takes goes to faulting in fresh pages, which two cores can
/// share. `None` if the file is small, changes its size meanwhile, or anything goes wrong.
#[cfg(unix)]
fn read_on_two_threads(file: &File) -> Option<(Vec<u8>, Hash)> {
    use std::os::unix::fs::FileExt;
    const PIECE: usize = 512 << 10;

    let len = file.metadata().ok().map(|found| found.len()).filter(|len| *len >= 4 << 20)?;
    let mut bytes = vec![0; usize::try_from(len).ok()?];
    let mut hasher = xxhash_rust::xxh3::Xxh3Default::new();
    let (count, pieces) =
        (bytes.len().div_ceil(PIECE), parking_lot::Mutex::new(bytes.chunks_mut(PIECE).enumerate()));
    let read_next = || {
        let (number, piece) = pieces.lock().next()?;
        file.read_exact_at(piece, (number * PIECE) as u64).ok().map(|()| (number, &*piece))
    };
    std::thread::scope(|scope| {
        let (send, arrived) = std::sync::mpsc::channel();
        let help = move || std::iter::from_fn(read_next).try_for_each(|piece| send.send(piece));
        std::thread::Builder::new().spawn_scoped(scope, help).ok()?;
        // This thread hashes, in order, and reads whenever its next piece is not there yet.
        let mut ready = vec![None; count];
        for number in 0..count {
            while ready[number].is_none() {
                let next = arrived.try_recv().ok().or_else(read_next);
                let (at, piece) = next.or_else(|| arrived.recv().ok())?;
                ready[at] = Some(piece);
            }
            hasher.update(ready[number]?);
        }
        Some(())
    })?;
    (file.read_at(&mut [0], len).ok()? == 0).then(|| (bytes, hasher.digest().max(1)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_large_file_gives_the_same_bytes_and_hash_as_a_plain_read() {
        for len in [(4 << 20) - 1, 4 << 20, (5 << 20) + 17] {
            let (mut bytes, mut file) = (vec![0; len], tempfile::tempfile().unwrap());
            fastrand::Rng::with_seed(len as u64).fill(&mut bytes);
            std::io::Write::write_all(&mut file, &bytes).unwrap();
            let sample = Sample::of(Some(file), u64::MAX).unwrap();
            assert!(sample.bytes == bytes && sample.hash == hash_of(&bytes), "{len}");
        }
    }
}
