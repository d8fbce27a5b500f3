//! Holding a consumer's name, and with it the right to write its files.

use std::fs::File;
use std::sync::Arc;

use parking_lot::Mutex;

use super::roster::{Key, LOCK, POSITION, Position, snapshots};
use super::snapshot::Snapshot;
use crate::error::{Error, ErrorKind, Result};
use crate::storage::feed::{Bookmark, Place};
use crate::storage::file::context::Context;
use crate::storage::file::journal::Mark;
use crate::storage::os::{self, LockMode, Locking, Stamp, unlock};

pub(in crate::storage::file) struct Seat {
    context: Arc<Context>,
    pub key: Key,
    state: Mutex<State>,
}

struct State {
    /// `None` once it is given up.
    lock: Option<Lock>,
    position: Option<Position>,
    position_file: Option<File>,
}

struct Lock(File);

impl Lock {
    fn try_take(context: &Context, key: &Key) -> Result<Option<Self>> {
        let lock = Self(context.hidden.open(&key.file(LOCK))?);
        let path = context.hidden.path(&key.file(LOCK));
        let locking = context.disk().lock(&lock.0, &path, LockMode::Try);
        let is_busy = locking.map_err(|error| Error::io("lock", &path, error))? == Locking::Busy;
        Ok((!is_busy && lock.is_current(context, key)?).then_some(lock))
    }

    /// The lock of a file that was deleted or replaced keeps nobody out.
    fn is_current(&self, context: &Context, key: &Key) -> Result<bool> {
        let current = Stamp::at(&context.hidden.path(&key.file(LOCK)))?;
        Ok(current.map(|stamp| stamp.identity) == Some(Stamp::of(&self.0)?.identity))
    }
}

impl Drop for Lock {
    fn drop(&mut self) {
        let _ = unlock(&self.0);
    }
}

fn closed() -> Error {
    Error::new(ErrorKind::Closed, "the database is closed")
}

impl Seat {
    /// `None` while somebody else has it.
    pub fn try_take(context: &Arc<Context>, key: Key) -> Result<Option<Self>> {
        let Some(lock) = Lock::try_take(context, &key)? else { return Ok(None) };
        let state = State { lock: Some(lock), position: None, position_file: None };
        Ok(Some(Self { context: Arc::clone(context), key, state: Mutex::new(state) }))
    }

    pub fn start_at(&self, position: Position) -> Result<()> {
        let mut state = self.state.lock();
        state.position = Some(position);
        self.store(&mut state)
    }

    /// The serial of the snapshot that its position follows.
    pub fn serial(&self) -> u64 {
        self.state.lock().position.as_ref().map_or(0, |position| position.snapshot)
    }

    /// The one to write next, whose serial is also above `serial`.
    pub fn next_snapshot(&self, mark: Mark, serial: u64) -> Snapshot {
        let newest = snapshots(&self.context, &self.key.file("")).pop();
        let serial = newest.map_or(0, |snapshot| snapshot.serial).max(serial) + 1;
        Snapshot { key: self.key.clone(), serial, mark }
    }

    /// Takes the name again if the hidden folder was deleted or replaced.
    pub fn renew(&self) -> Result<()> {
        let mut state = self.state.lock();
        if state.lock.as_ref().ok_or_else(closed)?.is_current(&self.context, &self.key)? {
            return Ok(());
        }
        let Some(lock) = Lock::try_take(&self.context, &self.key)? else {
            let message = format!(
                "the hidden folder was replaced, and another process has taken the consumer `{}`",
                self.key.name()
            );
            return Err(Error::new(ErrorKind::Busy, message));
        };
        (state.lock, state.position_file) = (Some(lock), None);
        self.store(&mut state)
    }

    pub fn give_up(&self) {
        let mut state = self.state.lock();
        state.position_file = None;
        if state.lock.take().is_some() && self.key.is_temporary() {
            // What is left goes when the journal is next shortened.
            let _ = self.key.remove_files(&self.context);
        }
    }

    fn store(&self, state: &mut State) -> Result<()> {
        let Some(position) = state.position.as_ref().filter(|_| state.lock.is_some()) else {
            return Err(closed());
        };
        let name = self.key.file(POSITION);
        let path = self.context.hidden.path(&name);
        let failed = |error| Error::io("write", &path, error);
        let file = match &mut state.position_file {
            Some(file) => file,
            none => {
                // That makes it with the right permissions, but only for appending.
                self.context.hidden.open(&name)?;
                none.insert(os::open_with(File::options().write(true), &path).map_err(failed)?)
            }
        };
        self.context.disk().write_at(file, &path, 0, position.text().as_bytes()).map_err(failed)
    }
}

impl Bookmark for Seat {
    fn set(&self, place: &Place, event: Option<&str>) -> Result<()> {
        let mut state = self.state.lock();
        let (&Place::Record { snapshot, number, checksum }, Some(old)) = (place, &state.position)
        else {
            return Err(closed());
        };
        let has_passed_a_snapshot = snapshot != old.snapshot;
        let event = event.map(str::to_owned);
        state.position = Some(Position { snapshot, number, checksum, event, limit: old.limit });
        self.store(&mut state)?;
        if has_passed_a_snapshot {
            let all = snapshots(&self.context, &self.key.file(""));
            for passed in all.iter().filter(|passed| passed.serial < snapshot) {
                // One that stays goes with the next.
                let _ = passed.remove(&self.context);
            }
        }
        Ok(())
    }

    fn set_limit(&self, bytes: u64) -> Result<()> {
        let mut state = self.state.lock();
        if let Some(position) = &mut state.position {
            position.limit = bytes;
        }
        self.store(&mut state)
    }
}

impl Drop for Seat {
    fn drop(&mut self) {
        self.give_up();
    }
}
