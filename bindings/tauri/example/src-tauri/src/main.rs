//! A task list in two windows over a JSON file. Edit the file, and both follow.
//!
//! `npm start [FILE]` in the folder above; a file that does not exist starts with a few tasks.

use std::path::{Path, PathBuf};

use rilldb::{Database, NoticeKind, Options, block_on, json};
use tauri::{AppHandle, Emitter};
use tauri_plugin_rilldb::{Access, RilldbExt};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let db = open(&file_path())?;
    tauri::Builder::default()
        .plugin(tauri_plugin_rilldb::init())
        .setup(move |app| {
            report_trouble(app.handle().clone(), &db);
            app.rilldb().share("tasks", db, |window| match window {
                "main" => Access::Write,
                "board" => Access::Read,
                _ => Access::None,
            });
            Ok(())
        })
        .invoke_handler(tauri::generate_handler![file_path])
        .run(tauri::generate_context!())?;
    Ok(())
}

#[tauri::command]
fn file_path() -> PathBuf {
    let default = || std::env::temp_dir().join("rilldb-tauri.json");
    std::env::args_os().nth(1).map_or_else(default, PathBuf::from)
}

fn open(path: &Path) -> rilldb::Result<Database> {
    let samples = json!({"tasks": [
        {"id": 1, "title": "Water the roses", "done": false, "votes": 5},
        {"id": 2, "title": "Mend the gate", "done": true, "votes": 2},
        {"id": 3, "title": "Paint the shed", "done": false, "votes": 3},
        {"id": 4, "title": "Tidy the attic", "done": false, "votes": 3},
        {"id": 5, "title": "Measure the porch", "done": false, "votes": 1},
    ]});
    block_on(Options::new().defaults(samples).open(path))
}

/// Tells the page of a typo in the file or a failed save, and `None` once all is well.
fn report_trouble(app: AppHandle, db: &Database) {
    let mut notices = db.notices();
    tauri::async_runtime::spawn(async move {
        while let Some(notice) = notices.recv().await {
            let trouble = match notice.kind() {
                NoticeKind::Reloaded => continue,
                NoticeKind::Recovered => None,
                _ => Some(notice.to_string()),
            };
            if let Err(error) = app.emit("trouble", trouble) {
                eprintln!("cannot show \"{notice}\": {error}");
            }
        }
    });
}
