//! Checking a document against its collection's model, without writing it.

use serde::Serialize;

use super::collection::Collection;
use crate::document::Document;
use crate::error::Result;
use crate::query::Node;
use crate::storage::MayWait;

impl<T> Collection<T> {
    /// Checks a document by the model's schema and checks, and writes nothing. It gives the
    /// document as an insert would complete it: cast, with defaults and timestamps, and without
    /// hidden fields. No id is made.
    ///
    /// What depends on other documents is left to the write: unique indexes, references and hooks.
    ///
    /// ```
    /// use rilldb::{Model, Options, block_on, json};
    ///
    /// let model = Model::new().check("age", |age| age.as_u64().map(drop).ok_or("is no age".into()));
    /// let users = block_on(Options::new().model("users", model).memory())?.collection("users");
    /// assert_eq!(users.validate(json!({"age": -1})).unwrap_err().violations()[0].path(), "age");
    /// assert!(users.validate(json!({"age": 31})).is_ok());
    /// # Ok::<(), rilldb::Error>(())
    /// ```
    pub fn validate(&self, doc: impl Serialize) -> Result<Document> {
        let (engine, name) = (&self.handle.0, &self.target.name);
        let mut doc = Document::from_serialize(&doc)?;
        let in_collection = |error: crate::Error| error.within(format_args!("collection `{name}`"));
        if let Some(rules) = self.target.rules() {
            let state = engine.snapshot_with(name, &Node::ALWAYS, MayWait::No)?;
            let configured = engine.config.settings.id_field_of(name);
            let id_field = configured.unwrap_or(&state.table(name).rows.id_field);
            doc = rules.validate(doc, id_field).map_err(in_collection)?;
        }
        doc.check_limits(engine.config.settings.max_document).map_err(in_collection)?;
        Ok(self.target.concealed(&doc))
    }
}
