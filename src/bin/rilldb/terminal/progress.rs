//! Signs of life during long work, on stderr and only if that is a terminal.

use std::time::Duration;

use indicatif::{ProgressBar, ProgressFinish};

/// For work of unknown length. It vanishes when dropped.
pub fn spinner(doing: &'static str) -> ProgressBar {
    let spinner =
        ProgressBar::new_spinner().with_message(doing).with_finish(ProgressFinish::AndClear);
    spinner.enable_steady_tick(Duration::from_millis(120));
    spinner
}
