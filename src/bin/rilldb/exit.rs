//! The one way out of the process: restore the terminal, save, report, exit.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use rilldb::{Database, ErrorKind, NoticeKind, Notices};
use tokio::sync::{Mutex, MutexGuard};
use tokio::task::JoinHandle;

use crate::failure::{Failure, Outcome, with_flags};
use crate::{output, terminal};

/// The open databases, each with the task that prints its notices. Whoever ends the process holds
/// the lock to the last, so a signal and the command's own end cannot cut each other's save short.
static OPEN: Mutex<Vec<(Database, JoinHandle<()>)>> = Mutex::const_new(Vec::new());

/// Whether the command will itself say how its save ended.
static REPORTS_SAVES: AtomicBool = AtomicBool::new(false);

static RUNS_UNTIL_STOPPED: AtomicBool = AtomicBool::new(false);

/// How a command is meant to end, and so whether a signal is a failure.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Runs {
    UntilDone,
    UntilStopped,
}

static STEP: Mutex<()> = Mutex::const_new(());

/// While this is held, a signal waits a little for the step that is under way.
pub async fn begin_step() -> MutexGuard<'static, ()> {
    STEP.lock().await
}

/// Whether Ctrl-C is the way to end this command.
pub fn runs_until_stopped() -> bool {
    RUNS_UNTIL_STOPPED.load(Relaxed)
}

/// From now on, a failed background save is not printed.
pub fn stop_reporting_saves() {
    REPORTS_SAVES.store(true, Relaxed);
}

/// The failure for a write that the file does not hold.
pub fn unsaved(error: rilldb::Error) -> Failure {
    if error.kind() != ErrorKind::Busy {
        return error.into();
    }
    Failure::Failed(format!(
        "{error}. The write was made, so do not repeat it: rilldb's commands show it, and once the \
         file is free, `rilldb save` or the next write puts it there"
    ))
}

/// Prints the database's notices from now on, and closes it before the process ends.
pub async fn attend(db: &Database) {
    let mut notices: Notices = db.notices();
    while let Some(notice) = notices.try_recv() {
        output::note(with_flags(notice));
    }
    let printer = tokio::spawn(async move {
        while let Some(notice) = notices.recv().await {
            // The live table has a line of its own for these.
            let is_reported =
                notice.kind() == NoticeKind::SaveFailed && REPORTS_SAVES.load(Relaxed);
            if !terminal::screen::is_taken() && !is_reported {
                output::note(with_flags(notice));
            }
        }
    });
    OPEN.lock().await.push((db.clone(), printer));
}

/// Ends the process. A failed save turns success into failure.
pub async fn finish(mut outcome: Outcome) -> ! {
    crate::changes::end_commands();
    let mut open = OPEN.lock().await;
    terminal::screen::restore();
    for (db, printer) in open.drain(..) {
        let closed = db.close().await;
        // The notices end with the database, but stderr may be a pipe that nobody empties.
        let _ = tokio::time::timeout(Duration::from_secs(1), printer).await;
        if let (Err(error), Ok(()) | Err(Failure::ClosedPipe)) = (closed, &outcome) {
            outcome = Err(unsaved(error));
        }
    }
    std::process::exit(outcome.map_or_else(report, |()| 0))
}

/// Makes Ctrl-C and SIGTERM save and end the process. A second signal does not wait for the save;
/// what was acknowledged is in the journal.
pub fn on_signals(runs: Runs) -> Outcome {
    RUNS_UNTIL_STOPPED.store(runs == Runs::UntilStopped, Relaxed);
    let mut signals = Signals::new()?;
    tokio::spawn(async move {
        signals.next().await;
        let outcome = match runs {
            Runs::UntilStopped => Ok(()),
            Runs::UntilDone => Err(Failure::Failed("interrupted".into())),
        };
        let end = async {
            let _step = tokio::time::timeout(Duration::from_secs(2), begin_step()).await;
            finish(outcome).await
        };
        tokio::select! {
            _ = end => {}
            () = signals.next() => {
                crate::changes::end_commands();
                std::process::exit(1)
            }
        }
    });
    Ok(())
}

#[cfg(unix)]
struct Signals(tokio::signal::unix::Signal, tokio::signal::unix::Signal);

#[cfg(windows)]
struct Signals(tokio::signal::windows::CtrlC, tokio::signal::windows::CtrlClose);

impl Signals {
    #[cfg(unix)]
    fn new() -> std::io::Result<Self> {
        use tokio::signal::unix::{SignalKind, signal};
        Ok(Self(signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?))
    }

    #[cfg(windows)]
    fn new() -> std::io::Result<Self> {
        use tokio::signal::windows::{ctrl_c, ctrl_close};
        Ok(Self(ctrl_c()?, ctrl_close()?))
    }

    async fn next(&mut self) {
        tokio::select! {
            _ = self.0.recv() => {}
            _ = self.1.recv() => {}
        }
    }
}

/// Tells the user of a failure, and gives the exit code.
fn report(failure: Failure) -> i32 {
    let (message, code) = match failure {
        Failure::Arguments(error) => {
            // clap repeats the argument that it refuses, and that may be a URL.
            let text = error.render().to_string();
            if output::without_passwords(&text) == text {
                let _ = error.print();
            } else {
                text.lines().for_each(output::note);
            }
            return error.exit_code();
        }
        Failure::ClosedPipe => return 0,
        Failure::Usage(message) => (message, 2),
        Failure::Failed(message) => (message, 1),
    };
    output::note(format_args!("error: {message}"));
    code
}
