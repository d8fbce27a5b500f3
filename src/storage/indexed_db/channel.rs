//! Telling other tabs that the log has grown. A message is only a hint: the log decides.

use std::pin::pin;
use std::rc::Rc;
use std::time::Duration;

use futures::future::select;
use tokio::sync::Notify;
use wasm_bindgen::prelude::*;

use super::web::BroadcastChannel;
use crate::runtime::sleep;

pub(super) struct Channel {
    /// `None` where the page has no such channels, which leaves the periodic look.
    channel: Option<BroadcastChannel>,
    heard: Rc<Notify>,
    on_message: Closure<dyn Fn()>,
}

impl Channel {
    pub fn new(name: &str) -> Self {
        let heard = Rc::new(Notify::new());
        let hearing = Rc::clone(&heard);
        let on_message = Closure::<dyn Fn()>::new(move || hearing.notify_one());
        Self { channel: BroadcastChannel::new(name).ok(), heard, on_message }
    }

    pub fn listen(&self) {
        if let Some(channel) = &self.channel {
            channel.set_onmessage(self.on_message.as_ref());
        }
        // For what was announced before now.
        self.heard.notify_one();
    }

    pub fn announce(&self) {
        if let Some(channel) = &self.channel {
            let _ = channel.post(&JsValue::NULL);
        }
    }

    /// Waits for a message, or until the channel is closed, but no longer than `limit`.
    pub async fn wait(&self, limit: Duration) {
        select(pin!(self.heard.notified()), pin!(sleep(limit))).await;
    }

    pub fn close(&self) {
        if let Some(channel) = &self.channel {
            channel.set_onmessage(&JsValue::NULL);
            channel.close();
        }
        self.heard.notify_one();
    }
}

impl Drop for Channel {
    fn drop(&mut self) {
        self.close();
    }
}
