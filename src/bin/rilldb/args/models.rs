//! The flags that give collections rules.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use clap::Args;
use rilldb::{Document, Layout, Model, Options, Watch};

use super::open::require;
use super::spellings::{Stamps, stamps};
use crate::failure::{Failure, Outcome};

#[derive(Clone, Debug, Default, Args)]
pub struct ModelFlags {
    /// A JSON file that maps collection names to JSON Schemas; their defaults are applied too
    #[arg(long, value_name = "FILE")]
    schema: Option<PathBuf>,
    /// Convert written values to the schema's types, such as "5" to 5
    #[arg(long, requires = "schema")]
    cast: bool,
    /// Keep times, as in todos=createdAt,updatedAt,iso; FORM is date, iso, millis or seconds
    #[arg(
        long,
        value_name = "COLLECTION=CREATED,UPDATED[,FORM]",
        value_parser = stamps,
        hide_short_help = true
    )]
    timestamps: Vec<Stamps>,
}

impl ModelFlags {
    /// The model of each collection that the flags name.
    pub async fn models(&self) -> Outcome<BTreeMap<String, Model>> {
        let mut models = match &self.schema {
            Some(path) => read_schemas(path).await?,
            None => BTreeMap::new(),
        };
        if self.cast {
            models = models.into_iter().map(|(name, model)| (name, model.cast())).collect();
        }
        for Stamps { collection, created, updated, form } in &self.timestamps {
            let mut model =
                models.remove(collection).unwrap_or_default().timestamps(created, updated);
            if let Some(form) = form {
                model = model.timestamps_as(*form);
            }
            models.insert(collection.clone(), model);
        }
        Ok(models)
    }
}

/// The file is read as a database, so it may be in any form that one may, comments included.
async fn read_schemas(path: &Path) -> Outcome<BTreeMap<String, Model>> {
    require(path)?;
    let reader = Options::new().read_only(true).watch(Watch::Off).layout(Layout::Object);
    let schemas: Option<Document> = reader.open(path).await?.at("").get()?;
    let mut models = BTreeMap::new();
    for (collection, schema) in schemas.iter().flat_map(|all| all.root().fields()) {
        if !schema.is_object() && schema.as_bool().is_none() {
            return Err(Failure::Usage(format!(
                "{}: `{collection}` holds no schema; the file must map collection names to \
                 schemas, as in {{\"todos\": {{\"required\": [\"title\"]}}}}",
                path.display()
            )));
        }
        models.insert(collection.to_owned(), Model::new().schema(schema.to_value()));
    }
    Ok(models)
}
