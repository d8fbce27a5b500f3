//! Consumers of a file or a folder: taking, listing and removing them.

mod present;
mod reader;
mod steps;

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, OnceLock, Weak};

use parking_lot::Mutex;

use self::reader::Reader;
use super::handle::{Handle, Shared};
use super::history::{Holder, Key, Member, Position, Seat};
use super::journal::Cursor;
use super::save::keep_history;
use crate::error::{Error, ErrorKind, Result};
use crate::storage::backend::Host;
use crate::storage::feed::{ConsumerStatus, Feeds, Taken};

pub(super) struct FileFeeds {
    shared: Arc<Shared>,
    host: OnceLock<Weak<dyn Host>>,
    seats: Mutex<Vec<Weak<Seat>>>,
    /// Those who held the names that we last asked for in vain.
    holders: Mutex<BTreeMap<Key, Holder>>,
}

/// The way to the database, for as long as it is open. It keeps all of a folder loaded.
struct Access {
    shared: Arc<Shared>,
    host: Weak<dyn Host>,
}

impl Access {
    fn new(shared: &Arc<Shared>, host: Weak<dyn Host>) -> Self {
        let access = Self { shared: Arc::clone(shared), host };
        access.count().fetch_add(1, Relaxed);
        access
    }

    fn count(&self) -> &AtomicUsize {
        &self.shared.context.consumers_held
    }

    fn with<R>(&self, work: impl FnOnce(Handle<'_>) -> Result<R>) -> Result<R> {
        let host = self.host.upgrade().ok_or_else(closed)?;
        work(Handle { shared: &self.shared, host: &*host })
    }
}

impl Drop for Access {
    fn drop(&mut self) {
        self.count().fetch_sub(1, Relaxed);
    }
}

fn closed() -> Error {
    Error::new(ErrorKind::Closed, "the database is closed")
}

impl FileFeeds {
    pub fn new(shared: Arc<Shared>) -> Self {
        Self { shared, host: OnceLock::new(), seats: Mutex::default(), holders: Mutex::default() }
    }

    pub fn start(&self, host: Weak<dyn Host>) {
        self.host.get_or_init(|| host);
    }

    /// Frees the names that we hold.
    pub fn stop(&self) {
        self.seats.lock().drain(..).filter_map(|seat| seat.upgrade()).for_each(|it| it.give_up());
    }

    /// A holder whose hidden folder was deleted has the only record of what is undelivered, so the
    /// name stays its own although the lock in the new folder is free.
    fn try_seat(&self, key: Key) -> Result<Option<Seat>> {
        let (context, mut holders) = (&self.shared.context, self.holders.lock());
        if holders.get(&key).is_some_and(|holder| holder.is_there(context)) {
            return Ok(None);
        }
        holders.remove(&key);
        let seat = Seat::try_take(context, key.clone())?;
        if seat.is_none() {
            holders.extend(Holder::of(context, &key).map(|holder| (key, holder)));
        }
        Ok(seat)
    }

    fn access(&self) -> Result<Access> {
        Ok(Access::new(&self.shared, self.host.get().ok_or_else(closed)?.clone()))
    }
}

impl Feeds for FileFeeds {
    fn take(&self, name: Option<&str>) -> Result<Option<Taken>> {
        let context = &self.shared.context;
        if context.is_manual() {
            let message = "a consumer reads the journal, which `Durability::Manual` does not keep";
            return Err(Error::new(ErrorKind::Unsupported, message));
        }
        let key = name.map_or_else(Key::temporary, Key::of);
        let Some(seat) = self.try_seat(key)?.map(Arc::new) else { return Ok(None) };
        let mut seats = self.seats.lock();
        seats.retain(|seat| seat.strong_count() > 0);
        seats.push(Arc::downgrade(&seat));
        drop(seats);

        let access = self.access()?;
        let (member, shadow) = match Member::find(context, &seat.key) {
            Some(member) => (member, None),
            None if seat.key.has_position(context) => {
                let message = format!(
                    "the copy of the data that the consumer `{}` keeps is gone; remove the consumer to start it anew",
                    seat.key.name()
                );
                return Err(Error::new(ErrorKind::InvalidFile, message)
                    .within(context.places.hidden.display()));
            }
            None => {
                let (snapshot, shadow) = access.with(|handle| present::enlist(handle, &seat, 0))?;
                let position = Position::at(&snapshot, None);
                (Member { snapshot, position, later: Vec::new() }, Some(shadow))
            }
        };
        seat.start_at(member.position.clone())?;
        Ok(Some(Taken {
            is_new: shadow.is_some(),
            position: steps::id_of(member.mark()),
            event: member.position.event.clone(),
            bookmark: Arc::clone(&seat) as _,
            reader: Box::new(Reader::new(access, seat, member, shadow)?),
        }))
    }

    fn list(&self) -> Result<Vec<ConsumerStatus>> {
        let context = &self.shared.context;
        let mut all = Vec::new();
        for member in Member::all(context).iter().filter(|member| !member.key().is_temporary()) {
            let mut count = 0;
            let is_kept = Cursor::after(context, member.mark()).read_all(|record| {
                count += u64::from(record.change().is_some_and(|entry| !entry.is_empty()));
            })?;
            let (name, is_held) = (member.key().name(), member.key().is_held(context));
            all.push(ConsumerStatus { name, is_held, behind: is_kept.then_some(count) });
        }
        Ok(all)
    }

    fn remove(&self, name: &str) -> Result<bool> {
        let (context, key) = (&self.shared.context, Key::of(name));
        if Member::find(context, &key).is_none() && !key.has_position(context) {
            return Ok(false);
        }
        let Some(seat) = Seat::try_take(context, key)? else {
            let message = format!("the consumer `{name}` is running; stop it first");
            return Err(Error::new(ErrorKind::Busy, message));
        };
        let lock = context.locks.save()?;
        seat.key.remove_files(context)?;
        self.access()?.with(|handle| keep_history(handle, &lock, None))?;
        Ok(true)
    }
}
