//! Values by path.

use std::fmt;
use std::sync::Arc;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::engine::Handle;
use super::transaction::Transaction;
use super::write::{PathEdit, RawTransaction, Target, Write, read_path};
use crate::commit::Name;
use crate::document::{Document, OwnedValue};
use crate::error::Result;
use crate::live::{Live, LiveValue, Pace, Probe, RawLive, Subject};
use crate::query::{Closure, Merging, Node};
use crate::storage::MayWait;
use crate::tables::nested::{check_pointer, path_of};
use crate::tables::{State, member, member_value, root_key};

/// A place in the file, named by a JSON Pointer such as `/settings/theme`; see
/// [`Database::at`](crate::Database::at).
///
/// `""` is the whole file. In an array, `-1` is the last item and `-` the place after it. In a
/// key, `~1` stands for `/` and `~0` for `~`. Writes are ordinary commits, and a path into a
/// collection is seen by its live cursors.
///
/// ```
/// use rilldb::{Database, block_on};
///
/// let theme = Database::memory().at("/settings/theme");
/// assert_eq!(theme.get_or("light".to_owned())?, "light");
///
/// let mut watched = theme.watch::<String>()?;
/// block_on(theme.set("dark"))?;
/// assert_eq!(watched.try_recv(), Some(None));
/// assert_eq!(watched.try_recv(), Some(Some("dark".to_owned())));
/// # Ok::<(), rilldb::Error>(())
/// ```
#[derive(Clone)]
#[must_use]
pub struct Pointer {
    handle: Arc<Handle>,
    tokens: Result<Arc<[String]>>,
}

fn parse(pointer: &str) -> Result<Arc<[String]>> {
    check_pointer(pointer)?;
    Ok(if pointer.is_empty() { Arc::default() } else { path_of(pointer).into() })
}

fn typed<T: DeserializeOwned>(value: Option<OwnedValue>, tokens: &[String]) -> Result<Option<T>> {
    value
        .map(|value| {
            value
                .get()
                .deserialize()
                .map_err(|error| error.within(format_args!("path `/{}`", tokens.join("/"))))
        })
        .transpose()
}

fn merge_edit(patch: &impl Serialize, merging: Merging) -> Result<PathEdit> {
    OwnedValue::from_serialize(patch).map(|patch| PathEdit::Merge(patch, merging))
}

impl Pointer {
    pub(super) fn new(handle: &Arc<Handle>, pointer: &str) -> Self {
        Self { handle: Arc::clone(handle), tokens: parse(pointer) }
    }

    pub(super) fn of_keys(handle: &Arc<Handle>, keys: &[&str]) -> Self {
        Self {
            handle: Arc::clone(handle),
            tokens: Ok(keys.iter().map(|key| (*key).to_owned()).collect()),
        }
    }

    pub(crate) fn read(&self) -> Result<Option<OwnedValue>> {
        let (engine, tokens) = (&self.handle.0, self.tokens.clone()?);
        let state = tokens.first().map_or_else(
            || engine.whole_snapshot(MayWait::No).map(|(state, _)| state),
            |name| engine.load(&name.into(), &Node::ALWAYS, MayWait::No),
        )?;
        Ok(read_path(&Target::all_hiding(engine), &state, &tokens))
    }

    /// The value, or `None` if there is none. A value that does not fit `T` is an error.
    ///
    /// ```
    /// # use rilldb::{Database, json};
    /// # rilldb::block_on(async {
    /// let db = Database::memory();
    /// db.at("/window").set(json!({"size": [800, 600]})).await?;
    /// assert_eq!(db.at("/window/size").get::<(u32, u32)>()?, Some((800, 600)));
    /// assert_eq!(db.at("/window/title").get::<String>()?, None);
    /// # Ok::<(), rilldb::Error>(()) }).unwrap();
    /// ```
    pub fn get<T: DeserializeOwned>(&self) -> Result<Option<T>> {
        typed(self.read()?, &self.tokens.clone()?)
    }

    /// The value, or `default` if there is none.
    pub fn get_or<T: DeserializeOwned>(&self, default: T) -> Result<T> {
        Ok(self.get()?.unwrap_or(default))
    }

    /// Whether there is a value, even `null`.
    pub fn exists(&self) -> Result<bool> {
        Ok(self.read()?.is_some())
    }

    /// The value, kept current. While it does not fit `T` it is `None`, and
    /// [`LiveValue::errors`] says why.
    pub fn watch<T: DeserializeOwned + Clone + Send + 'static>(
        &self,
    ) -> Result<LiveValue<Option<T>>> {
        let live =
            Live::new(self.subscribe()?, |doc: &Document| member_value(doc).deserialize::<T>());
        Ok(LiveValue::derive(live, None, |value, _, rows| *value = rows.first().cloned()))
    }

    fn subscribe(&self) -> Result<RawLive> {
        let (hiding, tokens) = (Target::all_hiding(&self.handle.0), self.tokens.clone()?);
        let is_single = self.handle.0.snapshot().only_collection().is_some();
        let name = tokens.first().filter(|_| !is_single).map(Name::from);
        let read = move |state: &State| {
            read_path(&hiding, state, &tokens).map(|value| member(root_key().get(), value.get()))
        };
        let subject = Subject::Value(Probe { member: name, read: Closure(Arc::new(read)) });
        RawLive::start(self.handle.clone(), subject, Pace::default(), None)
    }

    fn edit<R: Send + 'static>(
        &self,
        suffix: Option<&str>,
        edit: Result<PathEdit>,
        result: fn(bool) -> R,
    ) -> Write<R> {
        let bytes = match &edit {
            Ok(PathEdit::Set(value) | PathEdit::Merge(value, _)) => value.get().bytes().len(),
            _ => 0,
        };
        let job = self.tokens.clone().and_then(|tokens| {
            let (tokens, edit): (Vec<_>, _) =
                (tokens.iter().cloned().chain(suffix.map(str::to_owned)).collect(), edit?);
            Ok(move |transaction: &mut RawTransaction| {
                transaction.edit_path(&tokens, &edit).map(result)
            })
        });
        Write::new(&self.handle, job).holding(bytes)
    }

    /// Sets the value, and makes any parents that are missing.
    pub fn set(&self, value: impl Serialize) -> Write<()> {
        self.edit(None, OwnedValue::from_serialize(&value).map(PathEdit::Set), drop)
    }

    /// Merges an object in, field by field at every depth.
    ///
    /// ```
    /// # use rilldb::{Database, json};
    /// # rilldb::block_on(async {
    /// let settings = Database::memory().at("/settings");
    /// settings.set(json!({"font": {"size": 12, "bold": true}})).await?;
    /// settings.merge(json!({"font": {"size": 14}})).await?;
    /// assert_eq!(settings.get()?, Some(json!({"font": {"size": 14, "bold": true}})));
    /// # Ok::<(), rilldb::Error>(()) }).unwrap();
    /// ```
    pub fn merge(&self, fields: impl Serialize) -> Write<()> {
        self.edit(None, merge_edit(&fields, Merging::Plain), drop)
    }

    /// As [`merge`](Self::merge), but an array's items are added to those of the stored array.
    pub fn merge_concat(&self, value: impl Serialize) -> Write<()> {
        self.edit(None, merge_edit(&value, Merging::Concat), drop)
    }

    /// Adds an item to the end of the array, which is made if it is missing.
    ///
    /// ```
    /// # use rilldb::{Database, json};
    /// # rilldb::block_on(async {
    /// let recent = Database::memory().at("/recent");
    /// recent.append("a.txt").await?;
    /// recent.append("b.txt").await?;
    /// assert_eq!(recent.get()?, Some(json!(["a.txt", "b.txt"])));
    /// # Ok::<(), rilldb::Error>(()) }).unwrap();
    /// ```
    pub fn append(&self, item: impl Serialize) -> Write<()> {
        self.edit(Some("-"), OwnedValue::from_serialize(&item).map(PathEdit::Set), drop)
    }

    /// Deletes the value, and gives whether there was one.
    pub fn delete(&self) -> Write<bool> {
        self.edit(None, Ok(PathEdit::Delete), |existed| existed)
    }
}

impl fmt::Debug for Pointer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Pointer").field(&self.tokens).finish()
    }
}

impl Transaction {
    /// As [`Pointer::get`].
    pub fn get_at<T: DeserializeOwned>(&self, pointer: &str) -> Result<Option<T>> {
        let tokens = parse(pointer)?;
        let value = self.with(|raw| raw.require_path(&tokens).map(|()| raw.read_path(&tokens)))?;
        typed(value, &tokens)
    }

    fn edit_at(&self, pointer: &str, edit: Result<PathEdit>) -> Result<bool> {
        self.with(|raw| raw.edit_path(&parse(pointer)?, &edit?))
    }

    /// As [`Pointer::set`]. A path that ends in `/-` appends.
    pub fn set_at(&self, pointer: &str, value: impl Serialize) -> Result<()> {
        self.edit_at(pointer, OwnedValue::from_serialize(&value).map(PathEdit::Set)).map(drop)
    }

    /// As [`Pointer::merge`].
    pub fn merge_at(&self, pointer: &str, fields: impl Serialize) -> Result<()> {
        self.edit_at(pointer, merge_edit(&fields, Merging::Plain)).map(drop)
    }

    /// As [`Pointer::merge_concat`].
    pub fn merge_concat_at(&self, pointer: &str, value: impl Serialize) -> Result<()> {
        self.edit_at(pointer, merge_edit(&value, Merging::Concat)).map(drop)
    }

    /// As [`Pointer::delete`].
    pub fn delete_at(&self, pointer: &str) -> Result<bool> {
        self.edit_at(pointer, Ok(PathEdit::Delete))
    }
}
