//! Writing a copy of the database somewhere else.

use std::path::Path;
use std::sync::Arc;

use super::FileStore;
use super::places::{Places, resolve};
use super::version::Source;
use crate::commit::Name;
use crate::error::{Error, Result};
use crate::storage::settings::Settings;
use crate::store::Contents;

impl FileStore {
    pub(super) fn write_backup(
        &self,
        contents: &Contents,
        to: Option<&Path>,
        label: &str,
    ) -> Result<()> {
        let (context, places) = (&self.context, &self.context.places);
        let own = places.hidden.join(format!(
            "{label}-{}",
            places.path.file_name().unwrap_or_default().to_string_lossy()
        ));
        let target = to.unwrap_or(&own);
        if resolve(&std::path::absolute(target)?) == resolve(&places.path) {
            return Err(Error::query(format!(
                "{}: a backup cannot take the place of the database itself",
                target.display()
            )));
        }
        let sheets: Vec<_> = self
            .shared
            .lock()
            .sheets
            .iter()
            .map(|(name, sheet)| {
                (name.clone(), Arc::clone(&sheet.source), Arc::clone(&sheet.version))
            })
            .collect();
        if places.is_folder && to.is_some() && target.is_dir() {
            let is_ours = |file: &Path| {
                sheets.iter().any(|(name, source, _)| {
                    source.path.ends_with(file) && !self.share_of(name, contents.clone()).is_empty()
                })
            };
            let files = Places::new(target, &context.settings)?.files()?;
            if let Some((_, file)) = files.iter().find(|(_, file)| !is_ours(file)) {
                return Err(Error::query(format!(
                    "{}: this would pass for a part of the backup; remove it, or choose a new folder",
                    target.join(file).display()
                )));
            }
        }
        for (name, source, version) in sheets {
            let share = self.share_of(&name, contents.clone());
            // Where the file has moved on, its latest text still gives the comments and the style.
            let latest = source.sample(&context.settings).and_then(|sample| {
                let reread = (sample.hash != version.hash)
                    .then(|| {
                        source.read(
                            &sample.bytes,
                            sample.hash,
                            Some(&version),
                            &share,
                            &context.settings,
                        )
                    })
                    .transpose()?;
                source.render(
                    reread.as_ref().map_or(&version, |(version, _)| version),
                    &sample.bytes,
                    &share,
                    false,
                    &context.settings,
                )
            });
            if let Some(bytes) = latest
                .or_else(|_| source.render_afresh(Some(&version), &share, &context.settings))?
                .bytes
            {
                let path = if places.is_folder {
                    target.join(source.path.file_name().unwrap_or_default())
                } else {
                    target.to_owned()
                };
                write_atomically(&path, &bytes, places.model().as_ref(), &context.settings)?;
            }
        }
        Ok(())
    }
}

fn write_atomically(
    path: &Path,
    bytes: &[u8],
    like: Option<&std::fs::Metadata>,
    settings: &Settings,
) -> Result<()> {
    let (disk, real) = (&settings.disk, resolve(&std::path::absolute(path)?));
    let (folder, draft) = (
        real.parent().unwrap_or(&real),
        real.with_file_name(format!(".rilldb-{}", uuid::Uuid::new_v4().simple())),
    );
    let written = disk
        .create_folder(folder, None)
        .and_then(|()| disk.write_new(&draft, bytes, like))
        .and_then(|_| disk.rename(&draft, &real));
    written.and_then(|()| disk.sync_folder(folder)).map_err(|error| {
        let _ = disk.remove(&draft);
        Error::io("write", path, error)
    })
}

/// Writes contents that come from no file as one.
pub(crate) fn write_plain(contents: &Contents, path: &Path, settings: &Settings) -> Result<()> {
    let naming = Places::new(path, settings)?.naming(&Name::default(), path, settings);
    let rendered = Source { path: path.to_owned(), shown: path.to_owned(), naming }
        .render_afresh(None, contents, settings)?;
    write_atomically(path, &rendered.bytes.unwrap_or_default(), None, settings)
}
