//! `If-Match` and `If-None-Match` (RFC 9110, section 13).
//!
//! A tag is a hash of the JSON that is sent, so it holds across restarts, processes and hand edits.

use xxhash_rust::xxh3::xxh3_128;

use super::failure::{Failure, Outcome};
use super::frame::to_json;
use crate::{Document, Filter, Id};

pub(crate) fn tag(json: &str) -> String {
    format!("\"{:032x}\"", xxh3_128(json.as_bytes()))
}

/// What is at a URL now.
#[derive(Clone, Copy)]
pub(crate) enum Current<'j> {
    Nothing,
    /// A collection or a stream, which has no tag.
    Untagged,
    Json(&'j str),
}

/// The entries of each header; none if it was not sent.
#[derive(Clone, Default)]
pub(crate) struct Conditions {
    pub one_of: Vec<String>,
    pub none_of: Vec<String>,
}

fn names(entries: &[String], current: Current<'_>) -> bool {
    match current {
        Current::Nothing => false,
        _ if entries.is_empty() => false,
        _ if entries.iter().any(|entry| entry == "*") => true,
        Current::Untagged => false,
        Current::Json(json) => entries.contains(&tag(json)),
    }
}

fn failed(message: &str) -> Failure {
    Failure::new(412, "precondition_failed", message)
}

impl Conditions {
    pub fn is_empty(&self) -> bool {
        self.one_of.is_empty() && self.none_of.is_empty()
    }

    /// `If-None-Match: *`.
    pub fn wants_nothing_there(&self) -> bool {
        names(&self.none_of, Current::Untagged)
    }

    /// Whether the client says that it has this version, so that a read need not send it.
    pub fn is_known(&self, current: Current<'_>) -> bool {
        names(&self.none_of, current)
    }

    pub fn check_read(&self, current: Current<'_>) -> Outcome<()> {
        if self.one_of.is_empty() || names(&self.one_of, current) {
            return Ok(());
        }
        Err(failed(match current {
            Current::Nothing => "`If-Match` was sent, but there is nothing at this path",
            Current::Untagged => "`If-Match` was sent, but only a document or a value has a tag",
            Current::Json(_) => "`If-Match` does not name the present version; read it again",
        }))
    }

    pub fn check_write(&self, current: Current<'_>) -> Outcome<()> {
        self.check_read(current)?;
        if self.is_known(current) {
            return Err(failed("`If-None-Match` names what is at this path"));
        }
        Ok(())
    }

    /// The document, provided that the conditions hold. As part of a write's filter, they are
    /// checked in the commit itself, so no other write can come between.
    pub fn filter(&self, id: &Id) -> Filter {
        if self.is_empty() {
            return Filter::id(id);
        }
        let conditions = self.clone();
        let hold =
            move |doc: &Document| conditions.check_write(Current::Json(&to_json(doc))).is_ok();
        Filter::id(id).and(Filter::matching(hold))
    }

    /// Why [`filter`](Self::filter) did not match a document that exists.
    pub fn refusal(&self, doc: &Document) -> Failure {
        match self.check_write(Current::Json(&to_json(doc))) {
            Err(failure) => failure,
            Ok(()) => failed("the document was changing meanwhile; read it again"),
        }
    }
}
