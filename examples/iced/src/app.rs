//! The list is a subscription, and each write is a task. No write touches `rows`: it comes back as
//! a batch, like an edit of the file.

use std::hash::{Hash, Hasher};

use iced::futures::StreamExt;
use iced::futures::stream::{self, BoxStream};
use iced::widget::{button, checkbox, column, row, scrollable, text, text_input, toggler};
use iced::{Application, Center, Element, Fill, Program, Subscription, Task, Theme};
use rilldb::{
    Batch, Collection, Cursor, Database, Filter, Notice, NoticeKind, Result, field, json,
};
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Todo {
    id: u64,
    title: String,
    #[serde(default)]
    done: bool,
}

#[derive(Clone, Debug)]
pub enum Message {
    /// With the number of the query that it is from.
    Changed(u64, Result<Batch<Todo>>),
    Written(Result<()>),
    Noticed(Notice),
    HideDone(bool),
    Typed(String),
    Add,
    SetDone(u64, bool),
    Remove(u64),
    Dismiss,
}

/// iced starts a subscription again when its hash changes, so each new query gets a new number.
#[derive(Clone)]
struct Query {
    number: u64,
    cursor: Cursor<Todo>,
}

impl Hash for Query {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.number.hash(state);
    }
}

fn follow(query: &Query) -> BoxStream<'static, Message> {
    let number = query.number;
    let batches = match query.cursor.live() {
        Ok(live) => live.map(Ok).boxed(),
        Err(error) => stream::iter([Err(error)]).boxed(),
    };
    batches.map(move |batch| Message::Changed(number, batch)).boxed()
}

fn write<T>(
    write: impl IntoFuture<Output = Result<T>, IntoFuture: Send + 'static>,
) -> Task<Message> {
    let written = write.into_future();
    Task::future(async { Message::Written(written.await.map(drop)) })
}

pub struct App {
    todos: Collection<Todo>,
    query: Query,
    rows: Vec<Todo>,
    hides_done: bool,
    draft: String,
    trouble: Option<String>,
}

pub fn application(
    db: Database,
) -> Application<impl Program<State = App, Message = Message, Theme = Theme>> {
    iced::application(move || App::new(&db), App::update, App::view)
        .subscription(App::subscription)
        .window_size((480, 420))
}

impl App {
    fn new(db: &Database) -> (Self, Task<Message>) {
        let todos = db.collection("tasks").typed();
        let app = Self {
            query: Query { number: 0, cursor: todos.find(Filter::all()).sort("title") },
            todos,
            rows: Vec::new(),
            hides_done: false,
            draft: String::new(),
            trouble: None,
        };
        (app, Task::run(db.notices(), Message::Noticed))
    }

    fn subscription(&self) -> Subscription<Message> {
        Subscription::run_with(self.query.clone(), follow)
    }

    fn update(&mut self, message: Message) -> Task<Message> {
        match message {
            // A batch of the last query may still have been on its way.
            Message::Changed(number, _) if number != self.query.number => {}
            Message::Changed(_, Ok(batch)) => {
                batch.apply(&mut self.rows);
                if let Some(misfit) = batch.errors().first() {
                    self.trouble = Some(misfit.to_string());
                }
            }
            Message::SetDone(id, done) => {
                let update = json!({"$set": {"done": done}});
                return write(self.todos.update_one(field("id").eq(id), update));
            }
            Message::Changed(_, Err(error)) | Message::Written(Err(error)) => {
                self.trouble = Some(error.to_string());
            }
            Message::Written(Ok(())) => {}
            Message::Remove(id) => return write(self.todos.remove_one(field("id").eq(id))),
            Message::Dismiss => self.trouble = None,
            Message::Add => return self.add(),
            Message::Typed(draft) => self.draft = draft,
            Message::HideDone(hides_done) => {
                self.hides_done = hides_done;
                self.requery();
            }
            Message::Noticed(notice) => match notice.kind() {
                NoticeKind::Reloaded => {}
                NoticeKind::Recovered => self.trouble = None,
                _ => self.trouble = Some(notice.to_string()),
            },
        }
        Task::none()
    }

    fn add(&mut self) -> Task<Message> {
        let title = std::mem::take(&mut self.draft);
        if title.trim().is_empty() {
            return Task::none();
        }
        write(self.todos.insert(json!({"title": title.trim(), "done": false})))
    }

    fn requery(&mut self) {
        let filter = if self.hides_done { field("done").ne(true) } else { Filter::all() };
        let cursor = self.todos.find(filter).sort("title");
        self.query = Query { number: self.query.number + 1, cursor };
    }

    fn view(&self) -> Element<'_, Message> {
        let open = self.rows.iter().filter(|todo| !todo.done).count();
        let heading = row![
            text!("{open} to do").size(26).width(Fill),
            toggler(self.hides_done).label("Hide done").on_toggle(Message::HideDone),
        ];
        let draft = text_input("What needs doing?", &self.draft)
            .on_input(Message::Typed)
            .on_submit(Message::Add)
            .padding(10);
        let list = scrollable(column(self.rows.iter().map(view_todo)).spacing(4)).height(Fill);
        let trouble = self.trouble.as_deref().map(view_trouble);
        column![heading.align_y(Center), draft, list, trouble].spacing(16).padding(24).into()
    }
}

fn view_trouble(trouble: &str) -> Element<'_, Message> {
    let dismiss = button(text("Dismiss").size(13)).style(button::text).on_press(Message::Dismiss);
    row![text(trouble).style(text::danger).width(Fill), dismiss].align_y(Center).into()
}

fn view_todo(todo: &Todo) -> Element<'_, Message> {
    let set_done = |done| Message::SetDone(todo.id, done);
    row![
        checkbox(todo.done).label(&todo.title).on_toggle(set_done).width(Fill),
        button(text("Remove").size(13)).style(button::text).on_press(Message::Remove(todo.id)),
    ]
    .align_y(Center)
    .into()
}
