//! What each update operator does to the one value that it is aimed at.

use foldhash::HashSet;

use crate::compact_sort::CompactSort;
use crate::document::{Builder, Key, Number, OwnedValue, Path, ValueRef};
use crate::query::arithmetic::Arithmetic;
use crate::query::direction::has_field;
use crate::query::filter::{Node, Trial};
use crate::query::sort::SortKey;

#[derive(Clone, Debug)]
pub(super) struct Edit {
    pub path: Path,
    pub action: Action,
    /// Whether `$` and `$[]` in the path are markers rather than keys.
    pub positional: bool,
}

#[derive(Clone, Debug)]
pub(super) enum Action {
    Set(OwnedValue),
    SetOnInsert(OwnedValue),
    Unset,
    Calculate(Arithmetic, OwnedValue),
    /// `$min` takes the operand if it compares as `Less`, and `$max` if as `Greater`.
    Extreme(std::cmp::Ordering, OwnedValue),
    RenameFrom,
    RenameTo(Box<Path>),
    CurrentDate,
    Push(Box<Push>),
    AddToSet(Vec<OwnedValue>),
    Pop {
        first: bool,
    },
    Pull(Box<Node>),
    PullAll(HashSet<Key>),
}

#[derive(Clone, Debug, Default)]
pub(super) struct Push {
    pub items: Vec<OwnedValue>,
    pub position: Option<i64>,
    pub order: Option<Order>,
    pub slice: Option<i64>,
}

#[derive(Clone, Debug)]
pub(super) enum Order {
    Whole { descending: bool },
    Fields(Vec<SortKey>),
}

impl Edit {
    /// About how many bytes it holds.
    pub fn size(&self) -> usize {
        let of = |value: &OwnedValue| size_of::<OwnedValue>() + value.get().bytes().len();
        let operands = match &self.action {
            Action::Set(value) | Action::SetOnInsert(value) | Action::Extreme(_, value) => {
                of(value)
            }
            Action::Push(push) => push.items.iter().map(of).sum(),
            Action::AddToSet(items) => items.iter().map(of).sum(),
            Action::PullAll(keys) => keys.iter().map(|key| size_of::<Key>() + key.len()).sum(),
            _ => 0,
        };
        size_of::<Self>() + operands
    }
}

impl Action {
    pub fn operator(&self) -> &'static str {
        match self {
            Self::Set(_) => "$set",
            Self::SetOnInsert(_) => "$setOnInsert",
            Self::Unset => "$unset",
            Self::Calculate(Arithmetic::Multiply, _) => "$mul",
            Self::Calculate(..) => "$inc",
            Self::Extreme(std::cmp::Ordering::Less, _) => "$min",
            Self::Extreme(..) => "$max",
            Self::RenameFrom | Self::RenameTo(_) => "$rename",
            Self::CurrentDate => "$currentDate",
            Self::Push(_) => "$push",
            Self::AddToSet(_) => "$addToSet",
            Self::Pop { .. } => "$pop",
            Self::Pull(_) => "$pull",
            Self::PullAll(_) => "$pullAll",
        }
    }

    pub fn removes(&self) -> bool {
        matches!(self, Self::Unset | Self::RenameFrom)
    }

    /// Whether it makes a value where there was none.
    pub fn creates(&self) -> bool {
        !self.removes() && !matches!(self, Self::Pop { .. } | Self::Pull(_) | Self::PullAll(_))
    }

    /// Writes the new value. The error is the cause, without the place.
    #[inline]
    pub fn write(
        &self,
        old: Option<ValueRef<'_>>,
        trial: Trial<'_>,
        out: &mut Builder,
    ) -> Result<(), String> {
        match self {
            Self::Set(value) | Self::SetOnInsert(value) => out.copy(value.get()),
            // An array's item is not taken out, so that the others keep their positions.
            Self::Unset | Self::RenameFrom => out.null(),
            Self::RenameTo(source) => {
                out.copy(source.get(trial.doc.root()).unwrap_or(ValueRef::NULL))
            }
            Self::Calculate(operation, operand) => {
                out.copy(calculated(*operation, old, operand.get())?.get());
            }
            Self::Extreme(wanted, value) => match old {
                Some(old) if value.get().compare(old) != *wanted => out.copy(old),
                Some(old) => out.copy(wrapped_like(old, value.get()).get()),
                None => out.copy(value.get()),
            },
            Self::CurrentDate => out.date(crate::runtime::wall_clock()),
            _ => {
                if let Some(old) = old.filter(|old| !old.is_array()) {
                    return Err(found(old, "an array"));
                }
                let mut items: Vec<_> = old.into_iter().flat_map(ValueRef::items).collect();
                if let Self::Push(push) = self {
                    push.check_order(&items)?;
                }
                self.change_items(&mut items, trial);
                out.array(items);
            }
        }
        Ok(())
    }

    fn change_items<'a>(&'a self, items: &mut Vec<ValueRef<'a>>, trial: Trial<'_>) {
        match self {
            Self::Push(push) => push.onto(items),
            Self::AddToSet(values) => {
                let mut seen: HashSet<_> = items.iter().map(|item| Key::of(*item)).collect();
                items.extend(
                    values.iter().map(OwnedValue::get).filter(|value| seen.insert(Key::of(*value))),
                );
            }
            Self::Pop { first: true } => drop(items.drain(..items.len().min(1))),
            Self::Pop { first: false } => drop(items.pop()),
            Self::Pull(test) => {
                items.retain(|item| {
                    let is_tested = item.is_object() || test.is_about_the_item();
                    !(is_tested && !trial.effort.is_over() && test.matches_item(*item, trial))
                });
            }
            Self::PullAll(keys) => items.retain(|item| !keys.contains(&Key::of(*item))),
            _ => {}
        }
    }
}

/// A missing field counts as 0, in the operand's wrapping.
#[inline]
fn calculated(
    operation: Arithmetic,
    old: Option<ValueRef<'_>>,
    operand: ValueRef<'_>,
) -> Result<OwnedValue, String> {
    let result = match old {
        Some(old) if old.is_numeric() => operation.exact(old, operand),
        Some(old) => return Err(found(old, "a number")),
        None => {
            let zero = wrapped_like(operand, OwnedValue::number(Number::Int(0)).get());
            operation.exact(zero.get(), operand)
        }
    };
    result.map_err(|cause| cause.to_string())
}

/// A plain number in the wrapping that `model` has, unless that would change its value.
fn wrapped_like(model: ValueRef<'_>, value: ValueRef<'_>) -> OwnedValue {
    let wrapping = model.wrapping().filter(|_| value.is_number());
    let wrapped = wrapping.and_then(|wrapping| wrapping.wrap(value));
    wrapped.filter(|wrapped| wrapped.get().compare(value).is_eq()).unwrap_or_else(|| value.into())
}

fn found(value: ValueRef<'_>, wanted: &str) -> String {
    format!("it needs {wanted}, but the field holds {}", value.described())
}

impl Push {
    /// Refuses a key such as `score desc`, unless an item has a field of that name.
    fn check_order(&self, old: &[ValueRef<'_>]) -> Result<(), String> {
        let Some(Order::Fields(keys)) = &self.order else { return Ok(()) };
        let items = || old.iter().copied().chain(self.items.iter().map(OwnedValue::get));
        let exists = |path: &Path| items().any(|item| has_field(item, path));
        let mut doubtful = keys.iter().filter(|key| key.has_odd_name());
        match doubtful.find_map(|key| key.mistake(None, exists)) {
            Some(mistake) if items().next().is_some() => Err(mistake.to_string()),
            _ => Ok(()),
        }
    }

    fn onto<'a>(&'a self, items: &mut Vec<ValueRef<'a>>) {
        let from_start = |count: i64, len: usize| match usize::try_from(count) {
            Ok(count) => count.min(len),
            Err(_) => len.saturating_sub(count.unsigned_abs() as usize),
        };
        let at = self.position.map_or(items.len(), |position| from_start(position, items.len()));
        items.splice(at..at, self.items.iter().map(OwnedValue::get));
        if let Some(order) = &self.order {
            let mut keyed: Vec<_> =
                items.iter().map(|item| (order.key_of(*item).to_key(), *item)).collect();
            keyed.compact_sort_by(|a, b| a.0.cmp(&b.0));
            *items = keyed.into_iter().map(|(_, item)| item).collect();
        }
        match self.slice {
            Some(count @ 0..) => items.truncate(from_start(count, items.len())),
            Some(count) => drop(items.drain(..from_start(count, items.len()))),
            None => {}
        }
    }
}

impl Order {
    fn key_of(&self, item: ValueRef<'_>) -> crate::document::KeyBuf {
        let mut key = crate::document::KeyBuf::default();
        let mut push = |value: Option<ValueRef<'_>>, descending: bool| {
            let start = key.len();
            key.push(value.unwrap_or(ValueRef::NULL));
            if descending {
                key.invert_from(start);
            }
        };
        match self {
            Self::Whole { descending } => push(Some(item), *descending),
            Self::Fields(keys) => keys
                .iter()
                .for_each(|by| push(by.path.get(item).filter(|_| item.is_object()), by.descending)),
        }
        key
    }
}
