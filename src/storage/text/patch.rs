//! Changes the text of a value into that of another, keeping every part that is the same.

use std::collections::VecDeque;
use std::ops::Range;

use foldhash::{HashMap, HashSet};

use super::container::{Container, Piece};
use super::style::{Child, Look, Output, children};
use crate::document::{FieldIndex, ValueRef};

/// Writes `new` in place of the value at `span`. `outer` is the look of the container around it.
pub(super) fn patch(
    text: &str,
    span: Range<usize>,
    new: ValueRef<'_>,
    outer: &Look,
    out: &mut Output,
) {
    let old = match text.as_bytes()[span.start] {
        b'{' if new.is_object() => children(text, span.start, usize::MAX),
        b'[' if new.is_array() => children(text, span.start, usize::MAX),
        _ => return out.value(new, outer),
    };
    let container =
        Container { text, span, len: old.len(), item: |at: usize| old[at].span.clone() };
    let mut look = container.look(outer);
    if let Some(first) = old.first().filter(|first| first.key.is_some()) {
        look.learn_colon(&text[first.key_end..first.value_start], old.len() == 1);
    }
    let pieces = if new.is_object() { field_pieces(&old, new) } else { item_pieces(&old, new) };
    let is_alike = |child: &&Child, value: ValueRef<'_>| {
        (child.value.get().is_array(), child.value.get().is_object())
            == (value.is_array(), value.is_object())
    };
    container.rewrite(&pieces, &look, out, |piece, out| match piece {
        Piece::Edited(at, (key, value)) => {
            let child = &old[*at];
            match key.filter(|key| child.key.as_deref() != Some(key)) {
                Some(renamed) => out.scalar(renamed),
                None => out.push(&text[child.span.start..child.key_end]),
            }
            out.push(&text[child.key_end..child.value_start]);
            let span = child.value_start..child.span.end;
            if child.value.get() == *value {
                out.push(&text[span])
            } else {
                patch(text, span, *value, &look, out)
            }
        }
        Piece::New((key, value)) => {
            key.iter().for_each(|key| out.key(key, &look));
            let neighbour = old.iter().rev().take(16).find(|child| is_alike(child, *value));
            out.value(
                *value,
                &neighbour
                    .map_or_else(|| look.clone(), |child| look.of(text, child.value_start, 4)),
            );
        }
        Piece::Same(_) => {}
    });
}

type Pieces<'v> = Vec<Piece<(Option<&'v str>, ValueRef<'v>)>>;

fn field_pieces<'v>(old: &'v [Child], new: ValueRef<'v>) -> Pieces<'v> {
    let in_new = FieldIndex::new(new);
    // Of a repeated key, the last counts.
    let lasts: HashMap<&str, usize> = old
        .iter()
        .enumerate()
        .filter_map(|(at, child)| Some((child.key.as_deref()?, at)))
        .collect();
    let mut added: VecDeque<_> = new.fields().filter(|(key, _)| !lasts.contains_key(key)).collect();
    let mut pieces = Pieces::new();
    for (at, (child, key)) in
        old.iter().filter_map(|child| Some((child, child.key.as_deref()?))).enumerate()
    {
        match in_new.get(key) {
            Some(value) if lasts[key] != at || child.value.get() == value => {
                pieces.push(Piece::Same(at..at + 1))
            }
            Some(value) => pieces.push(Piece::Edited(at, (None, value))),
            // A value that only got another key keeps its place and its spelling.
            None => {
                let renamed = added
                    .iter()
                    .take(64)
                    .position(|(_, value)| child.value.get() == *value)
                    .and_then(|found| added.remove(found));
                pieces.extend(renamed.map(|(key, value)| Piece::Edited(at, (Some(key), value))));
            }
        }
    }
    pieces.extend(added.into_iter().map(|(key, value)| Piece::New((Some(key), value))));
    pieces
}

fn item_pieces<'v>(old: &'v [Child], new: ValueRef<'v>) -> Pieces<'v> {
    let new: Vec<_> = new.items().collect();
    let mut origins: Vec<Option<usize>> = vec![None; new.len()];
    // Items that are where they were, counted from either end, and then those that moved.
    let same = |(child, item): &(&Child, &ValueRef<'_>)| child.value.get() == **item;
    let head = old.iter().zip(&new).take_while(same).count();
    let tail = old[head..].iter().rev().zip(new[head..].iter().rev()).take_while(same).count();
    for (at, origin) in origins.iter_mut().enumerate() {
        *origin = if at >= new.len() - tail {
            Some(at + old.len() - new.len())
        } else {
            (at < head || (old.len() == new.len() && same(&(&old[at], &new[at])))).then_some(at)
        };
    }
    let mut taken: HashSet<usize> = origins.iter().flatten().copied().collect();
    let mut free = HashMap::<_, VecDeque<usize>>::default();
    (0..old.len())
        .filter(|at| !taken.contains(at))
        .for_each(|at| free.entry(old[at].value.get()).or_default().push_back(at));
    for (origin, item) in origins.iter_mut().zip(&new).filter(|(origin, _)| origin.is_none()) {
        *origin = free.get_mut(item).and_then(VecDeque::pop_front);
        taken.extend(*origin);
    }
    let mut left = (0..old.len()).filter(|at| !taken.contains(at));
    let piece = |(origin, item): (Option<usize>, ValueRef<'v>)| match origin {
        Some(at) => Piece::Same(at..at + 1),
        None => left.next().map_or(Piece::New((None, item)), |at| Piece::Edited(at, (None, item))),
    };
    origins.into_iter().zip(new).map(piece).collect()
}
