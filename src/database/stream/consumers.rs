//! Taking, listing and removing a database's consumers.

use std::time::Duration;

use super::consumer::{Consumer, pause};
use super::delivery::{Delivery, Event};
use super::narrowing::Narrowing;
use crate::compact_sort::CompactSort;
use crate::database::Database;
use crate::database::write::Target;
use crate::error::{Error, ErrorKind, Result, catch_panic};
use crate::query::Filter;
use crate::runtime::Pending;
use crate::storage::{ConsumerStatus, Feeds, check_consumer_name};

/// How often a name that is held is tried.
const RETRY: Duration = Duration::from_millis(100);

impl Database {
    /// The [`Consumer`] of this name, where it left off. A new name starts at the present. One
    /// process at a time holds a name, so this waits until any other has dropped it or died.
    ///
    /// It takes a file, a folder or MongoDB, open for writing. Elsewhere it fails with
    /// [`ErrorKind::Unsupported`].
    pub async fn consumer(&self, name: &str) -> Result<Consumer> {
        loop {
            match self.try_consumer(name).await? {
                Some(consumer) => return Ok(consumer),
                None => pause(RETRY).await,
            }
        }
    }

    /// As [`consumer`](Self::consumer), but `None` rather than wait.
    pub async fn try_consumer(&self, name: &str) -> Result<Option<Consumer>> {
        check_consumer_name(name)?;
        self.take_consumer(Some(name.to_owned())).await
    }

    /// A [`Consumer`] without a name. It starts at the present, and nothing is left of it afterwards.
    pub async fn temporary_consumer(&self) -> Result<Consumer> {
        let consumer = self.take_consumer(None).await?;
        consumer.ok_or_else(|| Error::new(ErrorKind::Busy, "the hidden folder is being replaced"))
    }

    /// The named consumers, and how far behind they are.
    pub async fn consumers(&self) -> Result<Vec<ConsumerStatus>> {
        let mut all = self.with_feeds("list consumers", |feeds| feeds.list()).await?;
        all.compact_sort_by(|a, b| a.name.cmp(&b.name));
        Ok(all)
    }

    /// Forgets a consumer and the history that was kept for it, and gives whether it existed.
    /// While its name is held, that fails with [`ErrorKind::Busy`].
    pub async fn remove_consumer(&self, name: &str) -> Result<bool> {
        check_consumer_name(name)?;
        self.check_may_keep_positions()?;
        let name = name.to_owned();
        self.with_feeds("remove a consumer", move |feeds| feeds.remove(&name)).await
    }

    /// The events of a commit as a client may see them: without [hidden](crate::Model::hidden)
    /// fields, to which the filter is blind too, and without updates that changed nothing else. It
    /// starts from the whole commit, so that one consumer can serve many clients.
    pub fn visible_events(
        &self,
        delivery: &Delivery,
        collection: Option<&str>,
        filter: &Filter,
    ) -> Result<Vec<Event>> {
        let mut narrowing = Narrowing::default();
        narrowing.add_filter(filter.clone())?;
        let name = collection.map(|name| Target::new(&self.0.0, name).name);
        let mut events = delivery.receipt.events(name.as_deref());
        let is_visible = |Event { change, .. }: &mut Event| {
            let target = Target::new(&self.0.0, &change.collection);
            for row in change.before.iter_mut().chain(&mut change.after) {
                row.doc = target.concealed(&row.doc);
            }
            target.check_readable().is_ok()
                && change.before() != change.after()
                && narrowing.wants(change)
        };
        catch_panic(|| {
            events.retain_mut(is_visible);
            Ok(events)
        })
    }

    fn take_consumer(&self, name: Option<String>) -> Pending<'_, Option<Consumer>> {
        Box::pin(async move {
            self.check_may_keep_positions()?;
            let taken =
                self.with_feeds("take a consumer", move |feeds| feeds.take(name.as_deref()));
            Ok(taken.await?.map(|taken| Consumer::new(&self.0, taken)))
        })
    }

    fn check_may_keep_positions(&self) -> Result<()> {
        if self.0.0.config.settings.read_only {
            let message =
                "the database was opened read-only, and a consumer must store its position";
            return Err(Error::new(ErrorKind::ReadOnly, message));
        }
        Ok(())
    }

    async fn with_feeds<R: Send + 'static>(
        &self,
        what: &str,
        work: impl FnOnce(&dyn Feeds) -> Result<R> + Send + 'static,
    ) -> Result<R> {
        let engine = &self.0.0;
        engine
            .in_background(what, move |engine| {
                match engine.backend.as_ref().and_then(|backend| backend.feeds()) {
                    _ if engine.is_closed() => {
                        Err(Error::new(ErrorKind::Closed, "the database is closed"))
                    }
                    Some(feeds) => work(feeds),
                    None => Err(Error::new(
                        ErrorKind::Unsupported,
                        "only a file, a folder or MongoDB keeps history for consumers; here, use `changes()` or `on_commit()`",
                    )),
                }
            })
            .await
    }
}
