//! The public API, for `tests/browser/wasm.test.js` to drive.

mod promises;
mod tab;

use wasm_bindgen::prelude::*;

#[wasm_bindgen(start)]
fn throw_panics() {
    std::panic::set_hook(Box::new(|panic| wasm_bindgen::throw_str(&panic.to_string())));
}

/// Its message starts with the kind.
fn thrown(error: rilldb::Error) -> JsError {
    JsError::new(&format!("{:?}: {error}", error.kind()))
}
