//! Creating, renaming, dropping and reordering collections.

use super::identity::WithoutId;
use super::paths::PathEdit;
use super::places::check_movable;
use super::target::{Scope, Target};
use super::transaction::RawTransaction;
use crate::commit::{Name, Row, VALUES, is_hidden};
use crate::document::{Document, Id, OwnedValue};
use crate::error::{Error, ErrorKind, Result};
use crate::query::Node;
use crate::tables::{Form, META_KEY, Rows, Table, root_key};

impl RawTransaction {
    /// Refuses `what` where the whole file is one collection or one value.
    pub(crate) fn check_room(&mut self, what: &str) -> Result<()> {
        let state = self.stage.state();
        let message = match state.only_collection() {
            Some(only) => format!(
                "the file is the one collection `{only}` and has no room for {what}; use that name, choose it with `Options::collection_name`, or copy the data to a file of the form {{\"{only}\": [...]}}"
            ),
            None if state.table(VALUES).rows.get(root_key().get()).is_some() => {
                format!("the file is a single value, not an object, and has no room for {what}")
            }
            None => return Ok(()),
        };
        Err(Error::new(ErrorKind::Unsupported, message))
    }

    fn check_new_name(&mut self, name: &Name) -> Result<()> {
        if name.is_empty() || is_hidden(name) || name == META_KEY {
            return Err(Error::query(format!("{name:?} cannot be the name of a collection")));
        }
        self.check_room(&format!("a collection `{name}`"))?;
        match self.stage.state().table(VALUES).rows.get(OwnedValue::string(name).get()) {
            Some(_) => Err(Error::new(
                ErrorKind::Duplicate,
                format!(
                    "`{name}` holds a value that is neither an array nor an object of objects, so it is no collection"
                ),
            )),
            None => Ok(()),
        }
    }

    #[inline]
    pub(super) fn ensure_collection(&mut self, name: &Name) -> Result<()> {
        if self.stage.state().table(name).exists && !is_hidden(name) {
            return Ok(());
        }
        self.name_place(name)?;
        let state = self.stage.state();
        if state.table(name).rows.is_nested() {
            return Ok(());
        }
        match state.places.path(name).filter(|path| path[0] != **name).map(<[String]>::to_vec) {
            Some(path) => self.make_place(name, &path),
            None if self.create_tiny_db_table(name)? => Ok(()),
            None => self.check_no_stray(name).and_then(|()| self.create_at_top(name)),
        }
    }

    pub(super) fn create_at_top(&mut self, name: &Name) -> Result<()> {
        self.check_new_name(name)?;
        let settings = &self.engine.config.settings;
        let mut rows = settings.id_field_of(name).map_or_else(Rows::default, Rows::with_id_field);
        if settings.keyed.contains(name) {
            rows.form = Form::Keyed { implicit: true };
        }
        self.set_rows(name, Some(rows));
        Ok(())
    }

    pub(super) fn set_rows(&mut self, name: &Name, rows: Option<Rows>) {
        let table = self.stage.state().table(name).with_rows(rows);
        self.stage.replace(name, table);
    }

    /// Changes a row of a hidden collection, which exists for as long as it has any.
    pub(in crate::database) fn put_hidden(
        &mut self,
        collection: &str,
        before: Option<Row>,
        after: Option<Row>,
    ) {
        let (name, table) = (Name::from(collection), self.stage.state().table(collection));
        if !table.exists {
            let table = Table { exists: true, ..Table::default() };
            self.stage.replace(&name, table);
        }
        self.stage.put(&name, before, after);
    }

    fn existing(&mut self, name: &Name) -> Result<Rows> {
        self.require(name, &Node::ALWAYS)?;
        let rows = self.stage.state().rows(name).filter(|_| !is_hidden(name)).cloned();
        rows.ok_or_else(|| {
            Error::new(ErrorKind::NotFound, format!("there is no collection `{name}`"))
        })
    }

    /// Creates an empty collection, unless it exists. An insert does this by itself.
    pub fn create_collection(&mut self, name: &str) -> Result<()> {
        let name = self.engine.resolve(name);
        self.require(&name, &Node::ALWAYS)?;
        self.step(|transaction| transaction.ensure_collection(&name))
    }

    pub fn drop_collection(&mut self, name: &str) -> Result<bool> {
        let target = self.target(name);
        let rows = match self.existing(&target.name) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(false),
            rows => rows?,
        };
        if rows.is_nested() {
            let path = self.engine.path_to(self.stage.tables(), &target.name);
            return self.edit_path(&path, &PathEdit::Delete);
        }
        self.drop_at_top(target).map(|()| true)
    }

    pub(super) fn drop_at_top(&mut self, target: Target) -> Result<()> {
        let Some(rows) = self.stage.state().collection(&target.name).cloned() else {
            return Ok(());
        };
        let target = target.revealed();
        self.step(|transaction| {
            if !transaction.engine.config.models.is_empty() {
                transaction.remove(&target, &Node::ALWAYS, Scope::All)?;
            }
            transaction.set_rows(&target.name, rows.alone.then(|| rows.emptied()));
            Ok(())
        })
    }

    pub fn rename_collection(&mut self, from: &str, to: &str) -> Result<()> {
        let (from, to) = (self.engine.resolve(from), self.target(to));
        let rows = self.existing(&from)?;
        if self.existing(&to.name).is_ok() {
            return Err(Error::new(
                ErrorKind::Duplicate,
                format!("there is already a collection `{}`", to.name),
            ));
        }
        if rows.is_nested() || to.name.starts_with('/') {
            return self.rename_nested(&from, &to.name, &rows);
        }
        self.check_new_name(&to.name)?;
        let old_ids: Vec<_> = rows.docs().map(Document::id).collect();
        let rows = self.recast(rows, &from, &to.name)?;
        let table = self.stage.state().table(&to.name).with_rows(Some(rows.clone()));
        for doc in rows.docs() {
            let checked = table.clash(doc).map_or_else(
                || to.rules().map_or(Ok(()), |rules| rules.check(doc, &rows.id_field)),
                Err,
            );
            checked.map_err(|error| {
                error.within(format_args!("collection `{}`: document {}", to.name, doc.id_value()))
            })?;
        }
        if !self.engine.config.models.is_empty() {
            self.linked.extend(old_ids.into_iter().map(|id| (from.clone(), id)));
            self.linked.extend(rows.docs().map(|doc| (to.name.clone(), doc.id())));
        }
        self.set_rows(&from, None);
        self.stage.replace(&to.name, table);
        self.stage.note_rename(&from, &to.name);
        Ok(())
    }

    /// The rows with the id field and the form that they will be read with under the name `to`.
    fn recast(&mut self, rows: Rows, from: &Name, to: &Name) -> Result<Rows> {
        let settings = &self.engine.config.settings;
        if settings.id_field_of(from) == settings.id_field_of(to)
            && settings.keyed.contains(from) == settings.keyed.contains(to)
        {
            return Ok(rows);
        }
        let (mark, target) = (self.stage.mark(), self.target(to).without_model());
        self.open_marks += 1;
        let inserted = self.ensure_collection(to).and_then(|()| {
            let insert = |doc: &Document| {
                self.insert_row(&target, Document::loose(doc.root()), WithoutId::StaysSo)
            };
            rows.docs().map(insert).try_for_each(|row| row.map(drop))
        });
        let recast = self.stage.state().table(to).rows.clone();
        self.open_marks -= 1;
        self.stage.roll_back(mark);
        inserted.map(|()| recast)
    }

    pub(in crate::database) fn move_before(
        &mut self,
        name: &Name,
        id: &Id,
        before: Option<&Id>,
    ) -> Result<()> {
        let mut rows = self.existing(name)?;
        check_movable(name, &rows)?;
        let find = |id: &Id| {
            rows.get(id.get()).ok_or_else(|| {
                Error::new(
                    ErrorKind::NotFound,
                    format!("collection `{name}` has no document {id:?}"),
                )
            })
        };
        let doc = find(id)?.doc.clone();
        if before.map(find).transpose()?.is_none_or(|anchor| !anchor.doc.is(&doc)) {
            rows.place(vec![doc], before.map(Id::get));
            rows.note_moves();
            self.step(|transaction| {
                transaction.set_rows(name, Some(rows));
                Ok(())
            })?;
        }
        Ok(())
    }

    /// Puts the collection in the order of `docs`, which must be all of its documents.
    pub(super) fn reorder(&mut self, name: &Name, docs: Vec<Document>) {
        let mut rows = self.stage.state().table(name).rows.clone();
        if !rows.docs().map(Document::id_value).eq(docs.iter().map(Document::id_value)) {
            rows.place(
                docs.iter().filter_map(|doc| Some(rows.get(doc.id_value())?.doc.clone())).collect(),
                None,
            );
            rows.note_moves();
            self.set_rows(name, Some(rows));
        }
    }
}
