//! A commit on its way into a custom storage.

use std::cell::OnceCell;
use std::fmt;

use crate::commit::{Change, CollectionChange, VALUES, is_hidden};
use crate::document::{Document, ValueRef};
use crate::storage::backend::Label;
use crate::storage::drafts::state_after;
use crate::tables::{Draft, State, member_value};

/// A commit that [`Storage::store`](super::Storage::store) is to keep: as its changes, or as the
/// data that it leads to.
///
/// ```
/// use rilldb::{Error, Options, PendingCommit, Result, Storage, Stored, json};
///
/// # rilldb::block_on(async {
/// /// Keeps nothing, and refuses removals.
/// struct InsertOnly;
///
/// impl Storage for InsertOnly {
///     fn load(&mut self) -> Result<Stored> {
///         Ok(Stored::new())
///     }
///     fn store(&mut self, commit: &PendingCommit<'_>) -> Result<()> {
///         if commit.changes().any(|change| change.after().is_none()) {
///             return Err(Error::custom("nothing may be removed"));
///         }
///         Ok(())
///     }
/// }
///
/// let log = Options::new().open_storage(InsertOnly).await?.collection("log");
/// log.insert(json!({"id": 1})).await?;
/// assert!(log.remove_one(1).await.is_err());
/// # Ok::<(), rilldb::Error>(()) }).unwrap();
/// ```
pub struct PendingCommit<'a> {
    before: &'a State,
    draft: &'a Draft,
    label: &'a Label,
    after: OnceCell<State>,
}

impl<'a> PendingCommit<'a> {
    pub(super) fn new(before: &'a State, draft: &'a Draft, label: &'a Label) -> Self {
        Self { before, draft, label, after: OnceCell::new() }
    }

    fn after(&self) -> &State {
        self.after.get_or_init(|| state_after(self.before, self.draft))
    }

    /// Each document that it changes, once. Those of a dropped or renamed collection are included.
    pub fn changes(&self) -> impl Iterator<Item = &Change> {
        self.draft.changes.iter().filter(|change| change.is_public())
    }

    /// The collections that it creates, drops or renames.
    pub fn collections(&self) -> &[CollectionChange] {
        &self.draft.collections
    }

    /// The top-level values that it sets, or with `None` removes. `$rilldb` is one of them: it holds
    /// the migration version, id counters and metadata.
    pub fn values(&self) -> impl Iterator<Item = (&str, Option<ValueRef<'_>>)> {
        let changes = self.draft.changes.iter();
        changes.filter(|change| change.collection == VALUES && change.kind.is_some()).filter_map(
            |change| Some((change.id_value().as_str()?, change.after().map(member_value))),
        )
    }

    /// The tag that the writer gave it.
    pub fn tag(&self) -> Option<&str> {
        self.label.tag.as_deref()
    }

    /// A collection as it will be, in order.
    pub fn documents(&self, collection: &str) -> impl Iterator<Item = &Document> {
        self.after().table(collection).rows.docs()
    }

    /// The whole database as it will be, as a minified JSON object.
    pub fn to_json(&self) -> String {
        let state = self.after();
        let quoted = |key: &str| serde_json::Value::from(key).to_string();
        let collections =
            state.tables.iter().filter(|(name, table)| table.exists && !is_hidden(name));
        let collections = collections.map(|(name, table)| {
            let docs: Vec<_> = table.rows.docs().map(|doc| doc.root().to_string()).collect();
            format!("{}:[{}]", quoted(name), docs.join(","))
        });
        let values = state.table(VALUES).rows.docs();
        let values = values.map(|doc| format!("{}:{}", doc.id_value(), member_value(doc)));
        format!("{{{}}}", collections.chain(values).collect::<Vec<_>>().join(","))
    }
}

impl fmt::Debug for PendingCommit<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PendingCommit")
            .field("changes", &self.changes().collect::<Vec<_>>())
            .field("collections", &self.collections())
            .finish_non_exhaustive()
    }
}
