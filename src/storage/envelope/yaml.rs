//! The step between a file's YAML and its JSON text, where the `yaml` feature provides it.

#[cfg(not(feature = "yaml"))]
pub(super) use absent::{patch, to_json};
#[cfg(feature = "yaml")]
pub(super) use present::{patch, to_json};

#[cfg(feature = "yaml")]
mod present {
    use std::path::Path;

    use crate::error::{Error, ErrorKind, Result, catch_panic};
    use crate::notice::{Notice, NoticeKind};
    use crate::storage::envelope::Opened;
    use crate::storage::text::{Encoding, locate, yaml};

    pub fn to_json(path: &Path, opened: &Opened<'_>) -> Result<String> {
        let is_guess = opened.envelope.encoding == Encoding::Windows1252;
        let guessed_at = is_guess.then(|| opened.text.find(|c: char| !c.is_ascii())).flatten();
        if let Some(offset) = opened.damaged_at.or(guessed_at) {
            let cause = "these bytes are not Unicode text, as YAML must be; save the file as UTF-8";
            let place = locate(path, &opened.text, offset);
            return Err(Error::new(ErrorKind::InvalidFile, cause).at(place));
        }
        // A fault in the parser must not take the watcher or the saver with it.
        catch_panic(|| yaml::to_json(path, &opened.text))
    }

    pub fn patch(path: &Path, old: &str, json: &str) -> Result<(String, Vec<Notice>)> {
        let patched = catch_panic(|| yaml::patch(path, old, json))?;
        let notice = |(place, cause)| Notice::new(NoticeKind::Warning, cause).at(place);
        Ok((patched.text, patched.side_effects.into_iter().map(notice).collect()))
    }
}

#[cfg(not(feature = "yaml"))]
mod absent {
    use std::path::Path;

    use crate::error::Result;
    use crate::notice::Notice;
    use crate::storage::envelope::{Opened, lacks_feature};

    pub fn to_json(_: &Path, _: &Opened<'_>) -> Result<String> {
        Err(lacks_feature("yaml", "a YAML file"))
    }

    pub fn patch(_: &Path, _: &str, _: &str) -> Result<(String, Vec<Notice>)> {
        Err(lacks_feature("yaml", "a YAML file"))
    }
}
