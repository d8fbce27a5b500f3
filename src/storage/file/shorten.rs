//! Keeps the journal from growing without bound.

use std::sync::Arc;

use super::FileStore;
use super::journal::{parse_line, write_line};
use super::record::Record;
use crate::error::{Error, Result};
use crate::storage::backend::Host;
use crate::storage::disk::read_from;

/// How much of what is saved stays, so that a later writer can tell what an edit has undone.
const KEPT: u64 = 1 << 20;

impl FileStore {
    /// The saver's lock must be held. Most of the copying happens while writers go on.
    pub(super) fn shorten_journal(&self, host: &dyn Host, eagerly: bool) -> Result<()> {
        let (context, disk, path) =
            (&self.context, &self.context.settings.disk, &self.context.places.journal);
        let (header, end, needed, mut checkpoint) = {
            let shared = self.shared.lock();
            let is_long = |open: &&super::journal::Open| {
                open.offset > if eagerly { KEPT } else { 2 * KEPT }
                    && shared.ledger.saving.is_none()
            };
            let Some(open) = shared.journal.open.as_ref().filter(is_long) else { return Ok(()) };
            let mut checkpoint = Vec::new();
            write_line(
                context,
                shared.journal.number,
                &Record::Checkpoint(shared.ledger.bases.values().cloned().collect()),
                false,
                &mut checkpoint,
            )?;
            (
                open.header.clone(),
                open.offset,
                shared.ledger.unsaved.iter().map(|entry| entry.number).min(),
                checkpoint,
            )
        };
        let failed = |error| Error::io("shorten", path, error);
        let old = Arc::new(std::fs::File::open(path).map_err(failed)?);
        let mut reach = KEPT;
        let mut text = loop {
            let from = end.saturating_sub(reach);
            let mut tail = read_from(&old, from).map_err(failed)?;
            tail.truncate((end - from) as usize);
            // The first line is a part of one, or the header.
            tail.drain(..memchr::memchr(b'\n', &tail).map_or(tail.len(), |at| at + 1));
            let first = tail
                .split_inclusive(|byte| *byte == b'\n')
                .next()
                .and_then(parse_line)
                .map(|(number, _)| number);
            if from == 0 || needed.is_none_or(|needed| first.is_some_and(|first| first <= needed)) {
                break [header.next().line(), tail].concat();
            }
            reach *= 2;
        };
        if text.len() as u64 > end * 3 / 4 && !eagerly {
            return Ok(());
        }
        text.append(&mut checkpoint);
        let draft = context.places.hidden.join("journal.short");
        let file =
            disk.write_new(&draft, &text, context.places.model().as_ref()).map_err(failed)?;

        host.with_turn(|turn| {
            self.locked(turn, |shared, _| {
                let Some(open) = shared.journal.open.as_ref().filter(|open| open.header == header)
                else {
                    return Ok(());
                };
                let mut rest = read_from(&old, end).map_err(failed)?;
                rest.truncate((open.offset - end) as usize);
                if !rest.is_empty() {
                    disk.append(&file, &draft, &rest)
                        .and_then(|()| disk.sync(&file, &draft))
                        .map_err(failed)?;
                }
                disk.rename(&draft, path).map_err(failed)?;
                shared.journal.go_on_in_shortened(context, (text.len() + rest.len()) as u64)?;
                disk.sync_folder(&context.places.hidden).map_err(failed)
            })
        })
    }
}
