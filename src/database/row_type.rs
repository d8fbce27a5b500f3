//! Between documents and the types that a program reads and writes them as.

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::document::{Document, Reread, reread};
use crate::error::Result;
use crate::live::Decode;

/// What we need of a collection's row type, captured where its bounds are known.
pub(super) struct RowType<T> {
    pub decode: Decode<T>,
    /// `None` for plain documents, which have no unknown fields.
    pub reread: Option<Reread>,
}

impl RowType<Document> {
    pub const DOCUMENT: Self = Self { decode: |doc| Ok(doc.clone()), reread: None };
}

impl<T: Serialize + DeserializeOwned> RowType<T> {
    pub fn typed() -> Self {
        Self { decode: |doc| doc.deserialize(), reread: Some(reread::<T>) }
    }
}

pub(super) fn documents(docs: impl IntoIterator<Item = impl Serialize>) -> Result<Vec<Document>> {
    let convert = |(at, doc)| {
        Document::from_serialize(&doc)
            .map_err(|error| error.within(format_args!("item {}", at + 1)))
    };
    docs.into_iter().enumerate().map(convert).collect()
}
