//! How the database and its file stand, for the dashboard.

use std::collections::VecDeque;
use std::task::{Context, Poll, Waker};

use futures::StreamExt;
use parking_lot::Mutex;
use serde_json::{Value, json};

use super::failure::Outcome;
use super::shared::Shared;
use crate::{Error, Location, Notice, NoticeKind, Notices};

const KEPT_NOTICES: usize = 50;

/// The latest notices, so that a page opened after a conflict still hears of it.
#[derive(Debug)]
pub(super) struct NoticeLog(Mutex<Log>);

#[derive(Debug)]
struct Log {
    /// `None` once the database is closed.
    source: Option<Notices>,
    kept: VecDeque<(u64, Notice)>,
    seen: u64,
}

impl NoticeLog {
    pub fn new(source: Notices) -> Self {
        Self(Mutex::new(Log { source: Some(source), kept: VecDeque::new(), seen: 0 }))
    }

    pub fn has_ended(&self) -> bool {
        self.0.lock().source.is_none()
    }

    /// Newest first.
    fn latest(&self) -> Vec<Value> {
        let log = &mut *self.0.lock();
        while let Some(source) = &mut log.source {
            match source.poll_next_unpin(&mut Context::from_waker(Waker::noop())) {
                Poll::Ready(Some(notice)) => log.keep(notice),
                Poll::Ready(None) => log.source = None,
                Poll::Pending => break,
            }
        }
        log.kept.iter().map(|(number, notice)| describe_notice(*number, notice)).collect()
    }
}

impl Log {
    fn keep(&mut self, notice: Notice) {
        // Routine reloads must not push out a conflict.
        if notice.kind() == NoticeKind::Reloaded {
            self.kept.retain(|(_, kept)| kept.kind() != NoticeKind::Reloaded);
        }
        self.seen += 1;
        self.kept.push_front((self.seen, notice));
        self.kept.truncate(KEPT_NOTICES);
    }
}

/// The text and the place apart. Of the file, only the name is given.
fn describe(text: String, location: Option<&Location>) -> Value {
    let Some(location) = location else { return json!({"message": text}) };
    json!({
        "message": text.strip_prefix(&format!("{location}: ")).unwrap_or(&text),
        "file": location.path().file_name().map(|name| name.to_string_lossy()),
        "line": location.line(),
        "column": location.column(),
    })
}

fn describe_error(error: &Error) -> Value {
    describe(error.to_string(), error.location())
}

fn describe_notice(number: u64, notice: &Notice) -> Value {
    let mut json = describe(notice.to_string(), notice.location());
    json["number"] = number.into();
    json["kind"] = json!(match notice.kind() {
        NoticeKind::Reloaded => "reloaded",
        NoticeKind::InvalidFile => "invalid_file",
        NoticeKind::Recovered => "recovered",
        NoticeKind::Conflict => "conflict",
        NoticeKind::SaveFailed => "save_failed",
        NoticeKind::WriteFailed => "write_failed",
        NoticeKind::SubscriberFailed => "subscriber_failed",
        NoticeKind::Unavailable => "unavailable",
        _ => "warning",
    });
    if let Some((collection, id)) = notice.document() {
        (json["collection"], json["id"]) = (collection.into(), id.to_value());
    }
    json
}

pub(super) fn report(shared: &Shared) -> Outcome<String> {
    let status = shared.db.status();
    // A storage that is out of reach is what `problem` is for, and no reason to withhold it.
    let collections = match shared.db.collections() {
        Err(_) if status.problem().is_some() => Vec::new(),
        collections => collections?,
    };
    let report = json!({
        "title": shared.settings.title,
        "readOnly": shared.settings.read_only,
        "collections": collections,
        "unsaved": status.unsaved(),
        "problem": status.problem().map(describe_error),
        "saveError": status.last_error().map(describe_error),
        "notices": shared.notices.latest(),
    });
    Ok(report.to_string())
}
