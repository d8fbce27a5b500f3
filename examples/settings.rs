//! Settings that reload when their file is edited.

use rilldb::{Options, Result, block_on, json};
use serde::Deserialize;

#[derive(Clone, Deserialize)]
struct Editor {
    theme: String,
    font_size: u8,
}

fn main() -> Result<()> {
    block_on(run())
}

async fn run() -> Result<()> {
    let folder = tempfile::tempdir()?;
    let path = folder.path().join("settings.json");
    let defaults = json!({"editor": {"theme": "light", "font_size": 12}});
    let db = Options::new().defaults(defaults).open(&path).await?;

    let mut editor = db.at("/editor").watch::<Editor>()?;
    let mut show_next = async |event: &str| {
        if let Some(Some(Editor { theme, font_size })) = editor.recv().await {
            println!("{event}: {theme}, {font_size} pt");
        }
    };
    show_next("at the start").await;

    db.at("/editor/font_size").set(14).await?;
    show_next("the program wrote").await;

    // This stands for a person with a text editor.
    db.save().await?;
    std::fs::write(&path, std::fs::read_to_string(&path)?.replace("light", "dark"))?;
    show_next("the file was edited").await;

    db.close().await
}
