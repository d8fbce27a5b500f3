//! An embedded, reactive JSON document store.

#![forbid(unsafe_code)]
#![warn(missing_docs)]

mod document;
mod error;
mod notice;

pub use document::{Document, Id, ValueRef};
pub use error::{Error, ErrorKind, Location, Result};
pub use notice::{Notice, NoticeKind};
pub use serde_json::{Value, json};
