//! The browser's interfaces that we call. `web-sys` keeps several of them behind a compiler flag,
//! which every application would have to set.

use js_sys::{Array, Function, Object, Promise, Reflect};
use wasm_bindgen::prelude::*;

use crate::error::{Error, ErrorKind};

#[wasm_bindgen]
extern "C" {
    #[wasm_bindgen(catch, js_namespace = ["globalThis", "indexedDB"], js_name = open)]
    pub fn open_database(name: &str, version: u32) -> Result<Request, Exception>;

    #[wasm_bindgen(catch, js_namespace = ["globalThis", "navigator", "locks"], js_name = request)]
    pub fn request_lock(name: &str, options: &Object, hold: &JsValue) -> Result<Promise, JsValue>;

    #[wasm_bindgen(js_namespace = IDBKeyRange, js_name = lowerBound)]
    pub fn keys_from(first: f64) -> JsValue;
    #[wasm_bindgen(js_namespace = IDBKeyRange, js_name = upperBound)]
    pub fn keys_up_to(last: f64) -> JsValue;

    pub type Exception;
    #[wasm_bindgen(method, getter)]
    pub fn name(this: &Exception) -> Option<String>;
    #[wasm_bindgen(method, getter)]
    fn message(this: &Exception) -> Option<String>;

    pub type Request;
    #[wasm_bindgen(method, getter)]
    pub fn result(this: &Request) -> JsValue;
    #[wasm_bindgen(method, getter)]
    pub fn error(this: &Request) -> Option<Exception>;
    #[wasm_bindgen(method, setter)]
    pub fn set_onsuccess(this: &Request, handler: &Function);
    #[wasm_bindgen(method, setter)]
    pub fn set_onerror(this: &Request, handler: &Function);
    #[wasm_bindgen(method, setter)]
    pub fn set_onupgradeneeded(this: &Request, handler: &JsValue);

    #[derive(Clone)]
    pub type Database;
    #[wasm_bindgen(method, js_name = createObjectStore)]
    pub fn create_store(this: &Database, name: &str) -> Store;
    #[wasm_bindgen(method, catch)]
    pub fn transaction(
        this: &Database,
        stores: &Array,
        mode: &str,
        options: &Object,
    ) -> Result<Transaction, Exception>;
    #[wasm_bindgen(method)]
    pub fn close(this: &Database);
    #[wasm_bindgen(method, setter)]
    pub fn set_onversionchange(this: &Database, handler: &JsValue);

    pub type Transaction;
    #[wasm_bindgen(method, catch, js_name = objectStore)]
    pub fn store(this: &Transaction, name: &str) -> Result<Store, Exception>;
    #[wasm_bindgen(method, catch)]
    pub fn commit(this: &Transaction) -> Result<(), Exception>;
    #[wasm_bindgen(method, catch)]
    pub fn abort(this: &Transaction) -> Result<(), Exception>;
    #[wasm_bindgen(method, getter)]
    pub fn error(this: &Transaction) -> Option<Exception>;
    #[wasm_bindgen(method, setter)]
    pub fn set_oncomplete(this: &Transaction, handler: &Function);
    #[wasm_bindgen(method, setter)]
    pub fn set_onabort(this: &Transaction, handler: &Function);

    pub type Store;
    #[wasm_bindgen(method, js_name = createIndex)]
    pub fn create_index(this: &Store, name: &str, key_path: &str, options: &Object);
    #[wasm_bindgen(method, catch)]
    pub fn add(this: &Store, value: &JsValue, key: f64) -> Result<(), Exception>;
    #[wasm_bindgen(method, catch)]
    pub fn put(this: &Store, value: &JsValue, key: f64) -> Result<(), Exception>;
    #[wasm_bindgen(method, catch)]
    pub fn delete(this: &Store, keys: &JsValue) -> Result<(), Exception>;
    #[wasm_bindgen(method, catch, js_name = getAll)]
    pub fn values(this: &Store, keys: &JsValue) -> Result<Request, Exception>;
    #[wasm_bindgen(method, catch, js_name = getAllKeys)]
    pub fn keys(this: &Store) -> Result<Request, Exception>;

    pub type BroadcastChannel;
    #[wasm_bindgen(constructor, catch)]
    pub fn new(name: &str) -> Result<BroadcastChannel, Exception>;
    #[wasm_bindgen(method, catch, js_name = postMessage)]
    pub fn post(this: &BroadcastChannel, message: &JsValue) -> Result<(), Exception>;
    #[wasm_bindgen(method)]
    pub fn close(this: &BroadcastChannel);
    #[wasm_bindgen(method, setter)]
    pub fn set_onmessage(this: &BroadcastChannel, handler: &JsValue);
}

/// An object with one property.
pub(super) fn option(name: &str, value: impl Into<JsValue>) -> Object {
    let options = Object::new();
    // A plain object takes any property.
    let _ = Reflect::set(&options, &name.into(), &value.into());
    options
}

pub(super) fn error_of(exception: Option<Exception>) -> Error {
    let Some(exception) = exception else {
        return Error::new(ErrorKind::Io, "the browser aborted the transaction");
    };
    let name = exception.name().unwrap_or_default();
    let (kind, meaning) = match name.as_str() {
        "QuotaExceededError" => (ErrorKind::Io, "the site's storage quota is used up"),
        "VersionError" => {
            (ErrorKind::Unsupported, "it was written by a newer rilldb, or by another program")
        }
        "NotFoundError" => (ErrorKind::InvalidFile, "it was not written by rilldb"),
        "InvalidStateError" => {
            (ErrorKind::Unavailable, "it was deleted, upgraded or disconnected; open it again")
        }
        "SecurityError" | "TypeError" => (ErrorKind::Unavailable, "IndexedDB cannot be used here"),
        _ => (ErrorKind::Io, "the browser refused"),
    };
    let message = exception.message().unwrap_or_default();
    Error::new(kind, format!("{meaning} ({name}: {message})"))
}
