//! The rules and hooks that a program gives a collection.

use std::sync::Arc;

use serde_json::Value;
use smol_str::SmolStr;

use super::transaction::Transaction;
use super::write::RawTransaction;
use crate::commit::ChangeKind;
use crate::document::{Builder, Document, Path, ValueRef};
use crate::error::{Error, Result};
use crate::model::{Ids, OnDelete, Reference, Rules, Timestamps};
use crate::query::{Closure, Node, Target, Update};
use crate::tables::{Index, IndexSpec};

type Hook = Closure<dyn Fn(&mut PendingWrite, &mut RawTransaction) -> Result<()> + Send + Sync>;

#[derive(Clone, Debug, Default)]
pub(super) struct Definition {
    pub rules: Rules,
    pub hooks: Vec<Hook>,
    pub indexes: Vec<IndexSpec>,
    pub id_field: Option<SmolStr>,
}

impl Definition {
    /// Refuses a new document that shows that the id field was meant as a path.
    pub fn check_id_is_not_nested(&self, doc: &Document) -> Result<()> {
        match &self.id_field {
            Some(key) if doc.root().field(key).is_none() && doc.get(key).is_some() => {
                Err(Error::document(format!(
                    "the id field `{key}` is one top-level key, but the document has it as a path; \
                     an id cannot be nested, so put a unique index on that path instead"
                )))
            }
            _ => Ok(()),
        }
    }
}

/// What the documents of a collection must be, and what happens when they are written; see
/// [`Options::model`](crate::Options::model).
///
/// Rules hold on every road in. A write that breaks one fails and changes nothing; an outside
/// edit that breaks one is treated as a broken file.
///
/// ```
/// use rilldb::{Ids, Index, Model, OnDelete, Options, block_on, json};
///
/// let posts = Model::new()
///     .ids(Ids::counting())
///     .timestamps("createdAt", "updatedAt")
///     .index(Index::on("slug").unique())
///     .reference("author", "users", OnDelete::Cascade)
///     .check("slug", |slug| slug.as_str().map(drop).ok_or("must be text".into()));
/// let db = block_on(Options::new().model("posts", posts).memory())?;
///
/// let error = block_on(db.collection("posts").insert(json!({"slug": 3}))).unwrap_err();
/// assert_eq!(error.violations()[0].path(), "slug");
/// # Ok::<(), rilldb::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Model(pub(super) Result<Definition>);

impl Default for Model {
    fn default() -> Self {
        Self(Ok(Definition::default()))
    }
}

impl Model {
    /// A model with no rules.
    pub fn new() -> Self {
        Self::default()
    }

    fn with(self, add: impl FnOnce(&mut Definition) -> Result<()>) -> Self {
        Self(self.0.and_then(|mut definition| add(&mut definition).map(|()| definition)))
    }

    fn with_rules(self, add: impl FnOnce(&mut Rules)) -> Self {
        self.with(|definition| {
            add(&mut definition.rules);
            Ok(())
        })
    }

    /// A JSON Schema that every document must fit. Its `default`s are filled in on insert.
    #[cfg(feature = "schema")]
    pub fn schema(self, schema: impl Into<crate::model::Schema>) -> Self {
        self.with(|definition| {
            crate::model::Validator::new(schema.into().0)
                .map(|validator| definition.rules.schema = Some(Arc::new(validator)))
        })
    }

    /// Converts written values to the types that the [`schema`](Self::schema) asks for, where that
    /// loses nothing: `"5"` to 5, `"true"` to `true`, 5 to `"5"`. What cannot be converted is left
    /// for the schema to refuse. Outside edits are not cast.
    ///
    /// ```
    /// use rilldb::{Model, Options, Schema, block_on, json};
    ///
    /// let model = Model::new().schema(Schema::object().required("age", Schema::integer())).cast();
    /// let users = block_on(Options::new().model("users", model).memory())?.collection("users");
    /// let id = block_on(users.insert(json!({"_id": 1, "age": "5"})))?;
    /// assert_eq!(users.get(id)?.unwrap(), json!({"_id": 1, "age": 5}));
    /// # Ok::<(), rilldb::Error>(())
    /// ```
    #[cfg(feature = "schema")]
    pub fn cast(self) -> Self {
        self.with_rules(|rules| rules.casts = true)
    }

    /// Gives a new document that lacks the field at `path` whatever `make` returns then. A path
    /// through an array is for each of its objects.
    ///
    /// ```
    /// # use rilldb::{Model, Options, json};
    /// # rilldb::block_on(async {
    /// let model = Model::new().default_with("tags", || json!([]));
    /// let posts = Options::new().model("posts", model).memory().await?.collection("posts");
    /// posts.insert(json!({"id": 1})).await?;
    /// assert_eq!(posts.get(1)?.unwrap(), json!({"id": 1, "tags": []}));
    /// # Ok::<(), rilldb::Error>(()) }).unwrap();
    /// ```
    pub fn default_with(
        self,
        path: &str,
        make: impl Fn() -> Value + Send + Sync + 'static,
    ) -> Self {
        self.with(|definition| {
            Path::parse(path)
                .map(|path| definition.rules.defaults.push((path, Closure(Arc::new(make)))))
        })
    }

    /// A rule of your own for the field at `path`, where it is present, or with `""` for the
    /// whole document. A path through an array is for each of its objects. The `Err` says what is
    /// wrong.
    pub fn check(
        self,
        path: &str,
        check: impl Fn(ValueRef<'_>) -> std::result::Result<(), String> + Send + Sync + 'static,
    ) -> Self {
        let path = (!path.is_empty()).then(|| Path::parse(path)).transpose();
        self.with(|definition| {
            path.map(|path| definition.rules.checks.push((path, Closure(Arc::new(check)))))
        })
    }

    /// An index to have from the start, such as a unique one.
    pub fn index(self, index: impl Into<Index>) -> Self {
        self.with(|definition| index.into().0.map(|spec| definition.indexes.push(spec)))
    }

    /// The field at `path` holds `null`, the id of a document in `collection`, or an array of
    /// such ids. They must exist when a commit ends. [`Cursor::populate`](crate::Cursor::populate)
    /// puts the documents in their place.
    pub fn reference(self, path: &str, collection: &str, on_delete: OnDelete) -> Self {
        self.with(|definition| {
            Path::parse(path).map(|path| {
                definition.rules.references.push(Reference {
                    path,
                    target: collection.into(),
                    on_delete,
                })
            })
        })
    }

    /// The top-level key that holds this collection's ids. A dot in it is part of the key.
    pub fn id_field(self, field: &str) -> Self {
        Self(self.0.map(|definition| Definition { id_field: Some(field.into()), ..definition }))
    }

    /// How new ids are made.
    pub fn ids(self, ids: Ids) -> Self {
        self.with_rules(|rules| rules.ids = Some(ids))
    }

    /// The paths of two fields for when a document was inserted and when it last changed, as dates
    /// or in [another form](Self::timestamps_as). A value that the caller gives wins.
    pub fn timestamps(self, created: &str, updated: &str) -> Self {
        self.with(|definition| {
            definition.rules.timestamps = Some([Path::parse(created)?, Path::parse(updated)?]);
            Ok(())
        })
    }

    /// Writes the [`timestamps`](Self::timestamps) in this form, such as ISO text.
    pub fn timestamps_as(self, form: Timestamps) -> Self {
        self.with_rules(|rules| rules.timestamp_form = Some(form))
    }

    /// Leaves a top-level field out of results, and refuses filters on it, except through
    /// [`Collection::with_hidden`](crate::Collection::with_hidden). Commits do carry it.
    ///
    /// ```
    /// # use rilldb::{Model, Options, json};
    /// # rilldb::block_on(async {
    /// let users = Options::new().model("users", Model::new().hidden("pin")).memory().await?.collection("users");
    /// users.insert(json!({"id": 1, "pin": 1234})).await?;
    /// assert_eq!(users.get(1)?.unwrap(), json!({"id": 1}));
    /// assert_eq!(users.with_hidden().get(1)?.unwrap()["pin"], 1234);
    /// # Ok::<(), rilldb::Error>(()) }).unwrap();
    /// ```
    pub fn hidden(self, field: &str) -> Self {
        if field.contains('.') {
            return self.with(|_| {
                Err(Error::query(format!("only a top-level field can be hidden, not `{field}`")))
            });
        }
        self.with_rules(|rules| {
            rules.hidden = rules.hidden.iter().cloned().chain([field.into()]).collect()
        })
    }

    /// A top-level field for a password. It is hashed with Argon2id before the write lock is
    /// taken, unless it is an Argon2 or bcrypt hash already, and it is [`hidden`](Self::hidden). Check it with
    /// [`Collection::verify`](crate::Collection::verify).
    ///
    /// ```
    /// # use rilldb::{Model, Options, json};
    /// # rilldb::block_on(async {
    /// let model = Model::new().hashed("password");
    /// let users = Options::new().model("users", model).memory().await?.collection("users");
    /// users.insert(json!({"id": "ann", "password": "correct horse"})).await?;
    /// assert!(users.verify("ann", "password", "correct horse").await?);
    /// # Ok::<(), rilldb::Error>(()) }).unwrap();
    /// ```
    #[cfg(feature = "hashing")]
    pub fn hashed(self, field: &str) -> Self {
        self.hidden(field).with_rules(|rules| rules.hashed.push(field.into()))
    }

    /// Runs `hook` for each document that is about to be inserted, updated or removed, before the
    /// rules are checked. It may change the document, refuse the write with an error, or write
    /// elsewhere in the same transaction. It holds the write lock, so it should be brief.
    ///
    /// ```
    /// use rilldb::{Error, Model, Options, block_on, json};
    ///
    /// let orders = Model::new().before_write(|write, transaction| {
    ///     if write.after().is_none() {
    ///         return Err(Error::custom("orders are cancelled, never removed"));
    ///     }
    ///     write.update(json!({"$inc": {"revision": 1}}))?;
    ///     transaction.collection("audit").insert(json!({"order": write.id()})).map(drop)
    /// });
    /// let db = block_on(Options::new().model("orders", orders).memory())?;
    /// block_on(db.collection("orders").insert(json!({"id": 7})))?;
    /// assert_eq!(db.collection("audit").find(json!({"order": 7})).count()?, 1);
    /// assert!(block_on(db.collection("orders").remove_one(7)).is_err());
    /// # Ok::<(), rilldb::Error>(())
    /// ```
    pub fn before_write(
        self,
        hook: impl Fn(&mut PendingWrite, &mut Transaction) -> Result<()> + Send + Sync + 'static,
    ) -> Self {
        let hook = move |write: &mut PendingWrite, raw: &mut RawTransaction| {
            Transaction::lend(raw, &mut |transaction| hook(write, transaction))
        };
        self.with(|definition| {
            definition.hooks.push(Closure(Arc::new(hook)));
            Ok(())
        })
    }
}

/// One document on its way in or out; see [`Model::before_write`].
///
/// ```
/// use rilldb::{Model, Options, json};
///
/// # rilldb::block_on(async {
/// let model = Model::new().before_write(|write, _| write.update(json!({"$inc": {"revision": 1}})));
/// let notes = Options::new().model("notes", model).memory().await?.collection("notes");
/// let id = notes.insert(json!({"text": "Hello"})).await?;
/// assert_eq!(notes.get(id)?.unwrap()["revision"], 1);
/// # Ok::<(), rilldb::Error>(()) }).unwrap();
/// ```
#[derive(Debug)]
pub struct PendingWrite {
    before: Option<Document>,
    after: Option<Document>,
    id_field: SmolStr,
}

impl PendingWrite {
    pub(super) fn new(
        before: Option<Document>,
        after: Option<Document>,
        id_field: SmolStr,
    ) -> Self {
        Self { before, after, id_field }
    }

    pub(super) fn into_after(self) -> Option<Document> {
        self.after
    }

    /// Whether it is an insert, an update or a removal.
    pub fn kind(&self) -> ChangeKind {
        match (&self.before, &self.after) {
            (None, _) => ChangeKind::Insert,
            (_, None) => ChangeKind::Remove,
            _ => ChangeKind::Update,
        }
    }

    /// The document's id.
    pub fn id(&self) -> crate::document::Id {
        self.after().or(self.before()).map_or(ValueRef::NULL, Document::id_value).into()
    }

    /// The stored document; `None` for an insert.
    pub fn before(&self) -> Option<&Document> {
        self.before.as_ref()
    }

    /// The document as it is to be; `None` for a removal.
    pub fn after(&self) -> Option<&Document> {
        self.after.as_ref()
    }

    /// Changes what will be stored. For a removal it does nothing.
    pub fn update(&mut self, update: impl Into<Update>) -> Result<()> {
        let (rewrite, target) = (
            update.into().0?,
            Target {
                filter: &Node::ALWAYS,
                id_field: &self.id_field,
                inserting: self.before.is_none(),
                hidden: &[],
            },
        );
        if let Some(doc) = &mut self.after {
            *doc = Builder::with(|out| {
                rewrite.apply(doc, target, out).map(|()| doc.with_contents(out.value()))
            })?;
        }
        Ok(())
    }
}
