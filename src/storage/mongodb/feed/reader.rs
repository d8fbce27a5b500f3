//! One consumer's change stream, cut into commits.

use std::sync::Arc;
use std::time::{Duration, Instant};

use mongodb::bson::{Document, Timestamp};

use super::events::Translator;
use super::lease::Lease;
use super::{is_history_lost, place_of, position_of};
use crate::commit::Name;
use crate::error::{ErrorKind, Result};
use crate::storage::feed::{FeedReader, Step, Steps};
use crate::storage::mongodb::stream::{Detail, Position, Stream, time_of};

/// How often an idle consumer moves its place along, so that the oplog does not leave it behind.
const BETWEEN_MOVES: Duration = Duration::from_secs(60);

pub(super) struct Reader {
    translator: Translator,
    lease: Option<Arc<Lease>>,
    /// After the last step.
    place: Arc<str>,
    stream: Option<Stream>,
    /// Events that were read, of a commit that may have more.
    held: Vec<Document>,
    /// What was waiting ends here.
    horizon: Option<Timestamp>,
    next_move: Instant,
}

impl Reader {
    pub fn new(translator: Translator, lease: Option<Arc<Lease>>, place: Arc<str>) -> Self {
        let (stream, held, horizon) = Default::default();
        Self { translator, lease, place, stream, held, horizon, next_move: Instant::now() }
    }

    /// After an error it starts again from the last step.
    fn attempt(&mut self, detail: Detail) -> Result<Steps> {
        let steps = self.read_steps(detail);
        if steps.is_err() || detail != Detail::Images {
            (self.stream, self.held) = (None, Vec::new());
        }
        steps
    }

    fn read_steps(&mut self, detail: Detail) -> Result<Steps> {
        loop {
            let stream = match &mut self.stream {
                Some(stream) => stream,
                none => none.insert(Stream::open(
                    &self.translator.link,
                    &position_of(&self.place),
                    detail,
                )?),
            };
            let batch = stream.next(1)?;
            let horizon = *self.horizon.get_or_insert(batch.time);
            let last = batch.events.last().map(time_of);
            self.held.extend(batch.events);

            // A transaction's events share a time, and may go on in the next batch.
            let complete = self.held.partition_point(|event| Some(time_of(event)) != last);
            let events: Vec<_> = self.held.drain(..complete).collect();
            let (mut place, mut steps) = (Arc::clone(&self.place), Vec::<Step>::new());
            for commit in events.chunk_by(|a, b| time_of(a) == time_of(b)) {
                let next = place_of(commit[commit.len() - 1].get("_id"))?;
                steps.push(self.translator.step(&place, &next, commit)?);
                place = next;
            }
            if let Position::Token(token) = &batch.next
                && last.is_none()
                && Instant::now() >= self.next_move
            {
                let next = place_of(Some(token))?;
                steps.push(self.translator.step(&place, &next, &[])?);
                (place, self.next_move) = (next, Instant::now() + BETWEEN_MOVES);
            }
            self.place = place;
            if last.is_none() || !steps.is_empty() {
                let is_caught_up = last.is_none_or(|last| last > horizon);
                self.horizon.take_if(|_| is_caught_up);
                return Ok(Steps { steps, is_caught_up, is_all: last.is_none() });
            }
        }
    }
}

impl FeedReader for Reader {
    fn read(&mut self, focus: Option<&Name>) -> Result<Steps> {
        self.translator.focus = focus.cloned();
        self.lease.as_deref().map_or(Ok(()), Lease::check)?;
        // A cursor that was left alone for long, or that met an election, is simply opened anew.
        let steps = self.attempt(Detail::Images).or_else(|error| match error.kind() {
            ErrorKind::Closed => Err(error),
            _ => self.attempt(Detail::Images),
        });
        steps.or_else(|error| match error.kind() {
            _ if is_history_lost(&error) => Err(error
                .within("the oplog no longer reaches back to the consumer; remove it to start anew")
                .into_kind(ErrorKind::NotFound)),
            ErrorKind::Closed | ErrorKind::Unavailable => Err(error),
            // Both versions may be too large for one event, or one may not be valid BSON.
            _ => self.attempt(Detail::Ids),
        })
    }
}
