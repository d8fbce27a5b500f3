//! Closures over the application's own types, where a query has documents.

use std::any::{Any, TypeId};

use serde::de::DeserializeOwned;

use super::raw_cursor::RawCursor;
use crate::document::Document;
use crate::query::Filter;

/// What [`Collection::find`](crate::Collection::find) and [`Cursor::filter`](crate::Cursor::filter)
/// take: whatever converts into a [`Filter`], or a closure that names its argument's type, such as
/// `|todo: &Todo| !todo.done`. `Row` is the cursor's row type, and `Form` only keeps the two apart.
/// It cannot be implemented elsewhere.
///
/// ```
/// use rilldb::{Database, Document, block_on, json};
///
/// let scores = Database::memory().collection("scores");
/// block_on(scores.insert_many([json!({"n": 1}), json!({"n": 2})]))?;
/// let all = scores.find(json!({}));
/// assert_eq!(all.clone().filter(json!({"n": 2})).count()?, 1);
/// assert_eq!(all.filter(|doc: &Document| doc["n"] == 2).count()?, 1);
/// # Ok::<(), rilldb::Error>(())
/// ```
#[diagnostic::on_unimplemented(
    message = "`{Self}` is no filter",
    note = "give JSON, an id, a `Filter`, or a `move` closure that names its argument's type: `|row: &{Row}| …`"
)]
pub trait IntoFilter<Row, Form>: sealed::Sealed<Row, Form> {}

impl<Row, Form, F: sealed::Sealed<Row, Form>> IntoFilter<Row, Form> for F {}

mod sealed {
    pub trait Sealed<Row, Form> {
        fn to_filter(this: Self) -> crate::query::Filter;

        /// If the filter lets rows through that do not fit `Row`, one that stops them.
        fn fitting() -> Option<crate::query::Filter> {
            None
        }
    }
}

impl<Row, F: Into<Filter>> sealed::Sealed<Row, Filter> for F {
    fn to_filter(this: Self) -> Filter {
        this.into()
    }
}

impl<Row, U, F> sealed::Sealed<Row, fn(&U)> for F
where
    Row: 'static,
    U: DeserializeOwned + 'static,
    F: Fn(&U) -> bool + Send + Sync + 'static,
{
    fn to_filter(test: Self) -> Filter {
        // A row that the cursor cannot read goes on to where that is reported.
        let keeps_misfits = TypeId::of::<U>() == TypeId::of::<Row>();
        Filter::matching(move |doc| call_as(doc, &test).unwrap_or(keeps_misfits))
    }

    fn fitting() -> Option<Filter> {
        let may_misfit = TypeId::of::<U>() == TypeId::of::<Row>()
            && TypeId::of::<U>() != TypeId::of::<Document>();
        may_misfit.then(|| Filter::matching(|doc| doc.deserialize::<U>().is_ok()))
    }
}

/// The filter, and what a cursor keeps with it as [`RawCursor::fitting`].
pub(super) fn filter_parts<Row, Form, F: IntoFilter<Row, Form>>(
    filter: F,
) -> (Filter, Option<Box<Filter>>) {
    let fitting = <F as sealed::Sealed<Row, Form>>::fitting();
    (sealed::Sealed::to_filter(filter), fitting.map(Box::new))
}

pub(super) fn add_filter<Row, Form>(cursor: &mut RawCursor, filter: impl IntoFilter<Row, Form>) {
    let (filter, fitting) = filter_parts(filter);
    cursor.filter(filter);
    if fitting.is_some() {
        cursor.fitting = fitting;
    }
}

fn call_as<U: DeserializeOwned + 'static, R>(doc: &Document, call: impl Fn(&U) -> R) -> Option<R> {
    match (doc as &dyn Any).downcast_ref() {
        Some(itself) => Some(call(itself)),
        None => doc.deserialize().ok().map(|row| call(&row)),
    }
}

/// Turns a closure over your own type into one over documents, for
/// [`sort_by`](crate::Cursor::sort_by), [`map`](crate::Cursor::map), [`Filter::matching`] and the
/// like. A document that does not fit `T` gives the default: `false`, or `null`.
///
/// ```
/// use rilldb::{Database, block_on, json, typed};
///
/// #[derive(serde::Serialize, serde::Deserialize)]
/// struct Todo {
///     title: String,
/// }
///
/// let todos = Database::memory().collection("todos").typed::<Todo>();
/// block_on(todos.insert_many([Todo { title: "Cook dinner".into() }, Todo { title: "Tidy".into() }]))?;
/// let shortest = todos.find(json!({})).sort_by(typed(|todo: &Todo| json!(todo.title.len())));
/// assert_eq!(shortest.first()?.unwrap().title, "Tidy");
/// # Ok::<(), rilldb::Error>(())
/// ```
pub fn typed<T: DeserializeOwned + 'static, R: Default>(
    closure: impl Fn(&T) -> R,
) -> impl Fn(&Document) -> R {
    move |doc| call_as(doc, &closure).unwrap_or_default()
}
