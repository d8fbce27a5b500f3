//! Which files a database consists of, and where our own go.
//!
//! A *sheet* is one data file. A single file is the one sheet, with the empty name; in a folder,
//! each collection or top-level value is a sheet of its name.

use std::fs::Metadata;
use std::path::{Path, PathBuf};

use super::version::Source;
use crate::commit::{Name, VALUES};
use crate::document::ValueRef;
use crate::error::{Error, ErrorKind, Result};
use crate::storage::disk::unless_missing;
use crate::storage::envelope::split_name;
use crate::storage::settings::{Layout, Settings};
use crate::storage::text::{Naming, Role};

const EXTENSIONS: [&str; 6] = ["json", "jsonl", "ndjson", "db", "yaml", "yml"];

#[derive(Debug)]
pub(super) struct Places {
    /// As the user wrote it, for messages.
    pub shown: PathBuf,
    /// Absolute, with a last symlink not followed.
    pub path: PathBuf,
    pub is_folder: bool,
    pub hidden: PathBuf,
    pub journal: PathBuf,
}

/// Follows symlinks, even to a file that does not exist yet.
pub(super) fn resolve(path: &Path) -> PathBuf {
    let targets = std::iter::successors(Some(path.to_owned()), |link| {
        Some(link.parent()?.join(link.read_link().ok()?))
    });
    let path = targets.take(40).last().unwrap_or_default();
    let in_real_folder = || Some(path.parent()?.canonicalize().ok()?.join(path.file_name()?));
    path.canonicalize().ok().or_else(in_real_folder).unwrap_or(path)
}

impl Places {
    pub fn new(given: &Path, settings: &Settings) -> Result<Self> {
        let path = std::path::absolute(given).map_err(|error| Error::io("open", given, error))?;
        let is_folder = settings.layout == Some(Layout::Folder)
            || path.is_dir()
            || (!path.exists() && given.to_string_lossy().ends_with(std::path::is_separator));
        if is_folder && path.is_file() {
            return Err(Error::new(
                ErrorKind::InvalidFile,
                format!("{}: expected a folder, found a file", given.display()),
            ));
        }
        let real = resolve(&path);
        let beside = || {
            real.with_file_name(format!(
                ".{}.rilldb",
                real.file_name().unwrap_or_default().to_string_lossy()
            ))
        };
        let hidden = if is_folder { real.join(".rilldb") } else { beside() };
        Ok(Self {
            shown: given.to_owned(),
            path,
            is_folder,
            journal: hidden.join("journal"),
            hidden,
        })
    }

    /// What our own files take their owner and readers from.
    pub fn model(&self) -> Option<Metadata> {
        let strictest = || {
            self.files()
                .ok()?
                .into_iter()
                .filter_map(|(_, file)| self.path.join(file).metadata().ok())
                .min_by_key(readers)
        };
        if self.is_folder { strictest() } else { self.path.metadata().ok() }
    }

    /// The sheet that holds a document.
    #[inline]
    pub fn sheet_of(&self, collection: &Name, id: ValueRef<'_>) -> Name {
        match self.is_folder {
            true if collection == VALUES => id.as_str().unwrap_or_default().into(),
            true => collection.clone(),
            false => Name::default(),
        }
    }

    /// A folder's data files, with the names of their sheets, sorted.
    pub fn files(&self) -> Result<Vec<(Name, PathBuf)>> {
        let listing = unless_missing(std::fs::read_dir(&self.path))
            .map_err(|error| Error::io("list", &self.shown, error))?;
        let sheet = |entry: std::fs::DirEntry| {
            let (file, (stem, extension)) =
                (PathBuf::from(entry.file_name()), split_name(&entry.path()));
            (EXTENSIONS.contains(&&*extension) && !stem.starts_with('.') && !entry.path().is_dir())
                .then(|| (unescape(&stem), file))
        };
        let mut files: Vec<_> = listing.into_iter().flatten().flatten().filter_map(sheet).collect();
        files.sort();
        Ok(files)
    }

    /// The sheet's file, whether or not it exists: for opening, and for messages.
    fn file_of(&self, sheet: &Name) -> Result<(PathBuf, PathBuf)> {
        if !self.is_folder {
            return Ok((self.path.clone(), self.shown.clone()));
        }
        let files = self.files()?;
        let file = match &files.iter().filter(|(name, _)| name == sheet).collect::<Vec<_>>()[..] {
            [] => PathBuf::from(format!("{}.json", escape(sheet))),
            [(_, file)] => file.clone(),
            [(_, a), (_, b), ..] => {
                let message = format!(
                    "{}: both {} and {} would be the collection `{sheet}`",
                    self.shown.display(),
                    a.display(),
                    b.display()
                );
                return Err(Error::new(ErrorKind::InvalidFile, message));
            }
        };
        Ok((self.path.join(&file), self.shown.join(file)))
    }

    pub fn source(&self, sheet: &Name, settings: &Settings) -> Result<Source> {
        let (path, shown) = self.file_of(sheet)?;
        Ok(Source { naming: self.naming(sheet, &path, settings), path, shown })
    }

    /// Refuses a new sheet whose name no file can have, or that some file systems would take for another's.
    pub fn check_new_sheet<'n>(
        &self,
        sheet: &Name,
        others: impl Iterator<Item = &'n Name>,
    ) -> Result<()> {
        if sheet.is_empty() || escape(sheet).len() > 200 {
            return Err(Error::new(
                ErrorKind::Limit,
                format!(
                    "in a folder, a name must make a file name of 1 to 200 bytes, which {sheet:.40?} does not"
                ),
            ));
        }
        let files = self.files()?;
        let twin = files
            .into_iter()
            .map(|(name, _)| name)
            .chain(others.cloned())
            .find(|other| other != sheet && other.to_lowercase() == sheet.to_lowercase());
        twin.map_or(Ok(()), |twin| {
            Err(Error::new(
                ErrorKind::Duplicate,
                format!("`{sheet}` and `{twin}` would be one file where case does not count"),
            ))
        })
    }

    pub fn naming(&self, sheet: &Name, path: &Path, settings: &Settings) -> Naming {
        let (stem, extension) = split_name(path);
        if self.is_folder {
            return Naming {
                role: Role::Member,
                name: sheet.clone(),
                extension,
                forced: settings.keyed.contains(sheet).then_some(Layout::Keyed),
                remembered: None,
            };
        }
        Naming {
            role: Role::Whole,
            name: settings.collection_name.clone().unwrap_or(stem.into()),
            extension,
            forced: settings.layout,
            remembered: None,
        }
    }
}

#[cfg(unix)]
fn readers(metadata: &Metadata) -> u32 {
    (std::os::unix::fs::MetadataExt::mode(metadata) & 0o444).count_ones()
}

#[cfg(not(unix))]
fn readers(_: &Metadata) -> u32 {
    0
}

/// A name as one harmless file name: no separators, no leading dot, nothing that Windows reserves.
fn escape(name: &str) -> String {
    let head = name.split('.').next().unwrap_or_default().trim_end().to_ascii_uppercase();
    let is_device = matches!(
        head.trim_end_matches(|c: char| c.is_ascii_digit()),
        "CON" | "PRN" | "AUX" | "NUL" | "COM" | "LPT"
    );
    let escaped = |(at, c): (usize, char)| match c {
        _ if c.is_ascii_control()
            || r#"/\:*?"<>|%"#.contains(c)
            || (at == 0 && (c == '.' || is_device)) =>
        {
            format!("%{:02X}", u32::from(c))
        }
        _ => c.to_string(),
    };
    name.char_indices().map(escaped).collect()
}

/// A file that somebody else named keeps its `%`, unless `escape` would have written just that.
fn unescape(stem: &str) -> Name {
    let mut parts = stem.split('%');
    let mut name = parts.next().unwrap_or_default().to_owned();
    for part in parts {
        match part.get(..2).and_then(|digits| u8::from_str_radix(digits, 16).ok()) {
            Some(byte) => name.extend([char::from(byte)].into_iter().chain(part[2..].chars())),
            None => return stem.into(),
        }
    }
    if escape(&name) == stem && !name.starts_with('\0') { name.into() } else { stem.into() }
}
