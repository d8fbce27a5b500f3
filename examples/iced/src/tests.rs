//! The whole application, with its subscription and tasks, in iced's emulator over a real file.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use iced::futures::channel::mpsc;
use iced::{Program, Size, Theme};
use iced_test::emulator::{Emulator, Event, Mode};
use iced_test::selector::Candidate;
use iced_test::{Instruction, Simulator};
use rilldb::{Database, Value, block_on, json};
use tempfile::TempDir;

use crate::app::{self, Message};

const SIZE: Size = Size::new(480.0, 420.0);

struct Window<P: Program> {
    program: P,
    emulator: Emulator<P>,
    events: mpsc::Receiver<Event<P>>,
    db: Database,
    path: PathBuf,
    _folder: TempDir,
}

fn window() -> Window<impl Program<Message = Message, Theme = Theme>> {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("tasks.json");
    let db = crate::open(&path).unwrap();
    block_on(db.save()).unwrap();
    let program = app::application(db.clone());
    let (sender, events) = mpsc::channel(100);
    let emulator = Emulator::new(sender, &program, Mode::Immediate, SIZE);
    let mut window = Window { program, emulator, events, db, path, _folder: folder };
    window.wait_for(&["2 to do", "Mend the gate", "Paint the shed", "Water the roses"]);
    window
}

impl<P: Program<Message = Message, Theme = Theme> + 'static> Window<P> {
    fn simulator(&self) -> Simulator<'_, Message, Theme, P::Renderer> {
        Simulator::with_size(Default::default(), SIZE, self.emulator.view(&self.program))
    }

    /// What the window says, from top to bottom, without its buttons.
    fn texts(&self) -> Vec<String> {
        let (sender, found) = std::sync::mpsc::channel();
        let collect = move |candidate: Candidate<'_>| {
            if let Candidate::Text { content, .. } = candidate {
                sender.send(content.to_owned()).unwrap();
            }
            None::<()>
        };
        _ = self.simulator().find(collect);
        found
            .try_iter()
            .filter(|text| !["Remove", "Hide done", "Dismiss"].contains(&&**text))
            .collect()
    }

    #[track_caller]
    fn run_until(&mut self, is_done: impl Fn(&[String]) -> bool) {
        let start = Instant::now();
        while !is_done(&self.texts()) {
            assert!(start.elapsed() < Duration::from_secs(60), "gave up on {:?}", self.texts());
            match self.events.try_recv() {
                Ok(Event::Action(action)) => self.emulator.perform(&self.program, action),
                Ok(Event::Failed(instruction)) => panic!("cannot {instruction}"),
                Ok(Event::Ready) => {}
                Err(_) => std::thread::sleep(Duration::from_millis(5)),
            }
        }
    }

    #[track_caller]
    fn wait_for(&mut self, expected: &[&str]) {
        self.run_until(|texts| texts == expected);
    }

    fn act(&mut self, instruction: &str) {
        self.emulator.run(&self.program, Instruction::parse(instruction).unwrap());
    }

    fn edit(&self, from: &str, to: &str) {
        let text = std::fs::read_to_string(&self.path).unwrap();
        assert!(text.contains(from), "{text}");
        std::fs::write(&self.path, text.replace(from, to)).unwrap();
    }
}

#[test]
fn clicks_and_typing_reach_the_list_and_the_file() {
    let mut window = window();
    window.act(r#"click "Paint the shed""#);
    window.wait_for(&["1 to do", "Mend the gate", "Paint the shed", "Water the roses"]);
    window.act(r#"click "Remove""#);
    window.wait_for(&["1 to do", "Paint the shed", "Water the roses"]);
    for instruction in [r#"click "What needs doing?""#, r#"type "Tidy""#, "type enter"] {
        window.act(instruction);
    }
    window.wait_for(&["2 to do", "Paint the shed", "Tidy", "Water the roses"]);

    block_on(window.db.close()).unwrap();
    let saved: Value = std::fs::read_to_string(&window.path).unwrap().parse().unwrap();
    let tasks = json!([
        {"id": 1, "title": "Water the roses", "done": false},
        {"id": 3, "title": "Paint the shed", "done": true},
        {"id": 4, "title": "Tidy", "done": false},
    ]);
    assert_eq!(saved["tasks"], tasks);
}

#[test]
fn the_list_follows_an_edit_of_the_file_and_a_typo_shows_until_it_is_mended() {
    let mut window = window();
    window.edit("Water the roses", "Feed the roses");
    let edited = ["2 to do", "Feed the roses", "Mend the gate", "Paint the shed"];
    window.wait_for(&edited);
    window.edit("true", "ture");
    window.run_until(|texts| texts[..4] == edited && texts.concat().contains("tasks.json:"));
    window.edit("ture", "true");
    window.wait_for(&edited);
}

#[test]
fn a_task_that_does_not_fit_is_left_out_and_reported() {
    let mut window = window();
    window.edit(r#""Mend the gate""#, "7");
    let rest = ["2 to do", "Paint the shed", "Water the roses"];
    window.run_until(|texts| texts[..3] == rest && texts[3].contains("title"));
}

#[test]
fn a_new_query_replaces_the_subscription_and_a_late_batch_of_the_old_is_ignored() {
    let mut window = window();
    let todos = window.db.collection("tasks").typed::<app::Todo>();
    let late = todos.find(json!({})).live().unwrap().try_recv().unwrap();
    window.emulator.update(&window.program, Message::HideDone(true));
    window.wait_for(&["2 to do", "Paint the shed", "Water the roses"]);
    window.emulator.update(&window.program, Message::Changed(0, Ok(late)));
    assert_eq!(window.texts(), ["2 to do", "Paint the shed", "Water the roses"]);
    window.act(r#"click "Paint the shed""#);
    window.wait_for(&["1 to do", "Water the roses"]);
}

#[test]
fn a_write_that_fails_says_why() {
    let mut window = window();
    block_on(window.db.clone().close()).unwrap();
    window.act(r#"click "Remove""#);
    window.run_until(|texts| texts.len() == 5 && texts[4].contains("closed"));
    window.act(r#"click "Dismiss""#);
    window.run_until(|texts| texts.len() == 4);
}
