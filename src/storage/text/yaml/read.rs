//! Makes the tree out of the parser's events. They place the scalars, and a cursor that follows
//! them finds the dashes, colons, brackets and properties in between.

use std::rc::Rc;

use foldhash::{HashMap, HashSet};
use granit_parser::{Event, Parser, ScalarKind, Span, StrInput, StructureStyle};

use super::tree::{
    BlockScalar, Entry, Form, Key, LINE_ENDS, Node, Properties, Tag, end_of_line, next_line,
    sources,
};
use super::{DEPTH, resolve};
use crate::commit::Name;
use crate::document::{MAX_DEPTH, OwnedValue, SyntaxError};
use crate::storage::text::scan::Step;
use crate::storage::text::style::indentation;

/// What aliases may come to, in bytes: so much, and so much more for each byte of the text. That
/// stops those that multiply, and nothing else.
const ALIAS_ALLOWANCE: usize = 16 << 20;
const ALIAS_GROWTH: usize = 64;

/// The documents that are not empty, each with where it starts.
pub(super) type Stream = Vec<(usize, Node)>;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Detail {
    All,
    /// A mapping with no mapping inside it keeps no entries, which saves most of the memory.
    Rows,
}

/// What a node must know of the collection around it.
#[derive(Clone, Copy, Default)]
struct Parent {
    depth: usize,
    column: usize,
    is_flow: bool,
}

struct Reader<'t> {
    text: &'t str,
    events: Parser<'t, StrInput<'t>>,
    /// The end of what was read last.
    at: usize,
    anchors: HashMap<usize, Rc<Node>>,
    allowance: usize,
    detail: Detail,
}

fn mistake(offset: usize, message: impl Into<String>) -> Box<SyntaxError> {
    Box::new(SyntaxError { offset, message: message.into() })
}

pub(super) fn stream(text: &str, detail: Detail) -> Step<Stream> {
    // The parser would take it for the end of the text.
    if let Some(offset) = memchr::memchr(0, text.as_bytes()) {
        return Err(mistake(offset, "YAML cannot hold a NUL character"));
    }
    let options = granit_parser::options! { emit_comments: false };
    let mut reader = Reader {
        text,
        events: Parser::new_from_str_with_options(text, options),
        at: 0,
        anchors: HashMap::default(),
        allowance: ALIAS_ALLOWANCE.saturating_add(text.len().saturating_mul(ALIAS_GROWTH)),
        detail,
    };
    let mut documents = Vec::new();
    while let Some((event, span)) = reader.next()? {
        let Event::DocumentStart { explicit, .. } = event else { continue };
        let marker = span.byte_range().unwrap_or_default();
        reader.at = if explicit { marker.end } else { marker.start };
        let root = reader.next_node(Parent::default())?;
        if !root.is_left_out() {
            documents.push((marker.start, root));
        }
    }
    Ok(documents)
}

impl<'t> Reader<'t> {
    fn next(&mut self) -> Step<Option<(Event<'t>, Span)>> {
        let event = self.events.next_event().transpose();
        event
            .map_err(|error| mistake(error.marker().byte_offset().unwrap_or(self.at), error.info()))
    }

    fn next_inside(&mut self) -> Step<(Event<'t>, Span)> {
        self.next()?.ok_or_else(|| mistake(self.at, "the text ends too soon"))
    }

    fn next_node(&mut self, parent: Parent) -> Step<Node> {
        let (event, span) = self.next_inside()?;
        self.node(event, span, parent)
    }

    /// Where the next thing starts that is no blank and no comment.
    fn ahead(&self) -> usize {
        let mut at = self.at;
        loop {
            match self.text.as_bytes().get(at) {
                Some(b' ' | b'\t' | b'\n' | b'\r') => at += 1,
                Some(b'#') => at = end_of_line(self.text, at),
                _ => return at,
            }
        }
    }

    fn eat(&mut self, indicator: u8) -> bool {
        let at = self.ahead();
        let found = self.text.as_bytes().get(at) == Some(&indicator);
        if found {
            self.at = at + 1;
        }
        found
    }

    /// Steps over an anchor or a tag.
    fn property(&mut self) -> &'t str {
        let start = self.ahead();
        let rest = &self.text[start..];
        let len = match rest.starts_with("!<") {
            true => rest.find('>').map(|end| end + 1),
            false => rest.find([' ', '\t', '\n', '\r', ',', '[', ']', '{', '}']),
        };
        self.at = start + len.unwrap_or(rest.len());
        &self.text[start..self.at]
    }

    fn properties(&mut self, event: &Event<'_>) -> Option<Box<Properties>> {
        let count = usize::from(event.anchor_id().is_some()) + usize::from(event.tag().is_some());
        let mut properties = (count > 0).then(Box::<Properties>::default)?;
        for _ in 0..count {
            let spelling = self.property();
            if let Some(anchor) = spelling.strip_prefix('&') {
                properties.anchor = Some(anchor.into());
                continue;
            }
            let name = event.tag().and_then(|tag| tag.suffix_in_namespace("tag:yaml.org,2002:"));
            let standard = if spelling == "!" { Some("str".into()) } else { name.map(Name::new) };
            properties.tag = Some(Tag { spelling: spelling.into(), standard });
        }
        properties.end = self.at;
        Some(properties)
    }

    fn node(&mut self, event: Event<'t>, span: Span, parent: Parent) -> Step<Node> {
        let (start, anchor_id) = (self.ahead(), event.anchor_id());
        let properties = self.properties(&event);
        let end = span.end.byte_offset().unwrap_or(self.at);
        let mut node = match event {
            Event::Alias { anchor_id, .. } => self.alias(anchor_id, end)?,
            Event::Scalar { value, style, .. } => {
                let tag = properties.as_ref().and_then(|properties| properties.tag.as_ref());
                self.scalar(&value, style.kind(), tag, span, parent)?
            }
            Event::SequenceStart { style, .. } => self.collection(*b"[]", style, parent)?,
            Event::MappingStart { style, .. } => self.collection(*b"{}", style, parent)?,
            _ => return Err(mistake(start, "expected a value")),
        };
        if parent.depth + node.height > DEPTH {
            return Err(too_deep(start));
        }
        if properties.is_some() {
            (node.start, node.properties) = (start, properties);
        }
        if let Some(id) = anchor_id {
            node.has_links = true;
            self.anchors.insert(id, Rc::new(node.clone()));
        }
        Ok(node)
    }

    /// One that ends at the cursor.
    fn leaf(&self, content: usize, value: OwnedValue, form: Form) -> Node {
        let (start, end) = (content, self.at);
        Node { value, form, properties: None, start, content, end, has_links: false, height: 0 }
    }

    fn alias(&mut self, id: usize, end: usize) -> Step<Node> {
        let start = self.ahead();
        let Some(target) = self.anchors.get(&id) else {
            return Err(mistake(start, "this alias stands for a value that it is a part of"));
        };
        self.allowance = (self.allowance.checked_sub(target.value.get().bytes().len()))
            .ok_or_else(|| {
                mistake(start, "the aliases multiply to far more than the file's size")
            })?;
        self.at = end;
        let leaf = self.leaf(start, target.value.clone(), Form::Alias(Rc::clone(target)));
        Ok(Node { has_links: true, height: target.height, ..leaf })
    }

    fn scalar(
        &mut self,
        text: &str,
        kind: ScalarKind,
        tag: Option<&Tag>,
        span: Span,
        parent: Parent,
    ) -> Step<Node> {
        let is_plain = kind == ScalarKind::Plain;
        let mut content = self.ahead();
        let end = span.end.byte_offset().unwrap_or(content).max(content);
        let mut text = text;
        let form = match kind {
            // The parser may give a `~` of its own for a value that is left out.
            ScalarKind::Plain if text.is_empty() || (text == "~" && !self.is_tilde(span)) => {
                (content, text) = (self.at, "");
                Form::Plain
            }
            ScalarKind::Plain => {
                self.at = end;
                Form::Plain
            }
            ScalarKind::SingleQuoted | ScalarKind::DoubleQuoted => {
                self.at = end;
                Form::Quoted(if kind == ScalarKind::SingleQuoted { '\'' } else { '"' })
            }
            _ => {
                self.at = self.end_of_block_scalar(content..end, text);
                let header = self.text[content..].split_whitespace().next().unwrap_or_default();
                let column = span.indent.unwrap_or(parent.column + 1);
                Form::BlockScalar(BlockScalar {
                    is_folded: kind == ScalarKind::Folded,
                    keeps_blank_lines: header.contains('+'),
                    column,
                    step: column.saturating_sub(parent.column),
                })
            }
        };
        let value = match tag.and_then(|tag| tag.standard.as_deref()) {
            Some(tag) => resolve::tagged(text, tag)
                .ok_or_else(|| mistake(content, format!("`{text:.40}` is no valid `!!{tag}`")))?,
            None if is_plain => resolve::plain(text).unwrap_or_else(|| OwnedValue::string(text)),
            None => OwnedValue::string(text),
        };
        Ok(self.leaf(content, value, form))
    }

    fn is_tilde(&self, span: Span) -> bool {
        span.slice(self.text) == Some("~")
    }

    /// The parser's span runs on to whatever comes next. Only the blank lines that show in the
    /// value are the scalar's.
    fn end_of_block_scalar(&self, span: std::ops::Range<usize>, value: &str) -> usize {
        const BLANKS: [char; 4] = [' ', '\t', '\n', '\r'];
        let filled = self.text[span.clone()].trim_end_matches(BLANKS);
        let mut end = end_of_line(self.text, span.start + filled.len());
        let blanks = &value[value.trim_end_matches(BLANKS).len()..];
        let line_ends = blanks.strip_suffix('\n').unwrap_or(blanks).matches('\n').count();
        let is_all_blank = !value.is_empty() && blanks.len() == value.len();
        for _ in 0..line_ends + usize::from(is_all_blank) {
            end = next_line(self.text, end).map_or(end, |(end, _)| end);
        }
        end
    }

    fn collection(
        &mut self,
        brackets: [u8; 2],
        style: StructureStyle,
        parent: Parent,
    ) -> Step<Node> {
        let (content, is_mapping) = (self.ahead(), brackets == *b"{}");
        if parent.depth >= DEPTH {
            return Err(too_deep(content));
        }
        let is_flow = style == StructureStyle::Flow;
        let has_brackets = is_flow && self.eat(brackets[0]);
        let column = match is_flow {
            true => parent.column,
            false => content - self.text[..content].rfind(LINE_ENDS).map_or(0, |end| end + 1),
        };
        let inside = Parent { depth: parent.depth + 1, column, is_flow };
        let mut entries = Vec::new();
        loop {
            let (event, span) = self.next_inside()?;
            if has_brackets {
                self.eat(b',');
            }
            if matches!(event, Event::SequenceEnd { .. } | Event::MappingEnd { .. }) {
                break;
            }
            entries.push(match is_mapping {
                true => self.field(event, span, inside)?,
                false => self.item(event, span, inside)?,
            });
        }
        if has_brackets {
            self.eat(brackets[1]);
        }

        let value = match is_mapping {
            true => mapping(&entries)?,
            false => OwnedValue::build(|out| out.array(entries.iter().map(|e| e.node.value.get()))),
        };
        let has_links = entries.iter().any(Entry::has_links);
        let height = entries.iter().map(|entry| entry.node.height + usize::from(!entry.is_merge()));
        let height = height.max().unwrap_or(0).max(1);
        if self.detail == Detail::Rows && is_mapping && parent.depth > 0 && is_flat(&entries) {
            entries = Vec::new();
        }
        entries.shrink_to_fit();
        let form = match style {
            StructureStyle::Flow if has_brackets => Form::Flow(entries),
            StructureStyle::Flow => Form::Pair,
            _ => Form::Block { column, step: column.saturating_sub(parent.column), entries },
        };
        Ok(Node { has_links, height, ..self.leaf(content, value, form) })
    }

    fn item(&mut self, event: Event<'t>, span: Span, list: Parent) -> Step<Entry> {
        self.at = self.ahead();
        let start = self.at;
        if !list.is_flow {
            self.eat(b'-');
        }
        let slot = self.at;
        let node = self.node(event, span, list)?;
        Ok(Entry { start, key: None, slot, node, end: self.finish_entry(list) })
    }

    fn field(&mut self, event: Event<'t>, span: Span, mapping: Parent) -> Step<Entry> {
        self.at = self.ahead();
        let start = self.at;
        if let [b'?', b' ' | b'\t' | b'\n' | b'\r', ..] = self.text.as_bytes()[start..] {
            self.at += 1;
        }
        let key = self.node(event, span, mapping)?;
        let key = self.key(key)?;
        self.eat(b':');
        let slot = self.at;
        let node = self.next_node(mapping)?;
        Ok(Entry { start, key: Some(key), slot, node, end: self.finish_entry(mapping) })
    }

    /// A key is its text, whatever that would mean as a value.
    fn key(&self, node: Node) -> Step<Key> {
        let written = node.resolved();
        let name = match (&written.form, written.value.get().as_str()) {
            (_, Some(text)) => Name::new(text),
            (Form::Plain, _) => Name::new(&self.text[written.content..written.end]),
            (Form::Quoted(_) | Form::BlockScalar(_), _) => written.value.get().to_string().into(),
            _ => return Err(mistake(node.start, "a key must be text, not a list or a mapping")),
        };
        let is_merge = name == "<<"
            && match written.tag() {
                Some(tag) => tag.standard.as_deref() == Some("merge"),
                None => matches!(written.form, Form::Plain),
            };
        Ok(Key { name, node, is_merge })
    }

    /// Gives where the entry ends.
    fn finish_entry(&mut self, collection: Parent) -> usize {
        if collection.is_flow {
            return self.at;
        }
        self.at = end_of_line(self.text, self.at);
        let mut seen = self.at;
        while let Some((end, line)) = next_line(self.text, seen) {
            let margin = indentation(line).len();
            if line[margin..].starts_with('#') && margin > collection.column {
                self.at = end;
            } else if margin < line.len() {
                break;
            }
            seen = end;
        }
        self.at
    }
}

fn too_deep(offset: usize) -> Box<SyntaxError> {
    mistake(offset, format!("values are nested more than {MAX_DEPTH} deep"))
}

fn is_flat(entries: &[Entry]) -> bool {
    let is_flat = |node: &Node| node.height == 0 || node.height == 1 && node.value.get().is_array();
    entries.iter().all(|entry| is_flat(&entry.node))
}

/// Its own fields, and then those that it inherits.
fn mapping(entries: &[Entry]) -> Step<OwnedValue> {
    let mut fields = Vec::with_capacity(entries.len());
    let mut seen = HashSet::with_capacity_and_hasher(entries.len(), Default::default());
    for entry in entries {
        let Some(key) = entry.key.as_ref().filter(|key| !key.is_merge) else { continue };
        if !seen.insert(&*key.name) {
            return Err(mistake(entry.start, format!("duplicate mapping key: {}", key.name)));
        }
        fields.push((&*key.name, entry.node.value.get()));
    }
    for entry in entries.iter().filter(|entry| entry.is_merge()) {
        let merged = entry.node.value.get();
        let mut parts = merged.items().chain((!merged.is_array()).then_some(merged));
        if !parts.all(|part| part.is_object() || part.is_null()) {
            return Err(mistake(entry.node.start, "`<<` takes a mapping, or a list of them"));
        }
        let inherited = sources(merged).flat_map(|source| source.fields());
        fields.extend(inherited.filter(|(key, _)| seen.insert(*key)));
    }
    Ok(OwnedValue::build(|out| out.object(fields)))
}
