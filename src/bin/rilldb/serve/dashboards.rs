//! The file that `rilldb serve` keeps named dashboards in.

use std::path::{Path, PathBuf};

use rilldb::{Database, Layout, Options};

use crate::args::{Access, is_folder, is_url};
use crate::failure::{Failure, Outcome, with_flags};
use crate::{exit, output};

/// Opens the file that was named, or else the one beside the data. The first save creates it.
pub async fn open(data: &Path, named: Option<&Path>, access: Access) -> Outcome<Option<Database>> {
    let Some(path) = named.map(Path::to_owned).or_else(|| beside(data)) else { return Ok(None) };
    if !is_url(data) && resolved(&path).starts_with(resolved(data)) {
        return Err(Failure::Usage(format!(
            "{}: the dashboards cannot be kept in the database itself; name another file with \
             --dashboards",
            path.display()
        )));
    }
    let options =
        Options::new().layout(Layout::Object).id_field("name").read_only(access == Access::Read);
    match options.open(&path).await {
        Ok(saved) => {
            exit::attend(&saved).await;
            Ok(Some(saved))
        }
        Err(error) if named.is_some() => Err(error.into()),
        // A file that nobody asked for must not keep the data from being served.
        Err(error) => {
            output::note(format_args!("{}; serving without saved dashboards", with_flags(error)));
            Ok(None)
        }
    }
}

/// `logs/requests.jsonl.gz` gives `logs/requests.dashboards.json`, and the folder `data/` gives
/// `data.dashboards.json`: inside it, the file would be a collection.
fn beside(data: &Path) -> Option<PathBuf> {
    if is_url(data) {
        return None;
    }
    if is_folder(data) {
        let folder = resolved(data);
        let mut name = folder.file_name()?.to_owned();
        name.push(".dashboards.json");
        return Some(folder.with_file_name(name));
    }
    let is_packed = data.extension().is_some_and(|extension| extension == "gz");
    let unpacked = if is_packed { data.with_extension("") } else { data.to_owned() };
    Some(unpacked.with_extension("dashboards.json"))
}

/// The path without links, as far as it exists.
fn resolved(path: &Path) -> PathBuf {
    let absolute = std::path::absolute(path).unwrap_or_else(|_| path.to_owned());
    match (absolute.canonicalize(), absolute.parent(), absolute.file_name()) {
        (Ok(real), _, _) => real,
        (Err(_), Some(parent), Some(name)) => resolved(parent).join(name),
        _ => absolute,
    }
}
