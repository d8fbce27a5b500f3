//! Keeps a database as a script that a web page can load: `window.data = {…};`

use rilldb::{Codec, Error, Options, Result, block_on, json};

struct Script;

impl Codec for Script {
    fn decode(&self, file: &[u8]) -> Result<String> {
        let text = std::str::from_utf8(file).map_err(Error::custom)?.trim();
        let json = text.strip_prefix("window.data =").and_then(|rest| rest.strip_suffix(';'));
        json.map(str::to_owned).ok_or_else(|| Error::custom("expected `window.data = …;`"))
    }

    fn encode(&self, json: &str) -> Result<Vec<u8>> {
        Ok(format!("window.data = {};\n", json.trim()).into_bytes())
    }
}

/// Loses the difference between upper and lower case.
struct Shouting;

impl Codec for Shouting {
    fn decode(&self, file: &[u8]) -> Result<String> {
        Ok(String::from_utf8_lossy(file).to_lowercase())
    }

    fn encode(&self, json: &str) -> Result<Vec<u8>> {
        Ok(json.to_uppercase().into_bytes())
    }
}

fn main() -> Result<()> {
    let folder = tempfile::tempdir()?;
    let (path, todo) = (folder.path().join("data.js"), json!({"id": 1, "title": "Tidy"}));
    let db = block_on(Options::new().codec(Script).open(&path))?;
    block_on(db.collection("todos").insert(&todo))?;
    block_on(db.close())?;
    print!("{}", std::fs::read_to_string(&path)?);

    // A write that would not come back as it is never reaches the disk.
    let db = block_on(Options::new().codec(Shouting).open(folder.path().join("loud.txt")))?;
    if let Err(error) = block_on(db.collection("todos").insert(&todo)) {
        println!("refused: {error}");
    }
    Ok(())
}
