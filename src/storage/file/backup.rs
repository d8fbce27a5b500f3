//! Writing a copy of the database somewhere else.

use std::path::Path;
use std::sync::Arc;

use super::handle::Shared;
use super::hidden::write_atomically;
use super::places::{Places, resolve};
use super::replica::share_of;
use super::source::{Rendered, Source, Version};
use crate::error::{Error, Result};
use crate::storage::settings::Settings;
use crate::storage::text::VoidLines;
use crate::tables::Contents;

/// A loaded file, and what its copy is to hold.
struct Part {
    source: Arc<Source>,
    version: Arc<Version>,
    contents: Contents,
}

/// With no path, it goes into the hidden folder under `label`.
pub(super) fn write(
    shared: &Shared,
    contents: &Contents,
    to: Option<&Path>,
    label: &str,
) -> Result<()> {
    let (places, settings) = (&shared.context.places, &shared.context.settings);
    let own = places
        .hidden
        .join(format!("{label}-{}", places.path.file_name().unwrap_or_default().display()));
    let target = to.unwrap_or(&own);
    if resolve(&std::path::absolute(target)?) == resolve(&places.path) {
        return Err(Error::query("a backup cannot take the place of the database itself")
            .within(target.display()));
    }
    let parts: Vec<Part> = (shared.replica.lock().files().iter())
        .map(|(name, file)| Part {
            source: Arc::clone(file.source()),
            version: Arc::clone(file.version()),
            contents: share_of(places.filing, name, contents),
        })
        .collect();
    if places.is_folder() && to.is_some() && target.is_dir() {
        refuse_strangers(target, &parts, settings)?;
    }
    for part in parts {
        let rendered = part.in_latest_style(settings).or_else(|_| {
            part.source.render_afresh(Some(&part.version), &part.contents, settings)
        })?;
        let Some(bytes) = rendered.bytes else { continue };
        let path = if places.is_folder() {
            target.join(&*part.source.file_name())
        } else {
            target.to_owned()
        };
        write_atomically(&settings.disk, &path, &bytes, places.access().as_ref())?;
    }
    Ok(())
}

fn refuse_strangers(folder: &Path, parts: &[Part], settings: &Settings) -> Result<()> {
    let is_ours = |file: &Path| {
        parts.iter().any(|part| part.source.path.ends_with(file) && !part.contents.is_empty())
    };
    match Places::new(folder, settings)?.list()?.files.into_iter().find(|(_, file)| !is_ours(file))
    {
        None => Ok(()),
        Some((_, file)) => {
            let message =
                "this would pass for a part of the backup; remove it, or choose a new folder";
            Err(Error::query(message).within(folder.join(file).display()))
        }
    }
}

impl Part {
    /// Where the file has moved on, its latest text still gives the comments and the style.
    fn in_latest_style(&self, settings: &Settings) -> Result<Rendered> {
        let Self { source, version, contents } = self;
        let sample = source.sample(settings)?;
        if sample.hash == version.hash {
            return source.render(version, &sample.bytes, contents, VoidLines::Keep, settings);
        }
        let (latest, _) =
            source.read(&sample.bytes, sample.hash, Some(version), contents, settings)?;
        source.render(&latest, &sample.bytes, contents, VoidLines::Keep, settings)
    }
}

/// Writes contents that come from no file as one.
pub(crate) fn write_plain(contents: &Contents, path: &Path, settings: &Settings) -> Result<()> {
    let rendered = Places::new(path, settings)?
        .single_file(settings)
        .render_afresh(None, contents, settings)?;
    write_atomically(&settings.disk, path, &rendered.bytes.unwrap_or_default(), None)
}
