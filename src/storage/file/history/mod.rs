//! What the hidden folder keeps for consumers.
//!
//! Invariant: while there are consumers, the records alone say how the data changed, because
//! whoever declares an edit also records what it did. So a consumer is a snapshot of the data and
//! a position in the records after it. Wherever those records break off, for whatever reason, the
//! difference between what they led to and the data takes their place.

mod retention;
mod roster;
mod seat;
mod shadow;
mod snapshot;

pub(super) use retention::{forget_after, keep};
pub(super) use roster::{Holder, Key, Member, Position};
pub(super) use seat::Seat;
pub(super) use shadow::{Applied, Shadow};
pub(super) use snapshot::Snapshot;
