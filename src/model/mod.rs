//! The rules that a program may give a collection.

mod ids;
#[cfg(feature = "hashing")]
mod password;
mod paths;
mod rules;
#[cfg(feature = "schema")]
mod schema;
mod timestamps;
#[cfg(feature = "schema")]
mod validator;

pub use ids::Ids;
#[cfg(feature = "hashing")]
pub use password::{hash_password, verify_password};
pub use rules::OnDelete;
#[cfg(feature = "schema")]
pub use schema::Schema;
pub use timestamps::Timestamps;

pub(crate) use rules::{Reference, Rules};
#[cfg(feature = "schema")]
pub(crate) use validator::Validator;
