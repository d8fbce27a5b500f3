//! An embedded, reactive JSON document store.

#![forbid(unsafe_code)]
#![warn(missing_docs)]

mod commit;
mod database;
mod document;
mod error;
mod exchange;
mod live;
mod model;
mod notice;
mod query;
#[cfg(feature = "server")]
mod server;
mod storage;
mod store;

pub use commit::{Change, ChangeKind, CollectionChange, Commit, Origin};
pub use database::{
    Changes, Collection, Cursor, Database, Explain, Join, Lagged, Model, Notices, Options, Page,
    PendingWrite, Pointer, Report, Subscription, Transaction, TransactionCollection, UpdateWrite,
    Write, Written, block_on,
};
pub use document::{Document, Id, ValueRef};
pub use error::{Error, ErrorKind, Location, Result, Violation};
pub use exchange::{Export, Format, Import, ImportMode, Imported};
pub use live::{Batch, Diff, Live, LiveValue, Readers};
#[cfg(feature = "schema")]
pub use model::Schema;
pub use model::{Ids, OnDelete};
#[cfg(feature = "hashing")]
pub use model::{hash_password, verify_password};
pub use notice::{Notice, NoticeKind};
pub use query::{Collation, Expr, Field, Filter, Group, Update, field};
pub use serde_json::{Value, json};
#[cfg(feature = "server")]
pub use server::{BoundServer, Server};
pub use storage::{Codec, Displaced, Durability, Layout, OnConflict, Status, Watch};
pub use store::Index;
