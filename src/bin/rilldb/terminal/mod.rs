//! What is drawn for a person rather than printed for a program.

mod columns;
mod filter_line;
pub mod live_table;
pub mod progress;
pub mod prompt;
pub mod screen;
pub mod table;

use std::io::{IsTerminal, stdout};

/// Whether a person reads our output.
pub fn is_stdout() -> bool {
    stdout().is_terminal()
}

/// Whether stdout is a terminal that understands escape sequences.
pub fn can_take_screen() -> bool {
    is_stdout() && std::env::var_os("TERM").is_none_or(|name| name != "dumb")
}

/// See <https://no-color.org>.
fn has_color() -> bool {
    can_take_screen() && std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty())
}
