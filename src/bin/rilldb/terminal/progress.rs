//! Signs of life during long work: on stderr, only if that is a terminal, and gone when dropped.

use std::time::Duration;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

fn start(doing: &'static str, template: &str, length: usize) -> ProgressBar {
    let style = ProgressStyle::with_template(template).expect("the template is valid");
    let progress = ProgressBar::new(length as u64)
        .with_style(style)
        .with_message(doing)
        .with_finish(ProgressFinish::AndClear);
    progress.enable_steady_tick(Duration::from_millis(120));
    progress
}

/// For work of unknown length.
pub fn spinner(doing: &'static str) -> ProgressBar {
    start(doing, "{spinner} {msg}", 0)
}

/// For output of unknown length.
pub fn bytes(doing: &'static str) -> ProgressBar {
    start(doing, "{spinner} {msg} {bytes}", 0)
}

/// For a known number of documents.
pub fn bar(doing: &'static str, documents: usize) -> ProgressBar {
    start(doing, "{spinner} {msg} {wide_bar} {human_pos}/{human_len}", documents)
}
