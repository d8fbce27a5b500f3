//! Writes new YAML. Each value follows a *model*, the node of the old text that is most like it,
//! and where there is none, the habits of the whole text.

use super::quoting::{self, Reading, can_be_plain, has_flow_indicator, is_printable};
use super::resolve;
use super::tree::{BlockScalar, Entry, Form, LINE_ENDS, Node};
use crate::commit::Name;
use crate::document::{ValueRef, View};
use crate::storage::text::style::{indentation, newline_of};

/// A key must start within 1,024 characters of its colon, unless a `?` announces it.
const LONGEST_KEY: usize = 1000;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Within {
    Document,
    List,
    Mapping,
    Flow,
}

/// Where a value goes.
#[derive(Clone, Copy)]
pub(super) struct Place {
    pub within: Within,
    /// That of the nearest block collection around it.
    pub column: usize,
}

#[derive(Default)]
pub(super) struct Fresh {
    pub anchor: Option<Name>,
    pub tag: Option<Name>,
    /// What goes on the line of its dash or its key.
    pub head: String,
    /// The lines after that, each starting with a line end.
    pub body: String,
    /// The block scalar in which it ends.
    pub open: Option<BlockScalar>,
}

impl Fresh {
    fn inline(head: String) -> Self {
        Self { head, ..Self::default() }
    }

    pub fn first_line(&self) -> String {
        let anchor = self.anchor.as_ref().map(|name| format!("&{name}"));
        let parts = [anchor.as_deref(), self.tag.as_deref(), Some(&self.head)];
        Vec::from_iter(parts.into_iter().flatten().filter(|part| !part.is_empty())).join(" ")
    }

    /// All that follows its dash or its colon. `comment` ends the first line.
    pub fn text(&self, place: Place, comment: &str) -> String {
        let line = self.first_line();
        let first_entry = self.body.trim_start_matches(LINE_ENDS);
        match place.within {
            Within::List if line.is_empty() && comment.is_empty() && !self.body.is_empty() => {
                first_entry[place.column + 1..].to_owned()
            }
            Within::Document if line.is_empty() && comment.is_empty() => first_entry.to_owned(),
            Within::Document => format!("{line}{comment}{}", self.body),
            _ if line.is_empty() => format!("{comment}{}", self.body),
            _ => format!(" {line}{comment}{}", self.body),
        }
    }
}

/// The first example of each choice in the text.
#[derive(Default)]
struct Habits {
    mapping_step: Option<usize>,
    list_step: Option<usize>,
    item_step: Option<usize>,
    quote: Option<char>,
    escapes_non_ascii: bool,
}

impl Habits {
    fn learn(&mut self, node: &Node) {
        if let Form::Quoted(quote) = node.form {
            let text = node.value.get().as_str().unwrap_or_default();
            self.escapes_non_ascii |= !text.is_ascii();
            if text.chars().all(|c| c.is_ascii() && is_printable(c) && c != '\'' && c != '"') {
                self.quote.get_or_insert(quote);
            }
        }
        for entry in node.entries().iter().take(256) {
            if let Form::Block { step, .. } = entry.node.form {
                match entry.key {
                    None => self.item_step.get_or_insert(step),
                    Some(_) if entry.node.value.get().is_array() => {
                        self.list_step.get_or_insert(step)
                    }
                    Some(_) => self.mapping_step.get_or_insert(step),
                };
            }
            self.learn(&entry.node);
        }
    }

    fn unit(&self) -> usize {
        self.mapping_step.or(self.list_step.filter(|step| *step > 0)).unwrap_or(2)
    }
}

pub(super) fn is_same_type(a: ValueRef<'_>, b: ValueRef<'_>) -> bool {
    (a.is_number() && b.is_number())
        || std::mem::discriminant(&a.view()) == std::mem::discriminant(&b.view())
}

/// Whether the node shows a choice of style that a value like this could follow.
fn is_telling(node: &Node, value: ValueRef<'_>) -> bool {
    let (node, own) = (node.resolved(), node.value.get());
    match (&node.form, own.as_str()) {
        _ if !is_same_type(own, value) => false,
        _ if own == value => true,
        (Form::Quoted(_), Some(text)) => can_be_plain(text) && Reading::of(text) == Reading::Text,
        (Form::Flow(entries), _) => !entries.is_empty(),
        _ => true,
    }
}

/// The model for a value in a collection that is like these: what one of them has under the same
/// key, and otherwise their last value of its type. `own` is the node that it replaces.
pub(super) fn model_among<'n>(
    collections: [Option<&'n Node>; 2],
    (key, value): (Option<&str>, ValueRef<'_>),
    own: Option<&Node>,
) -> Option<&'n Node> {
    let collections = collections.into_iter().flatten().map(Node::resolved);
    let namesakes = collections.clone().filter_map(|collection| collection.entry(key?));
    let others = collections.flat_map(|collection| collection.entries().iter().rev().take(16));
    let suits =
        |node: &&Node| own.is_none_or(|own| !std::ptr::eq(own, *node)) && is_telling(node, value);
    // Under another key, a node shows less: how strings are quoted, or how a like collection is laid out.
    let shows_style = |entry: &&Entry| match (&entry.node.resolved().form, value.as_str()) {
        _ if entry.is_merge() => false,
        _ if key.is_none() => true,
        (Form::Plain, Some(text)) => Reading::of(text) == Reading::Text,
        (Form::Plain, None) => value.as_bool().is_some() || value.is_null(),
        (Form::BlockScalar(_), Some(text)) => text.contains('\n'),
        (Form::Flow(_), _) => entry.node.height > 1 || is_flat(value),
        _ => true,
    };
    let mut candidates = namesakes.chain(others.filter(shows_style)).map(|entry| &entry.node);
    candidates.find(suits).map(Node::resolved)
}

fn children(value: ValueRef<'_>) -> impl Iterator<Item = (Option<&str>, ValueRef<'_>)> {
    let fields = value.fields().map(|(key, field)| (Some(key), field));
    fields.chain(value.items().map(|item| (None, item)))
}

fn is_flat(value: ValueRef<'_>) -> bool {
    children(value).all(|(_, child)| !child.is_array() && !child.is_object())
}

pub(super) struct Writer<'t> {
    text: &'t str,
    pub newline: &'static str,
    habits: Habits,
}

impl<'t> Writer<'t> {
    pub fn new(text: &'t str, root: Option<&Node>) -> Self {
        let mut habits = Habits::default();
        if let Some(root) = root {
            habits.learn(root);
        }
        habits.escapes_non_ascii &= text.is_ascii();
        Self { text, newline: newline_of(text), habits }
    }

    pub fn line_at(&self, column: usize) -> String {
        format!("{}{:column$}", self.newline, "")
    }

    pub fn value(&self, value: ValueRef<'_>, model: Option<&Node>, place: Place) -> Fresh {
        let model = model.filter(|model| is_same_type(model.value.get(), value));
        let twin = model.filter(|model| model.value.get().bytes() == value.bytes());
        let tag = twin.and_then(Node::tag).map(|tag| tag.spelling.clone());
        if let Some(spelling) = twin.and_then(|twin| self.spelling_of(twin, place)) {
            return Fresh { tag, ..Fresh::inline(spelling.to_owned()) };
        }
        let spelling = model.map_or("", |model| &self.text[model.content..model.end]);
        match (value.view(), value.as_str(), value.non_finite_name()) {
            (_, Some(text), _) => self.string(text, model, place),
            (_, _, Some("NaN")) => Fresh::inline(".nan".into()),
            (_, _, Some(name)) => Fresh::inline(name.replace("Infinity", ".inf")),
            (View::Array(_) | View::Object(_), ..) => {
                Fresh { tag, ..self.collection(value, model, place) }
            }
            (View::Bool(value), ..) => Fresh::inline(boolean(value, spelling)),
            (View::Null, ..) => Fresh::inline("null".into()),
            _ => Fresh::inline(number(value)),
        }
    }

    /// A scalar's text, if that means the same in another place.
    fn spelling_of(&self, node: &Node, place: Place) -> Option<&'t str> {
        let spelling = &self.text[node.content..node.end];
        let fits = match (&node.form, place.within) {
            (Form::Plain, Within::Flow) => !spelling.is_empty() && !has_flow_indicator(spelling),
            (Form::Plain, Within::Document) => false,
            (form, _) => matches!(form, Form::Plain | Form::Quoted(_)),
        };
        (fits && !spelling.contains(LINE_ENDS)).then_some(spelling)
    }

    /// With its key or its dash. `collections` are those that it should be like.
    pub fn entry(
        &self,
        (key, value): (Option<&str>, ValueRef<'_>),
        collections: [Option<&Node>; 2],
        place: Place,
    ) -> (String, Option<BlockScalar>) {
        let fresh = self.value(value, model_among(collections, (key, value), None), place);
        let text = match (key, place.within) {
            (Some(key), _) => self.key(key, collections, place) + ":" + &fresh.text(place, ""),
            (None, Within::Flow) => fresh.first_line(),
            (None, _) => format!("-{}", fresh.text(place, "")),
        };
        (text, fresh.open)
    }

    pub fn key(&self, name: &str, collections: [Option<&Node>; 2], place: Place) -> String {
        let collections = collections.into_iter().flatten().map(Node::resolved);
        let namesakes = collections.clone().filter_map(|collection| collection.entry(name));
        let others = collections.flat_map(|collection| collection.entries().iter().rev().take(16));
        let keys = namesakes.chain(others).filter_map(|entry| entry.key.as_ref());
        let is_text = |name: &str| {
            can_be_plain(name) && (Reading::of(name) == Reading::Text || matches!(name, "y" | "n"))
        };
        let model = keys.filter(|key| !key.is_merge).find(|key| match key.node.form {
            Form::Quoted(_) => is_text(&key.name) || key.name == name,
            // A workflow's plain `on` is no reason to think that `no` is meant as false.
            _ if Reading::of(name) == Reading::Word => is_text(name) || key.name == name,
            _ => is_text(name) || Reading::of(&key.name) == Reading::of(name),
        });
        let key = match model.map(|key| &key.node.form) {
            Some(Form::Quoted(quote)) => self.quoted(name, Some(*quote)),
            _ if self.fits_plain(name, place) && (model.is_some() || is_text(name)) => name.into(),
            _ => self.quoted(name, None),
        };
        match place.within {
            _ if key.len() <= LONGEST_KEY => key,
            Within::Flow => format!("? {key} "),
            _ => format!("? {key}{}", self.line_at(place.column)),
        }
    }

    fn collection(&self, value: ValueRef<'_>, model: Option<&Node>, place: Place) -> Fresh {
        let is_flow = match model.map(|model| &model.form) {
            _ if place.within == Within::Flow || children(value).next().is_none() => true,
            Some(Form::Flow(entries)) if entries.is_empty() => {
                place.within != Within::Document && is_flat(value)
            }
            form => matches!(form, Some(Form::Flow(_))),
        };
        if is_flow {
            return Fresh::inline(self.flow(value, model, place.column));
        }
        let within = if value.is_array() { Within::List } else { Within::Mapping };
        let inner = Place { within, column: place.column + self.step(within, model, place) };
        let mut fresh = Fresh::default();
        for child in children(value) {
            let (text, open) = self.entry(child, [model, None], inner);
            fresh.body += &self.line_at(inner.column);
            fresh.body += &text;
            fresh.open = open;
        }
        fresh
    }

    /// How much further in than `place` a block collection stands.
    fn step(&self, collection: Within, model: Option<&Node>, place: Place) -> usize {
        let habits = &self.habits;
        let of_model = match model.map(|model| &model.form) {
            Some(Form::Block { step, .. }) => Some(*step),
            _ => None,
        };
        match (place.within, collection) {
            (Within::Document, _) => 0,
            (Within::List, _) => of_model.or(habits.item_step).unwrap_or(2).max(2),
            (_, Within::List) => of_model.or(habits.list_step).unwrap_or(habits.unit()),
            _ => of_model.filter(|step| *step > 0).unwrap_or(habits.unit()),
        }
    }

    fn flow(&self, value: ValueRef<'_>, model: Option<&Node>, column: usize) -> String {
        let (open, close) = if value.is_array() { ("[", "]") } else { ("{", "}") };
        let place = Place { within: Within::Flow, column };
        let items: Vec<_> =
            children(value).map(|child| self.entry(child, [model, None], place).0).collect();
        let spacing =
            model.filter(|_| !items.is_empty()).and_then(|model| self.spacing(model, column));
        let [first, between, last] = spacing.unwrap_or(["", ", ", ""].map(String::from));
        format!("{open}{first}{}{last}{close}", items.join(&between))
    }

    /// What a flow collection has before, between and after its entries, if that will do at `column`.
    fn spacing(&self, model: &Node, column: usize) -> Option<[String; 3]> {
        let Form::Flow(entries) = &model.form else { return None };
        let first = &self.text[model.content + 1..entries.first()?.start];
        let last = &self.text[entries.last()?.end..model.end - 1];
        let margin = first.rfind(LINE_ENDS).map(|end| first.len() - end - 1);
        let between = match (&entries[..], margin) {
            (_, Some(margin)) if margin <= column => return None,
            (_, Some(margin)) => format!(",{}", self.line_at(margin)),
            ([a, b, ..], None) if &self.text[a.end..b.start] == "," => ",".into(),
            _ => ", ".into(),
        };
        let is_usable = !first.contains('#')
            && !last.contains('#')
            && (margin.is_some() || !last.contains(LINE_ENDS));
        is_usable.then(|| [first.into(), between, last.into()])
    }

    fn needs_escape(&self, character: char) -> bool {
        !is_printable(character) || (self.habits.escapes_non_ascii && !character.is_ascii())
    }

    fn fits_plain(&self, text: &str, place: Place) -> bool {
        can_be_plain(text)
            && !text.chars().any(|character| self.needs_escape(character))
            && !(place.within == Within::Flow && has_flow_indicator(text))
    }

    fn quoted(&self, text: &str, quote: Option<char>) -> String {
        let needs_escape = |character| self.needs_escape(character);
        match quote.or(self.habits.quote) {
            Some('\'') if !text.chars().any(needs_escape) => quoting::single_quoted(text),
            _ => quoting::double_quoted(text, needs_escape),
        }
    }

    fn string(&self, text: &str, model: Option<&Node>, place: Place) -> Fresh {
        let was = model.and_then(|model| model.value.get().as_str()).unwrap_or_default();
        let form = model.map(|model| &model.form);
        let wants_block = match form {
            Some(Form::Quoted('"')) if was.contains('\n') => false,
            Some(Form::BlockScalar(_)) if !was.contains('\n') => true,
            _ => text.contains('\n'),
        };
        if wants_block && let Some(block) = self.block_scalar(text, model, place) {
            return block;
        }
        // Where a plain `yes` or date stands, another is meant in the same way. A `y` is mostly a letter.
        let reads_right = || match (Reading::of(text), form) {
            (Reading::Text, _) => true,
            (reading, Some(Form::Plain)) => {
                was.len() > 1 && reading == Reading::of(was) && resolve::plain(text).is_none()
            }
            _ => false,
        };
        Fresh::inline(match form {
            Some(Form::Quoted(quote)) => self.quoted(text, Some(*quote)),
            _ if self.fits_plain(text, place) && reads_right() => text.to_owned(),
            _ => self.quoted(text, None),
        })
    }

    fn block_scalar(&self, text: &str, model: Option<&Node>, place: Place) -> Option<Fresh> {
        let filled = text.trim_end_matches('\n');
        let like = model.and_then(|model| match model.form {
            Form::BlockScalar(scalar) => Some(scalar),
            _ => None,
        });
        let step = like.map_or(self.habits.unit(), |like| like.step).clamp(1, 9);
        let is_indented = filled.trim_start_matches('\n').starts_with([' ', '\t']);
        if place.within == Within::Flow
            || (place.within == Within::Document && is_indented)
            || filled.is_empty()
            || filled.split('\n').any(|line| !line.is_empty() && line.trim().is_empty())
            || filled.chars().any(|c| self.needs_escape(c) && !matches!(c, '\n' | '\t'))
        {
            return None;
        }
        let model = model.filter(|_| like.is_some_and(|like| like.is_folded));
        let folded = model.and_then(|model| quoting::folded(filled, self.width_of(model)));
        let line_ends = text.len() - filled.len();
        let scalar = BlockScalar {
            is_folded: folded.is_some(),
            keeps_blank_lines: line_ends > 1
                || (line_ends == 1 && like.is_some_and(|like| like.keeps_blank_lines)),
            column: place.column + step,
            step,
        };
        let mut head = String::from(if scalar.is_folded { ">" } else { "|" });
        if is_indented {
            head += &step.to_string();
        }
        if line_ends == 0 {
            head.push('-');
        } else if scalar.keeps_blank_lines {
            head.push('+');
        }
        let mut body = String::new();
        for line in folded.unwrap_or_else(|| filled.split('\n').collect()) {
            body += &self.line_at(if line.is_empty() { 0 } else { scalar.column });
            body += line;
        }
        body += &self.newline.repeat(line_ends.saturating_sub(1));
        Some(Fresh { head, body, open: Some(scalar), ..Fresh::default() })
    }

    /// The width at which a folded scalar was wrapped.
    fn width_of(&self, folded: &Node) -> usize {
        let lines = self.text[folded.content..folded.end].split(LINE_ENDS).skip(1);
        let widths = lines.map(|line| line[indentation(line).len()..].chars().count());
        let widths: Vec<_> = widths.filter(|width| *width > 0).collect();
        let widest = widths.iter().copied().max().unwrap_or(0);
        if widths.len() > 1 { widest } else { widest.max(80) }
    }
}

/// In the letter case of `model`.
fn boolean(value: bool, model: &str) -> String {
    let word = value.to_string();
    match model {
        "TRUE" | "FALSE" => word.to_uppercase(),
        "True" | "False" => word[..1].to_uppercase() + &word[1..],
        _ => word,
    }
}

/// For YAML 1.1, an exponent needs a sign, and a point before it.
fn number(value: ValueRef<'_>) -> String {
    let text = value.to_string();
    let Some((mantissa, exponent)) = text.split_once('e') else { return text };
    let point = if mantissa.contains('.') { "" } else { ".0" };
    let sign = if exponent.starts_with(['+', '-']) { "" } else { "+" };
    format!("{mantissa}{point}e{sign}{exponent}")
}
