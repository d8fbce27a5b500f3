//! The Web Lock by which tabs take turns to write.
//!
//! It only spares them conflicts. The data's safety rests on [`Connection::append`], so the lock may
//! be taken from a tab that has stopped running, and done without where the page has no locks.
//!
//! [`Connection::append`]: super::connection::Connection::append

use std::pin::pin;
use std::time::Duration;

use futures::channel::oneshot;
use futures::future::{Either, select};
use js_sys::{Function, Object, Promise};
use wasm_bindgen::prelude::*;
use wasm_bindgen_futures::JsFuture;

use super::web::{option, request_lock};
use crate::runtime::sleep;

/// How long to wait for the lock before breaking it, and as much as half of that again, so that
/// two tabs do not break it at once.
const PATIENCE: Duration = Duration::from_secs(3);

/// The lock is held until this is dropped, or somebody breaks it.
pub(super) struct TabLock {
    release: Function,
}

impl TabLock {
    pub async fn acquire(name: &str) -> Option<Self> {
        let mut release = None;
        let released = Promise::new(&mut |resolve, _| release = Some(resolve));
        let lock = Self { release: release? };
        let (grant, granted) = oneshot::channel();
        let hold = Closure::once_into_js(move || {
            let _ = grant.send(());
            released
        });
        let ended = JsFuture::from(request_lock(name, &Object::new(), &hold).ok()?);
        let mut answer = select(granted, ended);
        loop {
            let patience = PATIENCE.mul_f64(1.0 + js_sys::Math::random() / 2.0);
            match select(&mut answer, pin!(sleep(patience))).await {
                Either::Left((Either::Left(_granted), _)) => return Some(lock),
                Either::Left((Either::Right(_refused), _)) => return None,
                Either::Right(_timed_out) => break_lock(name),
            }
        }
    }
}

impl Drop for TabLock {
    fn drop(&mut self) {
        let _ = self.release.call0(&JsValue::UNDEFINED);
    }
}

/// Takes the lock from its holder, and passes it straight to the next in line.
fn break_lock(name: &str) {
    let hold = Closure::once_into_js(|| {});
    if let Ok(ended) = request_lock(name, &option("steal", true), &hold) {
        // That handles a rejection, which the page would otherwise report.
        drop(JsFuture::from(ended));
    }
}
