//! What the dashboard asks beyond the API: what a typed filter means, and the saved dashboards.
//!
//! Those are a database of their own, behind a socket of their own. So their file is watched,
//! merged and patched as any other, and no write to it can reach the data.

use std::sync::Arc;

use axum::Router;
use axum::extract::{RawQuery, State};
use axum::response::Response;
use axum::routing::get;

use super::body::json_response;
use super::shared::Shared;
use super::socket;
use crate::protocol::failure::{Failure, Outcome};
use crate::protocol::names;
use crate::{Document, block_on};

pub(super) fn routes(shared: &Shared) -> Router<Arc<Shared>> {
    let mut router = Router::new();
    if !shared.settings.dashboard {
        return router;
    }
    if let Some(saved) = &shared.settings.dashboards {
        let socket = get(socket::upgrade).connect(socket::upgrade);
        let socket = socket.with_state(shared.beside(saved.clone()));
        router = router.route("/dashboard/saved/ws", socket);
    }
    router.route("/dashboard/filter", get(filter))
}

async fn filter(State(shared): State<Arc<Shared>>, RawQuery(query): RawQuery) -> Outcome<Response> {
    let query = query.unwrap_or_default();
    let parameter = |name: &str| {
        let found = form_urlencoded::parse(query.as_bytes()).find(|(key, _)| key == name);
        let missing = || Failure::bad_request(format!("`{name}` is missing"));
        found.map(|(_, value)| value.into_owned()).ok_or_else(missing)
    };
    let (name, text, zone) = (parameter("collection")?, parameter("text")?, parameter("zone")?);
    let work = move |shared: &Arc<Shared>| {
        let collection = block_on(names::collection(&shared.service, &name))?;
        let filter = collection.parse_filter(&text, &zone)?;
        // As a document, it prints an integer beyond 64 bits as the integer that it is.
        Ok(json_response(Document::try_from(filter)?.to_string()))
    };
    shared.offload(work).await
}
