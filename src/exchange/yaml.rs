//! YAML, by way of the JSON that it stands for.

use super::json;
use super::source::{Contents, Source};
use crate::error::{Location, Result};
use crate::storage::{Codec, Yaml};

/// The documents of a stream, each with the number of lines before it.
fn documents(text: &str) -> Vec<(usize, String)> {
    let (mut documents, mut has_content) = (vec![(0, String::new())], false);
    for (before, line) in text.split_inclusive('\n').enumerate() {
        let rest = line.strip_prefix("---");
        if has_content
            && rest.is_some_and(|rest| rest.chars().next().is_none_or(char::is_whitespace))
        {
            documents.push((before, String::new()));
        }
        has_content |= !line.trim().is_empty() && !line.starts_with(['#', '%']);
        if let Some((_, document)) = documents.last_mut() {
            document.push_str(line);
        }
    }
    documents
}

pub(super) fn read(text: &str, source: &mut Source) -> Result<Contents> {
    // Each document's JSON goes on the line where the document starts, for the sake of messages.
    let (mut converted, mut lines) = (String::new(), 0);
    for (before, document) in documents(text) {
        // A second attempt, with the lines before it, gives an error the file's line numbers.
        let decoded = Yaml
            .decode(document.as_bytes())
            .or_else(|_| Yaml.decode(("\n".repeat(before) + &document).as_bytes()));
        converted += &"\n".repeat(before - std::mem::replace(&mut lines, before));
        converted += &decoded.map_err(|error| match error.location() {
            Some(at) => error.clone().at(Location::new(&*source.path, at.line(), at.column())),
            None => error.within(source.path.display()),
        })?;
    }
    json::read(&converted, None, source)
}
