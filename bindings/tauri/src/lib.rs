//! Live queries and optimistic writes on [rilldb] databases, for the windows of a Tauri 2 app.
//!
//! Rust opens a database and [shares](Rilldb::share) it under a name. A page connects to that name
//! with `rilldb/tauri` of the npm package. It may read if a capability gives its window
//! `rilldb:allow-read`, and write if one gives it `rilldb:allow-write`.
//!
//! ```no_run
//! use rilldb::{Database, block_on};
//! use tauri_plugin_rilldb::{Access, RilldbExt};
//!
//! fn with_tasks<R: tauri::Runtime>(builder: tauri::Builder<R>) -> tauri::Builder<R> {
//!     builder.plugin(tauri_plugin_rilldb::init()).setup(|app| {
//!         let db = block_on(Database::open("tasks.json"))?;
//!         app.rilldb().share("tasks", db, |_window| Access::Write);
//!         Ok(())
//!     })
//! }
//! ```

#![warn(missing_docs, missing_debug_implementations)]

mod census;
mod commands;
mod line;
mod registry;

use tauri::plugin::{Builder, TauriPlugin};
use tauri::webview::PageLoadEvent;
use tauri::{Manager, Resource, RunEvent, Runtime, WindowEvent};

pub use self::registry::{Access, Rilldb};

/// The plugin, for `tauri::Builder::plugin`.
pub fn init<R: Runtime>() -> TauriPlugin<R> {
    Builder::new("rilldb")
        .invoke_handler(tauri::generate_handler![
            commands::open_to_read,
            commands::open_to_write,
            commands::send,
            commands::receive,
            commands::close,
        ])
        .setup(|app, _| {
            let rilldb = Rilldb::new();
            app.resources_table().add(SaveOnQuit(rilldb.clone()));
            app.manage(rilldb);
            Ok(())
        })
        .on_page_load(|webview, load| {
            // The old page is gone by now, and the new one has run no script.
            if load.event() == PageLoadEvent::Started {
                webview.rilldb().end_lines(|owner| owner.webview == webview.label());
            }
        })
        .on_event(|app, event| {
            if let RunEvent::WindowEvent { label, event: WindowEvent::Destroyed, .. } = event {
                app.rilldb().end_lines(|owner| owner.window == *label);
            }
        })
        .build()
}

/// Gives the plugin to an app, its handle, a window or a webview.
pub trait RilldbExt<R: Runtime> {
    /// # Panics
    ///
    /// If the app was built without [`init`].
    fn rilldb(&self) -> &Rilldb;
}

impl<R: Runtime, M: Manager<R>> RilldbExt<R> for M {
    fn rilldb(&self) -> &Rilldb {
        self.state::<Rilldb>().inner()
    }
}

/// Tauri ends the process without dropping its state, but it does drop its resources. That is later
/// than a plugin's `RunEvent::Exit`, so it covers what the app writes in its own handler, and it
/// also happens on a restart that sends no such event.
struct SaveOnQuit(Rilldb);

impl Resource for SaveOnQuit {}

impl Drop for SaveOnQuit {
    fn drop(&mut self) {
        self.0.quit();
    }
}
