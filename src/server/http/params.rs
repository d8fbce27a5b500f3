//! Reading a URL's query string.

use std::collections::BTreeMap;

use serde_json::Value;

use super::json_server;
use crate::database::one_or_many;
use crate::protocol::exact::Exact;
use crate::protocol::failure::{Failure, Outcome};
use crate::protocol::query::{Query, collation};
use crate::server::guard::TOKEN_PARAMETER;
use crate::{Budget, Collection, Filter, field};

/// The parameters that have not been taken yet.
pub(super) struct Params(BTreeMap<String, Vec<String>>);

/// The names that are never a `field=value` shorthand.
const RESERVED: [&str; 12] = [
    "filter", "join", "unwind", "group", "having", "sort", "skip", "limit", "project", "ids",
    "debounce", "upsert",
];

/// Whether this is a parameter, now or some day, rather than a `field=value` shorthand.
fn is_reserved(key: &str, texts: &[String]) -> bool {
    // `count=3` is about a field of that name.
    let is_count =
        key == "count" && texts.iter().any(|text| matches!(&**text, "" | "true" | "false"));
    is_count || key.is_empty() || key.starts_with('$') || RESERVED.contains(&key)
}

fn json(key: &str, text: &str) -> Outcome<Value> {
    match Exact::parse(text) {
        Ok(json) => Ok(json.to_value()),
        Err(cause) => Err(Failure::bad_request(format!("`{key}` is not valid JSON: {cause}"))),
    }
}

/// A URL has no types, so `7` stands for the number and the string alike.
fn readings(text: &str) -> impl Iterator<Item = Value> {
    let may_be_scalar = text.trim() == text && !text.starts_with(['"', '[', '{']);
    let scalar = Exact::parse(text).ok().filter(|_| may_be_scalar).map(|json| json.to_value());
    scalar.into_iter().chain([text.into()])
}

impl Params {
    pub fn new(query: Option<&str>) -> Self {
        let mut params = BTreeMap::<_, Vec<_>>::new();
        for (key, value) in form_urlencoded::parse(query.unwrap_or_default().as_bytes()) {
            params.entry(key.into_owned()).or_default().push(value.into_owned());
        }
        params.remove(TOKEN_PARAMETER);
        Self(params)
    }

    fn text(&mut self, key: &str) -> Outcome<Option<String>> {
        let mut values = self.0.remove(key).unwrap_or_default();
        match values.len() {
            ..=1 => Ok(values.pop()),
            _ => Err(Failure::bad_request(format!("`{key}` is given more than once"))),
        }
    }

    fn json(&mut self, key: &str) -> Outcome<Option<Value>> {
        self.text(key)?.map(|text| json(key, &text)).transpose()
    }

    fn number<N: std::str::FromStr>(&mut self, key: &str) -> Outcome<Option<N>> {
        let mistake = |text: &str| format!("`{key}` takes a whole number, 0 or more, not {text:?}");
        let parse = |text: String| text.parse().map_err(|_| Failure::bad_request(mistake(&text)));
        self.text(key)?.map(parse).transpose()
    }

    pub fn flag(&mut self, key: &str) -> Outcome<bool> {
        match self.text(key)?.as_deref() {
            None | Some("false") => Ok(false),
            Some("" | "true") => Ok(true),
            Some(_) => Err(Failure::bad_request(format!("`{key}` takes true or false"))),
        }
    }

    /// `filter`, `$search` and the shorthands together; `None` if there is none.
    pub fn filter(&mut self, collection: &Collection, budget: &Budget) -> Outcome<Option<Filter>> {
        for key in self.0.keys() {
            json_server::check(collection, key, budget)?;
        }
        let given = self.json("filter")?.map(Filter::from);
        let search = self.text("$search")?.map(|text| Filter::search(&text));
        let shorthands = self.0.extract_if(.., |key, texts| !is_reserved(key, texts));
        let conditions = shorthands.map(|(path, texts)| {
            match &*texts.iter().flat_map(|text| readings(text)).collect::<Vec<_>>() {
                [value] => field(&path).eq(value),
                values => field(&path).one_of(values),
            }
        });
        let filter = given.into_iter().chain(conditions).chain(search).reduce(Filter::and);
        let collation = collation(self.text("$collation")?.as_deref())?;
        Ok(filter.map(|filter| collation.into_iter().fold(filter, Filter::collate)))
    }

    /// As [`filter`](Self::filter), but an emptied search box does not get to change every document.
    pub fn filter_of_write(
        &mut self,
        collection: &Collection,
        budget: &Budget,
    ) -> Outcome<Option<Filter>> {
        if let Some(text) = self.0.get("$search").and_then(|texts| texts.first())
            && Filter::search(text).matches(&"{}".parse()?)?
        {
            return Err(Failure::bad_request(
                "`$search` has no words, so it matches everything; to mean that, give `filter={}`",
            ));
        }
        self.filter(collection, budget)
    }

    /// An upsert stores the filter's equalities, and could not tell which reading to store.
    pub fn refuse_ambiguity(&self) -> Outcome<()> {
        let mut shorthands = self.0.iter().filter(|(key, texts)| !is_reserved(key, texts));
        match shorthands.find(|(_, texts)| texts.iter().any(|text| readings(text).count() > 1)) {
            Some((key, _)) => Err(Failure::bad_request(format!(
                "an upsert must know whether `{key}` is a string; give it in `filter`"
            ))),
            None => Ok(()),
        }
    }

    /// The part of a query that applies to a single document too.
    fn shape(&mut self) -> Outcome<Query> {
        let mut joins = Vec::new();
        for text in self.0.remove("join").unwrap_or_default() {
            joins.extend_from_slice(one_or_many(Some(&json("join", &text)?)));
        }
        Ok(Query {
            join: Some(joins.into()),
            project: self.json("project")?,
            ids: self.flag("ids")?,
            debounce: self.number("debounce")?,
            ..Query::default()
        })
    }

    pub fn query_for_one(mut self) -> Outcome<Query> {
        let query = self.shape()?;
        self.finish().map(|()| query)
    }

    pub fn query(mut self, collection: &Collection, budget: &Budget) -> Outcome<Query> {
        let query = Query {
            collation: self.text("$collation")?,
            url_filter: self.filter(collection, budget)?,
            count: self.flag("count")?,
            unwind: self.0.remove("unwind").map(Value::from),
            group: self.json("group")?,
            having: self.json("having")?,
            sort: self.text("sort")?,
            skip: self.number("skip")?.unwrap_or(0),
            limit: self.number("limit")?,
            ..self.shape()?
        };
        self.finish().map(|()| query)
    }

    /// The name of one that has not been taken.
    pub fn first(&self) -> Option<&str> {
        self.0.keys().next().map(String::as_str)
    }

    /// Refuses what is left, since a `DELETE` that ignored its `limit` would remove too much.
    pub fn finish(self) -> Outcome<()> {
        let Some(key) = self.first() else { return Ok(()) };
        let advice = json_server::our_spelling(key)
            .map(|spelling| format!("; in its place, rilldb has {spelling}"));
        let message = format!("this request takes no `{key}`{}", advice.unwrap_or_default());
        Err(Failure::bad_request(message))
    }
}
