//! Consumers on MongoDB. Each is a document with a resume token and a lease, and the server's
//! pre- and post-images say what a document was and became.

mod events;
mod lease;
mod reader;

use std::sync::{Arc, OnceLock, Weak};

use foldhash::HashMap;
use mongodb::bson::{self, Bson, Timestamp, doc};
use parking_lot::Mutex;

use self::events::Translator;
use self::lease::{Lease, Unnamed};
use self::reader::Reader;
use super::catalog::Kind;
use super::link::{Link, code, code_of, malformed};
use super::stream::{Detail, Position, Stream, time_of};
use super::{CONSUMERS, server_name, unless_code};
use crate::commit::Name;
use crate::error::{Error, ErrorKind, Result};
use crate::query::Node;
use crate::storage::backend::Host;
use crate::storage::feed::{Bookmark, ConsumerStatus, Feeds, Taken};

pub(super) struct MongoFeeds {
    link: Arc<Link>,
    subsets: HashMap<Name, Node>,
    host: OnceLock<Weak<dyn Host>>,
    leases: Mutex<Vec<Weak<Lease>>>,
}

/// A place is a resume token's text, or before the first step `SECONDS.INCREMENT`.
fn position_of(place: &str) -> Position {
    let time = place.split_once('.').and_then(|(time, increment)| {
        Some(Timestamp { time: time.parse().ok()?, increment: increment.parse().ok()? })
    });
    time.map_or_else(|| Position::Token(doc! {"_data": place}.into()), Position::Time)
}

fn place_of(token: Option<&Bson>) -> Result<Arc<str>> {
    let text = token.and_then(|token| token.as_document()?.get_str("_data").ok());
    text.map(Into::into).ok_or_else(|| malformed("no resume token"))
}

fn is_history_lost(error: &Error) -> bool {
    matches!(code_of(error), Some(code::HISTORY_LOST | code::STREAM_FATAL))
}

impl Link {
    /// Has the server keep each version of a collection's documents, for as long as its oplog reaches.
    fn keep_images(&self, collection: &str) -> Result<()> {
        let command = doc! {
            "collMod": collection, "changeStreamPreAndPostImages": {"enabled": true},
            "maxTimeMS": self.patience_millis(),
        };
        self.alter(command).or_else(|error| unless_code(error, &[code::NAMESPACE_NOT_FOUND]))
    }

    fn consumers(&self, filter: bson::Document) -> Result<Vec<bson::Document>> {
        let fields = doc! {"place": 1, "held": {"$gt": ["$until", "$$NOW"]}};
        let command = doc! {"find": CONSUMERS, "filter": filter, "projection": fields};
        self.read_all(command, |raw| bson::Document::try_from(raw).map_err(malformed))
    }
}

impl MongoFeeds {
    pub fn new(link: Arc<Link>, subsets: HashMap<Name, Node>) -> Self {
        Self { link, subsets, host: OnceLock::new(), leases: Mutex::default() }
    }

    pub fn start(&self, host: Weak<dyn Host>) {
        self.host.get_or_init(|| host);
    }

    /// Frees the names that we hold.
    pub fn stop(&self) {
        self.leases.lock().drain(..).filter_map(|it| it.upgrade()).for_each(|it| it.give_up());
    }

    /// Before a collection's first documents, since no consumer may be running to see it come.
    pub fn prepare_collection(&self, name: &str) -> Result<()> {
        if self.link.consumers(doc! {})?.is_empty() {
            return Ok(());
        }
        let created = self.link.alter(doc! {"create": name});
        created.or_else(|error| unless_code(error, &[code::NAMESPACE_EXISTS]))?;
        self.link.keep_images(name)
    }

    fn keep_all_images(&self) -> Result<()> {
        let lacking = doc! {"options.changeStreamPreAndPostImages.enabled": {"$ne": true}};
        for (name, kind) in self.link.catalog(lacking)? {
            if matches!(kind, Kind::Plain | Kind::Capped) {
                let kept = self.link.keep_images(server_name(&name));
                kept.map_err(|error| error.within("a consumer needs pre- and post-images"))?;
            }
        }
        Ok(())
    }

    /// `None` if the oplog no longer reaches back to the place.
    fn commits_after(&self, place: &str) -> Result<Option<u64>> {
        let count = || {
            let mut stream = Stream::open(&self.link, &position_of(place), Detail::Ids)?;
            let (mut count, mut last, mut horizon) = (0, None, None);
            loop {
                let batch = stream.next(1)?;
                for event in batch.events.iter().filter(|event| event.contains_key("documentKey")) {
                    count += u64::from(last.replace(time_of(event)) != Some(time_of(event)));
                }
                if batch.events.is_empty() || last > Some(*horizon.get_or_insert(batch.time)) {
                    return Ok(Some(count));
                }
            }
        };
        count().or_else(|error| if is_history_lost(&error) { Ok(None) } else { Err(error) })
    }
}

impl Feeds for MongoFeeds {
    fn take(&self, name: Option<&str>) -> Result<Option<Taken>> {
        self.keep_all_images()?;
        let now = self.link.confirmed_now()?;
        let now = format!("{}.{}", now.time, now.increment);
        let (bookmark, lease, stored): (Arc<dyn Bookmark>, _, _) = match name {
            None => (Arc::new(Unnamed), None, doc! {"place": &now}),
            Some(name) => {
                let Some((lease, stored)) = Lease::try_take(&self.link, name, &now)? else {
                    return Ok(None);
                };
                let mut leases = self.leases.lock();
                leases.retain(|lease| lease.strong_count() > 0);
                leases.push(Arc::downgrade(&lease));
                (Arc::clone(&lease) as _, Some(lease), stored)
            }
        };
        let place: Arc<str> = stored.get_str("place").map_err(malformed)?.into();
        let translator = Translator {
            link: Arc::clone(&self.link),
            subsets: self.subsets.clone(),
            focus: None,
            host: self.host.get().cloned(),
        };
        Ok(Some(Taken {
            is_new: *place == *now,
            position: events::id_of(&place),
            event: stored.get_str("event").ok().map(str::to_owned),
            bookmark,
            reader: Box::new(Reader::new(translator, lease, place)),
        }))
    }

    fn list(&self) -> Result<Vec<ConsumerStatus>> {
        let status = |stored: &bson::Document| {
            Ok(ConsumerStatus {
                name: stored.get_str("_id").map_err(malformed)?.to_owned(),
                is_held: stored.get_bool("held").map_err(malformed)?,
                behind: self.commits_after(stored.get_str("place").map_err(malformed)?)?,
            })
        };
        self.link.consumers(doc! {})?.iter().map(status).collect()
    }

    fn remove(&self, name: &str) -> Result<bool> {
        if lease::remove_if_free(&self.link, name)? {
            return Ok(true);
        }
        if self.link.consumers(doc! {"_id": name})?.is_empty() {
            return Ok(false);
        }
        Err(Error::new(ErrorKind::Busy, format!("the consumer `{name}` is running; stop it first")))
    }
}
