//! `rilldb export`

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use clap::{Args, ValueHint};
use rilldb::Format;

use crate::args::{self, Access, FormatName, Query, Source, Target};
use crate::failure::{Failure, Outcome};
use crate::{output, terminal};

#[derive(Debug, Args)]
pub struct Export {
    /// The file to write [default: stdout]
    #[arg(index = 2, value_name = "TARGET", value_hint = ValueHint::FilePath)]
    to: Option<PathBuf>,
    /// The collection to export [default: all]
    #[arg(long, value_name = "NAME")]
    collection: Option<String>,
    /// The format of TARGET [default: by extension; json on stdout]
    #[arg(long)]
    format: Option<FormatName>,
    /// What separates the cells: a character, or `tab` [default: a comma; a tab in .tsv]
    #[arg(long, value_name = "CHAR", value_parser = args::delimiter, help_heading = "CSV")]
    delimiter: Option<char>,
    /// The decimal mark, . or , [default: .]
    #[arg(long, value_name = "CHAR", help_heading = "CSV")]
    decimal: Option<char>,
    /// Start with a byte-order mark, by which Excel knows UTF-8
    #[arg(long, help_heading = "CSV")]
    bom: bool,
    #[command(flatten)]
    query: Query,
    #[command(flatten)]
    source: Source,
}

impl Export {
    pub async fn run(self) -> Outcome {
        let to = self.to.as_deref().filter(|path| path.as_os_str() != "-");
        let format = match (self.format, to) {
            (Some(name), _) => name.into(),
            (None, None) => Format::Json,
            (None, Some(path)) => Format::of_path(path).ok_or_else(|| {
                let path = path.display();
                Failure::Usage(format!(
                    "the name `{path}` tells no format; give `--format`, or `--collection` if \
                     that is what it names"
                ))
            })?,
        };
        if to.is_some_and(|to| args::is_same(to, &self.source.file)) {
            return Err(Failure::Usage("TARGET is the database itself".into()));
        }
        let is_tsv = to.and_then(Path::extension).is_some_and(|it| it.eq_ignore_ascii_case("tsv"));
        let export = (self.gather(format).await?)
            .delimiter(self.delimiter.unwrap_or(if is_tsv { '\t' } else { ',' }))
            .decimal(self.decimal.unwrap_or('.'))
            .byte_order_mark(self.bom);
        match to {
            Some(path) => write_file(path, |file| export.write(format, file)).map_err(|failure| {
                failure.reworded(|message| format!("cannot write {}: {message}", path.display()))
            }),
            None if terminal::is_stdout() => {
                let mut text = Vec::new();
                export.write(format, &mut text)?;
                output::text(String::from_utf8_lossy(&text).into_owned())
            }
            None => Ok(export.write(format, io::stdout().lock())?),
        }
    }

    async fn gather(&self, format: Format) -> Outcome<rilldb::Export> {
        if self.collection.is_none() && self.query.is_empty() && format.holds_many() {
            let db = self.source.open(Access::Read).await?;
            let whole = rilldb::Export::database(&db).await?;
            // Another store's format has no room for the values in which nested rows lie.
            let places: Vec<_> = db.places().into_iter().map(|(name, _)| name).collect();
            if places.is_empty() || matches!(format, Format::Json | Format::Yaml) {
                return Ok(whole);
            }
            let (listed, remedy) = (places.join("`, `"), "name one with `--collection`");
            if db.collections()? == places {
                return Err(Failure::Usage(format!(
                    "the rows are nested, at `{listed}`; {remedy}"
                )));
            }
            output::note(format_args!("left out the nested rows at `{listed}`; {remedy}"));
            return Ok(whole);
        }
        let target = Target { collection: self.collection.clone(), source: self.source.clone() };
        let (db, collection) = target.open(Access::Read).await.map_err(|failure| {
            failure.reworded(|it| it.replace("name a collection", "name a `--collection`"))
        })?;
        if args::holding(&db, collection.name())? != args::Holding::Rows {
            return Err(Failure::Failed("there is nothing to export".into()));
        }
        let rows = self.query.cursor(&db, &collection).await?.all()?;
        Ok(rilldb::Export::rows(collection.name(), rows))
    }
}

/// Replaces the file wholly or not at all, and keeps its permissions and a symlink to it.
fn write_file(path: &Path, write: impl FnOnce(&mut dyn Write) -> rilldb::Result<()>) -> Outcome {
    let old = path.metadata().ok();
    if old.as_ref().is_some_and(|old| !old.is_file()) {
        // A pipe or a device is written to, not replaced.
        return Ok(write(&mut std::fs::File::create(path)?)?);
    }
    let path = path.canonicalize().or_else(|_| std::path::absolute(path))?;
    let mut file = tempfile::Builder::new()
        .prefix(".rilldb-export")
        .make_in(path.parent().unwrap_or(&path), |path| std::fs::File::create_new(path))?;
    if let Some(old) = old {
        file.as_file().set_permissions(old.permissions())?;
    }
    let progress = terminal::progress::bytes("Exporting");
    write(&mut progress.wrap_write(file.as_file_mut()))?;
    file.as_file().sync_all()?;
    Ok(file.persist(&path).map(drop).map_err(io::Error::from)?)
}
