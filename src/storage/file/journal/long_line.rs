//! Appending a commit of many rows: one thread spells it while another writes it, piece by piece.
//!
//! That spares a copy of the whole line in memory. Its checksum comes first but is known last, so
//! it is filled in before the line feed that ends the line.

use std::fs::File;
use std::io;
use std::sync::mpsc::sync_channel;

use xxhash_rust::xxh3::Xxh3;

use super::file::{Journal, Open, Position};
use super::json::WholeFile;
use super::line::{self, CHECKSUM};
use super::record::Record;
use super::succession;
use crate::storage::os::Stamp;

/// With fewer edits, a commit is not worth a thread.
const MANY_EDITS: usize = 2048;
const PIECES_AHEAD: usize = 16;

impl Journal {
    /// `None` if nothing was written, because the record is short or cannot be written in this way.
    pub(super) fn append_in_pieces(
        &self,
        open: &Open,
        record: &Record,
        whole: WholeFile<'_>,
        salt: Option<u64>,
    ) -> Option<io::Result<Position>> {
        let is_long = matches!(record, Record::Commit(entry) if entry.edits.count() >= MANY_EDITS);
        if !is_long || self.context.settings.cipher.is_some() {
            return None;
        }
        // A handle that appends cannot go back.
        let file = succession::open(&self.context, File::options().write(true)).ok()??;
        let (stamp, start) = (Stamp::of(&file).ok()?, open.position.offset);
        if (stamp.identity, stamp.len) != (open.identity, start) {
            return None;
        }

        let number = self.number + 1;
        std::thread::scope(|scope| {
            let (sender, pieces) = sync_channel(PIECES_AHEAD);
            let spell = move || {
                let mut out = Vec::new();
                line::begin(number, &mut out);
                // After a failure to write, nobody takes the pieces.
                record.write_in_pieces(whole, salt, out, &mut |piece| drop(sender.send(piece)));
            };
            let speller = std::thread::Builder::new().spawn_scoped(scope, spell).ok()?;
            let written = self.write_pieces(&file, start, pieces);
            if speller.join().is_err() {
                return Some(Err(io::Error::other("the commit could not be spelled")));
            }
            Some(written.and_then(|line| self.finish_line(&file, start, line)))
        })
    }

    fn write_pieces(
        &self,
        file: &File,
        start: u64,
        pieces: impl IntoIterator<Item = Vec<u8>>,
    ) -> io::Result<Unfinished> {
        let (disk, path) = (self.context.disk(), &self.context.places.journal);
        let (mut hasher, mut end) = (Box::new(Xxh3::new()), start);
        for piece in pieces {
            hasher.update(&piece[if end == start { CHECKSUM } else { 0 }..]);
            disk.write_at(file, path, end, &piece)?;
            end += piece.len() as u64;
        }
        Ok(Unfinished { checksum: hasher.digest(), end })
    }

    fn finish_line(&self, file: &File, start: u64, line: Unfinished) -> io::Result<Position> {
        let (disk, path) = (self.context.disk(), &self.context.places.journal);
        let head = line::head(line.checksum);
        disk.write_at(file, path, start, &head)?;
        disk.write_at(file, path, line.end, b"\n")?;
        Ok(Position::of_line(start..line.end + 1, head))
    }
}

/// A line that lacks only its checksum and its line feed.
struct Unfinished {
    checksum: u64,
    end: u64,
}
