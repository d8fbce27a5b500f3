//! Carries sorted edits down into a document, copying what they do not touch.

use std::collections::BTreeMap;

use smallvec::SmallVec;

use super::Target;
use super::action::{Action, Edit};
use crate::budget::Effort;
use crate::compact_sort::CompactSort;
use crate::document::{Array, Builder, Document, Object, Segment, ValueRef};
use crate::error::{Error, Result};
use crate::query::filter::Trial;

/// How many `null`s an edit beyond the end of an array may add.
const MAX_PADDING: usize = 100_000;

struct Run<'a> {
    doc: &'a Document,
    target: Target<'a>,
    effort: &'a Effort<'a>,
}

#[inline]
pub(super) fn apply(
    edits: &[Edit],
    doc: &Document,
    target: Target<'_>,
    effort: &Effort<'_>,
    out: &mut Builder,
) -> Result<()> {
    let applies = |edit: &&Edit| match &edit.action {
        Action::SetOnInsert(_) => target.inserting,
        Action::RenameTo(source) => source.get(doc.root()).is_some(),
        _ => true,
    };
    let mut applying = SmallVec::<[&Edit; 4]>::new();
    edits.iter().filter(applies).for_each(|edit| applying.push(edit));
    out.reserve_for(Some(doc.root()));
    Run { doc, target, effort }.object(doc.root().object(), &applying, 0, out)
}

fn step(edit: &Edit, depth: usize) -> &Segment {
    &edit.path.segments()[depth]
}

fn is_marker(edit: &Edit, segment: &Segment) -> bool {
    edit.positional && matches!(segment.name(), "$" | "$[]")
}

impl Run<'_> {
    fn trial(&self) -> Trial<'_> {
        Trial { doc: self.doc, effort: self.effort }
    }

    /// Fails if the budget does not cover what `out` holds and a step through this many bytes.
    #[cfg_attr(not(target_family = "wasm"), inline(always))]
    fn afford(&self, bytes: usize, out: &Builder) -> Result<()> {
        if self.effort.allows(bytes) && self.effort.allows_size(out.value().bytes().len()) {
            return Ok(());
        }
        self.effort.check()
    }

    #[cold]
    fn refuse(&self, edit: &Edit, cause: impl std::fmt::Display) -> Error {
        let error = Error::document(format!(
            "`{}` on field `{}`: {cause}",
            edit.action.operator(),
            edit.path
        ));
        if self.target.inserting {
            error
        } else {
            error.within(format_args!("document {}", self.doc.id_value()))
        }
    }

    /// Writes what becomes of `old`, which the first `depth` parts of every edit's path lead to.
    #[inline]
    fn value(
        &self,
        old: Option<ValueRef<'_>>,
        edits: &[&Edit],
        depth: usize,
        out: &mut Builder,
    ) -> Result<()> {
        if let Some(edit) = edits.iter().find(|edit| edit.path.segments().len() == depth) {
            if edits.len() > 1 {
                return Err(self.refuse(edit, "another part of the update changes the same item"));
            }
            return edit
                .action
                .write(old, self.trial(), out)
                .map_err(|cause| self.refuse(edit, cause));
        }
        match old {
            Some(old) if !old.is_object() => match old.array() {
                Some(array) => self.array(array, edits, depth, out),
                None => {
                    edits.iter().try_for_each(|edit| self.dead_end(edit, depth, old))?;
                    out.copy(old);
                    Ok(())
                }
            },
            _ => self.object(old.and_then(ValueRef::object), edits, depth, out),
        }
    }

    /// The path goes on, but `old` has no such part. Only `$unset` may ignore that.
    fn dead_end(&self, edit: &Edit, depth: usize, old: ValueRef<'_>) -> Result<()> {
        self.no_array_ahead(edit, depth)?;
        match edit.action {
            Action::Unset => Ok(()),
            _ => Err(self.refuse(
                edit,
                format_args!(
                    "`{}` holds {}, which has no field `{}`",
                    step(edit, depth - 1).name(),
                    old.described(),
                    step(edit, depth).name()
                ),
            )),
        }
    }

    /// Refuses a `$` or `$[]` in a part of the path that does not exist.
    fn no_array_ahead(&self, edit: &Edit, depth: usize) -> Result<()> {
        match edit.path.segments()[depth..].iter().find(|segment| is_marker(edit, segment)) {
            Some(marker) => Err(self.refuse(
                edit,
                format_args!("there is no array where `{}` needs one", marker.name()),
            )),
            None => Ok(()),
        }
    }

    /// Whether the edits make something of a missing value.
    fn creates(&self, edits: &[&Edit], depth: usize) -> Result<bool> {
        edits.iter().try_for_each(|edit| self.no_array_ahead(edit, depth))?;
        Ok(edits.iter().any(|edit| edit.action.creates()))
    }

    fn object(
        &self,
        old: Option<Object<'_>>,
        edits: &[&Edit],
        depth: usize,
        out: &mut Builder,
    ) -> Result<()> {
        let mut changed = SmallVec::<[(usize, &[&Edit]); 4]>::new();
        let mut added = SmallVec::<[&[&Edit]; 4]>::new();
        for group in edits.chunk_by(|a, b| step(a, depth) == step(b, depth)) {
            self.afford(old.map_or(0, Object::len), out)?;
            let segment = step(group[0], depth);
            match old.filter(|_| !is_marker(group[0], segment)).and_then(|old| segment.slot_in(old))
            {
                Some(slot) => changed.push((slot, group)),
                None if self.creates(group, depth)? => added.push(group),
                None => {}
            }
        }
        changed.compact_sort_by_key(|(slot, _)| *slot);
        let removes = |group: &[&Edit]| matches!(group, [edit] if edit.action.removes() && edit.path.segments().len() == depth + 1);

        out.open();
        if let Some(old) =
            old.filter(|_| added.is_empty() && !changed.iter().any(|(_, group)| removes(group)))
        {
            let mut copied = 0;
            for &(slot, group) in &changed {
                out.copy_values(old, copied..slot);
                self.value(Some(old.value_at(slot)), group, depth + 1, out)?;
                copied = slot + 1;
            }
            out.copy_values(old, copied..old.len());
            out.close_object_like(old);
            return Ok(());
        }
        let mut changed = changed.into_iter().peekable();
        for (slot, (key, value)) in old.into_iter().flat_map(Object::iter).enumerate() {
            match changed.next_if(|(at, _)| *at == slot) {
                Some((_, group)) if removes(group) => {}
                Some((_, group)) => {
                    out.key(key);
                    self.value(Some(value), group, depth + 1, out)?;
                }
                None => out.field(key, value),
            }
        }
        for group in added {
            out.key(step(group[0], depth).name());
            self.value(None, group, depth + 1, out)?;
        }
        out.close_object();
        Ok(())
    }

    fn check_renames_nothing(&self, edit: &Edit, segment: &Segment) -> Result<()> {
        let renames_something = match edit.action {
            Action::RenameFrom => {
                edit.path.get(self.doc.root()).is_some() || segment.position().is_none()
            }
            ref action => matches!(action, Action::RenameTo(_)),
        };
        if renames_something {
            Err(self.refuse(edit, "it cannot reach into arrays"))
        } else {
            Ok(())
        }
    }

    /// The item that the edit is for; `None` if it has nothing to do in this array.
    fn position_for(&self, edit: &Edit, old: Array<'_>, depth: usize) -> Result<Option<usize>> {
        let segment = step(edit, depth);
        let position = match segment.position() {
            Some(position) => position,
            None if edit.positional && segment.name() == "$" => {
                let array_path = &edit.path.segments()[..depth];
                self.target.filter.matched_position(self.trial(), array_path).ok_or_else(|| {
                    self.refuse(edit, "`$` needs the filter to match an item of this array")
                })?
            }
            None if matches!(edit.action, Action::Unset) => {
                return self.no_array_ahead(edit, depth).map(|()| None);
            }
            None => {
                let (array, name) = (step(edit, depth - 1).name(), segment.name());
                let cause = format!(
                    "`{array}` holds an array, so `{name}` must be a position, `$` or `$[]`"
                );
                return Err(self.refuse(edit, cause));
            }
        };
        let len = old.len();
        if position >= len && !self.creates(&[edit], depth + 1)? {
            return Ok(None);
        }
        if position > len + MAX_PADDING {
            let cause =
                format!("the array has {len} items, and may be padded by at most {MAX_PADDING}");
            return Err(self.refuse(edit, cause));
        }
        Ok(Some(position))
    }

    fn array(
        &self,
        old: Array<'_>,
        edits: &[&Edit],
        depth: usize,
        out: &mut Builder,
    ) -> Result<()> {
        let mut for_every = Vec::new();
        let mut for_one = BTreeMap::<usize, Vec<&Edit>>::new();
        for &edit in edits {
            self.check_renames_nothing(edit, step(edit, depth))?;
            if edit.positional && step(edit, depth).name() == "$[]" {
                for_every.push(edit);
            } else if let Some(position) = self.position_for(edit, old, depth)? {
                for_one.entry(position).or_default().push(edit);
            }
        }
        let operands: usize = for_every.iter().map(|edit| edit.size()).sum();
        out.open();
        for position in 0..old.len().max(for_one.last_key_value().map_or(0, |(last, _)| last + 1)) {
            self.afford(operands, out)?;
            // `$` and a number may name one item, so the edits need sorting again.
            let group = for_one.get_mut(&position).map_or(&for_every, |group| {
                group.compact_sort_by_key(|edit| {
                    edit.path.segments()[depth + 1..].iter().map(Segment::name).collect::<Vec<_>>()
                });
                group
            });
            match group.is_empty() {
                true => out.copy(old.get(position).unwrap_or(ValueRef::NULL)),
                false => self.value(old.get(position), group, depth + 1, out)?,
            }
        }
        out.close_array();
        Ok(())
    }
}
