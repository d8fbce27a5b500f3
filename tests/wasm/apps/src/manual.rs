//! The app of `docs/browser.md`.

include!(concat!(env!("OUT_DIR"), "/manual.rs"));
