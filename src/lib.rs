//! An embedded document store whose queries stay live, and whose database is an ordinary JSON file
//! that people may edit while it runs.
//!
//! ```
//! use rilldb::{Database, Diff, json};
//!
//! # rilldb::block_on(async {
//! # let folder = tempfile::tempdir()?;
//! # let path = folder.path().join("todos.json");
//! let db = Database::open(&path).await?;
//! let todos = db.collection("todos");
//!
//! let mut open = todos.find(json!({"done": false})).sort("-priority").limit(20).live()?;
//! open.recv().await; // The first batch is the result so far.
//!
//! // Another process's write, or an edit to the file, would arrive in the same way.
//! todos.insert(json!({"title": "Water the plants", "done": false, "priority": 2})).await?;
//! let batch = open.recv().await.expect("the database is open");
//! assert!(matches!(batch.diffs(), [Diff::Insert { index: 0, .. }]));
//! assert_eq!(open.rows().len(), 1);
//!
//! db.close().await
//! # }).unwrap();
//! ```
//!
//! Reads are synchronous. Writes are futures that run under any executor, or under [`block_on`].
//! Handles are cheap to clone, and may be shared between threads.
//!
//! # Where to look
//!
//! | To | See |
//! |---|---|
//! | open a database | [`Database`], [`Options`], [`Durability`], [`Layout`] |
//! | read | [`Collection::find`], [`Cursor`], [`Filter`], [`Join`], [`Group`], [`Document`] |
//! | write | [`Collection`], [`Update`], [`Write`], [`Transaction`] |
//! | keep a result current | [`Cursor::live`], [`Live`], [`Batch`], [`Diff`], [`LiveValue`] |
//! | follow every change | [`Changes`], [`Commit`], [`Database::on_commit`] |
//! | miss none, even while the program is down | [`Database::consumer`], [`Consumer`], [`Event`] |
//! | reach a value outside any collection | [`Pointer`] |
//! | set rules and indexes | [`Model`], [`Index`] |
//! | learn what went wrong | [`Error`], and for the background [`Notices`] |
//! | keep the data in another form or place | [`Codec`], [`Storage`] |
//! | keep the data in a browser | `Options::open_indexed_db`, on `wasm32-unknown-unknown` |
//! | move data in and out | [`Import`], [`Export`] |
//!
//! The [`manual`] has a page on each subject.
//!
//! # Features
//!
//! A library that needs only the core sets `default-features = false`.
//!
//! | Feature | Adds |
//! |---|---|
//! | `cli` (default) | the `rilldb` command, and the nine from `server` on |
//! | `webhooks` (default) | `rilldb changes --post`; its TLS needs a C compiler |
//! | `server` | `Server`: REST, server-sent events, WebSocket and a dashboard |
//! | `protocol` | `Endpoint`: the WebSocket's messages over a channel of your own; part of `server` |
//! | `schema` | `Schema`: JSON Schema validation |
//! | `csv` | CSV import and export |
//! | `yaml` | YAML files, import and export |
//! | `gzip` | compressed files |
//! | `encryption` | `Options::passphrase` and `Options::key` |
//! | `hashing` | `Model::hashed`: password fields |
//! | `collation` | `Collation::locale` |
//! | `mongodb` | `mongodb://` URLs in place of a path |

#![forbid(unsafe_code)]
#![warn(missing_docs)]
// A browser has no use for what only files and threads need. The native build finds what is dead.
#![cfg_attr(all(target_family = "wasm", target_os = "unknown"), allow(dead_code, unused_imports))]

mod budget;
mod commit;
mod compact_sort;
mod conventions;
mod database;
mod document;
mod error;
mod exchange;
mod live;
mod model;
mod notice;
mod plan;
#[cfg(feature = "protocol")]
mod protocol;
mod query;
mod runtime;
#[cfg(feature = "server")]
mod server;
mod storage;
mod tables;

pub use budget::Budget;
pub use commit::{Change, ChangeKind, CollectionChange, Commit, Origin};
#[cfg(not(all(target_family = "wasm", target_os = "unknown")))]
pub use database::block_on;
pub use database::{
    Changes, Collection, Consumer, Cursor, Database, Delivery, Event, Explain, IntoFilter, Join,
    Lagged, Model, Notices, Options, Page, PendingWrite, Pointer, Report, Subscription,
    Transaction, TransactionCollection, UpdateWrite, Write, WriteFuture, Written, typed,
};
pub use document::{Document, Id, ValueRef, ValueSlice};
pub use error::{Error, ErrorKind, Location, Result, Violation};
pub use exchange::{Export, Format, Import, ImportMode, ImportSummary, Imported};
pub use live::{Batch, Diff, Live, LiveValue, Readers};
#[cfg(feature = "schema")]
pub use model::Schema;
pub use model::{Ids, OnDelete, Timestamps};
#[cfg(feature = "hashing")]
pub use model::{hash_password, verify_password};
pub use notice::{Notice, NoticeKind};
#[cfg(feature = "protocol")]
pub use protocol::Endpoint;
pub use query::{Collation, Expr, Field, Filter, Group, Update, field};
#[doc(no_inline)]
pub use serde_json::{Value, json};
#[cfg(feature = "server")]
pub use server::{BoundServer, Server};
pub use storage::{
    Codec, ConsumerStatus, Displaced, DisplacedKind, Durability, Layout, OnConflict, Outside,
    PendingCommit, Status, Storage, Stored, Watch,
};
pub use tables::Index;

/// What the `rilldb` command shares with the server. It is no part of the API, and may change.
#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod __command {
    pub use crate::database::Steps;
    pub use crate::document::{pointer_keys, pointer_step};
}

#[cfg(rilldb_fuzzing)]
pub use storage::fuzzing;

#[cfg(any(doc, doctest))]
pub mod manual;
