//! How new ids are made.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use uuid::Uuid;

use crate::document::{Document, Id, millis};
use crate::error::{Error, ErrorKind, Result};
use crate::query::Closure;

/// The kind of id that a document gets when it is inserted without one; see
/// [`Model::ids`](crate::Model::ids).
///
/// Without this, a new id has the form of its neighbours', and is otherwise a UUIDv7.
///
/// ```
/// use rilldb::{Ids, Model, Options, block_on, json};
///
/// let db = block_on(Options::new().model("bills", Model::new().ids(Ids::counting())).memory())?;
/// let id = block_on(db.collection("bills").insert(json!({"total": 12})))?;
/// assert_eq!(id.as_i64(), Some(1));
/// # Ok::<(), rilldb::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Ids(Kind);

#[derive(Clone, Debug)]
enum Kind {
    Uuid,
    Counting,
    Short,
    Snowflake(u16),
    Custom(Closure<dyn Fn(&Document) -> Id + Send + Sync>),
}

/// The first of January 2020.
const SNOWFLAKE_EPOCH: i64 = 1_577_836_800_000;

impl Ids {
    /// UUID version 7, as a string. They sort by the time they were made.
    pub fn uuid() -> Self {
        Self(Kind::Uuid)
    }

    /// 1, 2, 3 and so on, never reusing the id of a removed document. The counter is kept in the
    /// file under `$rilldb`, so the file must have room for it: an object or a folder.
    pub fn counting() -> Self {
        Self(Kind::Counting)
    }

    /// Sixteen random letters and digits, as in NeDB.
    pub fn short() -> Self {
        Self(Kind::Short)
    }

    /// A 63-bit integer: milliseconds since 2020, a `node` number below 1,024, and a sequence.
    /// JavaScript cannot hold such numbers exactly.
    pub fn snowflake(node: u16) -> Self {
        Self(Kind::Snowflake(node))
    }

    /// Whatever `make` returns for the new document.
    pub fn with(make: impl Fn(&Document) -> Id + Send + Sync + 'static) -> Self {
        Self(Kind::Custom(Closure(Arc::new(make))))
    }

    pub(crate) fn counts(&self) -> bool {
        matches!(self.0, Kind::Counting)
    }

    /// Whether a new id may be one that is in use.
    pub(crate) fn may_repeat(&self) -> bool {
        matches!(self.0, Kind::Counting | Kind::Custom(_))
    }

    /// The integer after `highest`.
    pub(crate) fn after(highest: Option<i128>) -> Result<Id> {
        let next = highest.unwrap_or(0).checked_add(1);
        let next = next.ok_or_else(|| {
            Error::new(ErrorKind::Limit, "the integer ids are used up; give the document an id")
        })?;
        Ok(next.into())
    }

    /// `highest` is the highest integer id that the collection ever had.
    pub(crate) fn make(&self, doc: &Document, highest: Option<i128>) -> Result<Id> {
        Ok(match &self.0 {
            Kind::Uuid => {
                Id::from(&*Uuid::now_v7().hyphenated().encode_lower(&mut Uuid::encode_buffer()))
            }
            Kind::Counting => Self::after(highest)?,
            Kind::Short => {
                const ALPHABET: &[u8; 62] =
                    b"0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz";
                let digits =
                    std::iter::successors(Some(Uuid::new_v4().as_u128()), |rest| Some(rest / 62));
                digits
                    .take(16)
                    .map(|rest| char::from(ALPHABET[(rest % 62) as usize]))
                    .collect::<String>()
                    .into()
            }
            Kind::Snowflake(node @ ..1024) => {
                // Time and sequence as one number, which keeps rising if the clock steps back.
                static LAST: AtomicU64 = AtomicU64::new(0);
                let now =
                    ((millis(crate::runtime::wall_clock()) - SNOWFLAKE_EPOCH).max(0) as u64) << 12;
                // Another process with this node number may have used the same millisecond.
                let stored = highest
                    .and_then(|id| u64::try_from(id).ok())
                    .map_or(0, |id| (id >> 22 << 12 | id & 0xFFF) + 1);
                LAST.fetch_max(if stored >> 12 == now >> 12 { stored } else { now }, Relaxed);
                let tick = LAST.fetch_add(1, Relaxed);
                Id::from(tick >> 12 << 22 | u64::from(*node) << 12 | tick & 0xFFF)
            }
            Kind::Snowflake(node) => {
                return Err(Error::query(format!(
                    "a Snowflake node number must be below 1,024, not {node}"
                )));
            }
            Kind::Custom(make) => make.0(doc),
        })
    }
}
