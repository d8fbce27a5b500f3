//! A change stream, read a batch at a time.
//!
//! The driver's own stream hides the end of a batch and the time of a reply. Those are what tell
//! that a transaction's events are complete, and that we have caught up.

use std::sync::Arc;

use mongodb::ClientSession;
use mongodb::bson::{Bson, Document, Timestamp, doc};

use super::CONSUMERS;
use super::link::{Link, malformed, translate};
use crate::error::{Error, ErrorKind, Result};

#[derive(Clone)]
pub(super) enum Position {
    /// After all that happened up to and at this time.
    Time(Timestamp),
    /// After a resume token.
    Token(Bson),
}

/// How much an event tells.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Detail {
    /// Only that something happened.
    Time,
    /// Which document it was about.
    Ids,
    Documents,
    /// What it was and became, where the server has kept that.
    Images,
}

pub(super) struct Stream {
    link: Arc<Link>,
    /// A cursor belongs to the session that opened it.
    session: Arc<tokio::sync::Mutex<ClientSession>>,
    cursor: i64,
}

pub(super) struct Batch {
    pub events: Vec<Document>,
    /// Where the stream goes on.
    pub next: Position,
    /// No write that had been acknowledged when the batch was asked for is later than this.
    pub time: Timestamp,
}

impl Stream {
    pub fn open(link: &Arc<Link>, from: &Position, detail: Detail) -> Result<Self> {
        let mut options = match from {
            Position::Time(time) => {
                doc! {"startAtOperationTime": Timestamp { increment: time.increment + 1, ..*time }}
            }
            Position::Token(token) => doc! {"resumeAfter": token},
        };
        options.insert("showExpandedEvents", true);
        let mut fields = doc! {"operationType": 1, "clusterTime": 1};
        if detail != Detail::Time {
            fields.extend(doc! {"ns": 1, "to": 1, "documentKey": 1});
            fields.insert("operationDescription", doc! {"viewOn": 1, "capped": 1, "timeseries": 1});
        }
        if matches!(detail, Detail::Documents | Detail::Images) {
            fields.insert("fullDocument", 1);
        }
        if detail == Detail::Images {
            fields.insert("fullDocumentBeforeChange", 1);
            options.insert("fullDocument", "whenAvailable");
            options.insert("fullDocumentBeforeChange", "whenAvailable");
        }
        let data_only = doc! {"$match": {"ns.coll": {"$ne": CONSUMERS}}};
        let pipeline = [doc! {"$changeStream": options}, data_only, doc! {"$project": fields}];
        let command = doc! {
            "aggregate": 1, "pipeline": &pipeline[..], "cursor": {"batchSize": 0},
            "maxTimeMS": link.patience_millis(),
        };
        let (session, reply) = link.run(|db| async move {
            let mut session =
                db.client().start_session().causal_consistency(false).await.map_err(translate)?;
            let reply = db.run_command(command).session(&mut session).await.map_err(translate)?;
            Ok((session, reply))
        })?;
        let cursor = reply
            .get_document("cursor")
            .and_then(|cursor| cursor.get_i64("id"))
            .map_err(malformed)?;
        link.cursors.lock().insert(cursor);
        Ok(Self { link: Arc::clone(link), session: Arc::new(session.into()), cursor })
    }

    /// What a majority has by now. If that is nothing, it waits this long for more.
    pub fn next(&mut self, millis: i32) -> Result<Batch> {
        let command =
            doc! {"getMore": self.cursor, "collection": "$cmd.aggregate", "maxTimeMS": millis};
        let session = Arc::clone(&self.session);
        let mut reply = self.link.run(|db| async move {
            db.run_command(command).session(&mut *session.lock().await).await.map_err(translate)
        })?;
        let time = reply.get_timestamp("operationTime").map_err(malformed)?;
        let cursor = reply.get_document_mut("cursor").map_err(malformed)?;
        if cursor.get_i64("id").map_err(malformed)? == 0 {
            return Err(Error::new(ErrorKind::NotFound, "the change stream was invalidated"));
        }
        let token =
            cursor.remove("postBatchResumeToken").ok_or_else(|| malformed("no resume token"))?;
        let events = std::mem::take(cursor.get_array_mut("nextBatch").map_err(malformed)?);
        let events = events.into_iter().filter_map(|event| match event {
            Bson::Document(event) => Some(event),
            _ => None,
        });
        Ok(Batch { events: events.collect(), next: Position::Token(token), time })
    }
}

impl Drop for Stream {
    fn drop(&mut self) {
        if self.link.cursors.lock().remove(&self.cursor) {
            self.link.abandon(self.cursor);
        }
    }
}

pub(super) fn time_of(event: &Document) -> Timestamp {
    event.get_timestamp("clusterTime").unwrap_or(Timestamp { time: 0, increment: 0 })
}
