//! Dropping a collection that a transaction has emptied, without what others insert meanwhile.
//!
//! MongoDB cannot drop a collection on the condition that it is empty. So it is first renamed,
//! which is atomic and puts it out of other clients' reach, and only then looked into. Whatever
//! fails on the way, no document is gone.

use mongodb::bson::doc;
use mongodb::bson::oid::ObjectId;

use super::Mongo;
use super::link::{code, code_of};
use super::stored::Stored;
use crate::error::Result;

/// How the name of a collection starts that is about to be dropped.
pub(super) const ASIDE: &str = "rilldb.dropping.";

impl Mongo {
    /// A collection into which others have inserted stays, as if they had come just after the drop.
    pub(super) fn drop_emptied(&self, name: &str) -> Result<()> {
        if self.has_newcomers(name, name)? {
            return Ok(());
        }
        let aside = format!("{ASIDE}{}", ObjectId::new());
        let dropped = match self.rename(name, &aside) {
            Err(error) if code_of(&error) == Some(code::NAMESPACE_NOT_FOUND) => return Ok(()),
            Err(error) => Err(error),
            Ok(()) => self.drop_or_put_back(name, &aside),
        };
        dropped.map_err(|error| error.within(format_args!("perhaps under the name `{aside}`")))
    }

    fn drop_or_put_back(&self, name: &str, aside: &str) -> Result<()> {
        if self.has_newcomers(name, aside)? {
            match self.rename(aside, name) {
                // A still later insert has made the collection anew.
                Err(error) if code_of(&error) == Some(code::NAMESPACE_EXISTS) => {
                    let merge = doc! {"$merge": {"into": name, "whenMatched": "fail"}};
                    self.link
                        .alter(doc! {"aggregate": aside, "pipeline": [merge], "cursor": {}})?;
                }
                outcome => return outcome,
            }
        }
        self.link.alter(doc! {"drop": aside})
    }

    /// Whether collection `name`, which is now called `place`, has documents besides those that
    /// were left out. The transaction could not remove those, and they are meant to go.
    fn has_newcomers(&self, name: &str, place: &str) -> Result<bool> {
        let limit = i64::try_from(self.left_out.lock().count(name) + 1).unwrap_or(0);
        let command = doc! {
            "find": place, "projection": {"_id": 1}, "limit": limit, "readConcern": {"level": "local"},
        };
        let ids = self.link.read_all(command, |raw| Ok(Stored::from_raw(raw).id))?;
        let left_out = self.left_out.lock();
        Ok(ids.iter().any(|id| !left_out.contains(name, id)))
    }

    /// It waits for other clients' open transactions, so it has a time limit.
    fn rename(&self, from: &str, to: &str) -> Result<()> {
        let full = |name| format!("{}.{name}", self.link.db.name());
        let command = doc! {
            "renameCollection": full(from), "to": full(to), "maxTimeMS": self.link.patience_millis(),
        };
        self.link.alter_in(self.link.db.client().database("admin"), command)
    }
}
