//! `rilldb import`

use std::path::PathBuf;

use clap::{Args, ValueHint};
use rilldb::{ImportMode, Imported};

use crate::args::{self, Access, FormatName, Source};
use crate::failure::{Failure, Outcome, with_flags};
use crate::output::{self, counted};
use crate::save;
use crate::terminal::progress;

#[derive(Debug, Args)]
pub struct Import {
    /// The file to read, or - for stdin
    #[arg(index = 2, value_name = "SOURCE", value_hint = ValueHint::FilePath)]
    from: PathBuf,
    /// The collection to fill, or to pick out of several [default: as SOURCE is named]
    #[arg(long, value_name = "NAME")]
    collection: Option<String>,
    /// The format of SOURCE [default: by extension and content]
    #[arg(long)]
    format: Option<FormatName>,
    /// The encoding of SOURCE, such as windows-1251 or shift_jis [default: by content]
    #[arg(long, value_name = "NAME")]
    encoding: Option<String>,
    /// Store documents over those that have their ids
    #[arg(long)]
    upsert: bool,
    /// Remove what the collections hold first
    #[arg(long, conflicts_with = "upsert")]
    replace: bool,
    /// What separates the cells: a character, or `tab` [default: by content]
    #[arg(long, value_name = "CHAR", value_parser = args::delimiter, help_heading = "CSV")]
    delimiter: Option<char>,
    /// The decimal mark, . or , [default: by content]
    #[arg(long, value_name = "CHAR", help_heading = "CSV")]
    decimal: Option<char>,
    /// The line that names the columns, or 0 if none does [default: by content]
    #[arg(long, value_name = "N", help_heading = "CSV")]
    header_line: Option<usize>,
    /// Keep this column as text; repeatable
    #[arg(long, value_name = "NAME", help_heading = "CSV")]
    text_column: Vec<String>,
    #[command(flatten)]
    source: Source,
}

impl Import {
    pub async fn run(self) -> Outcome {
        let imported = self.read()?;
        imported.warnings().iter().map(with_flags).for_each(output::note);
        let mode = match (self.upsert, self.replace) {
            (true, _) => ImportMode::Upsert,
            (_, true) => ImportMode::Replace,
            _ => ImportMode::Add,
        };
        let db = self.source.open(Access::Create).await?;
        let bar = progress::bar("Importing", imported.count());
        let stored = imported.store_with_progress(&db, mode, |done| bar.set_position(done as u64));
        let stored = stored.await.map_err(|error| {
            Failure::from(error).reworded(|message| message + "; nothing was imported")
        })?;
        bar.set_message("Saving");
        save::after_write(&db).await?;
        drop(bar);
        output::lines(
            stored.collections().iter().map(|(name, count)| {
                format!("imported {} into `{name}`", counted(*count, "document"))
            }),
        )
    }

    fn read(&self) -> Outcome<Imported> {
        use rilldb::Import as Reader;
        let mut reader =
            self.format.map(Into::into).into_iter().fold(Reader::new(), Reader::format);
        reader = self.collection.as_deref().into_iter().fold(reader, Reader::collection);
        reader = self.encoding.as_deref().into_iter().fold(reader, Reader::encoding);
        reader = self.delimiter.into_iter().fold(reader, Reader::delimiter);
        reader = self.decimal.into_iter().fold(reader, Reader::decimal);
        reader = self.header_line.into_iter().fold(reader, Reader::header_line);
        reader = self.text_column.iter().map(String::as_str).fold(reader, Reader::text_column);
        if self.from.as_os_str() == "-" {
            return Ok(reader.read("stdin", std::io::stdin().lock())?);
        }
        let _spinner = progress::spinner("Reading");
        Ok(reader.read_file(&self.from)?)
    }
}
