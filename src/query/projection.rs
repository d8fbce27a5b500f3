//! Choosing and renaming the fields of a result.

use serde_json::{Map, Value};

use super::filter::{self, Allowance, Node, Trial};
use super::reads::Reads;
use super::suggest::did_you_mean;
use super::walk::until_array;
use crate::budget::Meter;
use crate::document::{
    Array, Builder, Document, MAX_DEPTH, Object, Path, STANDARD_ID_FIELDS, Segment, ValueRef,
    split_path,
};
use crate::error::{Error, Result};

const MAX_FIELDS: usize = 1024;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Projection {
    /// As written, in no particular order.
    rules: Vec<(String, Rule)>,
    fields: usize,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
enum Rule {
    Include,
    Exclude,
    /// A start, counted from the end if negative, and a length.
    Slice(i64, usize),
    FirstMatch(Node),
    Alias(Path),
    Nested(Vec<(String, Rule)>),
}

impl Rule {
    fn any(&self, test: &impl Fn(&Rule) -> bool) -> bool {
        match self {
            Self::Nested(rules) => rules.iter().any(|(_, rule)| rule.any(test)),
            rule => test(rule),
        }
    }

    fn includes(&self) -> bool {
        self.any(&|rule| matches!(rule, Rule::Include | Rule::Alias(_)))
    }

    fn excludes(&self) -> bool {
        self.any(&|rule| matches!(rule, Rule::Exclude))
    }
}

fn refuse(path: &str, cause: impl std::fmt::Display) -> Error {
    Error::query(format!("projection: field `{path}`: {cause}"))
}

fn slice(path: &str, operand: &Value) -> Result<Rule> {
    let whole = |value: &Value| value.as_f64().map(|number| number as i64);
    let rule = match operand.as_array().map(Vec::as_slice) {
        Some([start, len]) => whole(start)
            .zip(whole(len).filter(|len| *len > 0))
            .map(|(start, len)| Rule::Slice(start, len as usize)),
        _ => whole(operand).map(|len| Rule::Slice(len.min(0), len.unsigned_abs() as usize)),
    };
    rule.ok_or_else(|| {
        refuse(path, "`$slice` needs a count, or `[start, count]` with a count above 0")
    })
}

impl Projection {
    pub fn parse(spec: &Value) -> Result<Self> {
        let fields = spec.as_object().ok_or_else(|| {
            Error::query("a projection must be an object, such as {\"title\": 1}")
        })?;
        let mut projection = Self { rules: Vec::new(), fields: 0 };
        projection.add_all("", fields, &Allowance::default())?;
        Ok(projection)
    }

    fn add_all(
        &mut self,
        prefix: &str,
        fields: &Map<String, Value>,
        patterns: &Allowance,
    ) -> Result<()> {
        for (name, spec) in fields {
            let path = format!("{prefix}{name}");
            if split_path(&path).count() > MAX_DEPTH {
                return Err(refuse(name, format_args!("nested more than {MAX_DEPTH} deep")));
            }
            let operator =
                spec.as_object().and_then(|spec| spec.iter().find(|(key, _)| key.starts_with('$')));
            let rule = match (spec, operator) {
                (Value::Bool(true), _) => Rule::Include,
                (Value::Bool(false), _) => Rule::Exclude,
                (Value::Number(number), _) if number.as_f64() == Some(0.0) => Rule::Exclude,
                (Value::Number(_), _) => Rule::Include,
                (Value::String(source), _) if source.len() > 1 && source.starts_with('$') => {
                    Rule::Alias(Path::parse(&source[1..])?)
                }
                (Value::Object(inner), Some((operator, operand))) if inner.len() == 1 => {
                    match operator.as_str() {
                        "$slice" => slice(&path, operand)?,
                        "$elemMatch" if split_path(&path).count() > 1 => {
                            return Err(refuse(
                                &path,
                                "`$elemMatch` works on top-level fields only",
                            ));
                        }
                        "$elemMatch" => Rule::FirstMatch(
                            filter::parse_item_match(operand, patterns)
                                .map_err(|error| refuse(&path, error))?,
                        ),
                        other => {
                            let hint = did_you_mean(other, ["$slice", "$elemMatch"]);
                            return Err(refuse(
                                &path,
                                format_args!("unknown operator `{other}`{hint}"),
                            ));
                        }
                    }
                }
                (Value::Object(inner), None) if !inner.is_empty() => {
                    self.add_all(&format!("{path}."), inner, patterns)?;
                    continue;
                }
                _ => {
                    return Err(refuse(
                        &path,
                        "expected 1, 0, \"$other.field\", `$slice` or `$elemMatch`",
                    ));
                }
            };
            self.add(&path, rule)?;
        }
        Ok(())
    }

    fn add(&mut self, path: &str, rule: Rule) -> Result<()> {
        self.fields += 1;
        if self.fields > MAX_FIELDS {
            return Err(Error::query(format!("a projection may name at most {MAX_FIELDS} fields")));
        }
        let mut steps: Vec<_> = split_path(path).collect();
        if steps.iter().any(|step| matches!(&**step, "" | "$")) {
            return Err(refuse(
                path,
                "a part of the path is empty or `$`; to pick an array's item, use `$elemMatch`",
            ));
        }
        let overlap = || refuse(path, "it overlaps another field of the projection");
        let rest = &*steps.pop().unwrap_or_default();
        let mut rules = &mut self.rules;
        for step in &steps {
            let at = rules.iter().position(|(name, _)| name == step).unwrap_or_else(|| {
                rules.push((step.to_string(), Rule::Nested(Vec::new())));
                rules.len() - 1
            });
            let Rule::Nested(inner) = &mut rules[at].1 else { return Err(overlap()) };
            rules = inner;
        }
        if rules.iter().any(|(name, _)| name == rest) {
            return Err(overlap());
        }
        rules.push((rest.to_owned(), rule));
        Ok(())
    }

    /// Whether only the named fields are kept. The id field may go against the others.
    fn is_inclusive(&self, id_field: &str) -> bool {
        let is_id_flag = |name: &str, rule: &Rule| {
            (name == id_field || name == "_id") && matches!(rule, Rule::Include | Rule::Exclude)
        };
        let mut others =
            self.rules.iter().filter(|(name, rule)| !is_id_flag(name, rule)).map(|(_, rule)| rule);
        let picks = |rule: &Rule| matches!(rule, Rule::FirstMatch(_));
        !others.clone().any(Rule::excludes)
            && (others.any(picks) || self.rules.iter().any(|(_, rule)| rule.includes()))
    }

    /// Settles what depends on the name of the id field. An empty collection has yet to choose
    /// one, so there any of the standard names may be it.
    pub fn for_id_field(&self, id_field: Option<&str>) -> Result<Projector> {
        let is_excluded = |field: &&str| self.rules.contains(&((*field).to_owned(), Rule::Exclude));
        let id_field =
            id_field.or_else(|| STANDARD_ID_FIELDS.into_iter().find(is_excluded)).unwrap_or("_id");
        let others = || self.rules.iter().filter(|(name, _)| name != id_field && name != "_id");
        if let (Some((kept, _)), Some((dropped, _))) =
            (others().find(|(_, rule)| rule.includes()), others().find(|(_, rule)| rule.excludes()))
        {
            return Err(Error::query(format!(
                "projection: it includes `{kept}` and excludes `{dropped}`; only the id may go against the other fields"
            )));
        }
        Ok(Projector { rules: self.rules.clone(), inclusive: self.is_inclusive(id_field) })
    }
}

/// A projection ready to apply.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Projector {
    rules: Vec<(String, Rule)>,
    inclusive: bool,
}

impl Projector {
    /// The result means nothing if the meter runs out.
    pub fn apply(&self, doc: &Document, meter: &Meter) -> Document {
        let effort = meter.effort_beyond(doc.size());
        Builder::with(|out| {
            self.write_object(
                &self.rules,
                doc.root().object(),
                Trial { doc, effort: &effort },
                out,
            );
            // What was too large to finish is not worth a copy.
            if effort.is_over() { doc.clone() } else { doc.with_contents(out.value()) }
        })
    }

    pub fn reads_clock(&self) -> bool {
        let is_timed = |rule: &Rule| matches!(rule, Rule::FirstMatch(test) if test.reads_clock());
        self.rules.iter().any(|(_, rule)| rule.any(&is_timed))
    }

    /// The top-level fields of the result that hold a value from another path.
    pub fn renamed_fields(&self) -> Reads {
        let renames = |rule: &Rule| rule.any(&|rule| matches!(rule, Rule::Alias(_)));
        let renamed = self.rules.iter().filter(|(_, rule)| renames(rule));
        Reads::Fields(renamed.map(|(name, _)| name.into()).collect())
    }

    pub fn add_reads(&self, reads: &mut Reads) {
        fn add_sources(rule: &Rule, reads: &mut Reads) {
            match rule {
                Rule::Alias(path) => reads.add(path.head()),
                Rule::Nested(rules) => rules.iter().for_each(|(_, rule)| add_sources(rule, reads)),
                _ => {}
            }
        }
        if !self.inclusive {
            *reads = Reads::Everything;
        }
        // It is kept unasked, and may change in a row whose id is temporary.
        reads.add("_id");
        for (name, rule) in &self.rules {
            reads.add(name);
            add_sources(rule, reads);
        }
    }

    fn write_object(
        &self,
        rules: &[(String, Rule)],
        object: Option<Object<'_>>,
        trial: Trial<'_>,
        out: &mut Builder,
    ) {
        let has_alias = |rule: &Rule| rule.any(&|rule| matches!(rule, Rule::Alias(_)));
        let at_top = out.depth() == 0;
        let is_id = |key: &str, value: ValueRef<'_>| {
            at_top && (key == "_id" || std::ptr::eq(value.bytes(), trial.doc.id_value().bytes()))
        };
        out.open();
        for (key, value) in object.into_iter().flat_map(Object::iter) {
            match (rules.iter().find(|(name, _)| name == key).map(|(_, rule)| rule), value.array())
            {
                (None, _) if self.inclusive && !is_id(key, value) => {}
                (Some(Rule::Exclude | Rule::Alias(_)), _) | (Some(Rule::FirstMatch(_)), None) => {}
                (None | Some(Rule::Include), _) | (Some(Rule::Slice(..)), None) => {
                    out.field(key, value)
                }
                (Some(Rule::Slice(start, len)), Some(array)) => {
                    let back = array.len().saturating_sub(start.unsigned_abs() as usize);
                    write_items(
                        key,
                        array.iter().skip(usize::try_from(*start).unwrap_or(back)).take(*len),
                        out,
                    );
                }
                (Some(Rule::FirstMatch(test)), Some(array)) => {
                    if let Some(item) = array
                        .iter()
                        .find(|item| trial.effort.is_over() || test.matches_item(*item, trial))
                    {
                        write_items(key, std::iter::once(item), out);
                    }
                }
                (Some(rule @ Rule::Nested(inner)), _) => {
                    if self.survives(value) || has_alias(rule) {
                        out.key(key);
                        self.write_nested(inner, value, has_alias(rule), trial, out);
                    }
                }
            }
        }
        for (name, rule) in rules {
            match rule {
                Rule::Alias(source) => {
                    write_alias(Some(name), trial.doc.root(), source.segments(), out)
                }
                Rule::Nested(inner)
                    if has_alias(rule) && object.and_then(|object| object.get(name)).is_none() =>
                {
                    out.key(name);
                    self.write_object(inner, None, trial, out);
                }
                _ => continue,
            }
            if !trial.effort.allows_size(out.value().bytes().len()) {
                break;
            }
        }
        out.close_object();
    }

    /// A scalar has no fields to include, and none to exclude.
    fn survives(&self, value: ValueRef<'_>) -> bool {
        !self.inclusive || value.is_object() || value.is_array()
    }

    fn write_nested(
        &self,
        rules: &[(String, Rule)],
        value: ValueRef<'_>,
        has_alias: bool,
        trial: Trial<'_>,
        out: &mut Builder,
    ) {
        if let Some(array) = value.array() {
            out.open();
            for item in array.iter().filter(|item| has_alias || self.survives(*item)) {
                // An alias may walk the whole document, and do so again for each item.
                let reach = if has_alias { trial.doc.size() } else { item.bytes().len() };
                if !trial.effort.allows(reach) {
                    break;
                }
                self.write_nested(rules, item, has_alias, trial, out);
            }
            out.close_array();
        } else if value.is_object() || has_alias {
            self.write_object(rules, value.object(), trial, out);
        } else {
            out.copy(value);
        }
    }
}

fn write_items<'a>(key: &str, items: impl Iterator<Item = ValueRef<'a>>, out: &mut Builder) {
    out.key(key);
    out.array(items);
}

/// Writes nothing if the source is missing. A source inside an array's items gives an array.
fn write_alias(key: Option<&str>, root: ValueRef<'_>, source: &[Segment], out: &mut Builder) {
    let direct = source.iter().try_fold(root, |value, segment| segment.child_of(value));
    let (reached, rest) = until_array(root, source);
    if direct.is_none() && !reached.is_array() {
        return;
    }
    if let Some(key) = key {
        out.key(key);
    }
    if let Some(value) = direct {
        return out.copy(value);
    }
    out.open();
    reached
        .array()
        .into_iter()
        .flat_map(Array::iter)
        .for_each(|item| write_alias(None, item, rest, out));
    out.close_array();
}
