//! The window. It has no timer: it is drawn on input, and when the database wakes it.

use std::sync::mpsc::{Receiver, channel};

use eframe::egui::{
    Align, CentralPanel, Checkbox, Context, Key, Label, Layout, Panel, RichText, ScrollArea,
    TextEdit, Ui,
};
use rilldb::{Database, Id, Result};

use crate::tasks::{self, Task, Tasks};

const ROW_HEIGHT: f32 = 22.0;

pub struct App {
    tasks: Tasks,
    search: String,
    new_title: String,
    trouble: Option<String>,
    news: Receiver<Option<String>>,
}

enum Click {
    SetDone(Id, bool),
    Remove(Id),
}

impl App {
    pub fn new(db: &Database, context: &Context) -> Result<Self> {
        let (repaint, (sender, news)) = (context.clone(), channel());
        tasks::on_trouble(db, move |trouble| {
            if sender.send(trouble).is_ok() {
                repaint.request_repaint();
            }
        });
        let repaint = context.clone();
        let tasks = Tasks::new(db, move || repaint.request_repaint())?;
        Ok(Self { tasks, search: String::new(), new_title: String::new(), trouble: None, news })
    }

    pub fn show(&mut self, ui: &mut Ui) {
        if let Some(latest) = self.news.try_iter().last() {
            self.trouble = latest;
        }
        if let Err(error) = self.panels(ui) {
            self.trouble = Some(error.to_string());
        }
    }

    fn panels(&mut self, ui: &mut Ui) -> Result<()> {
        self.tasks.refresh()?;
        let is_new_search = Panel::top("search").show(ui, |ui| self.header(ui)).inner?;
        Panel::bottom("add").show(ui, |ui| self.footer(ui));
        CentralPanel::default().show(ui, |ui| self.list(ui, is_new_search)).inner
    }

    /// Gives whether the search changed.
    fn header(&mut self, ui: &mut Ui) -> Result<bool> {
        ui.add_space(8.0);
        let changed = text_box(ui, "Search", &mut self.search).changed();
        if changed {
            self.tasks.search(&self.search)?;
        }
        let [matching, open, done] = self.tasks.counts();
        ui.add_space(4.0);
        ui.label(format!("{matching} listed · {open} open · {done} done"));
        ui.add_space(4.0);
        Ok(changed)
    }

    fn footer(&mut self, ui: &mut Ui) {
        ui.add_space(8.0);
        if let Some(trouble) = &self.trouble {
            ui.colored_label(ui.visuals().error_fg_color, trouble);
            if ui.small_button("Dismiss").clicked() {
                self.trouble = None;
            }
        }
        let input = text_box(ui, "New task", &mut self.new_title);
        let is_entered = input.lost_focus() && ui.input(|input| input.key_pressed(Key::Enter));
        if is_entered && !self.new_title.trim().is_empty() {
            self.tasks.add(std::mem::take(&mut self.new_title).trim());
            input.request_focus();
        }
        ui.add_space(6.0);
    }

    fn list(&mut self, ui: &mut Ui, from_the_top: bool) -> Result<()> {
        let [matching, ..] = self.tasks.counts();
        let mut area = ScrollArea::vertical().auto_shrink(false);
        if from_the_top {
            area = area.vertical_scroll_offset(0.0);
        }
        let clicks = area.show_rows(ui, ROW_HEIGHT, matching, |ui, window| -> Result<Vec<_>> {
            Ok(self.tasks.visible(window)?.filter_map(|task| row(ui, task)).collect())
        });
        for click in clicks.inner? {
            match click {
                Click::SetDone(id, done) => self.tasks.set_done(id, done),
                Click::Remove(id) => self.tasks.remove(id),
            }
        }
        Ok(())
    }
}

fn text_box(ui: &mut Ui, label: &str, text: &mut String) -> eframe::egui::Response {
    let line = ui.horizontal(|ui| {
        let label = ui.label(label);
        ui.add(TextEdit::singleline(text).desired_width(f32::INFINITY)).labelled_by(label.id)
    });
    line.inner
}

fn row(ui: &mut Ui, Task { id, title, mut done }: Task<'_>) -> Option<Click> {
    let size = [ui.available_width() - 12.0, ROW_HEIGHT].into();
    // Every row must be one line high, or the scroll position would not tell which are in view.
    let title = RichText::new(title.lines().next().unwrap_or_default());
    let title = if done { title.weak().strikethrough() } else { title };
    let row = ui.allocate_ui_with_layout(size, Layout::right_to_left(Align::Center), |ui| {
        let is_removed = ui.small_button("Remove").clicked();
        let toggle = ui.with_layout(Layout::left_to_right(Align::Center), |ui| {
            let toggle = ui.add(Checkbox::without_text(&mut done));
            toggle.labelled_by(ui.add(Label::new(title).truncate()).id)
        });
        match is_removed {
            true => Some(Click::Remove(id)),
            false => toggle.inner.changed().then_some(Click::SetDone(id, done)),
        }
    });
    row.inner
}

impl eframe::App for App {
    fn ui(&mut self, ui: &mut Ui, _: &mut eframe::Frame) {
        self.show(ui);
    }
}
