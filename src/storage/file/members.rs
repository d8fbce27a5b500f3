//! Which of a folder's files are data. The usual extensions say so; under any other name, or
//! none, the first bytes do.

use std::io::Read;
use std::path::{Path, PathBuf};

use foldhash::HashMap;
use parking_lot::Mutex;

use crate::conventions::Owner;
use crate::document::{Builder, Document, Parser};
use crate::storage::envelope::split_name;
use crate::storage::os;
use crate::tables::is_collection;

const EXTENSIONS: [&str; 7] = ["json", "json5", "jsonl", "ndjson", "db", "yaml", "yml"];

/// What editors, stores and downloads call their copies.
const COPIES: [&str; 16] = [
    "bak",
    "backup",
    "bk",
    "old",
    "orig",
    "rej",
    "new",
    "tmp",
    "temp",
    "draft",
    "swp",
    "save",
    "part",
    "partial",
    "crdownload",
    "lock",
];
/// Ours, and what no store calls its data.
const UNREMARKABLE: [&str; 5] = [".rilldb", ".git", ".gitignore", ".gitkeep", ".DS_Store"];
/// How much of a file is read to tell what it holds.
const HEAD: usize = 4 << 10;

/// Why a file is not read.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum LeftOut {
    Folder,
    Hidden,
    Copy,
    /// Its collection's name is taken.
    Namesake,
    /// In an encrypted folder, a file's first bytes tell nothing.
    Extension,
    Contents,
    Thumbnails,
    Dangling,
}

impl LeftOut {
    pub fn remedy(self, path: &Path) -> String {
        let rename = "give it a name of its own that ends in `.json` or `.jsonl`";
        match self {
            Self::Folder => format!("it is a folder; open `{}/` by itself", path.display()),
            Self::Hidden => format!("its name starts with a dot; to read it, {rename}"),
            Self::Copy => format!("its name is that of a copy or a draft; to read it, {rename}"),
            Self::Namesake => format!("another file has its name; to read it, {rename}"),
            Self::Extension => format!("its extension is not one of data; to read it, {rename}"),
            Self::Contents => format!(
                "it does not start as a store's rows do; import it if it is a table, or if it is JSON, {rename}"
            ),
            Self::Thumbnails => {
                "it is where Windows keeps thumbnails, and holds no rows".to_owned()
            }
            Self::Dangling => "it is a link that leads nowhere; mend the link".to_owned(),
        }
    }
}

/// What a name says of its file.
pub(super) enum Named {
    Data,
    /// Its contents must tell.
    Unusual,
    LeftOut(LeftOut),
    /// Not worth a word.
    Housekeeping,
}

pub(super) fn judge_name(path: &Path) -> Named {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let (stem, extension) = split_name(path);
    let is_data = |extension: &str| EXTENSIONS.contains(&extension);
    if UNREMARKABLE.contains(&&*name) || extension == "rilldb" {
        Named::Housekeeping
    } else if os::is_no_file(path) && path.is_dir() {
        Named::LeftOut(LeftOut::Folder)
    } else if name.starts_with('.') {
        Named::LeftOut(LeftOut::Hidden)
    } else if is_data(&extension) {
        Named::Data
    } else if COPIES.contains(&&*extension)
        || name.ends_with(['~', '#'])
        || stem.split('.').skip(1).any(is_data)
    {
        Named::LeftOut(LeftOut::Copy)
    } else {
        Named::Unusual
    }
}

/// Remembers what files with unusual names hold, since a folder is listed often. One that held
/// rows stays data, so that it does not come and go as its owner rewrites it.
#[derive(Debug, Default)]
pub(super) struct Sniffer(Mutex<HashMap<PathBuf, Verdict>>);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Verdict {
    Rows,
    NoRowsAt { size: u64 },
}

impl Sniffer {
    pub fn holds_rows(&self, path: &Path) -> bool {
        let known = self.0.lock().get(path).copied();
        if known == Some(Verdict::Rows) {
            return true;
        }
        let Some(found) = path.metadata().ok().filter(|found| found.is_file()) else {
            return false;
        };
        let no_rows = Verdict::NoRowsAt { size: found.len() };
        let extension = split_name(path).1;
        let is_empty_log = found.len() == 0 && matches!(&*extension, "fdb" | "nedb");
        let holds_rows =
            known != Some(no_rows) && (is_empty_log || starts_as_a_store(&head(path), &extension));
        self.0.lock().insert(path.to_owned(), if holds_rows { Verdict::Rows } else { no_rows });
        holds_rows
    }
}

/// Empty if the file cannot be read.
pub(super) fn head(path: &Path) -> String {
    let mut bytes = Vec::new();
    // Opening a pipe would wait for its writer.
    if os::is_no_file(path) {
        return String::new();
    }
    let read = os::open(path).and_then(|file| file.take(HEAD as u64).read_to_end(&mut bytes));
    read.map(|_| String::from_utf8_lossy(&bytes).into_owned()).unwrap_or_default()
}

/// Whether it is what some store writes, as far as it goes. Any other JSON may be a note or a log.
fn starts_as_a_store(head: &str, extension: &str) -> bool {
    let text = head.trim_start_matches('\u{feff}').trim_start();
    let is_cut_short = head.len() >= HEAD;
    let first = first_rows(text).into_iter().next();
    if let Some(inside) = text.strip_prefix('[') {
        let is_whole =
            Builder::with(|out| Parser::new(text).whole(out).is_ok() && is_collection(out.value()));
        let is_list = is_whole || (is_cut_short && inside.trim_start().starts_with('{'));
        return is_list
            && (extension.is_empty() || first.is_some_and(|row| !row.id_value().is_null()));
    }
    let Some(first) = first else {
        return is_cut_short
            && (Owner::may_have_written(text)
                || (text.starts_with('{') && text.contains("\"_id\"")));
    };
    let has = |key| first.root().field(key).is_some();
    has("_id") || has("$$indexCreated") || Owner::key_of_rows(first.root()).is_some()
}

/// The whole objects at the start of an array, or of lines.
pub(super) fn first_rows(head: &str) -> Vec<Document> {
    let text = head.trim_start_matches('\u{feff}').trim_start();
    let mut parser = Parser::new(text.strip_prefix('[').unwrap_or(text));
    let mut rows = Vec::new();
    while parser.skip_blank().is_ok() && parser.peek() == Some(b'{') {
        let row = Builder::with(|out| parser.value(out).map(|()| Document::loose(out.value())));
        let Ok(row) = row else { break };
        rows.push(row);
        parser.eat(b',');
    }
    rows
}

/// Why no write can be right, where SencilloDB keeps a part of the data outside the files that
/// we would write.
pub(super) fn kept_elsewhere(path: &Path) -> Option<String> {
    let starts_with = |path: &Path, start: &str| {
        head(path).split_whitespace().collect::<String>().starts_with(start)
    };
    let name = path.file_name()?.to_string_lossy();
    let log = format!("{name}.aof");
    if starts_with(&path.with_file_name(&log), r#"{"op":"#) {
        return Some(format!(
            "SencilloDB keeps later changes in `{log}`, which is not read; call its `compact()`, or import this file, which takes them in"
        ));
    }
    let folder = if name.starts_with("shard_") { path.parent()? } else { path };
    starts_with(&folder.join("meta.json"), r#"{"__stats":{"inserted":"#).then(|| {
        "SencilloDB counts these shards in `meta.json`, so they are only read; to write, import their folder into a file".to_owned()
    })
}
