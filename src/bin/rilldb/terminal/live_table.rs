//! A live cursor as a full-screen table. Only the rows in view are measured and drawn.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use ratatui::Frame;
use ratatui::crossterm::event::{self, Event, KeyCode, KeyEvent, KeyModifiers};
use ratatui::layout::{Constraint, Layout, Rect};
use ratatui::style::{Color, Style};
use ratatui::text::Line;
use ratatui::widgets::{Paragraph, Row, Table, Wrap};
use rilldb::{Batch, Database, Diff, Document, Id, Live, Notice, NoticeKind};
use tokio::sync::mpsc;

use super::columns::{Column, Columns, GAP};
use super::filter_line::{FilterLine, Typed};
use super::screen::Screen;
use crate::failure::{Failure, Outcome, with_flags};
use crate::output::{counted, inert, without_passwords};

/// How long a changed row stays highlighted.
const HIGHLIGHT: Duration = Duration::from_secs(2);
/// How often highlights and the file's status are looked at when nothing else happens.
const TICK: Duration = Duration::from_millis(250);
const KEYS: &str = "↑↓←→ scroll · / filter · q quit ";

#[derive(Clone, Copy)]
enum Mark {
    Inserted,
    Updated,
}

#[derive(Default)]
struct View {
    title: String,
    columns: Columns,
    marks: HashMap<Id, (Mark, Instant)>,
    /// What the latest batch did.
    change: String,
    notice: Option<Notice>,
    filter: FilterLine,
    top: usize,
    left: usize,
    /// How many rows the last drawing had room for.
    page: usize,
}

/// Shows the rows until the user quits or the cursor ends. `live` has the typed filter `filter`,
/// and `refilter` gives the rows for another.
pub async fn show(
    db: &Database,
    live: &mut Live,
    title: String,
    filter: &str,
    refilter: impl AsyncFn(&str) -> Outcome<Live>,
) -> Outcome {
    let (mut screen, mut notices) = (Screen::take()?, db.notices());
    let mut events = events();
    let mut view = View { title, filter: FilterLine::new(filter), ..View::default() };
    live.try_recv();
    loop {
        view.marks.retain(|_, (_, since)| since.elapsed() < HIGHLIGHT);
        screen.draw(|frame| view.draw(frame, live.rows(), db))?;
        let is_settled = view.marks.is_empty() && db.status().is_saved();
        tokio::select! {
            batch = live.recv() => match batch {
                Some(batch) => view.absorb(&batch),
                None => return Ok(()),
            },
            Some(notice) = notices.recv() => view.notice = Some(notice),
            event = events.recv() => match event {
                Some(Event::Key(key)) if key.is_release() => {}
                Some(Event::Key(key)) if is_interrupt(key) => return Ok(()),
                Some(Event::Key(key)) => match view.filter.press(key) {
                    Typed::Taken => {}
                    Typed::Entered(text) => view.switch(live, refilter(&text).await),
                    Typed::Ignored if is_quit(key) => return Ok(()),
                    Typed::Ignored => view.scroll(key.code),
                },
                Some(_) => {}
                None => return Ok(()),
            },
            () = tokio::time::sleep(TICK), if !is_settled => {}
        }
    }
}

fn events() -> mpsc::Receiver<Event> {
    let (sender, receiver) = mpsc::channel(64);
    std::thread::spawn(move || {
        while event::read().is_ok_and(|event| sender.blocking_send(event).is_ok()) {}
    });
    receiver
}

/// In raw mode Ctrl-C is a key, not a signal.
fn is_interrupt(key: KeyEvent) -> bool {
    key.code == KeyCode::Char('c') && key.modifiers.contains(KeyModifiers::CONTROL)
}

fn is_quit(key: KeyEvent) -> bool {
    matches!(key.code, KeyCode::Char('q') | KeyCode::Esc)
}

fn colored(color: Color) -> Style {
    if super::has_color() { Style::new().fg(color) } else { Style::new() }
}

impl View {
    /// Goes on with the rows of a new filter, or keeps the old ones and tells what is wrong with it.
    fn switch(&mut self, live: &mut Live, filtered: Outcome<Live>) {
        match filtered {
            Ok(filtered) => {
                *live = filtered;
                live.try_recv();
                self.filter.accept();
                self.change.clear();
                self.top = 0;
            }
            Err(Failure::Usage(why) | Failure::Failed(why)) => self.filter.refuse(why),
            Err(Failure::Arguments(_) | Failure::ClosedPipe) => {}
        }
    }

    fn absorb(&mut self, batch: &Batch<Document>) {
        let now = Instant::now();
        let mut tally = ["added", "changed", "moved", "removed", "reloaded"].map(|what| (0, what));
        for diff in batch.diffs() {
            match diff {
                Diff::Insert { row, .. } => {
                    self.marks.insert(row.id(), (Mark::Inserted, now));
                    tally[0].0 += 1;
                }
                Diff::Update { row, .. } => {
                    self.marks.insert(row.id(), (Mark::Updated, now));
                    tally[1].0 += 1;
                }
                Diff::Move { .. } => tally[2].0 += 1,
                Diff::Remove { .. } => tally[3].0 += 1,
                Diff::Reset { rows } => {
                    self.columns = Columns::default();
                    tally[4].0 += rows.len();
                }
            }
        }
        let parts = tally.iter().filter(|(count, _)| *count > 0);
        self.change = parts.map(|(count, what)| format!(" · {count} {what}")).collect();
    }

    /// Drawing brings the position back within the rows.
    fn scroll(&mut self, key: KeyCode) {
        match key {
            KeyCode::Down | KeyCode::Char('j') => self.top += 1,
            KeyCode::Up | KeyCode::Char('k') => self.top = self.top.saturating_sub(1),
            KeyCode::PageDown | KeyCode::Char(' ') => self.top += self.page,
            KeyCode::PageUp => self.top = self.top.saturating_sub(self.page),
            KeyCode::Home | KeyCode::Char('g') => self.top = 0,
            KeyCode::End | KeyCode::Char('G') => self.top = usize::MAX,
            KeyCode::Right | KeyCode::Char('l') => self.left += 1,
            KeyCode::Left | KeyCode::Char('h') => self.left = self.left.saturating_sub(1),
            _ => {}
        }
    }

    fn draw(&mut self, frame: &mut Frame<'_>, rows: &[Document], db: &Database) {
        let (message, style) = self.message(db).unwrap_or_default();
        let message = inert(&without_passwords(&message)).into_owned();
        // One more line than the length needs, since it wraps between words.
        let lines = match message.chars().count().div_ceil(frame.area().width.max(1).into()) {
            lines @ (0 | 1) => lines,
            lines => lines.min(3) + 1,
        };
        let heights =
            [Constraint::Fill(1), (lines as u16).into(), self.filter.height().into(), 1.into()];
        let [table, notice, filter, status] = Layout::vertical(heights).areas(frame.area());
        self.filter.draw(frame, filter);
        let place = self.draw_table(frame, table, rows);
        frame.render_widget(Paragraph::new(message).style(style).wrap(Wrap { trim: true }), notice);

        let saved = if db.status().is_saved() { "" } else { " · unsaved" };
        let text = format!(" {place}{}{saved} · {} ", self.change, inert(&self.title));
        let text = Line::from(text).style(Style::new().reversed());
        let keys = Line::from(KEYS).right_aligned();
        let has_room = text.width() + keys.width() <= status.width.into();
        frame.render_widget(text, status);
        if has_room {
            frame.render_widget(keys, status);
        }
    }

    /// What is wrong with the filter or the file, or else the latest notice that the rows do not make plain.
    fn message(&self, db: &Database) -> Option<(String, Style)> {
        if let Some(mistake) = self.filter.mistake() {
            return Some((mistake.to_owned(), colored(Color::Red).bold()));
        }
        if let Some(problem) = db.status().problem() {
            return Some((with_flags(problem), colored(Color::Red).bold()));
        }
        let notice = self.notice.as_ref().filter(|notice| notice.kind() != NoticeKind::Reloaded)?;
        let color =
            if notice.kind() == NoticeKind::Recovered { Color::Green } else { Color::Yellow };
        Some((with_flags(notice), colored(color)))
    }

    /// Gives which rows and columns are in view, in words.
    fn draw_table(&mut self, frame: &mut Frame<'_>, area: Rect, rows: &[Document]) -> String {
        self.page = usize::from(area.height.saturating_sub(1));
        self.top = self.top.min(rows.len().saturating_sub(self.page));
        let visible = &rows[self.top..rows.len().min(self.top + self.page)];
        self.columns.measure(visible);
        self.left = self.left.min(self.columns.len().saturating_sub(1));
        let columns = self.columns.fit(self.left, usize::from(area.width).saturating_sub(1 + GAP));

        // The sign in the margin tells the change where there is no colour.
        let row = |sign: &str, cell: &dyn Fn(&Column) -> String| {
            Row::new([sign.to_owned()].into_iter().chain(columns.iter().map(cell)))
        };
        let body = visible.iter().map(|doc| {
            let (sign, style) = match self.marks.get(&doc.id()) {
                Some((Mark::Inserted, _)) => ("+", colored(Color::Green).bold()),
                Some((Mark::Updated, _)) => ("~", colored(Color::Yellow).bold()),
                None => ("", Style::new()),
            };
            row(sign, &|column| column.cell(doc)).style(style)
        });
        let widths = [1].into_iter().chain(columns.iter().map(|column| column.width as u16));
        let heading = row("", &Column::heading).style(Style::new().bold().underlined());
        frame.render_widget(
            Table::new(body, widths).header(heading).column_spacing(GAP as u16),
            area,
        );

        let mut place = counted(rows.len(), "row");
        if (1..rows.len()).contains(&visible.len()) {
            place = format!("{}–{} of {place}", self.top + 1, self.top + visible.len());
        }
        if columns.len() < self.columns.len() {
            let (first, last) = (self.left + 1, self.left + columns.len());
            place += &format!(" · columns {first}–{last} of {}", self.columns.len());
        }
        place
    }
}
