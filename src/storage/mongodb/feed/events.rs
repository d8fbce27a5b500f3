//! From the server's events to a step.

use std::sync::{Arc, Weak};

use foldhash::HashMap;
use mongodb::bson::{self, Bson, Timestamp, doc};
use xxhash_rust::xxh3::xxh3_128;

use crate::commit::{
    Change, ChangeList, CollectionChange, Commit, Name, Origin, Row, VALUES, is_hidden,
};
use crate::document::Document;
use crate::error::{Error, Result};
use crate::notice::{Notice, NoticeKind};
use crate::query::Node;
use crate::storage::Settings;
use crate::storage::backend::Host;
use crate::storage::feed::{Fidelity, Place, Sides, Step};
use crate::storage::mongodb::catalog::Kind;
use crate::storage::mongodb::dropping::ASIDE;
use crate::storage::mongodb::link::{Link, code, code_of};
use crate::storage::mongodb::local_name;
use crate::storage::mongodb::stored::Stored;
use crate::storage::mongodb::stream::time_of;
use crate::tables::Contents;
use crate::tables::nested::path_of;

pub(super) fn id_of(text: &str) -> String {
    format!("{:032x}", xxh3_128(text.as_bytes()))
}

pub(super) struct Translator {
    pub link: Arc<Link>,
    pub subsets: HashMap<Name, Node>,
    pub focus: Option<Name>,
    pub host: Option<Weak<dyn Host>>,
}

/// The document that an event is about.
struct Subject<'e> {
    event: &'e bson::Document,
    collection: &'e str,
    id: &'e Bson,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Side {
    Before,
    After,
}

fn just_before(time: Timestamp) -> Timestamp {
    match time.increment {
        0 => Timestamp { time: time.time.saturating_sub(1), increment: u32::MAX },
        increment => Timestamp { increment: increment - 1, ..time },
    }
}

impl Translator {
    pub fn step(&self, from: &Arc<str>, to: &Arc<str>, events: &[bson::Document]) -> Result<Step> {
        let (mut changes, mut collections) = (ChangeList::new(), Vec::new());
        let mut fidelity = Fidelity::Exact;
        for event in events {
            let collection = event.get_document("ns").and_then(|ns| ns.get_str("coll"));
            let Ok(collection) = collection else { continue };
            match event.get_document("documentKey").ok().and_then(|key| key.get("_id")) {
                _ if collection.starts_with(ASIDE) => {}
                Some(id) => {
                    changes.extend(self.change(&Subject { event, collection, id }, &mut fidelity)?)
                }
                None => collections.extend(self.collection_change(event, collection)),
            }
        }
        self.add_nested(&mut changes);
        changes.sort_by(|a, b| a.collection.cmp(&b.collection));
        let id = match fidelity {
            Fidelity::Exact => id_of(to),
            Fidelity::Net => id_of(&format!("{to}{changes:?}")),
        };
        let seq = events
            .last()
            .map(time_of)
            .map_or(0, |at| u64::from(at.time) << 32 | u64::from(at.increment));
        let commit = Commit::new(seq, Origin::Remote, None, changes.into(), collections);
        let (from, to) = (Place::Token(Arc::clone(from)), Place::Token(Arc::clone(to)));
        Ok(Step { id, commit, fidelity, from, to })
    }

    /// For the rows inside top-level values. The server has no positions by which to name others.
    fn add_nested(&self, changes: &mut ChangeList) {
        let is_wanted = |change: &&Change| {
            let is_around =
                |name: &Name| change.id_value().as_str() == Some(path_of(name)[0].as_str());
            change.collection == VALUES && self.focus.as_ref().is_none_or(is_around)
        };
        let mut nested: ChangeList = changes.iter().filter(is_wanted).cloned().collect();
        let side = |version: fn(&Change) -> Option<&Document>| {
            let mut contents = Contents::new();
            for doc in nested.iter().filter_map(version) {
                contents.entry(VALUES.into()).or_default().store(doc.clone());
            }
            contents
        };
        let (before, after) = (side(Change::before), side(Change::after));
        let sides = Sides { before: &before, after: &after, settings: &Settings::default() };
        sides.add_nested(&mut nested, self.focus.as_ref());
        changes.extend(nested.into_iter().filter(|change| change.collection != VALUES));
    }

    fn change(&self, subject: &Subject<'_>, fidelity: &mut Fidelity) -> Result<Option<Change>> {
        let operation = subject.event.get_str("operationType").unwrap_or_default();
        let mut version = |side, lacking| match operation == lacking {
            true => Ok(None),
            false => self.version(subject, side, fidelity),
        };
        let (before, after) = (version(Side::Before, "insert")?, version(Side::After, "delete")?);
        let row = |doc| Row { order: 0, doc };
        let name = local_name(subject.collection);
        Ok((before != after).then(|| Change::new(name, before.map(row), after.map(row))))
    }

    /// `None` if this node would not hold it.
    fn version(
        &self,
        subject: &Subject<'_>,
        side: Side,
        fidelity: &mut Fidelity,
    ) -> Result<Option<Document>> {
        let key = if side == Side::Before { "fullDocumentBeforeChange" } else { "fullDocument" };
        let stored = match subject.event.get_document(key) {
            Ok(image) => Some(Stored::new(image.clone())),
            Err(_) => self.look_up(subject, side, fidelity)?,
        };
        let doc = stored.and_then(|stored| {
            let (name, id) = (subject.collection, subject.id);
            let left_out = |error: &Error| {
                self.warn(
                    error
                        .clone()
                        .within(format_args!("collection `{name}`: document {id} is left out")),
                );
            };
            stored.document().inspect_err(left_out).ok()
        });
        let subset = self.subsets.get(subject.collection);
        Ok(doc.filter(|doc| subset.is_none_or(|subset| subset.matches(doc))))
    }

    /// For a collection that had no images yet. The server can look back for some minutes. After
    /// that, only the id is known of what was, and the present stands in for what came.
    fn look_up(
        &self,
        subject: &Subject<'_>,
        side: Side,
        fidelity: &mut Fidelity,
    ) -> Result<Option<Stored>> {
        let find = |kind, time| {
            let found = self.link.find_at(
                subject.collection,
                kind,
                doc! {"_id": {"$eq": subject.id}},
                time,
            );
            found.map(|mut found| found.pop())
        };
        let time = time_of(subject.event);
        let is_out_of_reach = |error: &Error| {
            let codes = [code::SNAPSHOT_TOO_OLD, code::SNAPSHOT_UNAVAILABLE];
            code_of(error).is_some_and(|code| codes.contains(&code))
        };
        match find(Kind::Plain, if side == Side::Before { just_before(time) } else { time }) {
            Ok(Some(found)) => return Ok(Some(found)),
            Err(error) if !is_out_of_reach(&error) => return Err(error),
            Ok(None) | Err(_) => *fidelity = Fidelity::Net,
        }
        // A capped collection's way of reading gives the present.
        let present = if side == Side::After { find(Kind::Capped, time)? } else { None };
        Ok(Some(present.unwrap_or_else(|| Stored::new(doc! {"_id": subject.id}))))
    }

    fn collection_change(
        &self,
        event: &bson::Document,
        collection: &str,
    ) -> Option<CollectionChange> {
        let name = collection.to_owned();
        let change = match event.get_str("operationType").ok()? {
            "create" => {
                // A view has none, and for any other the look-ups will tell.
                let _ = self.link.keep_images(collection);
                CollectionChange::Created { name }
            }
            "drop" => CollectionChange::Dropped { name },
            "rename" => match event.get_document("to").ok()?.get_str("coll").ok()? {
                to if to.starts_with(ASIDE) => CollectionChange::Dropped { name },
                to => CollectionChange::Renamed { from: name, to: to.to_owned() },
            },
            _ => return None,
        };
        (!is_hidden(&local_name(collection))).then_some(change)
    }

    fn warn(&self, error: Error) {
        if let Some(host) = self.host.as_ref().and_then(Weak::upgrade) {
            host.notify(Notice::from_error(NoticeKind::Warning, error));
        }
    }
}
