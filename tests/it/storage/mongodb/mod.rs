//! MongoDB, against real servers. `.ci/mongodb` runs these.

mod consumers;
mod data;
mod failures;
mod oddities;
mod races;
mod replica_set;

pub use replica_set::ReplicaSet;
