//! Which strings of a document a search reads.

use std::sync::Arc;

use smol_str::SmolStr;

use crate::document::{Path, Segment, ValueRef};
use crate::query::reads::Reads;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Scope {
    /// Every string, but for those under these top-level keys.
    AllBut(Arc<[SmolStr]>),
    /// Every string at or below these paths, of which none lies below another.
    Fields(Vec<Path>),
}

impl Scope {
    pub fn all() -> Self {
        Self::AllBut(Arc::default())
    }

    pub fn fields(paths: impl IntoIterator<Item = Path>) -> Self {
        let mut kept: Vec<Path> = Vec::new();
        for path in paths {
            if !kept.iter().any(|known| path.segments().starts_with(known.segments())) {
                kept.retain(|known| !known.segments().starts_with(path.segments()));
                kept.push(path);
            }
        }
        Self::Fields(kept)
    }

    /// The same without some top-level fields.
    pub(super) fn without(&self, unwanted: &[SmolStr]) -> Self {
        match self {
            Self::AllBut(keys) => Self::AllBut(keys.iter().chain(unwanted).cloned().collect()),
            Self::Fields(paths) => {
                let is_wanted = |path: &&Path| unwanted.iter().all(|key| key != path.head());
                Self::Fields(paths.iter().filter(is_wanted).cloned().collect())
            }
        }
    }

    pub(super) fn add_reads(&self, reads: &mut Reads) {
        match self {
            Self::AllBut(_) => *reads = Reads::Everything,
            Self::Fields(paths) => paths.iter().for_each(|path| reads.add(path.head())),
        }
    }

    /// Whether a path has a number in it, so that [`has_place`](Self::has_place) cannot tell.
    pub fn has_positions(&self) -> bool {
        let Self::Fields(paths) = self else { return false };
        paths.iter().flat_map(Path::segments).any(|segment| segment.position().is_some())
    }

    /// Whether it has the strings that these keys lead to, through any arrays.
    pub fn has_place(&self, keys: &[impl AsRef<str>]) -> bool {
        match self {
            Self::AllBut(others) => {
                !others.iter().any(|other| keys.first().is_some_and(|key| other == key.as_ref()))
            }
            Self::Fields(paths) => paths.iter().map(Path::segments).any(|path| {
                path.len() <= keys.len()
                    && path.iter().zip(keys).all(|(a, b)| a.name() == b.as_ref())
            }),
        }
    }

    /// Whether it has every string that `other` has. It may say no in doubt.
    pub fn includes(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::AllBut(keys), _) => keys.is_empty(),
            (Self::Fields(_), Self::AllBut(_)) => false,
            (Self::Fields(ours), Self::Fields(theirs)) => theirs
                .iter()
                .all(|path| ours.iter().any(|our| path.segments().starts_with(our.segments()))),
        }
    }

    /// Visits its strings until `visit` returns true.
    #[inline]
    pub(super) fn any_string(&self, root: ValueRef<'_>, visit: Visitor<'_>) -> bool {
        match self {
            Self::AllBut(keys) if keys.is_empty() => any_string_at(root, &[], visit),
            Self::AllBut(keys) => root.fields().any(|(key, value)| {
                keys.iter().all(|other| other != key) && any_string_at(value, &[], visit)
            }),
            Self::Fields(paths) => {
                paths.iter().any(|path| any_string_at(root, path.segments(), visit))
            }
        }
    }
}

type Visitor<'v> = &'v mut dyn FnMut(&[u8]) -> bool;

fn any_string_at(value: ValueRef<'_>, path: &[Segment], visit: Visitor<'_>) -> bool {
    if let Some(text) = value.string_bytes() {
        return path.is_empty() && visit(text);
    }
    if let [step, rest @ ..] = path
        && let Some(child) = step.child_of(value)
    {
        return any_string_at(child, rest, visit);
    }
    if let Some(array) = value.array() {
        return array.iter().any(|item| any_string_at(item, path, visit));
    }
    let Some(object) = value.object().filter(|_| path.is_empty()) else { return false };
    (0..object.len()).any(|slot| any_string_at(object.value_at(slot), path, visit))
}
