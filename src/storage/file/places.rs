//! Which files a database consists of, and where our own go.

use std::path::{Path, PathBuf};

use super::members::{LeftOut, Named, Sniffer, judge_name, kept_elsewhere};
use super::names::{self, Filing, are_twins, escape, unescape};
use super::source::{Lookup, Source};
use crate::commit::Name;
use crate::compact_sort::CompactSort;
use crate::error::{Error, ErrorKind, Result};
use crate::notice::{Notice, NoticeKind};
use crate::storage::envelope::split_name;
use crate::storage::os::{Access, Disk, canonical_unopened, unless_missing};
use crate::storage::settings::{Layout, Settings};
use crate::storage::text::{Naming, Role};

#[derive(Debug)]
pub(super) struct Places {
    /// As the user wrote it, for messages.
    pub shown: PathBuf,
    /// Absolute, with a last symlink not followed.
    pub path: PathBuf,
    pub filing: Filing,
    pub hidden: PathBuf,
    pub journal: PathBuf,
    /// Why nothing may be written, if another store keeps a part of the data elsewhere.
    pub kept_elsewhere: Option<String>,
    disk: Disk,
    /// `None` if the files are encrypted.
    sniffer: Option<Sniffer>,
}

/// The files of a folder, sorted.
#[derive(Default)]
pub(super) struct Listing {
    /// With the names of their collections.
    pub files: Vec<(Name, PathBuf)>,
    /// What a sync client made of a conflict. Each is read only if it is asked for by name.
    pub copies: Vec<(Name, PathBuf)>,
    pub left_out: Vec<(PathBuf, LeftOut)>,
}

impl Listing {
    fn add(&mut self, file: PathBuf) {
        let stem = split_name(&file).0;
        match names::is_conflicted_copy(&stem) {
            true => self.copies.push((unescape(&stem), file)),
            false => self.files.push((unescape(&stem), file)),
        }
    }

    /// A file with an unusual extension gives way to any other of its name.
    fn add_unusual(&mut self, files: Vec<PathBuf>) {
        if files.is_empty() {
            return;
        }
        let mut uses = foldhash::HashMap::<String, usize>::default();
        for file in self.files.iter().map(|(_, file)| file).chain(&files) {
            *uses.entry(split_name(file).0).or_default() += 1;
        }
        for file in files {
            match uses[&split_name(&file).0] {
                1 => self.add(file),
                _ => self.left_out.push((file, LeftOut::Namesake)),
            }
        }
    }
}

/// Follows symlinks, even to a file that does not exist yet.
pub(super) fn resolve(path: &Path) -> PathBuf {
    if let Some(real) = canonical_unopened(path) {
        return real;
    }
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
        // One look, since another process may be making the folder.
        let is_folder = settings.layout == Some(Layout::Folder)
            || match path.metadata() {
                Ok(found) => found.is_dir(),
                Err(_) => given.to_string_lossy().ends_with(std::path::is_separator),
            };
        if is_folder && path.is_file() {
            let message = format!("{}: expected a folder, found a file", given.display());
            return Err(Error::new(ErrorKind::InvalidFile, message));
        }
        let real = resolve(&path);
        let (filing, hidden) = if is_folder {
            (Filing::Folder, real.join(".rilldb"))
        } else {
            let name = real.file_name().unwrap_or_default().to_string_lossy();
            (Filing::OneFile, real.with_file_name(format!(".{name}.rilldb")))
        };
        let (journal, disk) = (hidden.join("journal"), settings.disk.clone());
        Ok(Self {
            shown: given.to_owned(),
            kept_elsewhere: kept_elsewhere(&path),
            sniffer: settings.cipher.is_none().then(Sniffer::default),
            path,
            filing,
            journal,
            hidden,
            disk,
        })
    }

    #[inline]
    pub fn is_folder(&self) -> bool {
        self.filing == Filing::Folder
    }

    /// For a reader, who would otherwise miss a part of the data unawares.
    pub fn warning(&self) -> Option<Notice> {
        let cause = self.kept_elsewhere.as_ref()?;
        Some(Notice::new(NoticeKind::Warning, format!("{}: {cause}", self.shown.display())))
    }

    /// Who may read our own files.
    pub fn access(&self) -> Option<Access> {
        if !self.is_folder() {
            return Access::of(&self.path);
        }
        let files = self.list().ok()?.files;
        files
            .iter()
            .filter_map(|(_, file)| Access::of(&self.path.join(file)))
            .reduce(Access::stricter)
    }

    pub fn list(&self) -> Result<Listing> {
        let entries = unless_missing(names::list(&self.disk, &self.path))
            .map_err(|error| Error::io("list", &self.shown, error))?;
        let mut listing = Listing::default();
        let mut unusual = Vec::new();
        for file in entries.into_iter().flatten().map(PathBuf::from) {
            let path = self.path.join(&file);
            match (judge_name(&path), &self.sniffer) {
                (Named::Housekeeping, _) => {}
                (Named::Data, _) if names::is_thumbnail_cache(&path) => {
                    listing.left_out.push((file, LeftOut::Thumbnails))
                }
                (Named::Data, _) => listing.add(file),
                (Named::LeftOut(why), _) => listing.left_out.push((file, why)),
                (Named::Unusual, None) => listing.left_out.push((file, LeftOut::Extension)),
                (Named::Unusual, Some(sniffer)) if sniffer.holds_rows(&path) => unusual.push(file),
                (Named::Unusual, Some(_)) => listing.left_out.push((file, LeftOut::Contents)),
            }
        }
        listing.add_unusual(unusual);
        listing.files.compact_sort();
        listing.copies.compact_sort();
        listing.left_out.compact_sort();
        Ok(listing)
    }

    /// A data file, whether or not it exists.
    pub fn source(&self, name: &Name, settings: &Settings) -> Result<Source> {
        if !self.is_folder() {
            return Ok(self.single_file(settings));
        }
        let Listing { files, copies, .. } = self.list()?;
        let mut found = files.into_iter().chain(copies).filter(|(listed, _)| listed == name);
        let (file, lookup) = match (found.next(), found.next()) {
            (None, _) => (format!("{}.json", escape(name)).into(), Lookup::ByExactName),
            (Some((_, file)), None) => (file, Lookup::ByPath),
            (Some((_, a)), Some((_, b))) => {
                let message = format!(
                    "{}: both {} and {} would be the collection `{name}`",
                    self.shown.display(),
                    a.display(),
                    b.display()
                );
                return Err(Error::new(ErrorKind::InvalidFile, message));
            }
        };
        let naming = Naming {
            role: Role::Member,
            name: name.clone(),
            extension: split_name(&file).1,
            forced: settings.keyed.contains(name).then_some(Layout::Keyed),
            remembered: None,
        };
        Ok(Source { path: self.path.join(&file), shown: self.shown.join(file), naming, lookup })
    }

    /// The path, taken for the whole database.
    pub fn single_file(&self, settings: &Settings) -> Source {
        let (stem, extension) = split_name(&self.path);
        let naming = Naming {
            role: Role::Whole,
            name: settings.collection_name.clone().unwrap_or(stem.into()),
            extension,
            forced: settings.layout,
            remembered: None,
        };
        Source {
            path: self.path.clone(),
            shown: self.shown.clone(),
            naming,
            lookup: Lookup::ByPath,
        }
    }

    /// Refuses a new data file whose name no file can have, or would be taken for something else.
    pub fn check_new_name<'n>(
        &self,
        name: &Name,
        unsaved: impl Iterator<Item = &'n Name>,
    ) -> Result<()> {
        if name.is_empty() || escape(name).len() > 200 {
            let message = format!(
                "in a folder, a name must make a file name of 1 to 200 bytes, which {name:.40?} does not"
            );
            return Err(Error::new(ErrorKind::Limit, message));
        }
        let namesake = self.path.join(escape(name));
        if let Some(cause) = namesake.is_dir().then(|| kept_elsewhere(&namesake)).flatten() {
            let error = Error::new(ErrorKind::Unsupported, cause);
            return Err(error.within(self.shown.join(escape(name)).display()));
        }
        if names::is_conflicted_copy(name) {
            let message = format!("in a folder, `{name}` would pass for a sync client's copy");
            return Err(Error::new(ErrorKind::Unsupported, message));
        }
        let listed = self.list()?.files.into_iter().map(|(listed, _)| listed);
        match listed.chain(unsaved.cloned()).find(|other| other != name && are_twins(other, name)) {
            None => Ok(()),
            Some(twin) => {
                let message = format!(
                    "`{name}` and `{twin}` would be one file where case, or how accents are composed, does not count"
                );
                Err(Error::new(ErrorKind::Duplicate, message))
            }
        }
    }
}
