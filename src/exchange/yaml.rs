//! YAML, by way of the JSON that it stands for.

use super::json;
use super::source::{Contents, Source};
use crate::error::{Location, Result};
use crate::storage::{Codec, Yaml};

pub(super) fn read(text: &str, source: &mut Source) -> Result<Contents> {
    let converted = Yaml.decode(text.as_bytes()).map_err(|error| match error.location() {
        Some(at) => error.clone().at(Location::new(&*source.path, at.line(), at.column())),
        None => error.within(source.path.display()),
    })?;
    // A line of the JSON is no line of the file.
    json::read(&converted, None, source).map_err(|error| match error.location() {
        Some(_) => source.error(error.message()),
        None => error,
    })
}
