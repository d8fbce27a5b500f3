//! The latest notices, so that a page opened after a conflict still hears of it.

use std::collections::VecDeque;
use std::task::{Context, Poll, Waker};

use futures::StreamExt;
use parking_lot::Mutex;

use crate::{Notice, NoticeKind, Notices};

const KEPT_NOTICES: usize = 50;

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

    /// Newest first, each with its number.
    pub fn latest(&self) -> Vec<(u64, Notice)> {
        let log = &mut *self.0.lock();
        while let Some(source) = &mut log.source {
            match source.poll_next_unpin(&mut Context::from_waker(Waker::noop())) {
                Poll::Ready(Some(notice)) => log.keep(notice),
                Poll::Ready(None) => log.source = None,
                Poll::Pending => break,
            }
        }
        log.kept.iter().cloned().collect()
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
