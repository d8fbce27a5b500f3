//! Finding the documents in JSON text.

use foldhash::HashMap;

use super::format::Format;
use super::source::{Contents, Source, Table, line_ends, table};
use super::{envelope, nested};
use crate::document::{
    Builder, Document, Id, OwnedValue, STANDARD_ID_FIELDS, SyntaxError, ValueRef,
};
use crate::error::Result;
use crate::storage::{Dialect, is_deletion};
use crate::tables::{META_KEY, is_collection};

/// The values that follow one another in the text, each with its line.
fn values(
    text: &str,
    dialect: Dialect,
) -> std::result::Result<Vec<(usize, OwnedValue)>, Box<SyntaxError>> {
    let (mut parser, mut values) = (dialect.parser(text), Vec::new());
    let (mut line, mut counted) = (1, 0);
    parser.skip_blank()?;
    while parser.peek().is_some() {
        line += line_ends(&text.as_bytes()[counted..parser.at]);
        counted = parser.at;
        let value = Builder::with(|out| parser.value(out).map(|()| out.value().into()))?;
        values.push((line, value));
        parser.skip_blank()?;
        // Lines that were cut out of an array keep their commas.
        if parser.eat(b',') {
            parser.skip_blank()?;
        }
    }
    Ok(values)
}

/// Reads one value, or a sequence of documents. With no `format`, or plain JSON, the content decides.
pub(super) fn read(text: &str, format: Option<Format>, source: &mut Source) -> Result<Contents> {
    let extension = source.path.extension().unwrap_or_default().to_string_lossy();
    let dialect = Dialect::of(text, &extension.to_ascii_lowercase());
    let values = values(text, dialect)
        .map_err(|error| source.error_after(&text[..error.offset], error.message))?;
    match values.as_slice() {
        [] => Err(source.error("there are only comments in it, and nothing to import")),
        [(_, only)] if format != Some(Format::JsonLines) || only.get().is_array() => {
            interpret(only.get(), format, source)
        }
        _ => lines(&values, source).map(Contents::from),
    }
}

/// As in a lines database, a later line replaces an earlier one with its `_id`, and NeDB's marks
/// are no documents.
fn lines(values: &[(usize, OwnedValue)], source: &mut Source) -> Result<Table> {
    let mut rows: Vec<Option<(Document, usize)>> = Vec::with_capacity(values.len());
    let mut places: HashMap<Id, usize> = HashMap::default();
    let (mut first_repeat, mut repeats) = (None, 0);
    for (line, value) in values {
        let value = value.get();
        if !value.is_object() {
            let message = format!("expected a document, found {}", value.described());
            return Err(source.error_on(*line, message));
        }
        if value.field("$$indexCreated").or(value.field("$$indexRemoved")).is_some() {
            continue;
        }
        let row = (!is_deletion(value)).then(|| (Document::loose(value), *line));
        let id = value.field("_id").filter(|id| Id::accepts(*id));
        match id.map(|id| *places.entry(id.into()).or_insert(rows.len())) {
            Some(place) if place < rows.len() => {
                rows[place] = row;
                first_repeat.get_or_insert(*line);
                repeats += 1;
            }
            _ => rows.push(row),
        }
    }
    if let Some(line) = first_repeat {
        let message = "this line replaces or deletes an earlier one with the same `_id`";
        source.warn_on(line, format!("{message} ({repeats} in all)"));
    }
    let (docs, lines) = rows.into_iter().flatten().unzip();
    Ok(Table { name: None, docs, lines })
}

fn id_of(value: ValueRef<'_>) -> Option<ValueRef<'_>> {
    STANDARD_ID_FIELDS
        .iter()
        .find_map(|field| value.field(field))
        .filter(|id| id.as_str().is_some() || id.as_f64().is_some() || id.field("$oid").is_some())
}

fn list(name: Option<&str>, array: ValueRef<'_>, source: &mut Source) -> Result<Table> {
    let has_holes = array.items().any(ValueRef::is_null);
    let with_holes = has_holes.then(|| nested::table(name, array, source)).flatten();
    with_holes.map_or_else(|| table(name, array.items(), source), Ok)
}

fn interpret(root: ValueRef<'_>, format: Option<Format>, source: &mut Source) -> Result<Contents> {
    if let Some(table) = nested::chosen(root, id_of(root).is_some(), source) {
        return Ok(table.into());
    }
    if let Some(tables) = envelope::read(root, format, source)? {
        return Ok(Contents { tables, values: Vec::new() });
    }
    if root.is_array() {
        return list(None, root, source).map(Contents::from);
    }
    if !root.is_object() {
        return Err(source.error(format_args!("expected documents, found {}", root.described())));
    }
    let is_keyed = |(key, value)| id_of(value).is_some_and(|id| Id::from(id).to_string() == key);
    if root.fields().next().is_none() {
        return Ok(Contents::default());
    }
    if root.fields().all(is_keyed) {
        return table(None, root.fields().map(|(_, doc)| doc), source).map(Contents::from);
    }
    // One stray item must not turn a collection into a plain value unnoticed.
    let is_list =
        |value: ValueRef<'_>| is_collection(value) || value.items().any(ValueRef::is_object);
    if id_of(root).is_some() || !root.fields().any(|(_, value)| is_list(value)) {
        if let Some(contents) = id_of(root).is_none().then(|| nested::found(root, source)).flatten()
        {
            return Ok(contents);
        }
        nested::warn_of_rows(root, source);
        return table(None, [root].into_iter(), source).map(Contents::from);
    }
    let mut contents = Contents::default();
    for (key, value) in root.fields().filter(|(key, _)| *key != META_KEY) {
        match is_list(value) {
            true => contents.tables.push(list(Some(key), value, source)?),
            false => contents.values.push((vec![key.to_owned()], value.into())),
        }
    }
    Ok(contents)
}
