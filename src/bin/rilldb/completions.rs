//! `rilldb completions`

use clap::{Args, CommandFactory};
use clap_complete::Shell;

use crate::failure::Outcome;
use crate::output;

#[derive(Debug, Args)]
pub struct Completions {
    /// The shell to write the script for
    shell: Shell,
}

impl Completions {
    pub fn run(self) -> Outcome {
        // Not straight to stdout: the generator panics on a closed pipe.
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut crate::Command::command(), "rilldb", &mut script);
        output::text(String::from_utf8_lossy(&script).into_owned())
    }
}
