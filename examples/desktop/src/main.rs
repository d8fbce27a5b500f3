//! A task list over a JSON file. Edit the file, or start a second window, and the list follows.
//!
//! `cargo run --release [FILE]`; a file that does not exist starts with 100,000 tasks.

mod app;
mod tasks;
#[cfg(test)]
mod tests;

use std::path::PathBuf;
use std::process::ExitCode;

use eframe::egui::ViewportBuilder;

fn main() -> ExitCode {
    let default = || std::env::temp_dir().join("rilldb-tasks.json");
    match run(std::env::args_os().nth(1).map_or_else(default, PathBuf::from)) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error}");
            ExitCode::FAILURE
        }
    }
}

fn run(path: PathBuf) -> Result<(), Box<dyn std::error::Error>> {
    let db = tasks::open(&path, 100_000)?;
    let viewport = ViewportBuilder::default().with_inner_size([620.0, 680.0]);
    eframe::run_native(
        &format!("Tasks: {}", path.display()),
        eframe::NativeOptions { viewport, ..Default::default() },
        Box::new(|creation| Ok(Box::new(app::App::new(&db, &creation.egui_ctx)?))),
    )?;
    Ok(rilldb::block_on(db.close())?)
}
