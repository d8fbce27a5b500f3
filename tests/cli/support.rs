//! A scratch folder to run commands in.

use std::io::{BufRead, BufReader, Read, Write};
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{Receiver, channel};
use std::time::Duration;

use rilldb::Value;

pub const PATIENCE: Duration = Duration::from_secs(60);

pub const SHOP: &str = r#"{
  // Kept by hand.
  "todos": [
    {"id": 1, "title": "Tidy", "score": 3, "owner": "ann"},
    {"id": 2, "title": "Cook", "score": 10, "owner": "bob"},
    {"id": 3, "title": "Read", "score": 7, "owner": "ann"}
  ],
  "users": [{"id": "ann", "name": "Ann"}, {"id": "bob", "name": "Bob"}],
  "settings": {"theme": "light", "size": 1.10}
}
"#;

pub struct Folder(tempfile::TempDir);

#[derive(Debug)]
pub struct Ran {
    pub code: Option<i32>,
    pub out: String,
    pub err: String,
}

/// The words of a command. One in single quotes may have spaces.
pub fn words(line: &str) -> Vec<&str> {
    let parts = line.split('\'').enumerate();
    parts
        .flat_map(|(at, it)| if at % 2 == 1 { vec![it] } else { it.split_whitespace().collect() })
        .collect()
}

#[cfg(unix)]
#[track_caller]
pub fn wait_until(mut is_done: impl FnMut() -> bool) {
    let start = std::time::Instant::now();
    while !is_done() {
        assert!(start.elapsed() < PATIENCE, "gave up waiting");
        std::thread::sleep(Duration::from_millis(5));
    }
}

#[cfg(unix)]
pub fn signal(name: &str, process: u32) {
    let kill = format!("kill -{name} {process}");
    assert!(Command::new("sh").args(["-c", &kill]).status().unwrap().success());
}

impl Folder {
    /// With [`SHOP`] as `db.json`.
    pub fn new() -> Self {
        let folder = Self(tempfile::tempdir().unwrap());
        folder.write("db.json", SHOP);
        folder
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), contents).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    pub fn command(&self, line: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_rilldb"));
        command.args(words(line)).current_dir(&self.0).env_remove("RILLDB_PASSPHRASE");
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        command
    }

    pub fn feed(&self, line: &str, input: &str) -> Ran {
        Ran::of(&mut self.command(line), input)
    }

    pub fn run(&self, line: &str) -> Ran {
        self.feed(line, "")
    }

    /// What a command that must succeed prints, without the last line end.
    #[track_caller]
    pub fn ok(&self, line: &str) -> String {
        self.run(line).ok()
    }

    pub fn start(&self, line: &str) -> Running {
        Running::of(&mut self.command(line))
    }
}

impl Ran {
    pub fn of(command: &mut Command, input: &str) -> Self {
        let mut child = command.spawn().unwrap();
        // The command may end without reading it.
        let _ = child.stdin.take().map(|mut stdin| stdin.write_all(input.as_bytes()));
        let output = child.wait_with_output().unwrap();
        let text = |bytes| String::from_utf8(bytes).unwrap();
        Self { code: output.status.code(), out: text(output.stdout), err: text(output.stderr) }
    }

    #[track_caller]
    pub fn ok(&self) -> String {
        assert_eq!(self.code, Some(0), "{self:?}");
        self.out.trim_end().to_owned()
    }

    #[track_caller]
    pub fn fails(&self, code: i32, says: &[&str]) {
        assert_eq!((self.code, self.out.as_str()), (Some(code), ""), "{self:?}");
        assert!(says.iter().all(|part| self.err.contains(part)), "not {says:?}: {}", self.err);
    }
}

fn lines(pipe: impl Read + Send + 'static) -> Receiver<String> {
    let (sender, receiver) = channel();
    let lines = BufReader::new(pipe).lines().map_while(Result::ok);
    std::thread::spawn(move || { lines }.try_for_each(|line| sender.send(line)));
    receiver
}

/// A command that is killed when this is dropped.
pub struct Running {
    pub child: Child,
    out: Receiver<String>,
    err: Receiver<String>,
}

impl Running {
    pub fn of(command: &mut Command) -> Self {
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        let mut child = command.spawn().unwrap();
        let (out, err) = (lines(child.stdout.take().unwrap()), lines(child.stderr.take().unwrap()));
        Self { child, out, err }
    }

    /// Waits for a successful exit, and gives the lines that were not read yet.
    #[cfg(unix)]
    #[track_caller]
    pub fn finish(&mut self) -> Vec<String> {
        wait_until(|| self.child.try_wait().unwrap().is_some());
        assert!(self.child.wait().unwrap().success(), "{:?}", self.err.iter().collect::<Vec<_>>());
        self.out.iter().collect()
    }

    #[track_caller]
    pub fn line(&self) -> String {
        let stderr = || self.err.try_iter().collect::<Vec<_>>();
        self.out.recv_timeout(PATIENCE).unwrap_or_else(|error| panic!("{error}: {:?}", stderr()))
    }

    #[track_caller]
    pub fn diffs(&self) -> Value {
        serde_json::from_str::<Value>(&self.line()).unwrap()["diffs"].take()
    }

    #[track_caller]
    pub fn wait_for_notice(&self, part: &str) {
        while !self.err.recv_timeout(PATIENCE).unwrap().contains(part) {}
    }

    #[cfg(unix)]
    pub fn stop(&mut self, name: &str) -> Option<i32> {
        signal(name, self.child.id());
        wait_until(|| self.child.try_wait().unwrap().is_some());
        self.child.wait().unwrap().code()
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
