//! What the server must know of a collection's model, beyond what the model does by itself.

use serde_json::Value;
use smol_str::SmolStr;

use super::collection::Collection;
use super::db::Database;
use crate::document::Path;

impl Database {
    /// They need not exist yet.
    pub(crate) fn modelled_collections(&self) -> Vec<String> {
        self.0.0.config.models.keys().map(|name| name.to_string()).collect()
    }
}

fn keys(path: &Path) -> Vec<String> {
    path.segments().iter().map(|segment| segment.name().to_owned()).collect()
}

impl Collection {
    /// The key that holds the ids; `id` while nothing has decided that.
    pub(crate) fn id_field(&self) -> String {
        let (engine, name) = (&self.handle.0, &self.target.name);
        let state = engine.snapshot();
        let rows = &state.table(name).rows;
        match engine.config.settings.id_field_of(name) {
            Some(configured) => configured.to_owned(),
            None if rows.is_empty() && rows.last_removed.is_none() => "id".to_owned(),
            None => rows.id_field.to_string(),
        }
    }

    pub(crate) fn model_makes_ids(&self) -> bool {
        self.target.rules().is_some_and(|rules| rules.ids.is_some())
    }

    pub(crate) fn hidden_fields(&self) -> &[SmolStr] {
        self.target.hiding().map_or(&[][..], |rules| &rules.hidden[..])
    }

    pub(crate) fn schema(&self) -> Option<Value> {
        #[cfg(feature = "schema")]
        if let Some(validator) = self.target.rules().and_then(|rules| rules.schema.as_ref()) {
            return Some(validator.schema.clone());
        }
        None
    }

    pub(crate) fn timestamp_paths(&self) -> Vec<Vec<String>> {
        let paths = self.target.rules().and_then(|rules| rules.timestamps.as_ref());
        paths.into_iter().flatten().map(keys).collect()
    }

    /// The top-level fields that [`default_with`](crate::Model::default_with) fills in.
    pub(crate) fn computed_defaults(&self) -> Vec<String> {
        let defaults = self.target.rules().map_or(&[][..], |rules| &rules.defaults[..]);
        let paths = defaults.iter().map(|(path, _)| keys(path));
        paths.filter(|keys| keys.len() == 1).flatten().collect()
    }

    pub(crate) fn has_reference(&self, key: &str) -> bool {
        let references = self.target.rules().map_or(&[][..], |rules| &rules.references[..]);
        references.iter().any(|reference| reference.path.is_key(key))
    }
}
