//! JSON on its way out.
//!
//! Results are written a piece at a time, as the client takes them, so that a large one neither
//! holds up a worker nor sits in memory as text.

use std::sync::{Arc, OnceLock};

use futures::{Stream, stream};
use serde::Serialize;

use crate::live::{RowIds, step};
use crate::{Batch, Diff, Document};

const PIECE_BYTES: usize = 32 << 10;
/// A frame of up to this size is kept as text for all who wait for it.
const SHARED_BYTES: usize = 256 << 10;

fn push(out: &mut Vec<u8>, value: &impl Serialize) {
    serde_json::to_writer(out, value).expect("documents and our own types are always valid JSON");
}

fn into_text(json: Vec<u8>) -> String {
    String::from_utf8(json).expect("JSON is UTF-8")
}

pub(crate) fn to_json(value: &impl Serialize) -> String {
    let mut out = Vec::new();
    push(&mut out, value);
    into_text(out)
}

/// Appends the next part of a text, and gives whether there is more.
type Piece = Box<dyn FnMut(&mut Vec<u8>) -> bool + Send>;

/// A JSON text of which the start is written, and the rest is written on demand.
pub(crate) struct Json {
    start: Vec<u8>,
    rest: Option<Piece>,
}

impl From<String> for Json {
    fn from(text: String) -> Self {
        Self { start: text.into_bytes(), rest: None }
    }
}

impl Json {
    fn new(start: String, rest: impl FnMut(&mut Vec<u8>) -> bool + Send + 'static) -> Self {
        let mut json = Self { start: start.into_bytes(), rest: Some(Box::new(rest)) };
        json.write_up_to(PIECE_BYTES);
        json
    }

    fn write_up_to(&mut self, bytes: usize) {
        while let Some(step) = self.rest.as_mut().filter(|_| self.start.len() < bytes) {
            if !step(&mut self.start) {
                self.rest = None;
            }
        }
    }

    pub fn array(rows: Vec<Document>) -> Self {
        let mut at = 0;
        Self::new("[".into(), move |out| item(out, &rows, &mut at, push))
    }

    /// What the batch's own `Serialize` gives, but in pieces.
    fn frame(batch: Arc<Batch<Document>>, ids: RowIds) -> Self {
        let (mut at, mut reset) = (0, ResetProgress::default());
        Self::new(format!(r#"{{"seq":{},"diffs":["#, batch.seq()), move |out| {
            let Some(diff) = batch.diffs().get(at) else {
                out.extend(b"]}");
                return false;
            };
            if at > 0 && reset.part == Part::Start {
                out.push(b',');
            }
            match diff {
                Diff::Reset { rows } => reset.step(out, rows, ids),
                _ => push(out, &step(diff, ids)),
            }
            at += usize::from(reset.part == Part::Start);
            true
        })
    }

    /// Whether there is little enough left to write for an async worker to do it.
    pub fn is_written(&self) -> bool {
        self.rest.is_none()
    }

    pub fn into_string(mut self) -> String {
        self.write_up_to(usize::MAX);
        into_text(self.start)
    }

    /// The text between `before` and `after`; one piece if it is short.
    pub fn pieces(
        mut self,
        before: &str,
        after: &'static str,
    ) -> impl Stream<Item = Vec<u8>> + use<> {
        self.start.splice(..0, before.bytes());
        stream::unfold(Some(self), move |json| async move {
            let mut json = json?;
            if json.start.is_empty() {
                tokio::task::yield_now().await;
                json.write_up_to(PIECE_BYTES);
            }
            let mut piece = std::mem::take(&mut json.start);
            if json.is_written() {
                piece.extend(after.bytes());
            }
            Some((piece, (!json.is_written()).then_some(json)))
        })
    }
}

/// The next state of a query, for any number of clients.
pub(super) enum Frame {
    Rows { batch: Arc<Batch<Document>>, ids: RowIds, text: OnceLock<Option<Vec<u8>>> },
    Count(usize),
}

impl Frame {
    pub fn of_batch(batch: Batch<Document>, ids: RowIds) -> Self {
        Self::Rows { batch: Arc::new(batch), ids, text: OnceLock::new() }
    }

    pub fn seq(&self) -> u64 {
        match self {
            Self::Rows { batch, .. } => batch.seq(),
            Self::Count(_) => 0,
        }
    }

    /// How many rows it holds or moves; at least one.
    pub fn weight(&self) -> usize {
        let Self::Rows { batch, .. } = self else { return 1 };
        match batch.diffs() {
            [Diff::Reset { rows }] => rows.len() + 1,
            diffs => diffs.len(),
        }
    }

    pub fn into_json(self: Arc<Self>) -> Json {
        let (batch, ids, text) = match &*self {
            Self::Rows { batch, ids, text } => (batch, *ids, text),
            Self::Count(count) => return format!(r#"{{"count":{count}}}"#).into(),
        };
        let own = || Json::frame(Arc::clone(batch), ids);
        if text.get().is_none() && Arc::strong_count(&self) == 1 {
            return own();
        }
        let text = text.get_or_init(|| {
            let mut json = own();
            json.write_up_to(SHARED_BYTES);
            json.is_written().then_some(json.start)
        });
        text.clone().map_or_else(own, |start| Json { start, rest: None })
    }
}

/// Writes an open array's next item, or closes it and gives false.
fn item(
    out: &mut Vec<u8>,
    rows: &[Document],
    at: &mut usize,
    write: impl FnOnce(&mut Vec<u8>, &Document),
) -> bool {
    let Some(row) = rows.get(*at) else {
        out.push(b']');
        return false;
    };
    if *at > 0 {
        out.push(b',');
    }
    write(out, row);
    *at += 1;
    true
}

#[derive(Clone, Copy, Default, PartialEq)]
enum Part {
    #[default]
    Start,
    Rows,
    Ids,
}

/// How far a reset is written. It is back at `Start` when it is complete.
#[derive(Default)]
struct ResetProgress {
    part: Part,
    at: usize,
    needs_ids: bool,
}

impl ResetProgress {
    fn step(&mut self, out: &mut Vec<u8>, rows: &[Document], ids: RowIds) {
        let more = match self.part {
            Part::Start => false,
            Part::Rows => item(out, rows, &mut self.at, |out, row| {
                self.needs_ids |= ids.include(row);
                push(out, row);
            }),
            Part::Ids => item(out, rows, &mut self.at, |out, row| push(out, &row.id())),
        };
        if more {
            return;
        }
        let (part, text) = match self.part {
            Part::Start => (Part::Rows, r#"{"op":"reset","rows":["#),
            Part::Rows if ids == RowIds::All || self.needs_ids => (Part::Ids, r#","ids":["#),
            Part::Rows | Part::Ids => (Part::Start, "}"),
        };
        out.extend(text.bytes());
        *self = Self { part, ..Self::default() };
    }
}
