//! The part of a list that `_page`, `_start`, `_end` and `_limit` ask for.

use axum::http::{HeaderMap, HeaderValue, header};

use super::call::{Call, Params};
use super::javascript::parse_int;
use crate::Cursor;

const DEFAULT_PAGE_SIZE: i64 = 10;

/// The arguments of JavaScript's `slice`, so a negative one counts from the end.
pub(super) struct Window {
    start: i64,
    end: i64,
    /// Counted from 1.
    page: Option<i64>,
}

impl Window {
    /// `None` for the whole list, which is also what `_start` alone gives.
    pub fn of(params: &Params) -> Option<Self> {
        let number = |key: &str| params.first(key).and_then(parse_int);
        if params.first("_page").is_some() {
            let page = number("_page").unwrap_or(1).max(1);
            let size = number("_limit").filter(|size| *size != 0).unwrap_or(DEFAULT_PAGE_SIZE);
            let (start, end) = (size.saturating_mul(page - 1), size.saturating_mul(page));
            return Some(Self { start, end, page: Some(page) });
        }
        let start = number("_start").unwrap_or(0);
        let end = match params.first("_end") {
            Some(end) => parse_int(end),
            None => parse_int(params.first("_limit")?).map(|limit| start.saturating_add(limit)),
        };
        Some(Self { start, end: end.unwrap_or(0), page: None })
    }

    pub fn counts_from_the_end(&self) -> bool {
        self.start < 0 || self.end < 0
    }

    /// `total` matters only if it counts from the end.
    pub fn cut(&self, cursor: Cursor, total: usize) -> Cursor {
        let position = |bound: i64| {
            let distance = usize::try_from(bound.unsigned_abs()).unwrap_or(usize::MAX);
            if bound < 0 { total.saturating_sub(distance) } else { distance }
        };
        let start = position(self.start);
        cursor.skip(start).limit(position(self.end).saturating_sub(start))
    }

    pub fn headers(&self, call: &Call, total: usize) -> HeaderMap {
        let mut headers = HeaderMap::new();
        headers.insert("x-total-count", total.into());
        let mut exposed = "X-Total-Count";
        if let Some(Ok(links)) = self.links(call, total as i64).map(HeaderValue::try_from) {
            headers.insert(header::LINK, links);
            exposed = "X-Total-Count, Link";
        }
        headers.insert(header::ACCESS_CONTROL_EXPOSE_HEADERS, HeaderValue::from_static(exposed));
        headers
    }

    /// A page that is empty, or the only one, has an empty list of links.
    fn links(&self, call: &Call, total: i64) -> Option<String> {
        let (page, size) = (self.page?, self.end - self.start);
        if self.start >= total || !(1..total).contains(&size) {
            return Some(String::new());
        }
        let last = (total - 1) / size + 1;
        let mut links = Vec::new();
        for (name, to) in [("first", 1), ("prev", page - 1), ("next", page + 1), ("last", last)] {
            if (1..=last).contains(&to) {
                links.push(format!("<{}>; rel=\"{name}\"", page_url(call, to)));
            }
        }
        Some(links.join(", "))
    }
}

fn page_url(call: &Call, page: i64) -> String {
    let paged = format!("_page={page}");
    let pairs = call.query.split('&');
    let pairs: Vec<_> =
        pairs.map(|pair| if pair.starts_with("_page=") { paged.as_str() } else { pair }).collect();
    format!("{}?{}", call.url, pairs.join("&"))
}
