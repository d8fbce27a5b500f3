//! Changes the text of a value into that of another, keeping every part that is the same.

use std::ops::Range;

use super::container::{Container, Piece};
use super::pairing::{field_pieces, item_pieces};
use super::style::{Child, Look, Output, children};
use crate::document::ValueRef;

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
        b'"' | b'\'' if new.as_str().is_some() => {
            let mut spelling = outer.spelling;
            spelling.learn(&text[span]);
            return out.scalar(new, &spelling);
        }
        _ => return out.value(new, outer),
    };
    let container =
        Container { text, span, len: old.len(), item: |at: usize| old[at].span.clone() };
    let mut look = container.look(outer);
    if let Some(first) = old.first().filter(|first| first.key.is_some()) {
        look.learn_colon(&text[first.key_end..first.value_start], old.len() == 1);
    }
    let pieces = if new.is_object() {
        let fields =
            old.iter().filter_map(|child| Some((child.key.as_deref()?, child.value.get())));
        field_pieces(&Vec::from_iter(fields), new)
    } else {
        item_pieces(&Vec::from_iter(old.iter().map(|child| child.value.get())), new)
    };
    let is_alike = |child: &&Child, value: ValueRef<'_>| {
        (child.value.get().is_array(), child.value.get().is_object())
            == (value.is_array(), value.is_object())
    };
    container.rewrite(&pieces, &look, out, |piece, out| match piece {
        Piece::Edited(at, (key, value)) => {
            let child = &old[*at];
            match key {
                Some(renamed) => out.push(&look.spelling.key(renamed)),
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
