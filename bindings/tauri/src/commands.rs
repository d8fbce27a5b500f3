//! What a page may call. Tauri has checked the window's capabilities before any of these runs.
//!
//! Whether a line can write is settled by the command that opens it, so no message on it can change
//! that. Opening is not `async`: it then runs in order with the events that end a page's lines.

use tauri::{Runtime, Webview, command};

use crate::RilldbExt;
use crate::registry::{Access, Owner};

/// Why a line was not opened. It is an answer, so that an error always means a missing permission.
type Refusal = Option<String>;

fn owner<R: Runtime>(webview: &Webview<R>) -> Owner {
    Owner { window: webview.window().label().to_owned(), webview: webview.label().to_owned() }
}

#[command]
pub(crate) fn open_to_read<R: Runtime>(
    webview: Webview<R>,
    line: String,
    database: String,
) -> Refusal {
    webview.rilldb().open(owner(&webview), line, database, Access::Read).err()
}

#[command]
pub(crate) fn open_to_write<R: Runtime>(
    webview: Webview<R>,
    line: String,
    database: String,
) -> Refusal {
    webview.rilldb().open(owner(&webview), line, database, Access::Write).err()
}

#[command]
pub(crate) async fn send<R: Runtime>(
    webview: Webview<R>,
    line: String,
    number: u64,
    messages: Vec<String>,
) -> Result<(), String> {
    let line = webview.rilldb().line(webview.label(), &line)?;
    line.send(number, messages).await
}

#[command]
pub(crate) async fn receive<R: Runtime>(
    webview: Webview<R>,
    line: String,
    number: u64,
) -> Result<Vec<String>, String> {
    let line = webview.rilldb().line(webview.label(), &line)?;
    line.receive(number).await
}

#[command]
pub(crate) fn close<R: Runtime>(webview: Webview<R>, line: String) {
    webview.rilldb().close(webview.label(), &line);
}
