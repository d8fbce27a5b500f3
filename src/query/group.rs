//! What to group by, and what to work out for each group.

use super::reads::Reads;
use crate::document::{Builder, KeyBuf, Path, ValueRef};
use crate::error::{Error, Result};

/// A grouping for [`Cursor::group`](crate::Cursor::group).
///
/// Each group is a row `{"_id": key, …}` with one field for each aggregate. Groups come in the
/// order of their keys unless sorted. A missing key counts as `null`. An empty group has no row.
///
/// ```
/// use rilldb::{Database, Group, block_on, json};
///
/// let sales = Database::memory().collection("sales");
/// block_on(sales.insert_many([json!({"shop": "a", "total": 2}), json!({"shop": "a", "total": 5})]))?;
/// let rows = sales.find(json!({})).group(Group::by("shop").count("n").sum("sum", "total")).all()?;
/// assert_eq!(rows, [json!({"_id": "a", "n": 2, "sum": 7})]);
/// # Ok::<(), rilldb::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Group(pub(crate) Result<Grouping>);

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Grouping {
    keys: Vec<Path>,
    pub(super) outputs: Vec<(String, Aggregate)>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) enum Aggregate {
    Count,
    Of(Function, Path),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Function {
    Sum,
    Average,
    Min,
    Max,
    Distinct,
}

impl Group {
    /// Groups by one dotted path, or by several separated by commas. With several, the row's
    /// `_id` is an object with a field for each, in which a path's dots become underscores.
    pub fn by(paths: &str) -> Self {
        let parse = |path: &str| match path.trim() {
            "" => Err(Error::query(format!("group: a field name is missing in `{paths}`"))),
            path => Path::parse(path),
        };
        let keys: Result<Vec<_>> = paths.split(',').map(parse).collect();
        Self(keys.and_then(|keys| {
            let mut names: Vec<_> = keys.iter().map(part_name).collect();
            names.sort_unstable();
            match names.windows(2).find(|pair| pair[0] == pair[1]) {
                Some(pair) => {
                    Err(Error::query(format!("group: two keys would both be named `{}`", pair[0])))
                }
                None => Ok(Grouping { keys, outputs: Vec::new() }),
            }
        }))
    }

    /// One group of all rows, with `null` for its `_id`.
    pub fn all() -> Self {
        Self(Ok(Grouping::default()))
    }

    fn output(self, name: &str, aggregate: Result<Aggregate>) -> Self {
        Self(self.0.and_then(|mut grouping| {
            if name == "_id" || grouping.outputs.iter().any(|(taken, _)| taken == name) {
                return Err(Error::query(format!("group: the name `{name}` is used twice")));
            }
            grouping.outputs.push((name.to_owned(), aggregate?));
            Ok(grouping)
        }))
    }

    fn of(self, function: Function, name: &str, path: &str) -> Self {
        self.output(name, Path::parse(path).map(|path| Aggregate::Of(function, path)))
    }

    /// The number of rows.
    pub fn count(self, name: &str) -> Self {
        self.output(name, Ok(Aggregate::Count))
    }

    /// The sum of the numbers at `path`: exact, and rounded once if a float takes part. Other
    /// values are skipped. It is `null` if that overflows, or a term has over 10,000 digits.
    pub fn sum(self, name: &str, path: &str) -> Self {
        self.of(Function::Sum, name, path)
    }

    /// The mean of the numbers at `path`, or `null` if there are none.
    pub fn average(self, name: &str, path: &str) -> Self {
        self.of(Function::Average, name, path)
    }

    /// The lowest value at `path` other than `null`.
    pub fn min(self, name: &str, path: &str) -> Self {
        self.of(Function::Min, name, path)
    }

    /// The highest value at `path` other than `null`.
    pub fn max(self, name: &str, path: &str) -> Self {
        self.of(Function::Max, name, path)
    }

    /// How many different values other than `null` there are at `path`.
    pub fn count_distinct(self, name: &str, path: &str) -> Self {
        self.of(Function::Distinct, name, path)
    }
}

fn part_name(path: &Path) -> String {
    path.to_string().replace('.', "_")
}

impl Grouping {
    #[inline]
    pub fn key_of(&self, root: ValueRef<'_>) -> KeyBuf {
        let mut key = KeyBuf::default();
        self.keys.iter().for_each(|path| key.push(path.get(root).unwrap_or(ValueRef::NULL)));
        key
    }

    pub(super) fn write_id(&self, root: ValueRef<'_>, out: &mut Builder) {
        let value = |path: &Path| path.get(root).unwrap_or(ValueRef::NULL);
        match &*self.keys {
            [] => out.null(),
            [path] => out.copy(value(path)),
            paths => {
                out.open();
                paths.iter().for_each(|path| out.field(&part_name(path), value(path)));
                out.close_object();
            }
        }
    }

    pub fn add_reads(&self, reads: &mut Reads) {
        self.keys.iter().for_each(|path| reads.add(path.head()));
        for (_, aggregate) in &self.outputs {
            if let Aggregate::Of(_, path) = aggregate {
                reads.add(path.head());
            }
        }
    }
}
