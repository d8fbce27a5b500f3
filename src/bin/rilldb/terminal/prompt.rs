//! Asking for a secret. Raw mode is entered through `screen`, so that a signal leaves it too.

use std::io::{Write, stderr};

use ratatui::crossterm::event::{self, KeyCode, KeyModifiers};

use super::screen::Raw;
use crate::failure::{Failure, Outcome};
use crate::output::inert;

/// Reads a line from the terminal without showing it, even if stdin is a pipe.
pub fn secret(question: &str) -> Outcome<String> {
    let raw = Raw::enter()?;
    write!(stderr(), "{}: ", inert(question))?;
    let mut answer = String::new();
    let outcome = loop {
        let Some(key) = event::read()?.as_key_press_event() else { continue };
        // With Alt as well, it is AltGr on Windows, and types a character.
        match (key.code, key.modifiers == KeyModifiers::CONTROL) {
            (KeyCode::Enter, _) | (KeyCode::Char('j'), true) => break Ok(answer),
            (KeyCode::Char('c' | 'd'), true) => break Err(Failure::Failed("interrupted".into())),
            (KeyCode::Backspace, _) | (KeyCode::Char('h'), true) => drop(answer.pop()),
            (KeyCode::Char('u'), true) => answer.clear(),
            (KeyCode::Char(character), false) => answer.push(character),
            (KeyCode::Tab, _) => answer.push('\t'),
            _ => {}
        }
    };
    drop(raw);
    writeln!(stderr())?;
    outcome
}
