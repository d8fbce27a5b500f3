//! Runs a page's shell sessions, one after another in one folder, and compares what they print.

use std::path::Path;
use std::process::Command;

use super::markdown::{Block, Page, assert_shown};
use crate::support::{Folder, Ran};

fn shell(folder: &Folder, line: &str) -> String {
    let programs = Path::new(env!("CARGO_BIN_EXE_rilldb")).parent().unwrap();
    let path = format!("{}:{}", programs.display(), std::env::var("PATH").unwrap());
    let mut shell = Command::new("sh");
    shell.args(["-ec", &format!("exec 2>&1; {line}")]).current_dir(folder.path(""));
    shell.env("PATH", path).env_remove("RILLDB_PASSPHRASE").stdout(std::process::Stdio::piped());
    Ran::of(&mut shell, "").ok()
}

/// Serves on a free port, and gives the first line as if that were the default port.
fn serve(folder: &Folder, arguments: &str) -> String {
    let address = folder.start(&format!("serve {arguments} --port 0")).line();
    format!("{}:7455", address.rsplit_once(':').unwrap().0)
}

fn run_session(folder: &Folder, block: &Block) {
    let session = format!("\n{}", block.text.replace("\\\n", ""));
    for exchange in session.split("\n$ ").skip(1) {
        let mut lines = exchange.lines();
        let command = lines.next().unwrap();
        let printed = match command.strip_prefix("rilldb serve ") {
            Some(arguments) => serve(folder, arguments),
            None => shell(folder, command),
        };
        assert_shown(block, &lines.collect::<Vec<_>>(), &printed.lines().collect::<Vec<_>>());
    }
}

fn follow(path: &str) {
    let folder = Folder::new();
    let mut sessions = 0;
    for block in Page::open(path).blocks {
        if let Some(name) = block.marked("file") {
            folder.write(name, &block.text);
        } else if block.info == "console" {
            run_session(&folder, &block);
            sessions += 1;
        }
    }
    assert!(sessions > 0, "{path} has no session");
}

#[test]
fn the_recipes_print_what_they_show() {
    follow("docs/recipes.md");
}

#[test]
fn the_yaml_session_prints_what_it_shows() {
    follow("docs/formats.md");
}
