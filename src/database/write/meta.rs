//! What we keep in the file under `$rilldb`: the migration version, id counters, and the
//! application's metadata.

use super::paths::PathEdit;
use super::transaction::RawTransaction;
use crate::commit::VALUES;
use crate::document::{OwnedValue, ValueRef};
use crate::error::Result;
use crate::query::Node;
use crate::tables::{META_KEY, State, member_value};

pub(in crate::database) fn meta_value<'s>(state: &'s State, keys: &[&str]) -> Option<ValueRef<'s>> {
    let member = state.table(VALUES).rows.get(OwnedValue::string(META_KEY).get())?;
    keys.iter().try_fold(member_value(&member.doc), |value, key| value.field(key))
}

pub(in crate::database) fn stored_version(state: &State) -> u64 {
    meta_value(state, &["version"]).and_then(ValueRef::as_u64).unwrap_or(0)
}

impl RawTransaction {
    pub(in crate::database) fn set_meta(
        &mut self,
        keys: &[&str],
        value: &OwnedValue,
        what: &str,
    ) -> Result<()> {
        self.check_room(what)?;
        let tokens: Vec<String> =
            [META_KEY].iter().chain(keys).map(|key| (*key).to_owned()).collect();
        self.edit_path(&tokens, &PathEdit::Set(value.clone())).map(drop)
    }

    /// The highest id that a counting collection has handed out.
    pub(super) fn counter(&mut self, collection: &str) -> Result<Option<i128>> {
        self.load(&META_KEY.into(), &Node::ALWAYS)?;
        Ok(meta_value(self.stage.state(), &["counters", collection])
            .and_then(|counter| counter.whole()))
    }

    pub(super) fn set_counter(&mut self, collection: &str, id: &OwnedValue) -> Result<()> {
        self.set_meta(&["counters", collection], id, "the counter of `Ids::counting`")
    }
}
