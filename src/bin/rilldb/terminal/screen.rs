//! Taking over the terminal, and giving it back however the process ends.

use std::io::{self, Stdout, stdout};
use std::sync::atomic::{AtomicBool, Ordering};

use ratatui::backend::CrosstermBackend;
use ratatui::crossterm::{cursor, execute, terminal};
use ratatui::{Frame, Terminal};

static RAW: AtomicBool = AtomicBool::new(false);
static TAKEN: AtomicBool = AtomicBool::new(false);

/// Keys arrive one by one and are not shown, until it is dropped.
pub struct Raw(());

impl Raw {
    pub fn enter() -> io::Result<Self> {
        RAW.store(true, Ordering::SeqCst);
        terminal::enable_raw_mode().map(Self)
    }
}

impl Drop for Raw {
    fn drop(&mut self) {
        restore();
    }
}

/// The alternate screen, until it is dropped.
pub struct Screen {
    terminal: Terminal<CrosstermBackend<Stdout>>,
    _raw: Raw,
}

impl Screen {
    pub fn take() -> io::Result<Self> {
        let terminal = Terminal::new(CrosstermBackend::new(stdout()))?;
        let screen = Self { terminal, _raw: Raw::enter()? };
        let report = std::panic::take_hook();
        std::panic::set_hook(Box::new(move |panic| {
            restore();
            report(panic);
        }));
        let mut out = stdout().lock();
        TAKEN.store(true, Ordering::SeqCst);
        execute!(out, terminal::EnterAlternateScreen)?;
        Ok(screen)
    }

    pub fn draw(&mut self, draw: impl FnOnce(&mut Frame<'_>)) -> io::Result<()> {
        // Under the lock, so that a signal cannot restore the terminal halfway through.
        let _out = stdout().lock();
        if is_taken() { self.terminal.draw(draw).map(drop) } else { Ok(()) }
    }
}

pub fn is_taken() -> bool {
    TAKEN.load(Ordering::SeqCst)
}

/// Puts the terminal back as it was, if it was taken.
pub fn restore() {
    if is_taken() {
        let mut out = stdout().lock();
        if TAKEN.swap(false, Ordering::SeqCst) {
            let _ = execute!(out, terminal::LeaveAlternateScreen, cursor::Show);
        }
    }
    if RAW.swap(false, Ordering::SeqCst) {
        let _ = terminal::disable_raw_mode();
    }
}
