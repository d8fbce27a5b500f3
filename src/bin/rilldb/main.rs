//! The `rilldb` command line: a file for each command, on the library's public API alone.

#![forbid(unsafe_code)]

mod args;
mod changes;
mod check;
mod completions;
mod consumers;
mod copy;
mod count;
mod displaced;
mod exit;
mod export;
mod failure;
mod find;
mod get;
mod import;
mod insert;
mod json;
mod output;
mod remove;
mod save;
mod serve;
mod set;
mod terminal;
mod update;
mod validate;
mod verify;
mod watch;

use clap::Parser;

use crate::failure::{Failure, Outcome};

/// Live queries over a JSON file that people may edit.
#[derive(Debug, Parser)]
#[command(name = "rilldb", version, max_term_width = 100)]
enum Command {
    /// Print a query's result, and then every change to it
    Watch(watch::Watch),
    /// Deliver every change to stdout, a command or a URL, and miss none between runs
    Changes(changes::Changes),
    /// List the names that `changes` keeps a position for, or remove one
    Consumers(consumers::Consumers),
    /// Serve a dashboard, a REST API and live queries over HTTP
    Serve(serve::Serve),
    /// Print the documents that match a query
    Find(find::Find),
    /// Print how many documents match a filter
    Count(count::Count),
    /// Add documents, and print their ids
    Insert(insert::Insert),
    /// Change the first document that matches a filter, or all of them
    Update(update::Update),
    /// Remove the first document that matches a filter, or all of them
    Remove(remove::Remove),
    /// Check documents against a schema, and write nothing
    Validate(validate::Validate),
    /// Check a password from stdin against a document's Argon2 or bcrypt hash
    Verify(verify::Verify),
    /// Print the value at a path such as /settings/theme
    Get(get::Get),
    /// Change the value at a path such as /settings/theme
    Set(set::Set),
    /// Add the documents of a JSON, JSON Lines, CSV or YAML file, all or none
    Import(import::Import),
    /// Write documents as JSON, JSON Lines, CSV or YAML
    Export(export::Export),
    /// Report a database's layout, its collections, and every problem with its line
    Check(check::Check),
    /// List, restore or purge the document versions that outside edits overwrote
    Displaced(displaced::Displaced),
    /// Write the changes that wait in the journal into the file
    Save(save::Save),
    /// Copy a database to another file, folder or server
    Copy(copy::Copy),
    /// Print a completion script for a shell
    Completions(completions::Completions),
}

impl Command {
    async fn run(self) -> Outcome {
        match self {
            Self::Watch(command) => command.run().await,
            Self::Changes(command) => command.run().await,
            Self::Consumers(command) => command.run().await,
            Self::Serve(command) => command.run().await,
            Self::Find(command) => command.run().await,
            Self::Count(command) => command.run().await,
            Self::Insert(command) => command.run().await,
            Self::Update(command) => command.run().await,
            Self::Remove(command) => command.run().await,
            Self::Validate(command) => command.run().await,
            Self::Verify(command) => command.run().await,
            Self::Get(command) => command.run().await,
            Self::Set(command) => command.run().await,
            Self::Import(command) => command.run().await,
            Self::Export(command) => command.run().await,
            Self::Check(command) => command.run().await,
            Self::Displaced(command) => command.run().await,
            Self::Save(command) => command.run().await,
            Self::Copy(command) => command.run().await,
            Self::Completions(command) => command.run(),
        }
    }

    /// Whether Ctrl-C is the way to end it, and so a success.
    fn runs(&self) -> exit::Runs {
        match self {
            Self::Changes(command) if !command.once => exit::Runs::UntilStopped,
            Self::Watch(_) | Self::Serve(_) => exit::Runs::UntilStopped,
            _ => exit::Runs::UntilDone,
        }
    }
}

// The command runs on the main thread, where it may block on a pipe or a prompt. Signals and
// notices are handled by the runtime's workers meanwhile.
#[tokio::main]
async fn main() {
    let outcome = match Command::try_parse() {
        Ok(command) => match exit::on_signals(command.runs()) {
            Ok(()) => command.run().await,
            Err(failure) => Err(failure),
        },
        Err(error) => Err(Failure::Arguments(error)),
    };
    exit::finish(outcome).await
}
