//! A collection as one handle sees it: with its model, and with or without its hidden fields.

use std::sync::Arc;

use crate::commit::{Change, Name, Row};
use crate::database::engine::Engine;
use crate::database::model::Definition;
use crate::document::{Document, Reread, ValueRef};
use crate::error::{Error, Result};
use crate::model::Rules;
use crate::plan::{Query, Step};
use crate::query::{Node, Reads, Rewrite};

/// Which of its matches a write is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::database) enum Scope {
    First,
    All,
}

#[derive(Clone)]
pub(in crate::database) struct Target {
    pub name: Name,
    pub(super) model: Option<Arc<Definition>>,
    revealed: bool,
    /// Whether its documents would show what another collection hides.
    exposes: bool,
    is_checked: bool,
    /// The type that every document written through it must read as.
    checked_as: Option<Reread>,
}

/// Whether the rows at `path` enclose those at `hider`, or lie in a field that these hide.
fn exposes(path: &[String], hider: &[String], rules: &Rules) -> bool {
    match path.strip_prefix(hider) {
        Some([]) => false,
        Some([_]) => true,
        Some([_, field, ..]) => rules.hides(field),
        None => hider.starts_with(path),
    }
}

impl Target {
    pub fn new(engine: &Engine, name: &str) -> Self {
        let name = engine.resolve(name);
        let overlaps = |(hider, model): (&Name, &Arc<Definition>)| {
            if model.rules.hidden.is_empty() || !(name.starts_with('/') || hider.starts_with('/')) {
                return false;
            }
            let state = engine.snapshot();
            let path = |name: &Name| match state.only_collection() {
                Some(only) if only == name => Vec::new(),
                _ => engine.path_to(&state, name),
            };
            exposes(&path(&name), &path(hider), &model.rules)
        };
        let exposes = engine.config.models.iter().any(overlaps);
        Self {
            model: engine.model(&name).cloned(),
            name,
            revealed: false,
            exposes,
            is_checked: false,
            checked_as: None,
        }
    }

    /// The collections that hide fields.
    pub fn all_hiding(engine: &Engine) -> Vec<Self> {
        let hiding =
            engine.config.models.iter().filter(|(_, model)| !model.rules.hidden.is_empty());
        let target = |(name, model): (&Name, &Arc<Definition>)| {
            let model = Some(Arc::clone(model));
            Self {
                name: name.clone(),
                model,
                revealed: false,
                exposes: false,
                is_checked: false,
                checked_as: None,
            }
        };
        hiding.map(target).collect()
    }

    /// Refuses to read rows that would show another collection's hidden fields.
    #[inline]
    pub fn check_readable(&self) -> Result<()> {
        if self.exposes && !self.revealed {
            return Err(Error::query(format!(
                "the rows of `{}` hold fields that another collection hides; use `with_hidden()` to reach them",
                self.name
            )));
        }
        Ok(())
    }

    pub fn without_model(self) -> Self {
        Self { model: None, exposes: false, ..self }
    }

    pub fn revealed(self) -> Self {
        Self { revealed: true, ..self }
    }

    pub fn checked_as(self, row_type: Option<Reread>) -> Self {
        Self { is_checked: true, checked_as: row_type, ..self }
    }

    /// A handle that checks its writes goes on to check them as its new type.
    pub fn retyped(self, row_type: Option<Reread>) -> Self {
        if self.is_checked { self.checked_as(row_type) } else { self }
    }

    pub fn is_checked(&self) -> bool {
        self.checked_as.is_some()
    }

    /// Refuses a document that a checked handle could not read back.
    #[inline]
    pub fn check_type(&self, doc: &Document) -> Result<()> {
        self.checked_as.map_or(Ok(()), |read| read(self.concealed(doc).root()).map(drop))
    }

    #[inline]
    pub fn rules(&self) -> Option<&Rules> {
        self.model.as_ref().map(|model| &model.rules)
    }

    /// The rules, if they hide fields from this handle.
    #[inline]
    pub fn hiding(&self) -> Option<&Rules> {
        self.rules().filter(|rules| !self.revealed && !rules.hidden.is_empty())
    }

    #[inline]
    pub fn concealed(&self, doc: &Document) -> Document {
        self.hiding().map_or_else(|| doc.clone(), |rules| doc.without(|field| rules.hides(field)))
    }

    /// The query for what this handle may see of the documents that pass the filter.
    #[inline]
    pub fn query(&self, mut filter: Node) -> Result<Query> {
        self.check_readable()?;
        let Some(rules) = self.hiding() else { return Ok(Query::new(self.name.clone(), filter)) };
        let searches = filter.take_searches_without(&rules.hidden);
        let (first, later) = if self.must_conceal_from(&filter)? {
            (searches, Some(filter))
        } else {
            (searches.and(filter), None)
        };
        let steps = [Step::Hide(Arc::clone(&rules.hidden))]
            .into_iter()
            .chain(later.map(Step::Filter))
            .collect();
        Ok(Query { steps, ..Query::new(self.name.clone(), first) })
    }

    /// Refuses to let a hidden field be probed or copied.
    pub fn check_visible<'f>(&self, mut fields: impl Iterator<Item = &'f str>) -> Result<()> {
        match self.hiding().and_then(|rules| fields.find(|field| rules.hides(field))) {
            Some(field) => Err(Error::query(format!(
                "field `{field}` of `{}` is hidden; use `with_hidden()` to reach it",
                self.name
            ))),
            None => Ok(()),
        }
    }

    /// Whether the filter must be given concealed documents, because it could look anywhere.
    #[inline]
    pub fn must_conceal_from(&self, filter: &Node) -> Result<bool> {
        self.check_readable()?;
        let mut reads = Reads::NOTHING;
        if self.hiding().is_some() {
            filter.add_reads(&mut reads);
        }
        let Reads::Fields(fields) = reads else { return Ok(true) };
        self.check_visible(fields.iter().map(|field| &**field)).map(|()| false)
    }

    #[inline]
    pub fn hashes(&self) -> bool {
        self.rules().is_some_and(|rules| !rules.hashed.is_empty())
    }

    #[inline]
    pub fn hashed_rewrite(&self, rewrite: Rewrite) -> Result<Rewrite> {
        #[cfg(feature = "hashing")]
        if let Some(rules) = self.rules() {
            return rules.hashed.iter().try_fold(rewrite, |mut rewrite, field| {
                rewrite.convert_field(field, |value| rules.hash(field, value)).map(|()| rewrite)
            });
        }
        Ok(rewrite)
    }

    #[inline]
    pub fn hashed_document(&self, doc: Document) -> Result<Document> {
        #[cfg(feature = "hashing")]
        if let Some(rules) = self.rules() {
            return rules.hashed.iter().try_fold(doc, |doc, field| match doc.root().field(field) {
                Some(value) => Ok(doc.with_field(field, rules.hash(field, value)?.get())),
                None => Ok(doc),
            });
        }
        Ok(doc)
    }

    /// A whole new version keeps the hidden fields that its author could not have seen.
    pub fn with_hidden_kept(&self, old: &Document, new: Document) -> Document {
        let hidden = old
            .root()
            .fields()
            .filter(|(field, _)| self.hiding().is_some_and(|rules| rules.hides(field)));
        hidden.fold(new, |new, (field, value)| {
            if new.root().field(field).is_none_or(ValueRef::is_null) {
                new.with_field(field, value)
            } else {
                new
            }
        })
    }

    #[inline]
    pub(super) fn report(&self, before: Option<Row>, after: Option<Row>) -> Change {
        let shown = |row: Row| {
            if self.hiding().is_some() { Row { doc: self.concealed(&row.doc), ..row } } else { row }
        };
        Change::new(self.name.clone(), before.map(shown), after.map(shown))
    }
}
