//! Running `--exec`. A command that outlived its turn could be overtaken, so it is ended with all
//! that it has started.

use std::io::Write;
use std::process::{Child, Stdio};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::Duration;

use parking_lot::Mutex;

use super::receiver::SECRET_VARIABLE;
use crate::args::passphrase;
use crate::watch::shell;

enum Turn {
    Free,
    Running(u32),
    /// The process is ending.
    Over,
}

static TURN: Mutex<Turn> = Mutex::new(Turn::Free);

/// Ends the command that is running, and lets no other start.
pub fn end_commands() {
    if let Turn::Running(id) = std::mem::replace(&mut *TURN.lock(), Turn::Over) {
        kill_tree(id);
    }
}

fn kill_tree(id: u32) {
    let line = if cfg!(unix) {
        format!("kill -s KILL -- -{id}")
    } else {
        format!("taskkill /T /F /PID {id}")
    };
    // It may have ended by itself.
    let _ = shell(&line).stdout(Stdio::null()).stderr(Stdio::null()).status();
}

fn start(command: &str) -> std::io::Result<Child> {
    let mut turn = TURN.lock();
    if matches!(*turn, Turn::Over) {
        return Err(std::io::ErrorKind::Interrupted.into());
    }
    let mut shell = shell(command);
    shell.env_remove(passphrase::VARIABLE).env_remove(SECRET_VARIABLE).stdin(Stdio::piped());
    #[cfg(unix)]
    std::os::unix::process::CommandExt::process_group(&mut shell, 0);
    let child = shell.spawn()?;
    *turn = Turn::Running(child.id());
    Ok(child)
}

/// The event goes to the command's stdin, and never into its text or its environment.
pub fn execute(command: &str, json: &str, timeout: Option<Duration>) -> Result<(), String> {
    let failed = |error| format!("cannot run `{command}`: {error}");
    let mut child = start(command).map_err(failed)?;
    let (id, (running, ended)) = (child.id(), channel::<()>());
    let watchdog = timeout.map(|timeout| {
        std::thread::spawn(move || {
            let is_late = ended.recv_timeout(timeout) == Err(RecvTimeoutError::Timeout);
            is_late.then(|| kill_tree(id)).is_some()
        })
    });
    if let Some(mut stdin) = child.stdin.take() {
        // A command need not read its input.
        let _ = stdin.write_all(format!("{json}\n").as_bytes());
    }
    let status = child.wait();
    drop(running);
    if let turn @ Turn::Running(_) = &mut *TURN.lock() {
        *turn = Turn::Free;
    }
    let was_late = watchdog.is_some_and(|watchdog| watchdog.join().unwrap_or(false));
    match status.map_err(failed)? {
        status if status.success() => Ok(()),
        _ if was_late => Err(format!("`{command}` did not end within `--timeout`")),
        status => Err(format!("`{command}` failed ({status})")),
    }
}
