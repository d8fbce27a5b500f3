//! What a person sees, by way of a pseudo-terminal and an emulator.

use std::io::{Read, Write};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use portable_pty::{Child, CommandBuilder, MasterPty, PtySize, native_pty_system};
use vt100::{Color, Parser, Screen};

use crate::support::{Folder, PATIENCE, SHOP, signal, words};

struct Terminal {
    child: Box<dyn Child + Send + Sync>,
    keyboard: Box<dyn Write + Send>,
    emulator: Arc<Mutex<Parser>>,
    master: Box<dyn MasterPty + Send>,
}

impl Terminal {
    fn run(folder: &Folder, line: &str, no_color: &str) -> Self {
        let pty = native_pty_system().openpty(PtySize::default()).unwrap();
        let mut command = CommandBuilder::new(env!("CARGO_BIN_EXE_rilldb"));
        command.args(words(line));
        command.cwd(folder.path(""));
        command.env("TERM", "xterm");
        command.env("NO_COLOR", no_color);
        command.env_remove("RILLDB_PASSPHRASE");
        let emulator = Arc::new(Mutex::new(Parser::new(24, 80, 0)));
        let (mut output, shared) = (pty.master.try_clone_reader().unwrap(), emulator.clone());
        let child = pty.slave.spawn_command(command).unwrap();
        std::thread::spawn(move || {
            let mut bytes = [0; 4096];
            while let Ok(count @ 1..) = output.read(&mut bytes) {
                shared.lock().unwrap().process(&bytes[..count]);
            }
        });
        Self { child, keyboard: pty.master.take_writer().unwrap(), emulator, master: pty.master }
    }

    #[track_caller]
    fn wait_for(&self, is_done: impl Fn(&Screen) -> bool) -> Screen {
        let start = Instant::now();
        loop {
            let screen = self.emulator.lock().unwrap().screen().clone();
            if is_done(&screen) {
                return screen;
            }
            assert!(start.elapsed() < PATIENCE, "gave up on:\n{}", screen.contents());
            std::thread::sleep(Duration::from_millis(5));
        }
    }

    #[track_caller]
    fn shows(&self, text: &str) -> Screen {
        self.wait_for(|screen| screen.contents().contains(text))
    }

    fn press(&mut self, keys: &str) {
        self.keyboard.write_all(keys.as_bytes()).unwrap();
    }

    fn echoes(&self) -> bool {
        format!("{:?}", self.master.get_termios().unwrap().local_flags).contains("ECHO |")
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        if let Ok(None) = self.child.try_wait() {
            let _ = self.child.kill();
        }
    }
}

#[test]
fn find_prints_a_table() {
    let folder = Folder::new();
    let screen = Terminal::run(&folder, "find db.json todos --limit 2", "").shows("2 rows");
    let table = "id  title  score  owner\n──  ─────  ─────  ─────\n 1  Tidy       3  ann\n 2  Cook      10  bob\n2 rows";
    assert_eq!(screen.contents(), table);
}

#[test]
fn long_wide_and_active_text_stays_inside_its_cell() {
    let folder = Folder::new();
    let doc = format!(r#"[{{"a\u0007": "\u001b[2J\n", "b": "{}", "c": 1}}]"#, "漢".repeat(300));
    folder.write("odd.json", doc);
    for line in ["find odd.json", "watch odd.json"] {
        let text = Terminal::run(&folder, line, "").shows("1 row").contents();
        assert!(text.contains(r"a\u0007") && text.contains(r"\u001b[2J\n  漢"), "{text}");
        assert!(
            text.lines().any(|line| line.contains('…') && line.trim_end().ends_with('1')),
            "{text}"
        );
    }
}

#[test]
fn watch_highlights_a_changed_row_and_shows_a_typo() {
    for (no_color, color) in [("", Color::Idx(3)), ("1", Color::Default)] {
        let folder = Folder::new();
        let terminal = Terminal::run(&folder, "watch db.json todos", no_color);
        terminal.shows("3 rows");
        folder.write("db.json", SHOP.replace("Cook", "Bake"));
        let screen = terminal.shows("~   2  Bake");
        assert_eq!(screen.cell(2, 7).unwrap().fgcolor(), color);
        assert_eq!(screen.cell(1, 7).unwrap().fgcolor(), Color::Default);

        folder.write("db.json", SHOP.replace("\"Cook\",", "\"Cook\""));
        assert!(terminal.shows("db.json:5:").contents().contains("Bake"));
    }
}

#[test]
fn watch_scrolls() {
    let folder = Folder::new();
    folder.write("n.jsonl", (1..=100).map(|n| format!("{{\"n\": {n}}}\n")).collect::<String>());
    let mut terminal = Terminal::run(&folder, "watch n.jsonl", "");
    terminal.shows("1–22 of 100 rows");
    terminal.press("Gjk");
    terminal.shows("78–99 of 100 rows");
}

#[test]
fn watch_takes_a_typed_filter_and_keeps_its_rows_at_a_mistake() {
    let folder = Folder::new();
    let mut terminal = Terminal::run(&folder, "watch db.json todos --where owner:ann", "");
    assert!(terminal.shows("2 rows").contents().contains("/owner:ann"));
    terminal.press("/ sqore>5\r");
    assert!(terminal.shows("did you mean `score`?").contents().contains("2 rows"));
    terminal.press("\u{15}coo\r");
    let text = terminal.shows(" 1 row ").contents();
    assert!(text.contains("Cook") && !text.contains("did you mean"), "{text}");
    folder.write("db.json", SHOP.replace("Read", "Cool down"));
    terminal.shows("Cool down");
}

#[test]
fn every_way_out_of_watch_restores_the_terminal() {
    for keys in [Some("q"), Some("\u{3}"), None] {
        let folder = Folder::new();
        let mut terminal = Terminal::run(&folder, "watch db.json todos", "");
        assert!(terminal.shows("3 rows").alternate_screen() && !terminal.echoes());
        match keys {
            Some(keys) => terminal.press(keys),
            None => signal("TERM", terminal.child.process_id().unwrap()),
        }
        terminal.wait_for(|screen| !screen.alternate_screen() && !screen.hide_cursor());
        assert!(terminal.child.wait().unwrap().success() && terminal.echoes());
    }
}

#[test]
fn the_passphrase_is_asked_for_and_not_shown() {
    let folder = Folder::new();
    let answer = |terminal: &mut Terminal, prompt, keys| {
        terminal.shows(prompt);
        terminal.wait_for(|_| !terminal.echoes());
        terminal.press(keys);
    };
    let mut copy = Terminal::run(&folder, "copy db.json secret.json --encrypt", "");
    answer(&mut copy, "New passphrase", "sesame\n");
    answer(&mut copy, "Once more", "sesame\n");
    assert!(copy.child.wait().unwrap().success());

    let mut find = Terminal::run(&folder, "find secret.json users", "");
    answer(&mut find, "Passphrase for secret.json", "sesame\n");
    assert!(!find.shows("Ann").contents().contains("sesame"));

    let mut interrupted = Terminal::run(&folder, "find secret.json users", "");
    answer(&mut interrupted, "Passphrase for secret.json", "se\u{3}");
    assert!(!interrupted.child.wait().unwrap().success() && interrupted.echoes());
}
