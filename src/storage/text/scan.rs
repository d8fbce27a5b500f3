//! Reads a text into documents, and notes where each one stands.

use std::borrow::Cow;
use std::path::Path;

use super::encoding::locate;
use super::hints::Hints;
use super::layout::{Naming, is_key};
use super::lines::LinesSummary;
use super::outline::{Item, Member, Outline, Parsed, Scanned};
use crate::commit::{Name, VALUES, is_hidden};
use crate::document::{
    Builder, Document, OwnedValue, Parser, STANDARD_ID_FIELDS, SyntaxError, ValueRef,
};
use crate::error::{Error, ErrorKind, Result};
use crate::storage::settings::{Layout, Settings};
use crate::tables::nested::{check_value_size, holds_rows};
use crate::tables::{Form, META_KEY, member_value};

pub(super) type Step<T> = std::result::Result<T, Box<SyntaxError>>;

pub(in crate::storage) struct Reader<'a, 'h> {
    pub path: &'a Path,
    pub text: &'a str,
    pub naming: &'a Naming,
    pub settings: &'a Settings,
    /// The text before this one, if there was one.
    pub previous: Option<&'h Parsed>,
    /// Collections that have documents here must not turn into something else by a slip of the hand.
    pub expected: Option<&'a crate::tables::Contents>,
}

pub(super) struct Scanner<'r, 'a, 'h> {
    pub reader: &'r Reader<'a, 'h>,
    pub parser: Parser<'a>,
    pub out: Builder,
    pub scanned: Scanned<'h>,
    values: Vec<Cow<'h, Document>>,
}

/// The documents of one collection.
#[derive(Default)]
pub(super) struct Listing<'h> {
    pub items: Vec<Item>,
    pub docs: Vec<Cow<'h, Document>>,
}

/// Why a container is no collection, and where that shows.
type Misfit = (usize, String);

fn has_standard_id(value: ValueRef<'_>) -> bool {
    STANDARD_ID_FIELDS.iter().any(|field| value.field(field).is_some())
}

/// Documents with a stray item among them, or with one under the wrong key, may be a slip.
fn is_near_miss(value: ValueRef<'_>) -> bool {
    match value.is_array() {
        true => value.items().any(ValueRef::is_object) && !holds_rows(value),
        false => value.fields().all(|(_, member)| has_standard_id(member)),
    }
}

impl<'h> Reader<'_, 'h> {
    pub fn error(&self, offset: usize, message: impl Into<String>) -> Error {
        Error::new(ErrorKind::InvalidFile, message).at(locate(self.path, self.text, offset))
    }

    /// A text of nothing but blanks and comments is an empty database.
    pub fn scan(&self) -> Result<Scanned<'h>> {
        let mut scanner = Scanner::new(self);
        match scanner.root() {
            Ok(()) => {}
            Err(error) if self.settings.thorough => {
                scanner.scanned.mistakes.push((error.offset, error.message))
            }
            Err(error) => return Err(self.error(error.offset, error.message)),
        }
        scanner
            .scanned
            .docs
            .extend((!scanner.values.is_empty()).then_some((VALUES.into(), scanner.values)));
        Ok(scanner.scanned)
    }

    pub fn is_blank(&self) -> bool {
        let mut parser = self.naming.dialect("", None).parser(self.text);
        parser.skip_blank().is_ok() && parser.peek().is_none()
    }
}

impl<'r, 'a, 'h> Scanner<'r, 'a, 'h> {
    pub fn new(reader: &'r Reader<'a, 'h>) -> Self {
        let dialect = reader.naming.dialect("", None);
        let outline = Outline {
            layout: None,
            dialect,
            root: 0..0,
            members: Vec::new(),
            shadows: Vec::new(),
            corrupt: Vec::new(),
            lines: LinesSummary::default(),
        };
        let scanned =
            Scanned { outline, docs: Vec::new(), remarks: Vec::new(), mistakes: Vec::new() };
        let parser = dialect.parser(reader.text);
        Self { reader, parser, out: Builder::default(), scanned, values: Vec::new() }
    }

    pub fn line_of(&self, offset: usize) -> usize {
        locate(self.reader.path, self.reader.text, offset).line()
    }

    fn root(&mut self) -> Step<()> {
        let Reader { naming, text, previous, expected, .. } = *self.reader;
        self.parser.skip_blank()?;
        let (start, before) = (
            self.parser.at,
            previous.map_or(naming.remembered, |parsed| {
                // A blank text's layout is a mere default, unless an earlier text handed it down.
                let is_default = |layout| layout == Layout::Object || naming.suggests_lines();
                parsed.outline.layout.filter(|layout| {
                    !parsed.outline.root.is_empty() || !is_default(*layout) || expected.is_none()
                })
            }),
        );
        if self.parser.peek().is_none() {
            let layout = previous.and_then(Parsed::layout).or(naming.for_new_file());
            (self.scanned.outline.layout, self.scanned.outline.root) = (layout, start..start);
            self.scanned.outline.lines = LinesSummary::without_rows(text);
            if matches!(layout, Some(Layout::Array | Layout::Keyed | Layout::Lines))
                && (naming.role == super::Role::Whole || !text.is_empty() || previous.is_some())
            {
                let form = if layout == Some(Layout::Keyed) {
                    Form::Keyed { implicit: true }
                } else {
                    Form::List
                };
                self.add_collection(naming.name.clone(), start, start, form, Listing::default());
            }
            return Ok(());
        }
        let mut layout = naming.guess(text, start, before);
        let dialect = naming.dialect(text, layout);
        (self.scanned.outline.dialect, self.parser) = (dialect, dialect.parser(text));
        self.parser.at = start;
        let opens_with = if layout == Some(Layout::Array) { b'[' } else { b'{' };
        let mut misfit = None;
        match layout {
            Some(Layout::Lines) => return self.lines(),
            Some(_) if self.parser.peek() != Some(opens_with) => {
                return Err(self.parser.expected(&format!(
                    "`{}` for the layout that was asked for",
                    char::from(opens_with)
                )));
            }
            Some(Layout::Array | Layout::Keyed) => {
                misfit = self.collection(&naming.name, start, naming.forced.is_some())?;
                if let Some(misfit) = &misfit {
                    let was_object =
                        layout == Some(Layout::Keyed) && naming.role == super::Role::Whole;
                    self.not_a_collection(&naming.name, start, misfit, naming.forced.is_some())?;
                    layout = was_object.then_some(Layout::Object);
                }
            }
            _ => {}
        }
        self.scanned.outline.layout = layout;
        match layout {
            Some(Layout::Object) => self.members()?,
            None => self.value(naming.name.clone(), naming.value_key().get(), start)?,
            _ => {}
        }
        let is_slip = |_: &Misfit| match layout {
            Some(Layout::Object) => {
                self.scanned.docs.is_empty()
                    && self.values.iter().all(|doc| has_standard_id(member_value(doc)))
            }
            _ => is_near_miss(self.out.value()),
        };
        if let Some(misfit) = misfit.filter(is_slip) {
            self.remark_on_misfit(&naming.name, misfit);
        }
        self.scanned.outline.root = start..self.parser.at;
        self.parser.skip_blank()?;
        match self.parser.peek() {
            None => Ok(()),
            Some(b'{') if self.was_first_of_many() => {
                *self = Self::new(self.reader);
                self.lines()
            }
            Some(_) => Err(self.parser.expected("nothing more after the last bracket")),
        }
    }

    /// Whether the object that was taken for the root, and that another follows, is a document. A
    /// database with something pasted after it must stay a mistake.
    fn was_first_of_many(&mut self) -> bool {
        let Reader { text, naming, previous, .. } = *self.reader;
        let outline = &self.scanned.outline;
        let is_followed_on_a_new_line = text[outline.root.start..].starts_with('{')
            && text[outline.root.end..self.parser.at].contains(['\n', '\r']);
        if naming.forced.is_some()
            || outline.layout == Some(Layout::Keyed)
            || !is_followed_on_a_new_line
        {
            return false;
        }
        if !outline.may_be_database() {
            return true;
        }
        let mut second = outline.dialect.parser(&text[self.parser.at..]);
        self.out.clear();
        previous.is_none_or(|previous| !previous.outline.may_be_database())
            && outline.members.iter().any(|member| member.items.is_none())
            && second.value(&mut self.out).is_ok()
    }

    fn members(&mut self) -> Step<()> {
        let mut seen = foldhash::HashMap::default();
        self.parser.at += 1;
        self.parser.skip_blank()?;
        while !self.parser.eat(b'}') {
            let start = self.parser.at;
            let name = Name::new(self.parser.key()?);
            self.parser.colon()?;
            if let Some(first) = seen.insert(name.clone(), start) {
                self.shadow_member(&name, first, start)?;
            }
            let (value_start, keyed) = (self.parser.at, self.reader.settings.keyed.contains(&name));
            let is_plain_name = !name.is_empty() && !is_hidden(&name) && name != META_KEY;
            let opens_collection = is_plain_name
                && self.parser.peek() == Some(if keyed { b'{' } else { b'[' })
                || (keyed && self.parser.peek() == Some(b'['));
            let misfit =
                if opens_collection { self.collection(&name, start, keyed)? } else { None };
            if let Some(misfit) = &misfit {
                self.not_a_collection(&name, value_start, misfit, keyed)?;
            }
            if !opens_collection || misfit.is_some() {
                self.value(name.clone(), OwnedValue::string(&name).get(), start)?;
            }
            if let Some(misfit) = misfit.filter(|_| is_near_miss(self.out.value())) {
                self.remark_on_misfit(&name, misfit);
            }
            self.parser.after_item(b'}')?;
        }
        Ok(())
    }

    /// The last of two equal keys wins, as in JavaScript, unless documents would be hidden by it.
    fn shadow_member(&mut self, name: &Name, first: usize, second: usize) -> Step<()> {
        let message = format!("the key `{name}` is already on line {}", self.line_of(first));
        let earlier = self.scanned.outline.members.iter_mut().find(|member| member.start == first);
        if earlier
            .as_ref()
            .is_some_and(|member| member.items.as_ref().is_some_and(|items| !items.is_empty()))
        {
            return Err(self.parser.error(
                second,
                format!("{message}, and its documents would be hidden; join the two lists"),
            ));
        }
        if let Some(member) = earlier {
            member.items = None;
        }
        self.scanned.docs.retain(|(known, _)| known != name);
        self.values.retain(|doc| doc.id_value().as_str() != Some(name));
        self.scanned.remarks.push((second, format!("{message}; the later value counts")));
        Ok(())
    }

    /// Goes back to read the container as a plain value, unless it ought to be a collection.
    fn not_a_collection(
        &mut self,
        name: &Name,
        value_start: usize,
        (offset, cause): &Misfit,
        required: bool,
    ) -> Step<()> {
        let had_documents = self
            .reader
            .expected
            .and_then(|contents| contents.get(name))
            .is_some_and(|rows| !rows.is_empty());
        // Under a key, a list with `null` holes still has its rows.
        self.parser.at = value_start;
        self.out.clear();
        let is_member =
            self.reader.expected.is_some_and(|all| all.values().all(|rows| !rows.alone));
        let has_holes = had_documents
            && is_member
            && self.parser.value(&mut self.out).is_ok()
            && self.out.value().is_array()
            && holds_rows(self.out.value());
        if required || (had_documents && !has_holes) {
            return Err(self.parser.error(*offset, format!("collection `{name}`: {cause}")));
        }
        self.parser.at = value_start;
        Ok(())
    }

    fn remark_on_misfit(&mut self, name: &Name, (offset, cause): Misfit) {
        self.scanned
            .remarks
            .push((offset, format!("`{name}` is not read as a collection: {cause}")));
    }

    fn value(&mut self, name: Name, key: ValueRef<'_>, start: usize) -> Step<()> {
        let value_start = self.parser.at;
        self.out.clear();
        self.parser.value(&mut self.out)?;
        let doc = crate::tables::member(key, self.out.value());
        let limit = self.reader.settings.max_document;
        if self.parser.at - value_start > limit {
            let checked = check_value_size(self.out.value(), limit);
            checked.map_err(|error| self.parser.error(value_start, error.to_string()))?;
        }
        self.values.push(Cow::Owned(doc));
        self.scanned.outline.members.push(Member {
            name,
            start,
            value: value_start..self.parser.at,
            items: None,
            form: Form::List,
        });
        Ok(())
    }

    pub fn add_collection(
        &mut self,
        name: Name,
        start: usize,
        value_start: usize,
        form: Form,
        mut listing: Listing<'h>,
    ) {
        listing.items.shrink_to_fit();
        self.scanned.outline.members.push(Member {
            name: name.clone(),
            start,
            value: value_start..self.parser.at,
            items: Some(listing.items),
            form,
        });
        self.scanned.docs.push((name, listing.docs));
    }

    #[inline]
    fn check_size(&self, doc: &Document, start: usize) -> Step<()> {
        let limit = self.reader.settings.max_document;
        if self.parser.at - start <= limit {
            return Ok(());
        }
        doc.check_size(limit).map_err(|error| self.parser.error(start, error.to_string()))
    }

    /// The object that starts here. Its id is a guess, which aligning settles.
    #[inline]
    pub fn document(&mut self, id_field: Option<&str>) -> Step<Document> {
        let start = self.parser.at;
        self.out.clear();
        self.parser.value(&mut self.out)?;
        let object = self.out.value();
        let named = match id_field {
            Some(field) => Document::with_id_field(object, field),
            None => {
                STANDARD_ID_FIELDS.iter().find_map(|field| Document::with_id_field(object, field))
            }
        };
        let doc = named.unwrap_or_else(|| Document::with_temporary_id(object));
        self.check_size(&doc, start).map(|()| doc)
    }

    /// Reads an array of objects, or an object of them. `may_imply` lets keys stand in for ids.
    fn collection(&mut self, name: &Name, start: usize, may_imply: bool) -> Step<Option<Misfit>> {
        let Reader { text, settings, previous, .. } = *self.reader;
        let (value_start, keyed) = (self.parser.at, self.parser.peek() == Some(b'{'));
        let (close, id_field) = (if keyed { b'}' } else { b']' }, settings.id_field_of(name));
        // Whether keys imply ids shows only in documents that are parsed.
        let mut hints = Hints::new(previous.filter(|_| !(keyed && may_imply)), name);
        let mut listing = Listing {
            items: Vec::with_capacity(hints.len()),
            docs: Vec::with_capacity(hints.len()),
        };
        let mut implied = 0;
        self.parser.at += 1;
        self.parser.skip_blank()?;
        while !self.parser.eat(close) {
            let at = self.parser.at;
            let mut next = || -> Step<Option<Misfit>> {
                if let Some((item, doc)) =
                    hints.recognise(text, at).filter(|_| keyed == (text.as_bytes()[at] != b'{'))
                {
                    self.parser.at += item.len;
                    listing.items.push(item);
                    listing.docs.push(Cow::Borrowed(doc));
                    return self.after_document(at, close).map(|()| None);
                }
                let key = keyed
                    .then(|| {
                        self.parser
                            .key()
                            .map(Name::new)
                            .and_then(|key| self.parser.colon().map(|()| key))
                    })
                    .transpose()?;
                if self.parser.peek() != Some(b'{') {
                    let misfit = self.parser.expected("a document, in braces");
                    // It is a mistake in the syntax if it is no value at all.
                    self.out.clear();
                    return self
                        .parser
                        .value(&mut self.out)
                        .map(|()| Some((misfit.offset, misfit.message)));
                }
                let mut doc = self.document(id_field)?;
                match key {
                    Some(key)
                        if !is_key(doc.id_value(), &key)
                            && may_imply
                            && doc.root().field(id_field.unwrap_or("_id")).is_none() =>
                    {
                        doc = Document::with_new_id(
                            doc.root(),
                            id_field.unwrap_or("_id"),
                            OwnedValue::string(&key).get(),
                        );
                        implied += 1;
                    }
                    Some(key) if !is_key(doc.id_value(), &key) => {
                        return Ok(Some((
                            at,
                            format!("the document under the key `{key}` must have that for its id"),
                        )));
                    }
                    _ => {}
                }
                let item = Item::new(text, at..self.parser.at);
                hints.missed(&item);
                listing.items.push(item);
                listing.docs.push(Cow::Owned(doc));
                self.after_document(at, close).map(|()| None)
            };
            match next() {
                Ok(None) => {}
                Ok(misfit) => return Ok(misfit),
                Err(error) => self.recover(error, at, close)?,
            }
        }
        let form = if keyed {
            Form::Keyed { implicit: may_imply && (implied > 0 || listing.docs.is_empty()) }
        } else {
            Form::List
        };
        self.add_collection(name.clone(), start, value_start, form, listing);
        Ok(None)
    }

    #[inline]
    fn after_document(&mut self, start: usize, close: u8) -> Step<()> {
        self.parser.after_item(close).map_err(|error| match error.message.split_once(", found") {
            Some((expected, found)) => self.parser.error(
                error.offset,
                format!(
                    "{expected} after the document that starts on line {}, found{found}",
                    self.line_of(start)
                ),
            ),
            None => error,
        })
    }

    /// For a thorough check, notes the mistake and goes on at the next line that begins as the
    /// faulty document's does, or that closes the collection.
    #[cold]
    fn recover(&mut self, error: Box<SyntaxError>, start: usize, close: u8) -> Step<()> {
        let text = self.reader.text;
        let opening = text[..start]
            .rfind('\n')
            .map(|line| &text[line..text.ceil_char_boundary(start + 1)])
            .filter(|opening| opening.trim_start().len() == 1);
        let from = text[..error.offset.max(start)].rfind('\n').unwrap_or(0).max(start);
        let next = opening.filter(|_| self.reader.settings.thorough).and_then(|opening| {
            memchr::memchr_iter(b'\n', &text.as_bytes()[from..]).find_map(|end| {
                let line = &text[from + end..];
                let body = line[1..].trim_start_matches([' ', '\t']);
                let closes = body.as_bytes().first() == Some(&close)
                    && line.len() - body.len() < opening.len() - 1;
                (closes || line.starts_with(opening)).then_some(text.len() - body.len())
            })
        });
        let Some(next) = next else { return Err(error) };
        self.scanned.mistakes.push((error.offset, error.message));
        self.parser.at = next;
        Ok(())
    }
}
