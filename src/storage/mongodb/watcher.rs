//! The thread that waits for other clients' writes, and notices when the server is out of reach.
//!
//! It has a stream of its own, of events without contents, so that it can wait outside the write lock.

use std::sync::Weak;
use std::time::Duration;

use mongodb::bson::Timestamp;

use super::Mongo;
use super::link::waited_in_vain;
use super::stream::{Detail, Stream, time_of};
use crate::error::{Error, ErrorKind, Result};
use crate::notice::{Notice, NoticeKind};
use crate::storage::backend::Host;

const WAIT_MILLIS: i32 = 1000;
const PAUSE: Duration = Duration::from_millis(100);
/// Failures in a row that are put down to an election or a lost connection.
const FORGIVEN: u32 = 5;

impl Mongo {
    pub(super) fn watch(&self, host: &Weak<dyn Host>) {
        let mut failures = 0;
        loop {
            let Err(error) = self.listen(host, &mut failures);
            let Some(host) = host.upgrade().filter(|_| error.kind() != ErrorKind::Closed) else {
                return;
            };
            failures += 1;
            if waited_in_vain(&error) || failures > FORGIVEN {
                self.report(Some(error), &*host);
            }
            drop(host);
            std::thread::sleep(PAUSE * failures.min(10));
        }
    }

    fn listen(
        &self,
        host: &Weak<dyn Host>,
        failures: &mut u32,
    ) -> Result<std::convert::Infallible> {
        let host = || {
            host.upgrade().ok_or_else(|| Error::new(ErrorKind::Closed, "the database is closed"))
        };
        let catch_up = |wanted: Option<Timestamp>| loop {
            let position = host()?.with_write_lock(|guard| {
                let mirror = &mut *self.mirror.lock();
                // A write of ours may have done it meanwhile.
                if wanted > mirror.applied || wanted.is_none() || mirror.is_behind() {
                    self.catch_up(mirror, guard)?;
                }
                Ok(mirror.position.clone().filter(|_| !mirror.is_behind()))
            })?;
            if let Some(position) = position {
                return Ok::<_, Error>(position);
            }
        };
        // Wait for a primary and a majority without holding up the write lock.
        self.link.confirmed_now()?;
        let mut stream = Stream::open(&self.link, &catch_up(None)?, Detail::Time)?;
        self.report(None, &*host()?);
        loop {
            if let Some(event) = stream.next(WAIT_MILLIS)?.events.last() {
                catch_up(Some(time_of(event)))?;
            } else {
                // Without a majority the stream is just as silent as without writes.
                self.link.confirmed_now()?;
            }
            self.report(None, &*host()?);
            *failures = 0;
        }
    }

    /// Records how the server stands, and gives notice if that is news.
    pub(super) fn report(&self, problem: Option<Error>, host: &dyn Host) {
        let earlier = std::mem::replace(&mut *self.problem.lock(), problem.clone());
        match (earlier, problem) {
            (None, Some(error)) => {
                let error = error.followed_by("; queries serve the last state, and writes fail");
                host.notify(Notice::from_error(NoticeKind::Unavailable, error));
            }
            (Some(_), None) => {
                host.notify(Notice::new(
                    NoticeKind::Recovered,
                    format!("{}: connected again", self.link.shown),
                ));
            }
            _ => {}
        }
    }
}
