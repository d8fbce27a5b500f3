//! The seam for whole-file formats other than JSON.

use std::fmt;
use std::panic::{AssertUnwindSafe, catch_unwind};

use crate::error::{Error, ErrorKind, Result};

/// Converts a whole file to JSON text and back; see [`Options::codec`](crate::Options::codec).
///
/// Everything else works as for a JSON file: the journal, outside edits, the merge. What the JSON
/// does not carry, such as comments, does not survive a save. Before a write is journalled, and
/// again before a save, the data is passed through both methods, and refused if it comes back
/// different.
///
/// ```
/// use rilldb::{Codec, Error, Options, Result, block_on};
///
/// /// A script for a web page: `window.data = …;`
/// struct Script;
///
/// impl Codec for Script {
///     fn decode(&self, file: &[u8]) -> Result<String> {
///         let text = std::str::from_utf8(file).map_err(Error::custom)?.trim();
///         let json = text.strip_prefix("window.data =").and_then(|rest| rest.strip_suffix(';'));
///         json.map(str::to_owned).ok_or_else(|| Error::custom("expected `window.data = …;`"))
///     }
///
///     fn encode(&self, json: &str) -> Result<Vec<u8>> {
///         Ok(format!("window.data = {};\n", json.trim()).into_bytes())
///     }
/// }
///
/// # let folder = tempfile::tempdir()?;
/// # let path = folder.path().join("data.js");
/// std::fs::write(&path, r#"window.data = {"theme": "dark"};"#)?;
/// let db = block_on(Options::new().codec(Script).open(&path))?;
/// assert_eq!(db.at("/theme").get::<String>()?.as_deref(), Some("dark"));
/// # Ok::<(), rilldb::Error>(())
/// ```
pub trait Codec: Send + Sync + 'static {
    /// The file's contents as JSON. It is not called for an empty file.
    fn decode(&self, file: &[u8]) -> Result<String>;

    /// The file's bytes for this JSON.
    fn encode(&self, json: &str) -> Result<Vec<u8>>;
}

impl fmt::Debug for dyn Codec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("<codec>")
    }
}

/// A codec that panics must not take the watcher or the saver with it.
pub(super) fn guarded<R>(call: impl FnOnce() -> Result<R>) -> Result<R> {
    catch_unwind(AssertUnwindSafe(call))
        .unwrap_or_else(|_| Err(Error::new(ErrorKind::Custom, "the codec panicked")))
}
