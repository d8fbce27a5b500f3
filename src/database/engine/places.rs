//! Naming the places below the top level that hold rows, so that they have [tables](nested).

use std::sync::Arc;

use foldhash::HashMap;
use parking_lot::Mutex;

use super::pins::Pins;
use super::role::{Role, reentrant};
use super::{Config, Engine};
use crate::commit::{Name, VALUES, is_hidden};
use crate::document::{OwnedValue, ValueRef};
use crate::error::Result;
use crate::notice::{Notice, NoticeKind};
use crate::runtime::HAS_THREADS;
use crate::storage::Backend;
use crate::tables::nested::{self, Lifting, Places, Policy};
use crate::tables::{Draft, META_KEY, Owner, State, member_value, root_key};

/// Once this many places are named that nothing follows, their tables are let go.
const MOST_IDLE: usize = 256;

/// The names that must be told when rows come to be there.
#[derive(Default)]
pub(super) struct Followed {
    pub pins: Pins,
    lasting: Mutex<HashMap<Name, Arc<()>>>,
}

impl Followed {
    fn pin_for_good(&self, name: &Name) {
        self.lasting.lock().entry(name.clone()).or_insert_with(|| self.pins.pin(name));
    }
}

pub(super) fn no_places(config: &Config, backend: Option<&dyn Backend>) -> Places {
    Places::new(Policy {
        may_lift: backend.is_none_or(Backend::takes_lifted_rows),
        id_field: config.settings.id_field.clone(),
        id_fields: config.settings.id_fields.clone(),
    })
}

/// `/users` is `users`.
pub(in crate::database) fn plain_name(name: &str) -> Option<Name> {
    let is_one_key = name.rfind('/') == Some(0) && nested::check_pointer(name).is_ok();
    let key = is_one_key.then(|| nested::path_of(name).pop()).flatten()?;
    may_be_name(&key).then(|| key.into())
}

fn may_be_name(key: &str) -> bool {
    !key.is_empty() && !is_hidden(key) && key != META_KEY
}

pub(super) fn value_of<'s>(state: &'s State, key: &str) -> Option<ValueRef<'s>> {
    Some(member_value(&state.table(VALUES).rows.get(OwnedValue::string(key).get())?.doc))
}

/// Whether the name may lead to rows that have no table yet.
#[inline]
pub(in crate::database) fn is_unnamed(state: &State, name: &str) -> bool {
    if state.table(name).exists || state.places.path(name).is_some() {
        return false;
    }
    let may_hold_rows = |value: ValueRef<'_>| value.is_object() || value.is_array();
    name.starts_with('/') || (may_be_name(name) && value_of(state, name).is_some_and(may_hold_rows))
}

impl Engine {
    /// The one name by which a collection goes.
    #[inline]
    pub(in crate::database) fn resolve(&self, name: &str) -> Name {
        let Some(plain) = name.starts_with('/').then(|| plain_name(name)).flatten() else {
            return self.rows_in_wrapping(name).unwrap_or_else(|| name.into());
        };
        let state = self.snapshot();
        let is_single = state.only_collection().is_some()
            || state.table(VALUES).rows.get(root_key().get()).is_some();
        let is_ambiguous = plain.starts_with('/') && !self.is_key(&state, &plain);
        if is_single || is_ambiguous || self.is_key(&state, name) { name.into() } else { plain }
    }

    /// Whether the top level has just this key, which then wins over a pointer.
    fn is_key(&self, state: &State, name: &str) -> bool {
        state.collection(name).is_some()
            || value_of(state, name).is_some()
            || self.members().is_ok_and(|members| members.iter().any(|member| member == name))
    }

    /// The keys that lead to a collection's rows.
    pub(in crate::database) fn path_to(&self, state: &State, name: &str) -> Vec<String> {
        match state.places.path(name) {
            Some(path) => path.to_vec(),
            None if name.starts_with('/') && !self.is_key(state, name) => nested::path_of(name),
            None => vec![name.to_owned()],
        }
    }

    /// The top-level key that must be loaded for a pointer; `None` if that is the name itself.
    #[inline]
    pub(in crate::database) fn member_around(&self, name: &str) -> Option<Name> {
        if !name.starts_with('/') || self.lazy().is_none() {
            return None;
        }
        self.path_to(&self.snapshot(), name).first().filter(|key| *key != name).map(Name::from)
    }

    /// For anybody but the transaction at hand, which has the values as they were when it began.
    /// Without threads, such a transaction may be waiting for its storage.
    pub(super) fn lifting(&self) -> Lifting<'static> {
        if HAS_THREADS && !self.is_in(Role::Writing) { Lifting::Anywhere } else { Lifting::Nowhere }
    }

    /// Gives a place a table, for whenever it holds rows.
    pub(in crate::database) fn name_place(
        &self,
        name: &Name,
        lifting: Lifting<'_>,
    ) -> Result<Arc<State>> {
        if self.is_in(Role::Publishing) {
            return Err(reentrant(&format!("look for the rows at `{name}`")));
        }
        let _guard = self.write_lock();
        let state = self.snapshot();
        let path = self.path_to(&state, name);
        if path[0] != **name {
            nested::check_pointer(name)?;
        }
        let mut places = Places::clone(&state.places);
        if lifting == Lifting::Anywhere {
            self.forget_idle_places(&state, &mut places);
        }
        places.add(name, &path);
        Ok(self.arrange(&state, Arc::new(places), lifting))
    }

    fn forget_idle_places(&self, state: &State, places: &mut Places) {
        let is_idle = |name: &Name| {
            let mut indexes = state.table(name).indexes.iter();
            !indexes.any(|index| matches!(index.owner, Owner::Program))
                && !self.followed.pins.is_pinned(name)
        };
        if places.iter().filter(|(name, _)| is_idle(name)).count() >= MOST_IDLE {
            *places = places.without(is_idle);
        }
    }

    /// Makes the nested tables those of `places`, which is no commit. The write lock must be held.
    pub(super) fn arrange(
        &self,
        state: &State,
        places: Arc<Places>,
        lifting: Lifting<'_>,
    ) -> Arc<State> {
        let new = State { places, ..state.clone() }.arranged(state, lifting);
        let draft = Draft::swapping(state, &new);
        self.amend(|shared| {
            shared.apply(&draft);
            // Or each name that was ever asked for would stay.
            for (name, _) in state.places.iter().filter(|(name, _)| new.places.path(name).is_none())
            {
                if !shared.table(name).exists && name.starts_with('/') {
                    shared.tables.remove(name);
                }
            }
        });
        self.plan_expiry();
        self.snapshot()
    }

    /// While the token lives, rows that come to be under the name get their table in the same
    /// commit. A top-level collection is followed for good, which spares each of its cursors one.
    pub(super) fn follow(&self, name: &Name) -> Option<Arc<()>> {
        if self.snapshot().collection(name).is_none() {
            return Some(self.followed.pins.pin(name));
        }
        self.followed.pin_for_good(name);
        None
    }

    /// As [`follow`](Self::follow), until the database closes.
    pub(in crate::database) fn follow_for_good(&self, name: &Name) -> Result<()> {
        self.followed.pin_for_good(name);
        let state = self.snapshot();
        if is_unnamed(&state, name) && !(state.lazy && self.is_key(&state, name)) {
            self.name_place(name, self.lifting())?;
        }
        Ok(())
    }

    /// The draft with all that it comes to for nested tables.
    pub(super) fn add_places(&self, draft: &mut Draft) {
        if self.may_concern_places(draft)
            && let Some(whole) = self.draft_with_places(draft)
        {
            *draft = whole;
        }
    }

    #[inline]
    fn may_concern_places(&self, draft: &Draft) -> bool {
        draft.places.is_some()
            || !self.state.read().places.is_empty()
            || draft.changes.touches(VALUES)
    }

    /// `None` if the draft is all there is to it.
    #[inline(never)]
    pub(super) fn draft_with_places(&self, draft: &Draft) -> Option<Draft> {
        if !self.may_concern_places(draft) {
            return None;
        }
        let state = self.snapshot();
        let arrived = self.arrived_places(&state, draft);
        if arrived.is_empty() && !draft.is_linked(&state) {
            return None;
        }
        let mut places = Arc::clone(draft.places.as_ref().unwrap_or(&state.places));
        for name in arrived {
            Arc::make_mut(&mut places).add(&name, &[name.to_string()]);
        }
        Some(draft.with_places(&state, places))
    }

    /// Says so where a change from outside has left rows in a place that no longer reads as rows.
    pub(super) fn warn_of_spoilt_places(&self, draft: &Draft, state: &State) {
        for (name, before, after) in &draft.tables {
            let was_read = before.rows.is_nested() && !before.rows.is_empty() && !after.exists;
            let path = state.places.path(name).filter(|_| was_read);
            let host = path.and_then(|path| nested::locate(&state.contents(), path));
            if host.is_some_and(|host| host.value().is_some_and(|value| !value.is_null())) {
                let message =
                    format!("`{name}` reads as empty, since it no longer holds just objects");
                self.bus.notify(Notice::new(NoticeKind::Warning, message));
            }
        }
    }

    /// The plain names that have no place yet, and whose new values somebody will want as rows.
    fn arrived_places(&self, state: &State, draft: &Draft) -> Vec<Name> {
        let mut names = Vec::new();
        for change in draft.changes.iter().filter(|change| change.collection == VALUES) {
            let Some((key, value)) =
                change.id_value().as_str().zip(change.after().map(member_value))
            else {
                continue;
            };
            if may_be_name(key)
                && state.places.path(key).is_none()
                && self.followed.pins.is_pinned(key)
                && nested::holds_rows(value)
            {
                names.push(key.into());
            }
        }
        names
    }
}
