//! The line of the live table in which a filter is typed.

use ratatui::Frame;
use ratatui::crossterm::event::{KeyCode, KeyEvent, KeyModifiers};
use ratatui::layout::Rect;
use ratatui::text::Line;
use ratatui::widgets::Paragraph;

use crate::output::inert;

/// What became of a key.
pub enum Typed {
    Ignored,
    Taken,
    /// The filter is to be tried, and then accepted or refused.
    Entered(String),
}

#[derive(Default)]
pub struct FilterLine {
    /// The filter of the rows in view.
    applied: String,
    /// What is being typed in its place.
    draft: Option<String>,
    mistake: Option<String>,
}

impl FilterLine {
    pub fn new(applied: &str) -> Self {
        Self { applied: applied.to_owned(), ..Self::default() }
    }

    pub fn press(&mut self, key: KeyEvent) -> Typed {
        let Some(draft) = &mut self.draft else {
            if key.code != KeyCode::Char('/') {
                return Typed::Ignored;
            }
            self.draft = Some(self.applied.clone());
            return Typed::Taken;
        };
        // With Alt as well, it is how Windows reports the AltGr that many keyboards need for `~`.
        let is_control = key.modifiers == KeyModifiers::CONTROL;
        match key.code {
            KeyCode::Enter => return Typed::Entered(draft.clone()),
            KeyCode::Char('u') if is_control => draft.clear(),
            KeyCode::Char(c) if !is_control => draft.push(c),
            KeyCode::Backspace => _ = draft.pop(),
            KeyCode::Esc => {
                self.draft = None;
                self.mistake = None;
            }
            _ => return Typed::Ignored,
        }
        Typed::Taken
    }

    pub fn accept(&mut self) {
        *self = Self::new(self.draft.as_deref().unwrap_or(&self.applied));
    }

    pub fn refuse(&mut self, mistake: String) {
        self.mistake = Some(mistake);
    }

    pub fn mistake(&self) -> Option<&str> {
        self.mistake.as_deref()
    }

    pub fn height(&self) -> u16 {
        u16::from(self.draft.is_some() || !self.applied.is_empty())
    }

    pub fn draw(&self, frame: &mut Frame<'_>, area: Rect) {
        let line = Line::from(format!("/{}", inert(self.draft.as_ref().unwrap_or(&self.applied))));
        let width = u16::try_from(line.width()).unwrap_or(u16::MAX);
        // The end of a long line stays in view, with room for the cursor.
        let hidden = width.saturating_sub(area.width.saturating_sub(1));
        frame.render_widget(Paragraph::new(line).scroll((0, hidden)), area);
        if self.draft.is_some() {
            frame.set_cursor_position((area.x + width - hidden, area.y));
        }
    }
}
