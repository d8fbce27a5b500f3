//! Sessions for a transport of the application's own.

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use futures::future::{Either, select};
use futures::stream::{self, BoxStream, Stream, StreamExt};

use super::service::{Service, Terms};
use super::session::{Reply, Session, Work};
use crate::Database;

/// Speaks the protocol of the server's WebSocket over any channel that carries text in order, such
/// as a webview's IPC. `docs/server.md` describes the messages.
///
/// It needs no async runtime. Clones share the receipts by which a write that a client sends again
/// runs only once, so keep one endpoint for all sessions. Queries have the server's default limits
/// on memory, and none on time.
///
/// ```
/// use futures::{StreamExt, stream};
/// use rilldb::{Database, Endpoint, block_on};
///
/// let request = r#"{"ref":1,"op":"find","collection":"todos"}"#.to_owned();
/// let mut session = Endpoint::new(Database::memory()).session(stream::iter([request]));
/// assert_eq!(block_on(session.next()).unwrap(), r#"{"ref":1,"result":[]}"#);
/// ```
#[derive(Clone, Debug)]
pub struct Endpoint(Arc<Service>);

fn terms() -> Terms {
    Terms { max_query_time: Duration::MAX, ..Terms::default() }
}

impl Endpoint {
    /// An endpoint whose clients may read and write.
    pub fn new(db: Database) -> Self {
        Self(Service::new(db, terms()))
    }

    /// An endpoint that refuses every write. Other handles of the database may still write.
    pub fn read_only(db: Database) -> Self {
        Self(Service::new(db, Terms { read_only: true, ..terms() }))
    }

    /// One client's conversation: it takes that client's messages, and gives those to send back.
    ///
    /// Requests run one at a time and in order, while the result is being polled. For a client that
    /// reads slowly, changes coalesce rather than queue.
    ///
    /// It ends, with its subscriptions, once `requests` has ended and all of them are answered.
    /// Dropping it ends them at once, and cancels a search; a write that has started may still commit.
    pub fn session<R>(&self, requests: R) -> impl Stream<Item = String> + Send + Unpin + use<R>
    where
        R: Stream<Item = String> + Send + 'static,
    {
        let conversation = Conversation {
            service: Arc::clone(&self.0),
            session: Session::new(Arc::clone(&self.0)),
            requests: requests.boxed(),
        };
        conversation.into_stream()
    }
}

struct Conversation {
    service: Arc<Service>,
    session: Session,
    requests: BoxStream<'static, String>,
}

impl Conversation {
    fn into_stream(self) -> BoxStream<'static, String> {
        let texts = stream::unfold(self, |mut conversation| async move {
            let reply = conversation.next_reply().await?;
            let text = reply.into_text(&conversation.service).await.ok()?;
            Some((text, conversation))
        });
        texts.fuse().boxed()
    }

    async fn next_reply(&mut self) -> Option<Reply> {
        loop {
            let reply = match self.next_event().await {
                Either::Left(request) => self.session.take(request?).await,
                Either::Right(reply) => reply,
            };
            if reply.is_some() {
                return reply;
            }
        }
    }

    /// A request goes before a frame, so that a busy subscription cannot keep it waiting.
    async fn next_event(&mut self) -> Either<Option<String>, Option<Reply>> {
        if self.session.work() != Work::Idle {
            return Either::Right(self.session.next().await);
        }
        match select(self.requests.next(), pin!(self.session.next())).await {
            Either::Left((request, _)) => Either::Left(request),
            Either::Right((reply, _)) => Either::Right(reply),
        }
    }
}
