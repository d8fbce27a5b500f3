//! What differs from one operating system or file system to the next.

mod access;
mod disk;
mod events;
mod holders;
mod lock;
mod rename;
mod sharing;
mod stamp;
#[cfg(windows)]
mod windows;

pub(crate) use disk::Disk;
#[cfg(test)]
pub(crate) use disk::Operation;

pub(super) use access::{Access, check_writable, inherit, is_irreplaceable};
pub(super) use disk::{fill_from, hide, read_from, read_range, unless_missing};
pub(super) use events::{Event, Subscription};
pub(super) use holders::{Holder, Writing};
pub(super) use lock::{LockMode, Locking, unlock};
pub(super) use sharing::{
    canonical_unopened, exists, is_in_use, is_no_file, is_refusal, open, open_with,
    outlasting_refusals,
};
pub(super) use stamp::{Identity, Stamp, has_other_names, identity_and_len, is_mount_point};
