//! A task list over a JSON file. Edit the file, or start a second window, and the list follows.
//!
//! `cargo run [FILE]`; a file that does not exist starts with a few tasks.

mod app;
#[cfg(test)]
mod tests;

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use rilldb::{Database, Options, block_on, json};

fn main() -> ExitCode {
    let default = || std::env::temp_dir().join("rilldb-iced.json");
    match run(&std::env::args_os().nth(1).map_or_else(default, PathBuf::from)) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error}");
            ExitCode::FAILURE
        }
    }
}

fn run(path: &Path) -> Result<(), Box<dyn std::error::Error>> {
    let db = open(path)?;
    let title = format!("Tasks: {}", path.display());
    app::application(db.clone()).title(move |_: &app::App| title.clone()).run()?;
    Ok(block_on(db.close())?)
}

fn open(path: &Path) -> rilldb::Result<Database> {
    let samples = json!({"tasks": [
        {"id": 1, "title": "Water the roses", "done": false},
        {"id": 2, "title": "Mend the gate", "done": true},
        {"id": 3, "title": "Paint the shed", "done": false},
    ]});
    block_on(Options::new().defaults(samples).open(path))
}
