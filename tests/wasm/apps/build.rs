//! Takes the Rust code out of the manual's page, to be built as an app.

use std::path::Path;

const PAGE: &str = "../../../docs/browser.md";

fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("cargo::rerun-if-changed={PAGE}");
    let mut code = String::new();
    for block in std::fs::read_to_string(PAGE)?.split("```rust").skip(1) {
        code += block.split_once("```").ok_or("a block of code does not end")?.0;
    }
    Ok(std::fs::write(Path::new(&std::env::var("OUT_DIR")?).join("manual.rs"), code)?)
}
