//! `bindgen FOLDER MODULE…` does what `wasm-bindgen --target web` does, and is much less to build.

use wasm_bindgen_cli_support::Bindgen;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mut arguments = std::env::args().skip(1);
    let folder = arguments.next().ok_or("usage: bindgen FOLDER MODULE…")?;
    for module in arguments {
        let mut bindgen = Bindgen::new();
        bindgen.input_path(module).web(true)?.omit_default_module_path(false).generate(&folder)?;
    }
    Ok(())
}
