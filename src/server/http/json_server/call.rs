//! What a request at the root says, apart from its body.

use std::collections::BTreeMap;
use std::time::Duration;

use axum::extract::{OriginalUri, Request};
use axum::http::Method;

use super::body::BodyType;
use super::javascript::parse_int;
use crate::protocol::conditions::Conditions;
use crate::protocol::failure::{Failure, Outcome};
use crate::server::guard::TOKEN_PARAMETER;
use crate::server::http::events::wants_events;
use crate::server::http::request::conditions;

const MAX_PARAMETERS: usize = 1000;
const MAX_DELAY: Duration = Duration::from_secs(60);

pub(super) struct Call {
    /// `HEAD` counts as `GET`, and a `POST` as the method that it stands in for.
    pub method: Method,
    pub segments: Vec<String>,
    pub params: Params,
    pub conditions: Conditions,
    pub wants_events: bool,
    pub body_type: BodyType,
    /// As the client wrote it, up to the query.
    pub url: String,
    pub query: String,
}

impl Call {
    pub fn new(request: &Request) -> Outcome<Self> {
        let (headers, uri) = (request.headers(), request.uri());
        let header = |name: &str| headers.get(name).and_then(|value| value.to_str().ok());
        let method = match (request.method(), header("x-http-method-override")) {
            (&Method::POST, Some(name)) => name.to_ascii_uppercase().parse().map_err(|_| {
                Failure::bad_request("`X-HTTP-Method-Override` must name one method")
            })?,
            (method, _) => method.clone(),
        };
        let full = request.extensions().get::<OriginalUri>().map_or(uri, |original| &original.0);
        let host = header("host").or(full.authority().map(|host| host.as_str()));
        let root = host.map(|host| format!("http://{host}")).unwrap_or_default();
        let query = uri.query().unwrap_or_default();
        let path = uri.path().strip_suffix('/').unwrap_or(uri.path());
        Ok(Self {
            method: if method == Method::HEAD { Method::GET } else { method },
            segments: path.split('/').skip(1).map(unescape).collect(),
            params: Params::new(query)?,
            conditions: conditions(headers),
            wants_events: wants_events(headers),
            body_type: BodyType::named(header("content-type")),
            url: root + full.path().trim_end_matches('/'),
            query: query.to_owned(),
        })
    }
}

fn unescape(segment: &str) -> String {
    percent_encoding::percent_decode_str(segment).decode_utf8_lossy().into_owned()
}

pub(super) struct Params(BTreeMap<String, Vec<String>>);

/// Express reads `id[]=1` and `id[0]=1` as items of `id`, and axios writes arrays so.
fn without_index(key: &str) -> &str {
    match key.strip_suffix(']').and_then(|open| open.rsplit_once('[')) {
        Some((name, index)) if index.bytes().all(|byte| byte.is_ascii_digit()) => name,
        _ => key,
    }
}

impl Params {
    fn new(query: &str) -> Outcome<Self> {
        let mut params = BTreeMap::<_, Vec<_>>::new();
        for (at, (key, value)) in form_urlencoded::parse(query.as_bytes()).enumerate() {
            if at == MAX_PARAMETERS {
                let message = format!("a request may have {MAX_PARAMETERS} parameters");
                return Err(Failure::too_large(message));
            }
            params.entry(without_index(&key).to_owned()).or_default().push(value.into_owned());
        }
        params.remove(TOKEN_PARAMETER);
        Ok(Self(params))
    }

    pub fn set(&mut self, key: &str, value: &str) {
        self.0.insert(key.to_owned(), vec![value.to_owned()]);
    }

    pub fn iter(&self) -> impl Iterator<Item = (&String, &Vec<String>)> {
        self.0.iter()
    }

    /// The values under this name, without the empty ones.
    pub fn all(&self, key: &str) -> Vec<&str> {
        let values = self.0.get(key).into_iter().flatten();
        values.map(String::as_str).filter(|value| !value.is_empty()).collect()
    }

    pub fn first(&self, key: &str) -> Option<&str> {
        self.all(key).first().copied()
    }

    pub fn delay(&self) -> Option<Duration> {
        let milliseconds = parse_int(self.first("_delay")?)?.try_into().ok()?;
        Some(Duration::from_millis(milliseconds).min(MAX_DELAY))
    }
}
