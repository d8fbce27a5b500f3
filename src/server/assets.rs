//! The client module and the dashboard's files, which are compiled in.

use axum::Router;
use axum::extract::OriginalUri;
use axum::http::header;
use axum::response::{Html, IntoResponse};
use axum::routing::get;

use super::segments::escape;

/// Only our own files run, nothing is fetched from elsewhere, and no string can become markup.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
    connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; \
    require-trusted-types-for 'script'; trusted-types 'none'";

macro_rules! files {
    ($($name:literal)*) => { [$((concat!("/", $name), include_str!(concat!("assets/", $name)))),*] };
}

const CLIENT: [(&str, &str); 1] = files!("client.js");
const DASHBOARD: &[(&str, &str)] = &files!(
    "dashboard/api.js"
    "dashboard/card.js"
    "dashboard/cell.js"
    "dashboard/charts.css"
    "dashboard/charts.js"
    "dashboard/collection.js"
    "dashboard/columns.js"
    "dashboard/dom.js"
    "dashboard/editor.js"
    "dashboard/fields.js"
    "dashboard/filter.js"
    "dashboard/icon.svg"
    "dashboard/json.js"
    "dashboard/main.js"
    "dashboard/plot.js"
    "dashboard/results.js"
    "dashboard/sample.js"
    "dashboard/saved.js"
    "dashboard/series.js"
    "dashboard/sidebar.js"
    "dashboard/sources.js"
    "dashboard/spec.js"
    "dashboard/status.js"
    "dashboard/store.js"
    "dashboard/style.css"
    "dashboard/suggest.js"
    "dashboard/table.js"
    "dashboard/timeline.js"
    "dashboard/times.js"
    "dashboard/view.js"
    "dashboard/widgets.js"
    "dashboard/uplot/LICENSE"
    "dashboard/uplot/uPlot.iife.min.js"
    "dashboard/uplot/uPlot.min.css"
);

pub(super) fn client<S: Clone + Send + Sync + 'static>() -> Router<S> {
    routes(&CLIENT)
}

pub(super) fn dashboard<S: Clone + Send + Sync + 'static>() -> Router<S> {
    routes(DASHBOARD).route("/", get(page))
}

fn routes<S: Clone + Send + Sync + 'static>(files: &[(&str, &'static str)]) -> Router<S> {
    files.iter().fold(Router::new(), |router, &(path, text)| {
        let kind = match path.rsplit_once('.') {
            Some((_, "css")) => "text/css; charset=utf-8",
            Some((_, "svg")) => "image/svg+xml",
            Some((_, "js")) => "text/javascript; charset=utf-8",
            _ => "text/plain; charset=utf-8",
        };
        router.route(path, get(async move || ([(header::CONTENT_TYPE, kind)], text)))
    })
}

/// Links are relative, to work under any prefix. Nested at `/admin`, the page has no final slash,
/// so they must name that last segment.
async fn page(OriginalUri(uri): OriginalUri) -> impl IntoResponse {
    let base = match uri.path().rsplit('/').next() {
        None | Some("") => ".".to_owned(),
        Some(last) => format!("./{}", escape(last).replace("%25", "%")),
    };
    let headers =
        [(header::CONTENT_SECURITY_POLICY, POLICY), (header::REFERRER_POLICY, "no-referrer")];
    (headers, Html(include_str!("assets/dashboard/index.html").replace("{base}", &base)))
}
