//! YAML. The rest of the room sees the JSON text that it stands for, on the same lines, and what
//! becomes of that JSON is then carried over to the YAML, value by value.

mod block;
mod fresh;
mod json;
mod links;
mod patch;
mod quoting;
mod read;
mod resolve;
mod tree;

use std::path::Path;

use super::encoding::locate;
use crate::document::{Builder, MAX_DEPTH, Parser};
use crate::error::{Error, ErrorKind, Location, Result};
use read::{Detail, Stream};
use tree::Node;

/// Documents lie two levels down in a database.
const DEPTH: usize = MAX_DEPTH + 2;

pub(crate) struct Patched {
    pub text: String,
    /// Where the old text had to change beyond the values that were written, and why.
    pub side_effects: Vec<(Location, String)>,
}

fn invalid(path: &Path, text: &str, offset: usize, cause: impl Into<String>) -> Error {
    Error::new(ErrorKind::InvalidFile, cause).at(locate(path, text, offset))
}

fn read(path: &Path, text: &str, detail: Detail) -> Result<Stream> {
    read::stream(text, detail).map_err(|error| invalid(path, text, error.offset, error.message))
}

/// `None` for a text of nothing but comments.
fn read_one(path: &Path, text: &str, detail: Detail) -> Result<Option<Node>> {
    let mut documents = read(path, text, detail)?.into_iter();
    match (documents.next(), documents.next()) {
        (first, None) => Ok(first.map(|(_, root)| root)),
        (_, Some((start, _))) => {
            let cause = "a database is one YAML document; `import` reads a stream of several";
            Err(invalid(path, text, start, cause))
        }
    }
}

/// The JSON of a text of one document. Each row, and each key above the rows, is on its own line.
pub(crate) fn to_json(path: &Path, text: &str) -> Result<String> {
    let root = read_one(path, text, Detail::Rows)?;
    Ok(json::print(text, root.iter().map(|root| (0, root))))
}

/// As [`to_json`], with a value for each document, which starts on the line of its `---`.
pub(crate) fn stream_to_json(path: &Path, text: &str) -> Result<String> {
    let documents = read(path, text, Detail::Rows)?;
    Ok(json::print(text, documents.iter().map(|(start, root)| (*start, root))))
}

/// Changes `old` so that it stands for `json`. The caller reads the result back.
pub(crate) fn patch(path: &Path, old: &str, json: &str) -> Result<Patched> {
    let (mut new, mut parser) = (Builder::default(), Parser::new(json));
    parser.max_depth = DEPTH;
    parser.whole(&mut new).map_err(|error| Error::document(error.message))?;
    let root = read_one(path, old, Detail::All)?;
    let (text, side_effects) = patch::document(old, root.as_ref(), new.value());
    let located = |(offset, cause)| (locate(path, old, offset), cause);
    Ok(Patched { text, side_effects: side_effects.into_iter().map(located).collect() })
}

pub(crate) fn from_json(json: &str) -> Result<String> {
    Ok(patch(Path::new(""), "", json)?.text)
}
