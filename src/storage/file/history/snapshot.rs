//! The data as of one record, as journal lines that insert it. So it is checked and sealed as they are.

use std::io::Read;
use std::sync::Arc;

use super::roster::Key;
use super::shadow::Shadow;
use crate::commit::{Name, Origin, is_hidden};
use crate::error::{Error, ErrorKind, Result};
use crate::storage::backend::Label;
use crate::storage::file::context::Context;
use crate::storage::file::journal::{
    Action, Created, Edit, Entry, Mark, Place, Record, read_lines, write_line,
};
use crate::storage::os;
use crate::tables::Rows;
use crate::tables::nested::lowered;

const ROWS_PER_LINE: usize = 1000;

/// All of this is in its file's name.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(in crate::storage::file) struct Snapshot {
    pub key: Key,
    /// Counts up among a consumer's snapshots.
    pub serial: u64,
    pub mark: Mark,
}

impl Snapshot {
    fn name(&self) -> String {
        let Mark { lineage, number, checksum } = self.mark;
        self.key.file(&format!("{}.{lineage:x}.{number}.{checksum:x}", self.serial))
    }

    /// From what follows the key in its name.
    pub(super) fn named(key: Key, suffix: &str) -> Option<Self> {
        let mut parts = suffix.split('.');
        let mut part = |radix| u64::from_str_radix(parts.next()?, radix).ok();
        let serial = part(10)?;
        let mark = Mark { lineage: part(16)?, number: part(10)?, checksum: part(16)? };
        Some(Self { key, serial, mark })
    }

    /// In bytes; `None` if it is gone.
    pub fn size(&self, context: &Context) -> Option<u64> {
        context.hidden.path(&self.name()).metadata().ok().map(|found| found.len())
    }

    pub fn write(&self, context: &Context, shadow: &Shadow) -> Result<()> {
        let whole = shadow.whole_file(&context.stem);
        let mut text = Vec::new();
        for entry in lowered(shadow.0.clone()).iter().flat_map(|(name, rows)| entries(name, rows)) {
            write_line(context, &Record::Edited(Arc::new(entry)), whole, &mut text)?;
        }
        // Shows that nothing was cut off.
        write_line(context, &Record::Consumers(true), whole, &mut text)?;
        let draft = self.key.file("new");
        context.hidden.write_new(&draft, &text)?;
        context.hidden.rename(&draft, &self.name())?;
        context.hidden.sync()
    }

    pub fn read(&self, context: &Context) -> Result<Shadow> {
        let (path, mut text) = (context.hidden.path(&self.name()), Vec::new());
        let read = os::open(&path).and_then(|mut file| file.read_to_end(&mut text));
        read.map_err(|error| Error::io("read", &path, error))?;
        let mut shadow = Shadow::default();
        for record in read_lines(context, &text) {
            match record? {
                Record::Edited(entry) => drop(shadow.apply(&entry)),
                _ => return Ok(shadow),
            }
        }
        let message =
            "the consumer's copy of the data is damaged; remove the consumer to start it anew";
        Err(Error::new(ErrorKind::InvalidFile, message).within(path.display()))
    }

    pub fn remove(&self, context: &Context) -> Result<()> {
        context.hidden.remove(&self.name())
    }
}

fn entries<'r>(name: &'r Name, rows: &'r Rows) -> impl Iterator<Item = Entry> + 'r {
    let empty = || Entry::empty(0, Label::of(Origin::File));
    let mut first = empty();
    if !is_hidden(name) {
        first.created.push(Created { name: name.clone(), form: rows.form, alone: rows.alone });
    }
    let mut inserts = rows.docs().map(move |doc| Edit {
        collection: name.clone(),
        id_field: rows.id_field.clone(),
        action: Action::Insert(doc.clone()),
        place: Place::Usual,
        form: rows.form,
        nest: None,
    });
    let rest = std::iter::from_fn(move || {
        let entry = Entry { edits: inserts.by_ref().take(ROWS_PER_LINE).collect(), ..empty() };
        (!entry.is_empty()).then_some(entry)
    });
    std::iter::once(first).chain(rest)
}
