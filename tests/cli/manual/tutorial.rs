//! Follows the tutorial as its reader does: saves the files, runs each step's program, types the
//! commands and makes the edits.

use std::io::Write;
use std::process::Command;

use super::markdown::{Block, Page, assert_shown, read};
use crate::support::{Folder, Running, wait_until};

const FILE: &str = "tasks.json";

/// Set to a step's source, it makes the test below run that program instead.
const STEP: &str = "RILLDB_TUTORIAL_STEP";

/// Compiles each step's program into this binary, so that none can be out of date.
macro_rules! steps {
    ($($module:ident $path:literal;)*) => {
        $(mod $module {
            include!(concat!(env!("CARGO_MANIFEST_DIR"), "/", $path));

            pub fn run() {
                main().unwrap();
            }
        })*

        fn run_step(path: &str) {
            match path {
                $($path => $module::run(),)*
                _ => panic!("{path} is no step"),
            }
        }
    };
}

steps! {
    reading "tests/cli/manual/steps/reading.rs";
    following "tests/cli/manual/steps/following.rs";
    writing "tests/cli/manual/steps/writing.rs";
    finished "examples/tutorial.rs";
}

struct Reader {
    folder: Folder,
    /// All the code that the page has shown so far.
    code: String,
    step: String,
    app: Option<Running>,
}

impl Reader {
    fn take_code(&mut self, block: &Block, step: &str) {
        self.code.push_str(&block.text);
        self.step = step.to_owned();
        for paragraph in read(step).split("\n\n").filter(|it| !it.starts_with("//")) {
            assert!(self.code.contains(paragraph), "{} leaves out\n{paragraph}", block.place);
        }
    }

    fn edit(&self, diff: &Block) {
        let side = |sign| -> String {
            diff.text.split_inclusive('\n').filter_map(|line| line.strip_prefix(sign)).collect()
        };
        let text = self.folder.read(FILE);
        assert!(text.contains(&side('-')), "{} does not apply to\n{text}", diff.place);
        self.folder.write(FILE, text.replace(&side('-'), &side('+')));
    }

    fn start(&mut self) {
        self.app = None;
        let test = "manual::tutorial::the_tutorial_goes_as_it_says";
        let mut command = Command::new(std::env::current_exe().unwrap());
        command.args([test, "--exact", "--nocapture", "--quiet"]).env(STEP, &self.step);
        let app = Running::of(command.current_dir(self.folder.path("")));
        while app.line() != "running 1 test" {}
        self.app = Some(app);
    }

    fn enter(&mut self, line: &str) {
        let app = self.app.as_mut().unwrap();
        writeln!(app.child.stdin.as_mut().unwrap(), "{line}").unwrap();
        if line == "quit" {
            assert_eq!(app.finish(), [""; 0], "the page leaves these lines out");
        }
    }

    fn expect(&self, block: &Block, shown: &[&str]) {
        let lines: Vec<_> = shown.iter().map(|_| self.app.as_ref().unwrap().line()).collect();
        let mut printed: Vec<_> = lines.iter().map(String::as_str).collect();
        let mut shown = shown.to_vec();
        // Notices and lists come from two tasks, so only the order within each is fixed.
        printed.sort_by_key(|line| line.starts_with('!'));
        shown.sort_by_key(|line| line.starts_with('!'));
        assert_shown(block, &shown, &printed);
    }

    fn follow_session(&mut self, block: &Block) {
        let lines: Vec<_> = block.text.lines().collect();
        for exchange in lines.chunk_by(|_, next| !next.starts_with(['$', '>'])) {
            let mut output = &exchange[1..];
            if exchange[0] == "$ cargo run" {
                self.start();
            } else if let Some(line) = exchange[0].strip_prefix("> ") {
                self.enter(line);
            } else {
                output = exchange;
            }
            self.expect(block, output);
        }
    }
}

#[test]
fn the_tutorial_goes_as_it_says() {
    if let Ok(step) = std::env::var(STEP) {
        run_step(&step);
        std::process::exit(0);
    }

    let mut reader =
        Reader { folder: Folder::new(), code: String::new(), step: String::new(), app: None };
    for block in Page::open("docs/tutorial.md").blocks {
        println!("{}", block.place);
        if let Some(step) = block.marked("from") {
            reader.take_code(&block, step);
        } else if let Some(name) = block.marked("file") {
            reader.folder.write(name, &block.text);
        } else {
            match block.info.as_str() {
                "console" => reader.follow_session(&block),
                "diff" => reader.edit(&block),
                "jsonc" => wait_until(|| reader.folder.read(FILE) == block.text),
                "sh" => {} // Setting up needs the network.
                other => panic!("nothing checks a block of `{other}`"),
            }
        }
    }
    assert_eq!(reader.step, "examples/tutorial.rs");
}
