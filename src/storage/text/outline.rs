//! Where everything stands in a text. The text itself is not kept, since it is larger than the data.

use std::borrow::Cow;
use std::ops::Range;

use xxhash_rust::xxh3::xxh3_64;

use super::layout::Naming;
use super::lines::LinesSummary;
use super::spelling::Dialect;
use crate::commit::{INDEXES, Name, VALUES};
use crate::document::{Document, Id, STANDARD_ID_FIELDS};
use crate::storage::settings::{Layout, Settings};
use crate::tables::{Contents, Form, Rows};

/// The text of one document, with its key if it has one.
#[derive(Clone, Copy, Debug)]
pub(super) struct Item {
    pub start: usize,
    pub len: usize,
    pub hash: u64,
}

impl Item {
    #[inline]
    pub fn new(text: &str, span: Range<usize>) -> Self {
        Self { start: span.start, len: span.len(), hash: xxh3_64(&text.as_bytes()[span]) }
    }

    #[inline]
    pub fn span(&self) -> Range<usize> {
        self.start..self.start + self.len
    }
}

/// A top-level key with its value, or the root if that is one collection or value.
#[derive(Debug)]
pub(super) struct Member {
    pub name: Name,
    /// Where its key starts; for the root, where it does.
    pub start: usize,
    pub value: Range<usize>,
    /// `None` if it is no collection. Otherwise one for each row, in the rows' order.
    pub items: Option<Vec<Item>>,
    pub form: Form,
}

/// A line that a later one has made void.
#[derive(Debug)]
pub(super) struct Shadow {
    pub collection: Name,
    pub id: Id,
    pub span: Range<usize>,
    /// Whether it is the first of a living document's lines, which gives that its place.
    pub leads: bool,
    /// Whether it holds a version of a document, rather than says that one is deleted.
    pub is_version: bool,
}

#[derive(Debug)]
pub(super) struct Outline {
    /// `None` if the root is a single value.
    pub layout: Option<Layout>,
    pub dialect: Dialect,
    pub root: Range<usize>,
    pub members: Vec<Member>,
    pub shadows: Vec<Shadow>,
    pub corrupt: Vec<Range<usize>>,
    /// Meaningful only in the lines layout.
    pub lines: LinesSummary,
}

impl Outline {
    /// Whether the root is an object that holds documents, and has no id of its own.
    pub fn may_be_database(&self) -> bool {
        let has_documents = |member: &Member| member.items.iter().flatten().next().is_some();
        self.layout == Some(Layout::Object)
            && self.members.iter().any(has_documents)
            && !self.members.iter().any(|member| STANDARD_ID_FIELDS.contains(&&*member.name))
    }
}

/// A text's documents before they are aligned with those that we knew.
pub(in crate::storage) struct Scanned<'h> {
    pub(super) outline: Outline,
    /// By collection, hidden ones included. Borrowed documents were recognised, not parsed.
    pub(super) docs: Vec<(Name, Vec<Cow<'h, Document>>)>,
    /// What is worth a notice, by offset.
    pub(super) remarks: Vec<(usize, String)>,
    /// What would have ended the reading, had it not been thorough.
    pub mistakes: Vec<(usize, String)>,
}

/// Invariant: each collection's rows are its member's items, in the same order.
#[derive(Debug)]
pub(in crate::storage) struct Parsed {
    pub(super) outline: Outline,
    pub contents: Contents,
    pub(super) nested: super::nested::NestedOffsets,
}

impl Scanned<'_> {
    /// The first collection in which the text does not hold exactly what `contents` does.
    pub fn differs_from(&self, contents: &Contents) -> Option<Name> {
        let differs = |(name, docs): &&(Name, Vec<Cow<'_, Document>>)| match contents.get(name) {
            // The order of the top-level keys is the file's own affair.
            Some(rows) if name == VALUES || name == INDEXES => {
                rows.len() != docs.len()
                    || docs
                        .iter()
                        .any(|doc| rows.get(doc.id_value()).is_none_or(|row| row.doc != **doc))
            }
            Some(rows) => !rows.docs().eq(docs.iter().map(|doc| &**doc)),
            None => !docs.is_empty(),
        };
        let unwritten = contents.iter().find(|(name, rows)| {
            !rows.is_empty() && !self.docs.iter().any(|(known, _)| known == *name)
        });
        self.docs
            .iter()
            .find(differs)
            .map(|(name, _)| name)
            .or(unwritten.map(|(name, _)| name))
            .cloned()
    }

    /// Gives the documents the identities that they have in `ancestor`. `line_of` turns an offset
    /// into a line number.
    pub fn align(
        self,
        ancestor: &Contents,
        settings: &Settings,
        naming: &Naming,
        line_of: impl Fn(usize) -> usize,
    ) -> (Parsed, Vec<(usize, String)>) {
        let Self { outline, docs, mut remarks, .. } = self;
        let mut contents = Contents::new();
        for (name, docs) in docs {
            let member =
                outline.members.iter().find(|member| member.name == name && member.items.is_some());
            let id_field = match &*name {
                VALUES => Some("_id"),
                INDEXES => Some("fieldName"),
                name => settings.id_field_of(name),
            };
            let offset = |rank: usize| {
                member
                    .and_then(|member| member.items.as_ref()?.get(rank))
                    .map_or(0, |item| item.start)
            };
            let mut firsts = foldhash::HashMap::default();
            let aligned = ancestor.get(&name).cloned().unwrap_or_default().aligned(docs, id_field);
            let mut rows: Rows = aligned.rows;
            match aligned.repeats {
                Some(_) if settings.thorough => {
                    for (rank, id) in rows.docs().enumerate().filter_map(|(rank, doc)| Some((rank, doc.root().field(&rows.id_field).filter(|id| Id::accepts(*id))?))) {
                        let first = *firsts.entry(id).or_insert(rank);
                        remarks.extend((first != rank).then(|| (offset(rank), format!("collection `{name}`: the id {id} is already used on line {}", line_of(offset(first))))));
                    }
                }
                Some((count, [first, second])) => remarks.push((
                    offset(second),
                    format!(
                        "collection `{name}`: {count} {} an earlier one's `{}`, first on lines {} and {}; each is served under a temporary id",
                        if count == 1 { "document repeats" } else { "documents repeat" },
                        rows.id_field,
                        line_of(offset(first)),
                        line_of(offset(second))
                    ),
                )),
                None => {}
            }
            drop(firsts);
            rows.form = member.map_or(Form::List, |member| member.form);
            rows.alone = naming.is_alone(&name, outline.layout);
            contents.insert(name, rows);
        }
        (Parsed { outline, contents, nested: Default::default() }, remarks)
    }
}

impl Parsed {
    pub fn layout(&self) -> Option<Layout> {
        self.outline.layout
    }

    /// The lines that could not be read.
    pub fn corrupt_lines(&self) -> &[Range<usize>] {
        &self.outline.corrupt
    }

    /// The lines that hold a version of a document which a later line hides.
    pub fn hidden_versions(&self) -> impl Iterator<Item = Range<usize>> {
        let versions = self.outline.shadows.iter().filter(|shadow| shadow.is_version);
        versions.filter(|shadow| shadow.collection != INDEXES).map(|shadow| shadow.span.clone())
    }

    pub fn lines_summary(&self) -> Option<&LinesSummary> {
        (self.layout() == Some(Layout::Lines)).then_some(&self.outline.lines)
    }

    pub(super) fn collection(&self, name: &str) -> Option<(&Member, &[Item], &Rows)> {
        let member = self.outline.members.iter().find(|member| member.name == name)?;
        Some((member, member.items.as_deref()?, self.contents.get(name)?))
    }

    /// Where a document starts.
    pub fn offset_of(&self, collection: &str, id: &Id) -> Option<usize> {
        let (_, items, rows) = self.collection(collection)?;
        Some(items.get(rows.rank(rows.get(id.get())?.order))?.start)
    }
}
