//! Turning the system's events into a reason to look. They are only hints: content decides.

use std::ffi::OsString;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use crate::storage::background::Task;
use crate::storage::file::context::Context;
use crate::storage::file::places::resolve;
use crate::storage::file::save::REPLACED;
use crate::storage::file::schedule::Setback;
use crate::storage::os::Event;

/// How long the end of a write in place is awaited, to spare reading half a file.
const MID_WRITE: Duration = Duration::from_millis(30);
/// The least time between two looks at a file that is being written to. A look costs far more than
/// a line, and this is still half of a live query's usual debounce.
const LEAST_REST: Duration = Duration::from_millis(8);

#[derive(Default)]
pub(super) struct Hints {
    /// Runs the watcher.
    pub task: Task,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    look_at: Option<Instant>,
    have_names_changed: bool,
    rest_until: Option<Instant>,
    /// A logger never closes its file, so there is no end to wait for.
    follows_a_log: bool,
}

/// What the events since the last time call for.
pub(super) struct Due {
    pub look: bool,
    pub have_names_changed: bool,
}

impl Hints {
    pub fn take(&self, now: Instant) -> Due {
        let mut state = self.state.lock();
        Due {
            look: state.look_at.take_if(|at| *at <= now).is_some(),
            have_names_changed: std::mem::take(&mut state.have_names_changed),
        }
    }

    pub fn next_look(&self) -> Option<Instant> {
        self.state.lock().look_at
    }

    /// A look that began then has ended. Resting as long keeps a slow writer from taking a core of ours.
    pub fn rest_after(&self, began: Instant, follows_a_log: bool) {
        let mut state = self.state.lock();
        state.rest_until = Some(Instant::now() + began.elapsed().max(LEAST_REST));
        state.follows_a_log = follows_a_log;
    }

    fn look_at(&self, moment: impl FnOnce(&mut State) -> Instant) {
        let mut state = self.state.lock();
        let moment = moment(&mut state);
        let is_sooner = state.look_at.is_none_or(|at| moment < at);
        if is_sooner {
            state.look_at = Some(moment);
            drop(state);
            self.task.wake_at(moment);
        }
    }

    fn written(&self) {
        self.look_at(|state| {
            let soonest =
                Instant::now() + if state.follows_a_log { Duration::ZERO } else { MID_WRITE };
            state.rest_until.map_or(soonest, |rested| rested.max(soonest))
        });
    }

    fn closed(&self) {
        self.look_at(|state| {
            state.rest_until.filter(|_| state.follows_a_log).unwrap_or_else(Instant::now)
        });
    }

    fn names_changed(&self) {
        self.look_at(|state| {
            state.have_names_changed = true;
            Instant::now()
        });
    }
}

/// Sorts the events in the folders that we watch.
pub(super) struct Listener {
    context: Arc<Context>,
    hints: Arc<Hints>,
    /// The data file's; with none, every file counts.
    data_names: Vec<OsString>,
    /// The folders on the way to it; `None` if there is a symlink too, which may lead anywhere.
    folder_names: Option<Vec<OsString>>,
}

impl Listener {
    pub fn new(context: Arc<Context>, hints: Arc<Hints>) -> Self {
        let places = &context.places;
        let paths = [places.path.clone(), resolve(&places.path)];
        let data_names = paths
            .iter()
            .filter(|_| !places.is_folder())
            .filter_map(|path| Some(path.file_name()?.to_owned()))
            .collect();
        let folder_names =
            (!places.path.is_symlink()).then(|| paths.iter().flatten().map(Into::into).collect());
        Self { context, hints, data_names, folder_names }
    }

    pub fn hear(&self, event: Event<'_>) {
        let (Event::Written(path)
        | Event::Closed(path)
        | Event::Renamed(path)
        | Event::Touched(path)) = event
        else {
            return self.hints.names_changed();
        };
        let Some(name) = path.file_name() else { return };
        let hidden = self.context.places.hidden.file_name();
        let is_write = matches!(event, Event::Written(_) | Event::Closed(_));
        if path.parent().and_then(Path::file_name) == hidden {
            if name == "journal" {
                self.hints.task.wake_at(Instant::now());
            } else if is_write
                && name.to_string_lossy().starts_with(REPLACED)
                && self.context.saves_in_background()
            {
                self.context.schedule.ensure();
            }
        } else if Some(name) == hidden {
            self.hints.names_changed();
        } else if self.data_names.is_empty() || self.data_names.iter().any(|ours| ours == name) {
            self.hear_of_data(event, name);
        } else if !is_write
            && self.folder_names.as_ref().is_none_or(|names| names.iter().any(|ours| ours == name))
        {
            self.hints.names_changed();
        }
    }

    fn hear_of_data(&self, event: Event<'_>, name: &std::ffi::OsStr) {
        let context = &self.context;
        match event {
            Event::Written(_) => {
                if cfg!(target_os = "linux") {
                    context.open_writes.note_write(name);
                }
                return self.hints.written();
            }
            Event::Touched(_) | Event::Missed => return self.hints.names_changed(),
            Event::Closed(_) => self.hints.closed(),
            Event::Renamed(_) => self.hints.names_changed(),
        }
        context.open_writes.note_close(name);
        context.schedule.retry_now(Setback::Held);
    }
}
