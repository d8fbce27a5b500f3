//! Writing to stdout and stderr. Nothing from a document gets through as a control character.

use std::borrow::Cow;
use std::fmt::Display;
use std::io::{self, BufWriter, Write};
use std::sync::LazyLock;

use regex::Regex;
use serde::Serialize;

use crate::failure::Outcome;

/// Whether a terminal would act on the character, or reorder the text around it.
fn is_active(character: char) -> bool {
    character.is_control() || matches!(character, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// The text with such characters spelled as JSON escapes, so that JSON keeps its meaning.
pub fn inert(text: &str) -> Cow<'_, str> {
    if !text.contains(is_active) {
        return text.into();
    }
    let mut safe = String::with_capacity(text.len() + 8);
    for character in text.chars() {
        match character {
            '\n' => safe.push_str("\\n"),
            '\r' => safe.push_str("\\r"),
            '\t' => safe.push_str("\\t"),
            _ if is_active(character) => safe += &format!("\\u{:04x}", u32::from(character)),
            _ => safe.push(character),
        }
    }
    safe.into()
}

/// The text with `***` for the secrets of each URL in it.
pub fn without_passwords(text: &str) -> Cow<'_, str> {
    static SECRET: LazyLock<Regex> = LazyLock::new(|| {
        Regex::new(r"(?i)(://[^:/\s]*:)\S*(@)|([?&]\w*(?:password|properties)=)[^&\s]*")
            .expect("the pattern is valid")
    });
    if text.contains("://") { SECRET.replace_all(text, "${1}${3}***${2}") } else { text.into() }
}

/// Writes a line to stderr. If even that fails, there is nobody to tell.
pub fn note(message: impl Display) {
    let line = format!("{}\n", inert(&without_passwords(&message.to_string())));
    let _ = io::stderr().write_all(line.as_bytes());
}

/// The value as one line of JSON.
pub fn json(value: &impl Serialize) -> Outcome<String> {
    Ok(serde_json::to_string(value).map_err(io::Error::from)?)
}

/// Writes lines to stdout, and flushes them.
pub fn lines(lines: impl IntoIterator<Item = impl Display>) -> Outcome {
    let mut out = BufWriter::with_capacity(64 << 10, io::stdout().lock());
    for line in lines {
        writeln!(out, "{}", inert(&line.to_string()))?;
    }
    Ok(out.flush()?)
}

/// Writes one line to stdout, and flushes it.
pub fn line(line: impl Display) -> Outcome {
    lines([line])
}

/// "1 row", "2 rows".
pub fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// Returns when the pipe that is our stdout loses its reader, so that `watch | head -1` ends
/// without waiting for a change. Where the system does not tell, the next write finds out.
pub async fn closed() {
    #[cfg(unix)]
    {
        use std::os::fd::AsFd;
        use tokio::{io::Interest, net::unix::pipe::Sender};
        // The checked constructor would make stdout non-blocking. This handle is never written to.
        let stdout = io::stdout().as_fd().try_clone_to_owned();
        if let Ok(stdout) = stdout.and_then(Sender::from_owned_fd_unchecked)
            && stdout.ready(Interest::ERROR).await.is_ok()
        {
            return;
        }
    }
    std::future::pending().await
}

/// Writes text to stdout: as it is for a program, and inert but for its lines and tabs for a
/// terminal.
pub fn text(text: String) -> Outcome {
    let mut out = io::stdout().lock();
    if !io::IsTerminal::is_terminal(&out) {
        out.write_all(text.as_bytes())?;
        return Ok(out.flush()?);
    }
    for line in text.lines() {
        writeln!(out, "{}", line.split('\t').map(inert).collect::<Vec<_>>().join("\t"))?;
    }
    Ok(())
}
