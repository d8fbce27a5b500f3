//! Writes new text so that it looks like its neighbours.

use std::ops::Range;

use super::spelling::{Dialect, Spelling};
use crate::commit::Name;
use crate::document::{Builder, Document, OwnedValue, Parser, ValueRef, View};

/// One item of a container in the text.
pub(super) struct Child {
    pub key: Option<Name>,
    /// With its key.
    pub span: Range<usize>,
    pub key_end: usize,
    pub value_start: usize,
    pub value: OwnedValue,
}

/// The first `most` items of the container at `start`. The text was scanned before, so it is valid.
pub(super) fn children(text: &str, start: usize, most: usize) -> Vec<Child> {
    let mut parser = Parser::json5(text);
    let (is_object, mut children) = (text.as_bytes()[start] == b'{', Vec::new());
    let close = if is_object { b'}' } else { b']' };
    parser.at = start + 1;
    let mut next = || {
        parser.skip_blank().ok().filter(|()| parser.peek() != Some(close))?;
        let start = parser.at;
        let key = is_object.then(|| parser.key().map(Name::new)).transpose().ok()?;
        let key_end = parser.at;
        is_object.then(|| parser.colon()).transpose().ok()?;
        let value_start = parser.at;
        let value = Builder::with(|out| parser.value(out).ok().map(|()| out.value().into()))?;
        let span = start..parser.at;
        parser.after_item(close).ok().map(|()| Child { key, span, key_end, value_start, value })
    };
    children.extend(std::iter::from_fn(&mut next).take(most));
    children
}

/// The document whose text this is, if it was scanned before.
pub(in crate::storage) fn document_in(text: &str) -> Option<Document> {
    Builder::with(|out| {
        Parser::json5(text).value(out).ok()?;
        Some(Document::loose(out.value()))
    })
}

/// How a container is spaced and spelled.
#[derive(Clone, Debug)]
pub(super) struct Look {
    /// Each item on a line of its own.
    pub spread: bool,
    /// What stands inside the brackets, after a comma and between a key and its value, on one line.
    pub padding: &'static str,
    pub after_comma: &'static str,
    pub colon: &'static str,
    pub spelling: Spelling,
    /// The looks of the containers inside it, by key; of an array's first item under no key.
    inner: Vec<(Option<Name>, Look)>,
}

impl Look {
    pub fn plain(spread: bool, spelling: Spelling) -> Self {
        let (after_comma, colon) = if spread { (" ", ": ") } else { ("", ":") };
        Self { spread, padding: "", after_comma, colon, spelling, inner: Vec::new() }
    }

    /// The look of the value at `start`, as far as it shows one, and otherwise that of `self`.
    pub fn of(&self, text: &str, start: usize, depth: usize) -> Self {
        let mut look = Self { inner: Vec::new(), ..self.clone() };
        let children = if matches!(text.as_bytes()[start], b'{' | b'[') {
            children(text, start, 64)
        } else {
            Vec::new()
        };
        let Some((first, last)) = children.first().zip(children.last()) else { return look };
        look.spelling.learn(&text[start..last.span.end]);
        look.learn(text, start, &first.span, children.get(1).map(|second| second.span.start));
        if first.key.is_some() {
            look.learn_colon(&text[first.key_end..first.value_start], children.len() == 1);
        }
        let is_filled = |child: &&Child| {
            child.value.get().items().next().is_some()
                || child.value.get().fields().next().is_some()
        };
        let inner = children
            .iter()
            .filter(is_filled)
            .filter(|_| depth > 0)
            .take(if first.key.is_some() { 64 } else { 1 });
        look.inner = inner
            .map(|child| (child.key.clone(), look.of(text, child.value_start, depth - 1)))
            .collect();
        look
    }

    pub fn learn(&mut self, text: &str, open: usize, first: &Range<usize>, second: Option<usize>) {
        let (lead, gap) =
            (&text[open + 1..first.start], second.map(|second| &text[first.end..second]));
        self.spread = gap.unwrap_or(lead).contains(['\n', '\r']);
        if !self.spread {
            self.padding = if lead.starts_with(' ') { " " } else { "" };
            self.after_comma =
                gap.map_or(self.after_comma, |gap| if gap.ends_with(' ') { " " } else { "" });
        }
    }

    /// With no comma to go by, a space after the colon suggests one after commas.
    pub fn learn_colon(&mut self, between: &str, for_commas_too: bool) {
        self.colon = [":", " : "].into_iter().find(|colon| *colon == between).unwrap_or(": ");
        if for_commas_too {
            self.after_comma = if between == ":" { "" } else { " " };
        }
    }

    /// The look that the neighbour has under this key.
    pub fn inside(&self, key: Option<&str>) -> Option<&Look> {
        self.inner.iter().find(|(known, _)| known.as_deref() == key).map(|(_, look)| look)
    }

    pub fn has_last_comma(&self) -> bool {
        self.spread && self.spelling.has_last_comma
    }

    pub fn without_inner(&self) -> Self {
        Self { inner: Vec::new(), ..*self }
    }
}

/// The new text, as far as it is written.
pub(super) struct Output {
    pub text: String,
    pub newline: &'static str,
    /// One level of indentation.
    pub unit: String,
    /// How far a line must be indented that we start in order to end a comment.
    pub margin: usize,
    /// Whether it ends in a line comment, which nothing but a line end may follow.
    pub in_comment: bool,
}

impl Output {
    pub fn like(old: &str, root: usize, default_unit: &str) -> Self {
        let newline = newline_of(old);
        let unit = unit_of(&old[root..]).unwrap_or(default_unit).to_owned();
        Self {
            text: String::with_capacity(old.len() + old.len() / 64 + 256),
            newline,
            unit,
            margin: 0,
            in_comment: false,
        }
    }

    pub fn push(&mut self, part: &str) {
        if !part.is_empty()
            && std::mem::take(&mut self.in_comment)
            && !part.trim_start_matches([' ', '\t']).starts_with(['\n', '\r'])
        {
            self.text.push_str(self.newline);
            self.text.extend(std::iter::repeat_n(' ', self.margin));
        }
        self.text.push_str(part);
    }

    /// For blanks and comments.
    pub fn push_trivia(&mut self, trivia: &str) {
        if trivia.starts_with('#') && !self.text.ends_with(char::is_whitespace) {
            self.push(" ");
        }
        self.push(trivia);
        self.in_comment |= trivia.rsplit(['\n', '\r']).next().is_some_and(|line| {
            line.contains(['/', '#']) && super::trivia::ends_in_line_comment(trivia)
        });
    }

    /// That of the line being written.
    pub fn indentation(&self) -> String {
        let recent =
            &self.text[self.text.floor_char_boundary(self.text.len().saturating_sub(1 << 16))..];
        recent.rfind(['\n', '\r']).map_or("", |at| indentation(&recent[at + 1..])).to_owned()
    }

    pub fn scalar(&mut self, value: ValueRef<'_>, spelling: &Spelling) {
        match value.as_str() {
            Some(text) => self.push(&spelling.string(text)),
            None => self.push(&serde_json::to_string(&value).unwrap_or_default()),
        }
    }

    pub fn key(&mut self, key: &str, look: &Look) {
        self.push(&look.spelling.key(key));
        self.push(look.colon);
    }

    pub fn value(&mut self, value: ValueRef<'_>, look: &Look) {
        if look.spelling.dialect == Dialect::Json5
            && let Some(name) = value.non_finite_name()
        {
            return self.push(name);
        }
        let brackets = match value.view() {
            View::Array(_) => ["[", "]"],
            View::Object(_) => ["{", "}"],
            _ => return self.scalar(value, &look.spelling),
        };
        let (mut items, plain) = (
            value
                .fields()
                .map(|(key, item)| (Some(key), item))
                .chain(value.items().map(|item| (None, item)))
                .peekable(),
            look.without_inner(),
        );
        self.push(brackets[0]);
        if items.peek().is_some() {
            let outer = if look.spread {
                format!("{}{}", self.newline, self.indentation())
            } else {
                look.padding.to_owned()
            };
            let first = if look.spread { format!("{outer}{}", self.unit) } else { outer.clone() };
            for (position, (key, item)) in items.enumerate() {
                self.push(if position == 0 { "" } else { "," });
                self.push(if position == 0 || look.spread { &first } else { look.after_comma });
                if let Some(key) = key {
                    self.key(key, look);
                }
                self.value(item, look.inside(key).unwrap_or(&plain));
            }
            self.push(if look.has_last_comma() { "," } else { "" });
            self.push(&outer);
        }
        self.push(brackets[1]);
    }
}

/// One level of indentation, if the value at the start of the text takes several lines.
pub(super) fn unit_of(text: &str) -> Option<&str> {
    let starts_item = |line: &&str| match line.trim_start().split_once(':') {
        Some((key, _)) if key.chars().all(|c| c.is_alphanumeric() || matches!(c, '_' | '$')) => {
            true
        }
        _ => line.trim_start().starts_with(['"', '\'', '{', '[']),
    };
    let lines = text.split(['\n', '\r']).skip(1).take(200).filter(starts_item);
    let mut indents = lines.map(indentation).peekable();
    indents.peek()?;
    Some(indents.find(|indent| !indent.is_empty()).unwrap_or(""))
}

pub(super) fn newline_of(text: &str) -> &'static str {
    match memchr::memchr2(b'\n', b'\r', text.as_bytes()).map(|at| &text[at..]) {
        Some(rest) if rest.starts_with("\r\n") => "\r\n",
        Some(rest) if rest.starts_with('\r') => "\r",
        _ => "\n",
    }
}

pub(super) fn indentation(line: &str) -> &str {
    &line[..line.len() - line.trim_start_matches([' ', '\t']).len()]
}
