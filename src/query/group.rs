//! What to group by, and what to work out for each group.

use super::bucket::Bucket;
use super::percentile::Percent;
use super::reads::Reads;
use crate::compact_sort::CompactSort;
use crate::document::{Builder, KeyBuf, OwnedValue, Path, ValueRef};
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
    /// It comes before the other keys.
    bucket: Option<Box<Bucket>>,
    keys: Vec<Path>,
    /// The fields that percentiles are taken of, each once.
    pub sampled: Vec<Path>,
    /// The fields that a minimum or a maximum is taken of, each once.
    pub ranged: Vec<Path>,
    pub(super) outputs: Vec<(String, Aggregate)>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) enum Aggregate {
    Count,
    Of(Function, Path),
    Ordered(OrderStatistic),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum OrderStatistic {
    /// Of the field at this position among the sampled ones.
    Percentile(usize, Percent),
    /// Of the field at this position among the ranged ones.
    Extreme(usize, End),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum End {
    Lowest,
    Highest,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Function {
    Sum,
    Average,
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
            names.compact_sort();
            match names.windows(2).find(|pair| pair[0] == pair[1]) {
                Some(pair) => Err(same_name(&pair[0])),
                None => Ok(Grouping { keys, ..Grouping::default() }),
            }
        }))
    }

    /// One group of all rows, with `null` for its `_id`.
    pub fn all() -> Self {
        Self(Ok(Grouping::default()))
    }

    /// Also groups by the period in which the time at `path` falls. `every` is a length such as
    /// `"5m"`, in `ms`, `s`, `m`, `h`, `d`, `w`, `mo` or `y`. Weeks start on Monday.
    ///
    /// The key is the period's start as ISO text in UTC, or `null` for a value that is no
    /// [time](crate::Field::gt_now). With [`by`](Self::by), it is the first field of the `_id`.
    ///
    /// ```
    /// use rilldb::{Database, Group, block_on, json};
    ///
    /// let log = Database::memory().collection("log");
    /// block_on(log.insert(json!({"at": "2026-03-01T12:05:42Z", "route": "/", "ms": 31})))?;
    /// let by_minute = Group::by("route").bucket("at", "1m").percentile("p95", "ms", 95);
    /// assert_eq!(
    ///     log.find(json!({})).group(by_minute).all()?,
    ///     [json!({"_id": {"at": "2026-03-01T12:05:00Z", "route": "/"}, "p95": 31})]
    /// );
    /// # Ok::<(), rilldb::Error>(())
    /// ```
    pub fn bucket(self, path: &str, every: &str) -> Self {
        self.bucket_in(path, every, "UTC")
    }

    /// As [`bucket`](Self::bucket), by the clock and calendar of `zone`: a name such as
    /// `"Europe/Berlin"`, or an offset such as `"+05:30"`. The key is still in UTC. In a browser,
    /// only offsets are known.
    pub fn bucket_in(self, path: &str, every: &str, zone: &str) -> Self {
        self.bucket_of(Bucket::periods(path, every, zone, None))
    }

    /// As [`bucket_in`](Self::bucket_in), and also reads text in a `strptime` format such as
    /// `"%Y/%m/%d %H:%M"`. Text without an offset is UTC.
    pub fn bucket_with_format(self, path: &str, every: &str, zone: &str, format: &str) -> Self {
        self.bucket_of(Bucket::periods(path, every, zone, Some(format)))
    }

    /// Also groups by the bar, `width` wide, in which the number at `path` falls. The key is the
    /// bar's lower bound, or `null` for anything but a number.
    pub fn histogram(self, path: &str, width: impl Into<f64>) -> Self {
        self.bucket_of(Bucket::bars(path, width.into()))
    }

    fn bucket_of(self, bucket: Result<Bucket>) -> Self {
        Self(self.0.and_then(|mut grouping| {
            let bucket = bucket.map_err(|error| error.within("group: bucket"))?;
            if grouping.bucket.is_some() {
                return Err(Error::query("group: there can be only one bucket or histogram"));
            }
            let name = part_name(&bucket.path);
            if grouping.keys.iter().any(|key| part_name(key) == name) {
                return Err(same_name(&name));
            }
            grouping.bucket = Some(Box::new(bucket));
            Ok(grouping)
        }))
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

    fn extreme(self, end: End, name: &str, path: &str) -> Self {
        let Self(Ok(mut grouping)) = self else { return self };
        let statistic = position_in(&mut grouping.ranged, path)
            .map(|field| OrderStatistic::Extreme(field, end));
        Self(Ok(grouping)).output(name, statistic.map(Aggregate::Ordered))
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
        self.extreme(End::Lowest, name, path)
    }

    /// The highest value at `path` other than `null`.
    pub fn max(self, name: &str, path: &str) -> Self {
        self.extreme(End::Highest, name, path)
    }

    /// How many different values other than `null` there are at `path`.
    pub fn count_distinct(self, name: &str, path: &str) -> Self {
        self.of(Function::Distinct, name, path)
    }

    /// The exact percentile `p`, from 0 to 100, of the `n` numbers at `path`: the one at rank
    /// ⌈p·n/100⌉, or the lowest for 0. Other values are skipped, and with none it is `null`.
    pub fn percentile(self, name: &str, path: &str, p: impl Into<f64>) -> Self {
        let Self(Ok(mut grouping)) = self else { return self };
        let aggregate = Percent::new(p.into())
            .and_then(|percent| {
                let field = position_in(&mut grouping.sampled, path)?;
                Ok(Aggregate::Ordered(OrderStatistic::Percentile(field, percent)))
            })
            .map_err(|error| error.within(format_args!("group: percentile `{name}`")));
        Self(Ok(grouping)).output(name, aggregate)
    }
}

fn same_name(name: &str) -> Error {
    Error::query(format!("group: two keys would both be named `{name}`"))
}

fn part_name(path: &Path) -> String {
    path.to_string().replace("\\.", ".").replace('.', "_")
}

/// The field's position in the list, to which it is added if it is new.
fn position_in(fields: &mut Vec<Path>, path: &str) -> Result<usize> {
    let path = Path::parse(path)?;
    if let Some(position) = fields.iter().position(|known| *known == path) {
        return Ok(position);
    }
    fields.push(path);
    Ok(fields.len() - 1)
}

impl Grouping {
    /// Whether it has one group, and asks only how many rows that has.
    pub fn only_counts_all(&self) -> bool {
        self.bucket.is_none()
            && self.keys.is_empty()
            && self.outputs.iter().all(|(_, aggregate)| *aggregate == Aggregate::Count)
    }

    /// The field whose value is the key, if there is no more to it.
    #[inline]
    pub fn sole_key(&self) -> Option<&Path> {
        match (&self.bucket, &*self.keys) {
            (None, [path]) => Some(path),
            _ => None,
        }
    }

    #[inline]
    pub fn key_of(&self, root: ValueRef<'_>) -> KeyBuf {
        let mut key = KeyBuf::default();
        if let Some(bucket) = &self.bucket {
            bucket.push_key(root, &mut key);
        }
        self.keys.iter().for_each(|path| key.push(path.get(root).unwrap_or(ValueRef::NULL)));
        key
    }

    pub fn id_of(&self, root: ValueRef<'_>) -> OwnedValue {
        OwnedValue::build(|out| self.write_id(root, out))
    }

    fn write_id(&self, root: ValueRef<'_>, out: &mut Builder) {
        let value = |path: &Path| path.get(root).unwrap_or(ValueRef::NULL);
        match (&self.bucket, &*self.keys) {
            (None, []) => out.null(),
            (None, [path]) => out.copy(value(path)),
            (Some(bucket), []) => out.copy(bucket.label(root).get()),
            (bucket, paths) => {
                out.open();
                if let Some(bucket) = bucket {
                    out.field(&part_name(&bucket.path), bucket.label(root).get());
                }
                paths.iter().for_each(|path| out.field(&part_name(path), value(path)));
                out.close_object();
            }
        }
    }

    pub fn add_reads(&self, reads: &mut Reads) {
        let bucketed = self.bucket.iter().map(|bucket| &bucket.path);
        for path in bucketed.chain(&self.keys).chain(&self.sampled).chain(&self.ranged) {
            reads.add(path.head());
        }
        for (_, aggregate) in &self.outputs {
            if let Aggregate::Of(_, path) = aggregate {
                reads.add(path.head());
            }
        }
    }
}
