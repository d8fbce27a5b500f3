//! Telling the operator of refused hosts and origins, since a browser hides our answer from the page.

use std::collections::VecDeque;
use std::fmt;
use std::sync::Arc;

use parking_lot::Mutex;

/// A page that retries would fill the log, so this many messages are not repeated.
const REMEMBERED: usize = 64;

#[derive(Clone)]
pub(super) struct Listener(pub Arc<dyn Fn(&str) + Send + Sync>);

impl fmt::Debug for Listener {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Listener(..)")
    }
}

#[derive(Debug)]
pub(super) struct RefusalLog {
    listener: Option<Listener>,
    told: Mutex<VecDeque<String>>,
}

impl RefusalLog {
    pub fn new(listener: Option<Listener>) -> Self {
        Self { listener, told: Mutex::default() }
    }

    pub fn tell(&self, message: &str) {
        if !self.remember(message) {
            return;
        }
        tracing::warn!("refused a request: {message}");
        if let Some(Listener(listener)) = &self.listener {
            listener(message);
        }
    }

    /// Gives whether the message is new.
    fn remember(&self, message: &str) -> bool {
        let mut told = self.told.lock();
        if told.iter().any(|old| old == message) {
            return false;
        }
        told.push_front(message.to_owned());
        told.truncate(REMEMBERED);
        true
    }
}
