//! What to write under `/api` in place of the parameters of json-server and its like. There they
//! would be fields that no row has, and match nothing.

use crate::protocol::failure::{Failure, Outcome};
use crate::{Budget, Collection, Filter, field};

const JOIN: &str = r#"`join={"from":"users","local":"userId","foreign":"id","into":"user"}`"#;
const JOIN_MANY: &str =
    r#"`join={"from":"comments","local":"id","foreign":"postId","many":true,"into":"comments"}`"#;

/// Its names for operators, each with our condition.
const OPERATORS: [(&str, &str); 14] = [
    ("eq", r#"{"$eq":VALUE}"#),
    ("ne", r#"{"$ne":VALUE}"#),
    ("gt", r#"{"$gt":VALUE}"#),
    ("gte", r#"{"$gte":VALUE}"#),
    ("lt", r#"{"$lt":VALUE}"#),
    ("lte", r#"{"$lte":VALUE}"#),
    ("in", r#"{"$in":[VALUE,VALUE]}"#),
    ("nin", r#"{"$nin":[VALUE,VALUE]}"#),
    ("exists", r#"{"$exists":true}"#),
    ("regex", r#"{"$regex":"PATTERN"}"#),
    ("like", r#"{"$regex":"PATTERN","$options":"i"}"#),
    ("contains", r#"{"$regex":"TEXT","$options":"i"}"#),
    ("startsWith", r#"{"$regex":"^TEXT","$options":"i"}"#),
    ("endsWith", r#"{"$regex":"TEXT$","$options":"i"}"#),
];

/// Parameters elsewhere, but also likely names for a field.
const PLAIN_WORDS: [&str; 5] = ["page", "per_page", "page_size", "offset", "order"];

/// `views_gte`, `views:gte`, `views[gte]` and `views[$gte]` give `views` and the condition.
fn operator(key: &str) -> Option<(&str, &'static str)> {
    let (path, name) = match key.strip_suffix(']') {
        Some(open) => open.rsplit_once('[')?,
        None => key.rsplit_once(['_', ':'])?,
    };
    let condition = match OPERATORS.iter().find(|(known, _)| *known == name.trim_start_matches('$'))
    {
        Some((_, condition)) => condition,
        None if name.starts_with('$') => r#"{"$OPERATOR":VALUE}"#,
        None => return None,
    };
    (!path.is_empty()).then_some((path, condition))
}

/// What to write in place of the parameter, if it is one of json-server's.
pub(in crate::server::http) fn our_spelling(key: &str) -> Option<String> {
    let advice = match key {
        "_limit" | "_per_page" | "per_page" | "page_size" => "`limit=10`",
        "_page" | "page" => "`skip` and `limit`: the third page of ten is `skip=20&limit=10`",
        "offset" => "`skip=20`",
        "_start" | "_end" => "`skip` and `limit`: rows 20 to 30 are `skip=20&limit=10`",
        "_sort" | "_order" | "order" => "`sort=title`, or `sort=-title` to descend",
        "collation" => "`$collation=ignore-case`",
        "_embed" => JOIN_MANY,
        "_expand" => JOIN,
        "_where" => r#"`filter={"views":{"$gt":100}}`"#,
        "_dependent" => "a `DELETE` of the dependent rows, with a filter",
        "q" => {
            "`$search=TEXT` for the beginnings of words, and `$regex` in a `filter` for any part"
        }
        _ => {
            let (path, condition) = operator(key)?;
            return Some(format!("`filter={{{path:?}:{condition}}}`"));
        }
    };
    Some(advice.to_owned())
}

/// Refuses a `key=value` shorthand that is json-server's, unless a row has such a field.
pub(in crate::server::http) fn check(
    collection: &Collection,
    key: &str,
    budget: &Budget,
) -> Outcome<()> {
    let Some(spelling) = our_spelling(key) else { return Ok(()) };
    let is_field = |path: &str| collection.find(field(path).exists()).budget(budget).exists();
    if is_field(key)? {
        return Ok(());
    }
    // `logged_in` is likelier a field that no row has yet than a test of `logged`.
    if let Some(path) = ["_in", "_exists", "_regex"].iter().find_map(|end| key.strip_suffix(end))
        && !is_field(path).unwrap_or(false)
    {
        return Ok(());
    }
    // Without rows, the empty answer is right whichever was meant.
    if PLAIN_WORDS.contains(&key) && !collection.find(Filter::all()).exists()? {
        return Ok(());
    }
    Err(Failure::bad_request(format!(
        "`{key}` is no parameter of rilldb's, and no row of `{}` has such a field; use {spelling}",
        collection.name()
    )))
}
