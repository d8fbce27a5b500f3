//! The query language: pure functions of documents.

mod aggregate;
mod arithmetic;
mod bar;
mod bucket;
mod closure;
mod collation;
mod direction;
mod dollar_keys;
pub(crate) mod duration;
mod exact_sum;
mod expr;
mod filter;
mod group;
mod group_json;
mod id_filter;
mod percentile;
mod projection;
mod reads;
mod search;
#[cfg(any(test, all(target_family = "wasm", target_os = "unknown")))]
mod small_regex;
mod sort;
mod suggest;
mod template;
mod update;
mod walk;

pub use collation::Collation;
pub use expr::Expr;
pub use filter::{Field, Filter, field};
pub use group::Group;
pub use update::Update;

pub(crate) use aggregate::Totals;
pub(crate) use bar::Bar;
pub(crate) use closure::Closure;
pub(crate) use direction::has_field;
pub(crate) use exact_sum::Way;
pub(crate) use expr::Formula;
pub(crate) use filter::{Batch, Node, Span, Spans, Term};
pub(crate) use group::{End, Grouping, OrderStatistic};
pub(crate) use percentile::Percent;
pub(crate) use projection::{Projection, Projector};
pub(crate) use reads::Reads;
pub(crate) use search::{Emphasis, Fit, Folder, Scope, Search, Tally, Word, each_word};
pub(crate) use sort::{Sort, SortKey};
pub(crate) use suggest::did_you_mean;
pub(crate) use template::Template;
pub(crate) use update::{Merging, Rewrite, Target, merge, set_path, write_changed};
pub(crate) use walk::{keys_at, values_at};
