//! The data behind the window. It knows nothing of egui but how to ask for a repaint.

use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use rilldb::{
    Collection, Database, Filter, Id, Live, LiveValue, NoticeKind, Options, Result, Value,
    block_on, field, json,
};

type Wake = Arc<dyn Fn() + Send + Sync>;

/// Opens the file. A new one starts with `samples` tasks.
pub fn open(path: &Path, samples: usize) -> Result<Database> {
    let mut options = Options::new();
    if !path.exists() {
        options = options.defaults(json!({"tasks": (1..=samples).map(sample).collect::<Value>()}));
    }
    block_on(options.open(path))
}

fn sample(number: usize) -> Value {
    let verb = ["Water", "Paint", "Mend", "Measure", "Tidy"][number % 5];
    let thing = ["fence", "shed", "roses", "boat", "porch", "attic", "gate"][number % 7];
    json!({"id": number, "title": format!("{verb} the {thing} #{number}"), "done": number.is_multiple_of(3)})
}

/// A row of the list.
pub struct Task<'a> {
    pub id: Id,
    pub title: &'a str,
    pub done: bool,
}

/// The rows in view, and the counters. The database keeps all of them current.
pub struct Tasks {
    db: Database,
    collection: Collection,
    /// Only the rows of `window`, however long the list is.
    rows: Live,
    window: Range<usize>,
    matching: LiveValue<usize>,
    open: LiveValue<usize>,
    done: LiveValue<usize>,
    wake: Wake,
}

fn counter(collection: &Collection, filter: Filter, wake: &Wake) -> Result<LiveValue<usize>> {
    let (mut count, wake) = (collection.find(filter).live_count()?, Arc::clone(wake));
    count.wake_with(move || wake());
    Ok(count)
}

impl Tasks {
    /// `wake` is called, from any thread, whenever there is something new to draw.
    pub fn new(db: &Database, wake: impl Fn() + Send + Sync + 'static) -> Result<Self> {
        let (collection, wake): (_, Wake) = (db.collection("tasks"), Arc::new(wake));
        let mut rows = collection.find(Filter::all()).limit(0).live()?;
        let repaint = Arc::clone(&wake);
        rows.wake_with(move || repaint());
        Ok(Self {
            matching: counter(&collection, Filter::all(), &wake)?,
            open: counter(&collection, field("done").ne(true), &wake)?,
            done: counter(&collection, field("done").eq(true), &wake)?,
            db: db.clone(),
            window: 0..0,
            collection,
            rows,
            wake,
        })
    }

    /// Takes in what has changed, all as of one commit, so that the counters agree with the list.
    pub fn refresh(&mut self) -> Result<()> {
        let readers = (&mut self.rows, &mut self.matching, &mut self.open, &mut self.done);
        self.db.read_together(readers).map(drop)
    }

    /// Lists only the tasks whose titles contain `text`, in any letter case.
    pub fn search(&mut self, text: &str) -> Result<()> {
        let filter = match text.trim() {
            "" => Filter::all(),
            text => field("title").regex(&regex::escape(text), "i"),
        };
        self.window = 0..self.window.len();
        self.rows.requery(&self.collection.find(filter.clone()).limit(self.window.len()))?;
        self.matching = counter(&self.collection, filter, &self.wake)?;
        self.refresh()
    }

    /// The tasks at these positions of the list.
    pub fn visible(&mut self, window: Range<usize>) -> Result<impl Iterator<Item = Task<'_>>> {
        if window != self.window {
            self.rows.set_window(window.start, window.len())?;
            self.window = window;
            self.refresh()?;
        }
        // People edit the file, so any field may be missing or of another type.
        Ok(self.rows.rows().iter().map(|doc| Task {
            id: doc.id(),
            title: doc.get("title").and_then(|title| title.as_str()).unwrap_or("(no title)"),
            done: doc.get("done").and_then(|done| done.as_bool()).unwrap_or(false),
        }))
    }

    /// How many tasks match the search, are open, and are done.
    pub fn counts(&self) -> [usize; 3] {
        [&self.matching, &self.open, &self.done].map(|count| *count.get())
    }

    // A click must not wait for the disk, so writes are detached. They come back as batches, like
    // anybody else's, or as notices if they fail.

    pub fn add(&self, title: &str) {
        self.collection.insert(json!({"title": title, "done": false})).detach();
    }

    pub fn set_done(&self, id: Id, done: bool) {
        self.collection.update_one(id, json!({"$set": {"done": done}})).detach();
    }

    pub fn remove(&self, id: Id) {
        self.collection.remove_one(id).detach();
    }
}

/// Passes on what the user should know: a typo in the file, a failed write, or `None` for all well.
pub fn on_trouble(db: &Database, tell: impl Fn(Option<String>) + Send + 'static) {
    let mut notices = db.notices();
    std::thread::spawn(move || {
        while let Some(notice) = block_on(notices.recv()) {
            match notice.kind() {
                NoticeKind::Reloaded => {}
                NoticeKind::Recovered => tell(None),
                _ => tell(Some(notice.to_string())),
            }
        }
    });
}
