//! Where a passphrase comes from. Never from an argument, which other users could read.

use std::io::{IsTerminal, stderr};
use std::path::Path;

use rilldb::{Error, ErrorKind, Options};

use crate::failure::{Failure, Outcome};
use crate::terminal::prompt;

pub const VARIABLE: &str = "RILLDB_PASSPHRASE";

pub fn from_environment() -> Outcome<Option<String>> {
    match std::env::var(VARIABLE) {
        Err(std::env::VarError::NotUnicode(_)) => {
            Err(Failure::Usage(format!("{VARIABLE} is not valid Unicode")))
        }
        found => Ok(found.ok().filter(|passphrase| !passphrase.is_empty())),
    }
}

fn ask(file: &Path, question: &str) -> Outcome<String> {
    if !stderr().is_terminal() {
        let file = file.display();
        return Err(Failure::Failed(format!("{file} needs a passphrase; put it in {VARIABLE}")));
    }
    let answer = prompt::secret(question)?;
    if answer.is_empty() {
        Err(Failure::Failed("no passphrase was given".into()))
    } else {
        Ok(answer)
    }
}

/// For a new file. A typo would lock its owner out, so it is asked for twice.
pub fn choose(file: &Path) -> Outcome<String> {
    let passphrase = ask(file, &format!("New passphrase for {}", file.display()))?;
    match ask(file, "Once more")? == passphrase {
        true => Ok(passphrase),
        false => Err(Failure::Failed("the two passphrases differ".into())),
    }
}

/// Makes an attempt with the passphrase that is known. If there is none and the file turns out to
/// be encrypted, it makes another with one from the environment or the user.
pub async fn unlock<T, F: Future<Output = Result<T, Error>>>(
    file: &Path,
    options: Options,
    known: Option<String>,
    attempt: impl Fn(Options) -> F,
) -> Outcome<T> {
    let passphrase = match known {
        Some(passphrase) => passphrase,
        None => match attempt(options.clone()).await {
            Err(error) if error.kind() == ErrorKind::Encrypted => match from_environment()? {
                Some(passphrase) => passphrase,
                None => ask(file, &format!("Passphrase for {}", file.display()))?,
            },
            outcome => return Ok(outcome?),
        },
    };
    Ok(attempt(options.passphrase(&passphrase)).await?)
}
