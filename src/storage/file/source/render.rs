//! The bytes that a data file is to hold next. They are read back before they are given out, so a
//! fault in rendering, or in a codec, can fail a save but not spoil a file.

use super::Source;
use super::sample::hash_of;
use super::version::{Expect, Version};
use crate::document::Document;
use crate::error::{ErrorKind, Result};
use crate::notice::Notice;
use crate::storage::displaced::Displaced;
use crate::storage::envelope::{Closed, too_large};
use crate::storage::settings::{Layout, Settings};
use crate::storage::text::{Naming, Reader, Role, VoidLines, document_in, new_lines, render};
use crate::tables::nested::lowered;
use crate::tables::{Contents, Rows};

pub(in crate::storage::file) struct Rendered {
    /// `None` if the file is to go.
    pub bytes: Option<Vec<u8>>,
    pub version: Version,
    /// The corrupt and the hidden lines that it leaves out.
    pub dropped: Vec<Displaced>,
    /// Whether any of them has bytes that are no text, which `displaced.jsonl` cannot keep.
    pub drops_raw_bytes: bool,
    /// See [`Closed`].
    pub side_effects: Vec<Notice>,
}

impl Source {
    /// The file that holds `contents`, made from the `bytes` of `old`.
    pub fn render(
        &self,
        old: &Version,
        bytes: &[u8],
        contents: &Contents,
        void_lines: VoidLines,
        settings: &Settings,
    ) -> Result<Rendered> {
        let (name, contents) = (&self.naming.name, &lowered(contents.clone()));
        let outline = self.outline(old, bytes, settings)?;
        let text = self.open(bytes, Some(old), settings)?.text;
        let is_gone = self.naming.role == Role::Member
            && contents.values().all(Rows::is_empty)
            && !contents.contains_key(name);
        let (new_text, hidden) = match is_gone {
            true => (None, outline.hidden_versions().collect()),
            false => {
                let (new_text, hidden) =
                    render(&text, &outline, contents, &self.naming, settings, void_lines);
                (Some(new_text), hidden)
            }
        };

        let mut dropped = Vec::new();
        let mut drops_raw_bytes = false;
        for line in outline.corrupt_lines().iter().map(|line| &text[line.clone()]) {
            drops_raw_bytes |= line.contains('\0');
            let doc =
                Document::try_from(serde_json::json!({"text": line.replace('\0', "\u{fffd}")}))?;
            dropped.push(Displaced::new(name, "corrupt", &doc));
        }
        for line in hidden {
            let doc = document_in(&text[line]).ok_or_else(|| self.would_not_read_back(name))?;
            dropped.push(Displaced::new(name, "superseded", &doc));
        }
        drop(text);

        let Some(new_text) = new_text else {
            let version = self.missing(Some(old), settings)?;
            let side_effects = Vec::new();
            return Ok(Rendered { bytes: None, version, dropped, drops_raw_bytes, side_effects });
        };
        let Closed { bytes, side_effects } =
            old.envelope.close_like(&self.shown, bytes, new_text, settings)?;
        let expect = Expect::Exactly(contents);
        let (version, _) = self
            .read_expecting(&bytes, hash_of(&bytes), Some(old), expect, settings)
            .map_err(|error| match error.kind() {
                // Its line would be one of a text that nobody sees.
                ErrorKind::InvalidFile if old.envelope.is_yaml => self.would_not_read_back(name),
                _ => error,
            })?;
        Ok(Rendered { bytes: Some(bytes), version, dropped, drops_raw_bytes, side_effects })
    }

    /// As `render`, with no text to start from. The layout and the envelope are `like`'s if given.
    pub fn render_afresh(
        &self,
        like: Option<&Version>,
        contents: &Contents,
        settings: &Settings,
    ) -> Result<Rendered> {
        self.render(&self.missing(like, settings)?, &[], contents, VoidLines::Keep, settings)
    }

    /// The bytes that add these rows to the end of a log.
    pub fn render_lines(&self, old: &Version, rows: &Rows, settings: &Settings) -> Result<Vec<u8>> {
        let name = &self.naming.name;
        let lines = old.appendable().ok_or_else(|| self.would_not_read_back(name))?;
        let text = new_lines(lines, rows.docs());
        let naming = Naming { forced: Some(Layout::Lines), ..self.naming.clone() };
        let reader = Reader {
            path: &self.shown,
            text: &text,
            naming: &naming,
            settings,
            previous: None,
            expected: None,
        };
        if reader.scan()?.differs_from(&Contents::from([(name.clone(), rows.clone())])).is_some() {
            return Err(self.would_not_read_back(name));
        }
        let bytes = old.envelope.encoding.unmarked().encode(text);
        if old.size + bytes.len() as u64 > settings.max_file {
            return Err(too_large(settings.max_file).within(self.shown.display()));
        }
        Ok(bytes)
    }
}
