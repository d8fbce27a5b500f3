//! How the database and its file stand, for the dashboard.

use serde_json::{Value, json};

use super::failure::Outcome;
use super::service::Service;
use crate::{Document, Error, Location, Notice, NoticeKind};

/// The text and the place apart. Of the file, only the name is given.
fn describe(text: String, location: Option<&Location>) -> Value {
    let Some(location) = location else { return json!({"message": text}) };
    json!({
        "message": text.strip_prefix(&format!("{location}: ")).unwrap_or(&text),
        "file": location.path().file_name().map(|name| name.to_string_lossy()),
        "line": location.line(),
        "column": location.column(),
    })
}

fn describe_error(error: &Error) -> Value {
    describe(error.to_string(), error.location())
}

fn describe_notice((number, notice): (u64, Notice)) -> Value {
    let mut json = describe(notice.to_string(), notice.location());
    json["number"] = number.into();
    json["kind"] = json!(match notice.kind() {
        NoticeKind::Reloaded => "reloaded",
        NoticeKind::InvalidFile => "invalid_file",
        NoticeKind::Recovered => "recovered",
        NoticeKind::Conflict => "conflict",
        NoticeKind::SaveFailed => "save_failed",
        NoticeKind::WriteFailed => "write_failed",
        NoticeKind::SubscriberFailed => "subscriber_failed",
        NoticeKind::Unavailable => "unavailable",
        _ => "warning",
    });
    if let Some((collection, id)) = notice.document() {
        (json["collection"], json["id"]) = (collection.into(), id.to_value());
    }
    json
}

pub(crate) fn report(service: &Service) -> Outcome<String> {
    let status = service.db.status();
    // A storage that is out of reach is what `problem` is for, and no reason to withhold it.
    let collections = match service.db.collections() {
        Err(_) if status.problem().is_some() => Vec::new(),
        collections => collections?,
    };
    let report = json!({
        "title": service.terms.title,
        "readOnly": service.terms.read_only,
        "collections": collections,
        "places": service.db.places().into_iter().map(|(name, _)| name).collect::<Value>(),
        "savesDashboards": service.terms.saves_dashboards,
        "unsaved": status.unsaved(),
        "problem": status.problem().map(describe_error),
        "saveError": status.last_error().map(describe_error),
        "notices": service.notices.latest().into_iter().map(describe_notice).collect::<Value>(),
    });
    // As a document, it prints an id beyond 64 bits as the integer that it is.
    Ok(Document::try_from(report)?.to_string())
}
