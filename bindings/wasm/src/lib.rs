//! The module behind the npm package's `rilldb/wasm`: a database on IndexedDB, and the protocol to
//! it. `bindings/js/wasm/rilldb_wasm.d.ts` declares these names for TypeScript.

#![cfg(all(target_family = "wasm", target_os = "unknown"))]
#![forbid(unsafe_code)]

use futures::StreamExt;
use futures::channel::mpsc::{self, UnboundedSender};
use js_sys::Function;
use rilldb::{Database, Document, Endpoint, Options};
use wasm_bindgen::prelude::*;

#[wasm_bindgen]
extern "C" {
    #[wasm_bindgen(js_namespace = console, js_name = error)]
    fn log_error(text: &str);
}

#[wasm_bindgen]
pub struct Host {
    db: Database,
    endpoint: Endpoint,
}

#[wasm_bindgen]
impl Host {
    /// `defaults` is JSON text.
    pub async fn open(
        name: String,
        id_field: Option<String>,
        defaults: Option<String>,
    ) -> Result<Host, JsError> {
        // A browser would only say "unreachable".
        std::panic::set_hook(Box::new(|panic| log_error(&format!("rilldb {panic}"))));
        let mut options = Options::new();
        if let Some(field) = id_field {
            options = options.id_field(&field);
        }
        if let Some(json) = defaults {
            options = options.defaults(json.parse::<Document>()?);
        }
        let db = options.open_indexed_db(&name).await?;
        Ok(Host { endpoint: Endpoint::new(db.clone()), db })
    }

    /// Calls `on_message`, which must not throw, with each message for the client.
    pub fn connect(&self, on_message: Function) -> Session {
        let (sender, requests) = mpsc::unbounded();
        let mut messages = self.endpoint.session(requests);
        wasm_bindgen_futures::spawn_local(async move {
            while let Some(text) = messages.next().await {
                _ = on_message.call1(&JsValue::NULL, &text.into());
            }
        });
        Session(sender)
    }

    pub async fn close(self) -> Result<(), JsError> {
        Ok(self.db.close().await?)
    }
}

/// Once it is freed, the session answers what it was sent, and ends.
#[wasm_bindgen]
pub struct Session(UnboundedSender<String>);

#[wasm_bindgen]
impl Session {
    pub fn send(&self, text: String) {
        // The receiver lasts for as long as this sender.
        _ = self.0.unbounded_send(text);
    }
}
