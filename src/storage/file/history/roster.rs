//! Which consumers there are, and where each stands. One exists for as long as it has a snapshot.

use std::collections::BTreeMap;
use std::io::Read;

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;

use super::snapshot::Snapshot;
use crate::compact_sort::CompactSort;
use crate::error::Result;
use crate::storage::file::context::Context;
use crate::storage::file::journal::Mark;
use crate::storage::os::{self, LockMode, Locking, unlock};

const PREFIX: &str = "consumer-";
pub(super) const LOCK: &str = "lock";
pub(super) const POSITION: &str = "position";
/// Starts the key of a consumer that ends with its holder.
const TEMPORARY: char = '~';
const DEFAULT_LIMIT: u64 = 64 << 20;
/// A position is overwritten in place, so it has one size, which is less than a sector.
const POSITION_BYTES: usize = 320;

/// A consumer's name as part of a file's, whether or not case counts there.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::storage::file) struct Key(String);

impl Key {
    pub fn of(name: &str) -> Self {
        let spelled = |byte: u8| match byte {
            b'a'..=b'z' | b'0'..=b'9' | b'-' | b'_' => char::from(byte).to_string(),
            _ => format!("%{byte:02x}"),
        };
        Self(name.bytes().map(spelled).collect())
    }

    pub fn temporary() -> Self {
        Self(format!("{TEMPORARY}{}", uuid::Uuid::new_v4().simple()))
    }

    pub fn is_temporary(&self) -> bool {
        self.0.starts_with(TEMPORARY)
    }

    pub fn name(&self) -> String {
        let mut parts = self.0.split('%');
        let mut name = parts.next().unwrap_or_default().as_bytes().to_vec();
        for (digits, rest) in parts.filter_map(|part| part.split_at_checked(2)) {
            name.extend(u8::from_str_radix(digits, 16));
            name.extend(rest.bytes());
        }
        String::from_utf8_lossy(&name).into_owned()
    }

    pub(super) fn file(&self, suffix: &str) -> String {
        format!("{PREFIX}{}.{suffix}", self.0)
    }

    /// It needs no right to write.
    pub fn is_held(&self, context: &Context) -> bool {
        Holder::of(context, self).is_some_and(|holder| holder.is_there(context))
    }

    pub fn has_position(&self, context: &Context) -> bool {
        context.hidden.path(&self.file(POSITION)).exists()
    }

    /// The position goes first, since one without a snapshot tells of a loss. The lock goes last, so
    /// that nobody takes the name before.
    pub fn remove_files(&self, context: &Context) -> Result<()> {
        let mut names = context.hidden.names_with(&self.file(""));
        names.compact_sort_by_key(|name| (!name.ends_with(POSITION), name.ends_with(LOCK)));
        names.iter().try_for_each(|name| context.hidden.remove(name))
    }
}

/// A name's lock file. It still tells of its holder after the hidden folder is deleted.
pub(in crate::storage::file) struct Holder(std::fs::File);

impl Holder {
    pub fn of(context: &Context, key: &Key) -> Option<Self> {
        os::open(&context.hidden.path(&key.file(LOCK))).ok().map(Self)
    }

    pub fn is_there(&self, context: &Context) -> bool {
        let locking = context.disk().lock(&self.0, context.hidden.folder(), LockMode::TryShared);
        let _ = unlock(&self.0);
        !matches!(locking, Ok(Locking::Taken))
    }
}

/// What a consumer has acknowledged.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(in crate::storage::file) struct Position {
    /// The serial of the snapshot that the record follows.
    pub snapshot: u64,
    pub number: u64,
    pub checksum: u64,
    /// The last event that was acknowledged of the next step.
    pub event: Option<String>,
    /// How many bytes of segments are kept for it.
    pub limit: u64,
}

impl Position {
    pub fn at(snapshot: &Snapshot, limit: Option<u64>) -> Self {
        let Mark { number, checksum, .. } = snapshot.mark;
        let limit = limit.unwrap_or(DEFAULT_LIMIT);
        Self { snapshot: snapshot.serial, number, checksum, event: None, limit }
    }

    pub(super) fn text(&self) -> String {
        let json = serde_json::to_string(self).unwrap_or_default();
        let line = format!("{:016x} {json}", xxh3_64(json.as_bytes()));
        format!("{line:POSITION_BYTES$}\n")
    }

    fn read(context: &Context, key: &Key) -> Option<Self> {
        let mut text = String::new();
        os::open(&context.hidden.path(&key.file(POSITION))).ok()?.read_to_string(&mut text).ok()?;
        let (checksum, json) = text.trim_end().split_once(' ')?;
        let is_whole = u64::from_str_radix(checksum, 16).ok()? == xxh3_64(json.as_bytes());
        serde_json::from_str(json).ok().filter(|_| is_whole)
    }
}

pub(in crate::storage::file) struct Member {
    /// The one that the position follows.
    pub snapshot: Snapshot,
    pub position: Position,
    /// Those that it was yet to get to, in order.
    pub later: Vec<Snapshot>,
}

impl Member {
    pub fn all(context: &Context) -> Vec<Self> {
        let mut by_key = BTreeMap::<Key, Vec<Snapshot>>::new();
        for snapshot in snapshots(context, PREFIX) {
            by_key.entry(snapshot.key.clone()).or_default().push(snapshot);
        }
        by_key.into_values().filter_map(|snapshots| Self::new(context, snapshots)).collect()
    }

    pub fn find(context: &Context, key: &Key) -> Option<Self> {
        Self::new(context, snapshots(context, &key.file("")))
    }

    /// Positions are not synced. Without one that fits, it goes back to its oldest snapshot, which
    /// repeats events and skips none.
    fn new(context: &Context, mut snapshots: Vec<Snapshot>) -> Option<Self> {
        let stored = Position::read(context, &snapshots.first()?.key);
        let limit = stored.as_ref().map(|position| position.limit);
        let serial = stored.as_ref().map(|position| position.snapshot);
        let start = snapshots.iter().position(|snapshot| Some(snapshot.serial) == serial);
        let later = snapshots.split_off(start.unwrap_or(0) + 1);
        let snapshot = snapshots.pop()?;
        let position = start.and(stored).unwrap_or_else(|| Position::at(&snapshot, limit));
        Some(Self { snapshot, position, later })
    }

    pub fn key(&self) -> &Key {
        &self.snapshot.key
    }

    /// The last record that it has acknowledged.
    pub fn mark(&self) -> Mark {
        let Position { number, checksum, .. } = self.position;
        Mark { number, checksum, ..self.snapshot.mark }
    }

    pub fn newest(&self) -> &Snapshot {
        self.later.last().unwrap_or(&self.snapshot)
    }
}

/// Those whose names start so, by serial.
pub(super) fn snapshots(context: &Context, prefix: &str) -> Vec<Snapshot> {
    let named = |name: &String| {
        let (key, suffix) = name.strip_prefix(PREFIX)?.split_once('.')?;
        Snapshot::named(Key(key.to_owned()), suffix)
    };
    let mut all: Vec<_> = context.hidden.names_with(prefix).iter().filter_map(named).collect();
    all.compact_sort_by_key(|snapshot| snapshot.serial);
    all
}
