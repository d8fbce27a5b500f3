//! Describing a join, and adding it to a cursor.

use std::fmt;
use std::sync::{Arc, Weak};

use serde_json::Value;

use super::collection::Collection;
use super::cursor::Cursor;
use super::engine::Engine;
use super::raw_cursor::RawCursor;
use super::write::Target;
use crate::document::{Document, Path, STANDARD_ID_FIELDS};
use crate::error::{Error, Result};
use crate::plan::{Fan, Keys, Link, Query, RowFilter, Step};
use crate::query::{Closure, Collation, Filter, Node, Projection, SortKey, Template, did_you_mean};

const MAX_NESTING: usize = 16;

/// How to find each row's partners in a collection; see [`Cursor::join`](crate::Cursor::join).
///
/// A partner is a document whose `foreign` field equals the row's `local` one. Either may be an
/// array, and then any item counts. `null` and missing fields have no partners. Where equal
/// fields are not the rule, [`many_where`](Self::many_where) takes a filter for each row.
///
/// ```
/// use rilldb::{Database, Join, block_on, json};
///
/// let db = Database::memory();
/// let (users, todos) = (db.collection("users"), db.collection("todos"));
/// block_on(users.insert(json!({"_id": "ann", "name": "Ann"})))?;
/// block_on(todos.insert(json!({"_id": 1, "owner": "ann"})))?;
///
/// let owner = Join::one(&users, "owner", "_id").into_field("user").project(json!({"_id": 0}));
/// let rows = todos.find(json!({})).join(owner).all()?;
/// assert_eq!(rows, [json!({"_id": 1, "owner": "ann", "user": {"name": "Ann"}})]);
/// # Ok::<(), rilldb::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Join {
    engine: Weak<Engine>,
    target: PartnersTarget,
    link: Result<Link>,
}

/// The partners' collection, as the handle that the join was given sees it.
#[derive(Clone)]
struct PartnersTarget(Target);

impl fmt::Debug for PartnersTarget {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.name.fmt(f)
    }
}

impl PartnersTarget {
    /// The filter for stored documents, which must not learn anything of their hidden fields.
    fn confine(&self, filter: Filter) -> Result<Node> {
        let node = filter.node?;
        if !self.0.must_conceal_from(&node)? {
            return Ok(node);
        }
        let target = self.0.clone();
        Filter::matching(move |doc| node.matches(&target.concealed(doc))).node
    }
}

impl Join {
    /// Every document is a partner, so far.
    pub(super) fn of_all<T>(partners: &Collection<T>, fan: Fan) -> Self {
        let target = partners.target.clone();
        let link = target.query(Node::ALWAYS).map(|partners| Link {
            partners,
            keys: None,
            row_filter: None,
            into: Path::key(&target.name),
            fan,
        });
        Self { engine: Arc::downgrade(&partners.handle.0), target: PartnersTarget(target), link }
    }

    pub(super) fn by_keys<T>(
        partners: &Collection<T>,
        local: &str,
        foreign: &str,
        fan: Fan,
    ) -> Self {
        Self::of_all(partners, fan).with(|link| {
            let keys = Keys { local: Path::parse(local)?, foreign: Path::parse(foreign)? };
            partners.target.check_visible([keys.foreign.head()].into_iter())?;
            if fan == Fan::One && !STANDARD_ID_FIELDS.contains(&keys.local.head()) {
                link.into = keys.local.clone();
            }
            link.keys = Some(keys);
            Ok(())
        })
    }

    /// The first partner, or `null`. It takes the place of the `local` field; where that is the
    /// id, it goes into a field named after the collection.
    pub fn one<T>(partners: &Collection<T>, local: &str, foreign: &str) -> Self {
        Self::by_keys(partners, local, foreign, Fan::One)
    }

    /// An array of all partners, in file order unless sorted, in a field named after the collection.
    ///
    /// ```
    /// # use rilldb::{Database, Join, json};
    /// # rilldb::block_on(async {
    /// let db = Database::memory();
    /// let (posts, comments) = (db.collection("posts"), db.collection("comments"));
    /// posts.insert(json!({"id": 1})).await?;
    /// comments.insert(json!({"post": 1, "text": "Nice"})).await?;
    /// let post = posts.find(1).join(Join::many(&comments, "id", "post")).first()?.unwrap();
    /// assert_eq!(post["comments"][0]["text"], "Nice");
    /// # Ok::<(), rilldb::Error>(()) }).unwrap();
    /// ```
    pub fn many<T>(partners: &Collection<T>, local: &str, foreign: &str) -> Self {
        Self::by_keys(partners, local, foreign, Fan::Many)
    }

    /// The first document that passes the filter which `filter` gives the row, or `null`, in a
    /// field named after the collection. See [`many_where`](Self::many_where).
    pub fn one_where<T, F: Into<Filter>>(
        partners: &Collection<T>,
        filter: impl Fn(&Document) -> F + Send + Sync + 'static,
    ) -> Self {
        Self::of_all(partners, Fan::One).filter_with(filter)
    }

    /// An array of the documents that pass the filter which `filter` gives the row, in a field
    /// named after the collection. The filter must depend on the row alone.
    ///
    /// Live, a row is joined again when it changes, or a document that passes its filter does.
    /// That is a query of the partners, so give a large collection an index for it.
    ///
    /// ```
    /// use rilldb::{Database, Join, block_on, field, json};
    ///
    /// let db = Database::memory();
    /// let (buyers, flats) = (db.collection("buyers"), db.collection("flats"));
    /// block_on(buyers.insert(json!({"_id": "ann", "budget": 300})))?;
    /// block_on(flats.insert_many([json!({"_id": 1, "price": 250}), json!({"_id": 2, "price": 400})]))?;
    ///
    /// let affordable = Join::many_where(&flats, |buyer| field("price").lte(buyer.get("budget")));
    /// let rows = buyers.find(json!({})).join(affordable).all()?;
    /// assert_eq!(rows, [json!({"_id": "ann", "budget": 300, "flats": [{"_id": 1, "price": 250}]})]);
    /// # Ok::<(), rilldb::Error>(())
    /// ```
    pub fn many_where<T, F: Into<Filter>>(
        partners: &Collection<T>,
        filter: impl Fn(&Document) -> F + Send + Sync + 'static,
    ) -> Self {
        Self::of_all(partners, Fan::Many).filter_with(filter)
    }

    pub(super) fn failed(db: &super::Database, error: Error) -> Self {
        Self { link: Err(error), ..Self::of_all(&db.collection(""), Fan::One) }
    }

    fn with(self, change: impl FnOnce(&mut Link) -> Result<()>) -> Self {
        Self { link: self.link.and_then(|mut link| change(&mut link).map(|()| link)), ..self }
    }

    fn with_partners(self, change: impl FnOnce(&mut Query) -> Result<()>) -> Self {
        self.with(|link| change(&mut link.partners))
    }

    /// The dotted path to put the partners at.
    pub fn into_field(self, path: &str) -> Self {
        self.with(|link| Path::parse(path).map(|path| link.into = path))
    }

    /// Takes only the partners that pass the filter. The row stays even if none does.
    pub fn filter(self, filter: impl Into<Filter>) -> Self {
        self.with_partners(|query| {
            filter.into().node.map(|filter| query.steps.push(Step::Filter(filter)))
        })
    }

    /// Takes only the partners that pass the filter which `filter` gives the row, as
    /// [`many_where`](Self::many_where) does. On a join by equal fields, those keep it fast.
    pub fn filter_with<F: Into<Filter>>(
        self,
        filter: impl Fn(&Document) -> F + Send + Sync + 'static,
    ) -> Self {
        let target = self.target.clone();
        self.with(|link| {
            let earlier = link.row_filter.take();
            let make = move |row: &Document| {
                let node = target.confine(filter(row).into()).map_err(|error| {
                    error.within(format_args!("join: for the row {}", row.id_value()))
                })?;
                match &earlier {
                    Some(earlier) => Ok(earlier.make.0(row)?.and(node)),
                    None => Ok(node),
                }
            };
            link.row_filter =
                Some(RowFilter { make: Closure(Arc::new(make)), sample: None, size: 0 });
            Ok(())
        })
    }

    /// As `filter_with`, but its mistakes and the index that it needs are known at once.
    pub(super) fn filter_by_template(self, template: Template, size: usize) -> Self {
        let sample = self.target.confine(template.sample());
        self.filter_with(move |row| template.filled_from(row)).with(|link| {
            if let Some(row_filter) = &mut link.row_filter {
                row_filter.sample = Some(sample?);
                row_filter.size = size;
            }
            Ok(())
        })
    }

    /// Compares strings by `collation` in the partners' sort, and in their filters given so far.
    /// The `local` and `foreign` fields must still be equal exactly.
    pub fn collate(self, collation: Collation) -> Self {
        self.with(|link| {
            link.partners.collate(&collation);
            if let Some(RowFilter { make: plain, size, .. }) = link.row_filter.take() {
                let make =
                    move |row: &Document| Filter::new(plain.0(row)).collate(collation.clone()).node;
                link.row_filter =
                    Some(RowFilter { make: Closure(Arc::new(make)), sample: None, size });
            }
            Ok(())
        })
    }

    /// Sorts each row's partners.
    pub fn sort(self, keys: &str) -> Self {
        self.with_partners(|query| {
            SortKey::parse_list(keys).map(|keys| query.tail.sort.set_keys(keys))
        })
    }

    /// Takes at most `n` partners for each row.
    pub fn limit(mut self, n: usize) -> Self {
        self.link.iter_mut().for_each(|link| link.partners.tail.limit = n);
        self
    }

    /// Chooses the partners' fields.
    pub fn project(self, fields: Value) -> Self {
        self.with_partners(|query| {
            Projection::parse(&fields).map(|projection| query.tail.project = Some(projection))
        })
    }

    /// Joins the partners in their turn.
    pub fn join(self, nested: Join) -> Self {
        let same_database = self.engine.ptr_eq(&nested.engine);
        self.with_partners(|query| {
            query.steps.push(Step::Join(Box::new(nested.checked(same_database)?)));
            match query.depth() {
                ..MAX_NESTING => Ok(()),
                _ => Err(Error::query(format!("joins are nested more than {MAX_NESTING} deep"))),
            }
        })
    }

    fn checked(self, same_database: bool) -> Result<Link> {
        if same_database {
            self.link
        } else {
            Err(Error::query("the collection belongs to another database"))
        }
    }

    fn into_link(self, engine: &Arc<Engine>) -> Result<Link> {
        let same_database = std::ptr::eq(self.engine.as_ptr(), Arc::as_ptr(engine));
        self.checked(same_database).map_err(|error| error.within("join"))
    }
}

impl<T> Cursor<T> {
    /// Puts each row's partners from another collection into one of its fields.
    pub fn join(mut self, join: Join) -> Cursor<Document> {
        self.raw.leave_type().join(join);
        self.untyped()
    }

    /// Replaces the ids in a field that the model declares as a [reference](crate::Model::reference)
    /// with their documents, in the same order. A path through an array of objects is left as it
    /// is; for that, use [`Join::many`].
    ///
    /// ```
    /// # use rilldb::{Model, OnDelete, Options, json};
    /// # rilldb::block_on(async {
    /// let posts = Model::new().reference("author", "users", OnDelete::Restrict);
    /// let db = Options::new().model("posts", posts).memory().await?;
    /// db.collection("users").insert(json!({"id": "ann", "name": "Ann"})).await?;
    /// db.collection("posts").insert(json!({"id": 1, "author": "ann"})).await?;
    /// let post = db.collection("posts").find(1).populate("author").first()?.unwrap();
    /// assert_eq!(post["author"]["name"], "Ann");
    /// # Ok::<(), rilldb::Error>(()) }).unwrap();
    /// ```
    pub fn populate(mut self, path: &str) -> Cursor<Document> {
        self.raw.leave_type().populate(path);
        self.untyped()
    }
}

impl RawCursor {
    fn join(&mut self, join: Join) {
        let link = join.into_link(self.source.engine());
        self.step(link.map(|link| Step::Join(Box::new(link))));
    }

    fn populate(&mut self, path: &str) {
        let engine = Arc::clone(self.source.engine());
        let link = |query: &Query| {
            let references =
                engine.model(&query.collection).map_or(&[][..], |model| &model.rules.references);
            let names: Vec<_> =
                references.iter().map(|reference| reference.path.to_string()).collect();
            let reference = references
                .iter()
                .zip(&names)
                .find(|(_, name)| *name == path)
                .map(|(reference, _)| reference)
                .ok_or_else(|| {
                    Error::query(format!(
                        "populate: the model of `{}` has no reference `{path}`{}",
                        query.collection,
                        did_you_mean(path, names.iter().map(String::as_str))
                    ))
                })?;
            let partners = Target::new(&engine, &reference.target).query(Node::ALWAYS)?;
            let configured = engine.config.settings.id_field_of(&reference.target);
            let foreign = Path::key(configured.unwrap_or(STANDARD_ID_FIELDS[0]));
            Ok(Link {
                partners,
                keys: Some(Keys { local: reference.path.clone(), foreign }),
                row_filter: None,
                into: reference.path.clone(),
                fan: Fan::AsListed,
            })
        };
        self.edit(|query| link(query).map(|link| query.steps.push(Step::Join(Box::new(link)))));
    }
}
