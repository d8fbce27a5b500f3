//! The stores that keep a line for each write: NeDB, which Camo and follicle build on, and leaf-db.

use super::dates::{Spelling, TextStyle};
use super::ids::IdForm;
use super::neighbours;
use crate::document::{Document, ValueRef};
use crate::error::{Error, Result};
use crate::tables::Rows;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum LogOwner {
    NeDb,
    LeafDb,
}

/// What a lines file shows of its owner, beside its rows.
#[derive(Clone, Debug, Default)]
pub(crate) struct LogSigns {
    /// Whose deletions or indexes it has lines for.
    pub commands: Option<LogOwner>,
    pub has_nedb_extension: bool,
    /// Whether it is there and has nothing in it, as NeDB makes it.
    pub is_blank: bool,
    /// What NeDB's `$$indexCreated` lines say, less those that were removed.
    pub indexes: Vec<Document>,
}

impl LogSigns {
    /// Takes note of a line that is no document.
    pub fn note_command(&mut self, line: ValueRef<'_>) {
        let is_leaf_db = line.field("__deleted").is_some();
        self.commands = Some(if is_leaf_db { LogOwner::LeafDb } else { LogOwner::NeDb });
        let created = line.field("$$indexCreated").filter(|index| index.is_object());
        let field = created.and_then(|index| index.field("fieldName"));
        if let Some(field) = field.or(line.field("$$indexRemoved")) {
            self.indexes.retain(|index| index.root().field("fieldName") != Some(field));
            self.indexes.extend(created.map(Document::loose));
        }
    }

    /// NeDB drops its removals whenever it loads a file. Then its extension must do, with ids such
    /// as it makes, or with its dates beside ids that we did not make.
    pub fn owner(&self, rows: &Rows) -> Option<LogOwner> {
        if self.commands.is_some() || !self.has_nedb_extension {
            return self.commands;
        }
        if neighbours(rows).any(|doc| LogOwner::NeDb.check(doc).is_err()) {
            return None;
        }
        let is_its_own = |id: &[u8]| id.len() == 16 && id.iter().all(u8::is_ascii_alphanumeric);
        let ids = || neighbours(rows).map(Document::id_value);
        let is_told = ids().any(|id| id.string_bytes().is_some_and(is_its_own))
            || (has_nedb_dates(rows) && !ids().all(|id| IdForm::Uuid.fits(id)));
        is_told.then_some(LogOwner::NeDb)
    }

    /// The only spelling of dates that is safe. That takes less proof than to refuse a write.
    pub fn spelling(&self, rows: &Rows) -> Option<Spelling> {
        let may_be_nedb = || self.has_nedb_extension && (self.is_blank || has_nedb_dates(rows));
        self.owner(rows).map(LogOwner::spelling).or_else(|| may_be_nedb().then_some(Spelling::NeDb))
    }
}

fn has_nedb_dates(rows: &Rows) -> bool {
    let mut spellings = Vec::new();
    neighbours(rows).for_each(|doc| Spelling::collect(doc.root(), &mut spellings));
    spellings.contains(&Spelling::NeDb)
}

impl LogOwner {
    /// The only one that it can read.
    fn spelling(self) -> Spelling {
        match self {
            Self::NeDb => Spelling::NeDb,
            Self::LeafDb => Spelling::Text(TextStyle::JAVASCRIPT),
        }
    }

    /// Refuses a document that it would drop, or fail to load the file for.
    pub fn check(self, doc: &Document) -> Result<()> {
        let id = doc.root().field("_id");
        let is_falsy = |id: ValueRef<'_>| id.as_str() == Some("") || id.as_i64() == Some(0);
        let cause = match self.forbidden_key(doc.root()) {
            Some(key) => format!("cannot load the key `{key}`; rename the key"),
            None if id.is_none() => "drops a line without `_id`; give the document one".into(),
            None if self == Self::NeDb && id.is_some_and(is_falsy) => {
                "drops a line whose `_id` is 0 or empty; choose another id".into()
            }
            None if self == Self::LeafDb && doc.root().field("__deleted").is_some() => {
                "takes the key `__deleted` for a removal; rename the key".into()
            }
            None => return Ok(()),
        };
        let name = if self == Self::NeDb { "NeDB" } else { "leaf-db" };
        Err(Error::document(format!(
            "the file is {name}'s, which {cause}, or import the data into a file of its own"
        )))
    }

    fn forbidden_key(self, value: ValueRef<'_>) -> Option<&str> {
        if self == Self::NeDb && Spelling::of(value) == Some(Spelling::NeDb) {
            return None;
        }
        for (key, inner) in value.fields() {
            if key.starts_with('$') || (self == Self::NeDb && key.contains('.')) {
                return Some(key);
            }
            if let Some(key) = self.forbidden_key(inner) {
                return Some(key);
            }
        }
        value.items().find_map(|item| self.forbidden_key(item))
    }
}
