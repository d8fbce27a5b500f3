//! `rilldb insert`

use std::io::{self, BufRead, IsTerminal};
use std::sync::mpsc::{Receiver, sync_channel};
use std::time::{Duration, Instant};

use clap::Args;
use rilldb::{Collection, Document};

use crate::args::{self, Access, Target};
use crate::failure::{Failure, Outcome};
use crate::output;
use crate::save;

/// When the input pauses for this long, what has come so far is committed.
const PAUSE: Duration = Duration::from_millis(100);
/// Under input that never pauses, a line waits no longer than this.
const LONGEST_WAIT: Duration = Duration::from_secs(2);

#[derive(Debug, Args)]
pub struct Insert {
    /// The document; without it, JSON Lines are read from stdin
    #[arg(long, value_name = "JSON", value_parser = args::document)]
    doc: Option<Document>,
    #[command(flatten)]
    target: Target,
}

/// A document and the number of its line.
type Line = (usize, Document);

impl Insert {
    pub async fn run(self) -> Outcome {
        let (db, collection) = self.target.open(Access::Create).await?;
        if let Some(doc) = self.doc {
            let id = collection.insert(doc).await?;
            save::after_write(&db).await?;
            return print_ids(&[id]);
        }
        if io::stdin().is_terminal() {
            output::note("Type a JSON document a line, and end the input to finish.");
        }
        let mut inserted = 0;
        insert_lines(&db, &collection, &mut inserted).await.map_err(|failure| {
            failure.reworded(|message| match inserted {
                0 => format!("{message}; nothing was inserted"),
                count => {
                    format!("{message}; inserted only the first {count}, whose ids are printed")
                }
            })
        })
    }
}

async fn insert_lines(
    db: &rilldb::Database,
    collection: &Collection,
    inserted: &mut usize,
) -> Outcome {
    let lines = read_stdin();
    while let Some(burst) = next_burst(&lines)? {
        let ids = db.transaction(|tx| {
            let collection = tx.collection(collection.name());
            let insert = |(number, doc): Line| {
                collection.insert(doc).map_err(|error| {
                    rilldb::Error::new(error.kind(), format!("stdin:{number}: {error}"))
                })
            };
            burst.into_iter().map(insert).collect::<rilldb::Result<Vec<_>>>()
        });
        let ids = ids.await?;
        *inserted += ids.len();
        match print_ids(&ids) {
            // Success means that every line is stored, whether or not the ids are read.
            Ok(()) | Err(Failure::ClosedPipe) => {}
            Err(failure) => return Err(failure),
        }
    }
    Ok(())
}

/// A temporary id would mean nothing to another process, so such a row gets `null`.
fn print_ids(ids: &[rilldb::Id]) -> Outcome {
    output::lines(
        ids.iter().map(|id| if id.is_temporary() { "null".into() } else { id.to_string() }),
    )
}

/// The lines that arrive together; `None` at the end of the input.
fn next_burst(lines: &Receiver<Outcome<Line>>) -> Outcome<Option<Vec<Line>>> {
    let Ok(first) = lines.recv() else { return Ok(None) };
    let (mut burst, start, is_file) = (vec![first?], Instant::now(), stdin_is_file());
    let next = || match is_file {
        true => lines.recv().ok(),
        false if start.elapsed() < LONGEST_WAIT => lines.recv_timeout(PAUSE).ok(),
        false => None,
    };
    while let Some(line) = next() {
        burst.push(line?);
    }
    Ok(Some(burst))
}

/// A file has an end to wait for, so it can be inserted wholly or not at all.
fn stdin_is_file() -> bool {
    #[cfg(unix)]
    let handle = std::os::fd::AsFd::as_fd(&io::stdin()).try_clone_to_owned();
    #[cfg(windows)]
    let handle = std::os::windows::io::AsHandle::as_handle(&io::stdin()).try_clone_to_owned();
    handle.and_then(|handle| std::fs::File::from(handle).metadata()).is_ok_and(|it| it.is_file())
}

pub fn read_stdin() -> Receiver<Outcome<Line>> {
    let (sender, receiver) = sync_channel(4096);
    std::thread::spawn(move || {
        let parsed = (1..).zip(io::stdin().lock().split(b'\n')).filter_map(|(number, line)| {
            let doc = line.map_err(|error| error.to_string()).and_then(|line| parse(&line));
            let doc = doc.map_err(|why| Failure::Failed(format!("stdin:{number}: {why}")));
            Some(doc.transpose()?.map(|doc| (number, doc)))
        });
        for line in parsed {
            let is_last = line.is_err();
            if sender.send(line).is_err() || is_last {
                break;
            }
        }
    });
    receiver
}

/// `None` for a blank line.
fn parse(line: &[u8]) -> Result<Option<Document>, String> {
    let text = std::str::from_utf8(line)
        .map_err(|_| "this is not UTF-8; `rilldb import` reads other encodings")?
        .trim_start_matches('\u{feff}');
    if text.trim().is_empty() {
        return Ok(None);
    }
    text.parse().map(Some).map_err(|error| match text.trim() {
        start if start == "{" || start.starts_with('[') => {
            "expected a document a line; `rilldb import` reads other forms of JSON".into()
        }
        _ => format!("{error}"),
    })
}
