//! Requests that check something and write nothing. Each gives the JSON of its answer.

use super::failure::Outcome;
use super::frame::to_json;
use super::write;
use crate::{Collection, Document};

/// The document, or the array of them, as an insert would complete it.
pub(crate) fn validate(collection: &Collection, text: &str) -> Outcome<String> {
    if !text.trim_start().starts_with('[') {
        return Ok(to_json(&collection.validate(write::document(text)?)?));
    }
    let docs = write::documents(text)?.into_iter().map(|doc| collection.validate(doc));
    Ok(to_json(&docs.collect::<crate::Result<Vec<Document>>>()?))
}

/// Whether a password is the one that a document has the hash of.
#[cfg(feature = "hashing")]
pub(crate) async fn verify(collection: &Collection, text: &str) -> Outcome<String> {
    let body = write::document(text)?;
    let text_at = |key| body.get(key).and_then(|value| value.as_str());
    let (Some(id), Some(field), Some(password)) =
        (body.get("id"), text_at("field"), text_at("password"))
    else {
        let expected = r#"expected a body such as {"id": 7, "field": "password", "password": "…"}"#;
        return Err(super::failure::Failure::bad_request(expected));
    };
    let verified = collection.verify(id, field, password).await?;
    Ok(format!(r#"{{"verified":{verified}}}"#))
}

#[cfg(not(feature = "hashing"))]
pub(crate) async fn verify(_: &Collection, _: &str) -> Outcome<String> {
    let message = "this build cannot verify passwords; build it with `--features hashing`";
    Err(crate::Error::new(crate::ErrorKind::Unsupported, message).into())
}
