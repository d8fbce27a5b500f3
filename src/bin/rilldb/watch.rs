//! `rilldb watch`

use std::io::Write;
use std::process::{Command, Stdio};
use std::time::Duration;

use clap::Args;
use futures::{Stream, StreamExt};
use rilldb::Live;
use serde::Serialize;

use crate::args::{Access, Query, Target, passphrase};
use crate::failure::{Failure, Outcome};
use crate::json::Json;
use crate::{get, output, terminal};

#[derive(Debug, Args)]
pub struct Watch {
    /// Gather changes that follow one another within this time into one batch [default: 16]
    #[arg(long, value_name = "MS")]
    debounce: Option<u32>,
    /// Print a batch a line, even on a terminal or with --exec
    #[arg(long)]
    json: bool,
    /// Run a shell command for each batch, with its JSON on stdin, instead of printing it
    #[arg(long, value_name = "CMD")]
    exec: Option<String>,
    /// Follow the value at a JSON Pointer such as /settings/theme, instead of a query
    #[arg(long, value_name = "POINTER", conflicts_with_all = ["collection", "Query", "debounce"])]
    path: Option<String>,
    #[command(flatten)]
    query: Query,
    #[command(flatten)]
    target: Target,
}

impl Watch {
    pub async fn run(self) -> Outcome {
        if let Some(path) = &self.path {
            let db = self.target.source.open(Access::Read).await?;
            let mut value = get::pointer(&db, path).await?.watch::<Json>()?;
            self.relay(&mut value).await?;
            return value.error().map_or(Ok(()), |error| Err(error.into()));
        }
        let (db, collection) = self.target.open(Access::Read).await?;
        let follow = async |terms: &str| -> Outcome<Live> {
            let mut query = self.query.clone();
            query.terms = Some(terms.to_owned());
            let mut cursor = query.cursor(&db, &collection).await?;
            if let Some(millis) = self.debounce {
                cursor = cursor.debounce(Duration::from_millis(millis.into()));
            }
            Ok(cursor.live()?)
        };
        let terms = self.query.terms.as_deref().unwrap_or_default();
        let mut live = follow(terms).await?;
        if self.json || self.exec.is_some() || !terminal::can_take_screen() {
            self.relay(&mut live).await?;
        } else {
            let title = format!("{} · {}", self.target.source.name(), collection.name());
            terminal::live_table::show(&db, &mut live, title, terms, follow).await?;
        }
        live.error().map_or(Ok(()), |error| Err(error.into()))
    }

    /// Passes each item on as a line of JSON. While a reader or a command is slow, changes coalesce.
    async fn relay(&self, mut items: impl Stream<Item: Serialize> + Unpin) -> Outcome {
        let mut closed = std::pin::pin!(output::closed());
        loop {
            let item = tokio::select! {
                biased;
                item = items.next() => item,
                () = &mut closed => return Err(Failure::ClosedPipe),
            };
            let Some(item) = item else { return Ok(()) };
            let line = output::json(&item)?;
            if self.json || self.exec.is_none() {
                output::line(&line)?;
            }
            if let Some(command) = &self.exec {
                execute(command, &line)?;
            }
        }
    }
}

/// Runs the command to its end. The data goes to its stdin, and never into its text.
fn execute(command: &str, line: &str) -> Outcome {
    let failed = |error| Failure::Failed(format!("cannot run `{command}`: {error}"));
    let mut child = shell(command)
        .env_remove(passphrase::VARIABLE)
        .stdin(Stdio::piped())
        .spawn()
        .map_err(failed)?;
    if let Some(mut stdin) = child.stdin.take() {
        // A command need not read its input.
        let _ = stdin.write_all(format!("{}\n", output::inert(line)).as_bytes());
    }
    let status = child.wait().map_err(failed)?;
    if !status.success() {
        output::note(format_args!("`{command}` failed ({status}); still watching"));
    }
    Ok(())
}

#[cfg(unix)]
pub fn shell(command: &str) -> Command {
    let mut shell = Command::new("/bin/sh");
    shell.arg("-c").arg(command);
    shell
}

#[cfg(windows)]
pub fn shell(command: &str) -> Command {
    use std::os::windows::process::CommandExt;
    // `cmd` does not understand the quoting that `arg` would apply.
    let mut shell = Command::new("cmd");
    shell.args(["/S", "/C"]).raw_arg(format!("\"{command}\""));
    shell
}
