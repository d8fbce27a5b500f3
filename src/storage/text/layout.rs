//! Which layout a text is in. Content decides, the extension breaks ties, an option overrides.

use super::spelling::Dialect;
use crate::commit::Name;
use crate::document::{Builder, Document, Id, OwnedValue, Parser, STANDARD_ID_FIELDS, ValueRef};
use crate::storage::settings::Layout;
use crate::tables::{is_collection, root_key};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::storage) enum Role {
    /// The file is the database.
    Whole,
    /// The file is one collection or value of a folder.
    Member,
}

/// What a file's name and the options say about its text.
#[derive(Clone, Debug)]
pub(in crate::storage) struct Naming {
    pub role: Role,
    /// For a collection that is the whole text.
    pub name: Name,
    /// In lower case, without `.gz`.
    pub extension: String,
    pub forced: Option<Layout>,
    /// The layout that the journal gives for the text that is read first. A save may leave a text
    /// that no longer shows its own, such as one line, or `{}`.
    pub remembered: Option<Layout>,
}

impl Naming {
    pub(super) fn suggests_lines(&self) -> bool {
        matches!(&*self.extension, "jsonl" | "ndjson" | "db" | "fdb" | "log")
    }

    /// The layout of a file that has no text yet.
    pub fn for_new_file(&self) -> Option<Layout> {
        self.forced
            .or(self.remembered)
            .or(self.suggests_lines().then_some(Layout::Lines))
            .or((self.role == Role::Whole).then_some(Layout::Object))
    }

    /// A first line that is corrupt must not decide how a log is read, so only its name does.
    pub(super) fn dialect(&self, text: &str, layout: Option<Layout>) -> Dialect {
        Dialect::of(if layout == Some(Layout::Lines) { "" } else { text }, &self.extension)
    }

    /// The id under which a root that is a single value is kept.
    pub(super) fn value_key(&self) -> OwnedValue {
        if self.role == Role::Whole { root_key() } else { OwnedValue::string(&self.name) }
    }

    pub(super) fn is_alone(&self, collection: &Name, layout: Option<Layout>) -> bool {
        self.role == Role::Whole
            && *collection == self.name
            && matches!(layout, Some(Layout::Array | Layout::Keyed | Layout::Lines))
    }

    /// The layout to try first. `at` is where the first value starts.
    pub(super) fn guess(&self, text: &str, at: usize, previous: Option<Layout>) -> Option<Layout> {
        let rest = &text[at..];
        match (self.forced, rest.as_bytes()[0]) {
            (Some(forced), _) => return Some(forced),
            (_, b'[') => return Some(Layout::Array),
            (_, b'{')
                if previous != Some(Layout::Object)
                    && (is_pretty_export(rest)
                        || self.is_lines(rest, previous == Some(Layout::Lines))) =>
            {
                return Some(Layout::Lines);
            }
            (_, b'{') => {}
            _ => {
                return (self.suggests_lines() || previous == Some(Layout::Lines))
                    .then_some(Layout::Lines);
            }
        }
        match previous {
            Some(Layout::Keyed) => previous,
            // A save of ours may leave one key whose value has it for an id, by chance.
            _ if previous != Some(Layout::Object) && starts_keyed(rest) => Some(Layout::Keyed),
            _ => (self.role == Role::Whole).then_some(Layout::Object),
        }
    }

    fn is_lines(&self, text: &str, was_lines: bool) -> bool {
        let expected = was_lines || self.suggests_lines();
        let (first, rest) =
            text.split_at(memchr::memchr2(b'\n', b'\r', text.as_bytes()).unwrap_or(text.len()));
        let mut after = Parser::json5(rest);
        let is_last = after.skip_blank().is_ok() && after.peek().is_none();
        // The first line may be a whole minified database, which is not worth parsing twice.
        if !expected
            && (if is_last {
                rest.is_empty() || first.len() > 1 << 20
            } else {
                after.peek() != Some(b'{')
            })
        {
            return false;
        }
        Builder::with(|out| {
            let mut parser = Parser::json5(if expected { text } else { first });
            if parser.value(out).is_err() {
                return expected && first.trim_end() != "{";
            }
            let (on_one_line, value) = (parser.at <= first.len(), out.value());
            let more_follows = if expected {
                parser.skip_blank().is_err() || parser.peek().is_some()
            } else {
                !is_last
            };
            let has_id = || !Document::loose(value).id_value().is_null();
            let has_collection = || value.fields().any(|(_, member)| is_collection(member));
            // One spread-out document may be all that is left of several, as `jq` prints them.
            let holds_documents = |(_, member): (_, ValueRef<'_>)| {
                is_collection(member) && member.items().next().is_some()
            };
            let is_last_left = || was_lines && (has_id() || !value.fields().any(holds_documents));
            more_follows
                || is_last_left()
                || on_one_line
                    && match &*self.extension {
                        _ if was_lines || value.field("_id").is_some() => true,
                        "db" | "fdb" => has_id() || !(starts_keyed(text) || has_collection()),
                        "log" => !value.fields().all(|(_, member)| is_collection(member)),
                        _ => expected,
                    }
        })
    }
}

/// Whether it starts as `mongoexport --pretty` starts a document, which may be the only one.
fn is_pretty_export(text: &str) -> bool {
    let first_field = text[1..].trim_start_matches(['\n', '\r']);
    let Some(id) = first_field.trim_start().strip_prefix("\"_id\": ") else { return false };
    let is_object_id =
        id.strip_prefix('{').is_some_and(|id| id.trim_start().starts_with("\"$oid\""));
    first_field.starts_with('\t') || (is_object_id && text[1..].starts_with(['\n', '\r']))
}

/// Whether the object's first value is an object whose id is its key.
fn starts_keyed(text: &str) -> bool {
    let mut parser = Parser::json5(text);
    parser.at = 1;
    let key = parser.skip_blank().and_then(|()| parser.key().map(str::to_owned));
    key.is_ok_and(|key| {
        parser.colon().is_ok()
            && parser.peek() == Some(b'{')
            && Builder::with(|out| {
                parser.value(out).is_ok()
                    && STANDARD_ID_FIELDS
                        .iter()
                        .any(|field| out.value().field(field).is_some_and(|id| is_key(id, &key)))
            })
    })
}

pub(super) fn is_key(id: ValueRef<'_>, key: &str) -> bool {
    id.as_str().map_or_else(
        || id.integer_digits().is_some() && Id::from(id).to_string() == key,
        |id| id == key,
    )
}
