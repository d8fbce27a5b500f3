//! Tables, indexes, the planner, and staging a transaction.
//!
//! Every structure here is a tree of shared chunks that are copied on write. A snapshot is
//! therefore one reference count, a reader never holds up a writer, and two versions of a table
//! are compared by visiting only the chunks that they do not share.

mod align;
mod diff;
mod id_field;
mod id_map;
mod index;
mod index_spec;
mod look_up;
pub(crate) mod nested;
mod planner;
mod ranked;
mod rows;
mod select;
mod slab;
mod sorted_list;
mod stage;
mod state;
mod table;
mod text;
mod time_plan;
mod values;

pub use index_spec::Index;

pub(crate) use diff::{changes_between, steady};
pub(crate) use id_field::ID_FIELD_VOTERS;
pub(crate) use index::{Entries, Owner};
pub(crate) use index_spec::IndexSpec;
pub(crate) use planner::{Access, Request};
pub(crate) use ranked::Ranked;
pub(crate) use rows::{Form, Rows};
pub(crate) use select::{Fold, Outline, Place};
pub(crate) use sorted_list::{Position, SortedList};
pub(crate) use stage::{Draft, Stage};
pub(crate) use state::{Contents, State};
pub(crate) use table::{Coverage, Table};
pub(crate) use values::{META_KEY, is_collection, member, member_value, root_key};
