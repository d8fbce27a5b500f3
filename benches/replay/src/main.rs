//! `benches/compare` runs this; docs/performance.md has the method.

mod everyday;
mod growth;
mod input;
mod live;
mod reload;
mod sqlite;
mod store;
mod table;

use std::path::Path;

use serde_json::{Value, json};

type Outcome<T> = Result<T, Box<dyn std::error::Error + Send + Sync>>;

/// Measures one thing in this process. Every measurement checks its results, and fails if they
/// are wrong.
fn measure(folder: &Path, name: &str) -> Outcome<Value> {
    let input = input::Input(folder.to_owned());
    Ok(match name.split_once(':').unwrap_or(("", name)) {
        ("", "top50" | "fanout" | "wide" | "group" | "join") => {
            json!(live::in_memory(&input, name)?)
        }
        ("", "subscribe") => json!(live::subscribe(&input)?),
        ("", "insert" | "update" | "remove") => json!(store::write(&input, name)?),
        ("", "find") => json!(store::find(&input)?),
        ("", "scan") => json!(store::scan(&input)?),
        ("", "open") => json!(store::open(&input)?),
        ("", "memory") => json!(store::memory(&input)?),
        ("", "save") => json!(store::save(&input)?),
        ("", "reload") => json!(reload::latency(&input)?),
        ("", "disturbed") => reload::disturbed(&input)?,
        ("task", workload) => json!(live::on_file_with_tasks(&input, workload)?),
        ("rusqlite", workload) => json!(sqlite::measure(&input, workload)?),
        ("bystanders", count) => json!(growth::bystanders(&input, count.parse()?)?),
        _ => return Err(format!("there is no measurement `{name}`").into()),
    })
}

fn main() -> Outcome<()> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    match arguments.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["measure", folder, name] => println!("{}", measure(Path::new(folder), name)?),
        ["everyday", ref rest @ ..] => everyday::main(rest)?,
        ["edit", file] => reload::serve_edits(Path::new(file))?,
        ["ratios", folder, javascript, dataflow] => {
            table::ratios(folder, &table::Harnesses { javascript, dataflow })?
        }
        ["growth", folder, large] => table::growth(folder, large)?,
        _ => {
            return Err(
                "usage: measure DIR NAME | ratios DIR PEERS DATAFLOW | growth DIR LARGE_DIR | everyday"
                    .into(),
            );
        }
    }
    Ok(())
}
