//! Rows below the top level, as ordinary tables.
//!
//! A place gets a table when somebody names it, and everything above this room then treats that as
//! any other. What differs is who owns the rows.
//!
//! | The place lies | Its table is | The enclosing value or document | The storage is given |
//! |---|---|---|---|
//! | under object keys in a top-level value | *lifted* | has a marker in their stead | the rows' changes |
//! | anywhere else, or in a storage that knows only whole values | a *mirror* | still has them | its own change |
//!
//! Invariant: lifting, lowering and mirroring change no data. So they are no commit, each process
//! does them as it needs, and two versions are first brought to the same terms and then compared.

mod arrange;
mod drafts;
mod find;
mod lift;
mod merge;
mod mirror;
mod path;
mod places;
mod rows;

pub(crate) use arrange::Lifting;
pub(crate) use find::{
    Certainty, Found, certainty, check_value_size, find_in_state, find_in_value,
};
pub(crate) use lift::{
    can_make, filled, is_marker, lift, lower, lower_where, lowered, make, mend_marker, rows_of,
    unmarked,
};
pub(crate) use merge::{Rebased, rebased};
pub(crate) use mirror::{Host, locate};
pub(crate) use path::{
    check_pointer, name_of, path_in, path_of, pointer_to, position, value_at, with_value,
};
pub(crate) use places::{Places, Policy};
pub(crate) use rows::{Nesting, holds_rows, read_rows};
