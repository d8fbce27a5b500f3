//! Removing the documents that have expired.

use std::cell::Cell;
use std::sync::Arc;

use futures::future::LocalBoxFuture;

use super::job::OwnJob;
use super::transaction::RawTransaction;
use crate::commit::{Name, Origin};
use crate::database::engine::Engine;
use crate::document::Document;
use crate::error::{Error, ErrorKind, Result};
use crate::storage::Label;

pub(in crate::database) fn expire<'a>(
    engine: &'a Arc<Engine>,
    due: &'a [(Name, Document)],
) -> LocalBoxFuture<'a, Result<()>> {
    Box::pin(remove(engine, due))
}

/// In one commit if possible. After a refusal it goes by halves, so that the others still go.
async fn remove(engine: &Arc<Engine>, due: &[(Name, Document)]) -> Result<()> {
    let failed_in_staging = Cell::new(false);
    let job = |transaction: &mut RawTransaction| {
        let staged = due.iter().try_for_each(|(name, doc)| {
            let rows = &transaction.stage.state().table(name).rows;
            // It may have been given a new date meanwhile.
            match rows.get(doc.id_value()).filter(|row| row.doc == *doc).cloned() {
                Some(row) => transaction.step(|transaction| transaction.remove_row(name, row)),
                None => Ok(()),
            }
        });
        staged.inspect_err(|_| failed_in_staging.set(true))
    };
    let is_refusal = |error: &Error| match error.kind() {
        ErrorKind::Validation | ErrorKind::Duplicate => true,
        // A hook's, rather than a storage's.
        ErrorKind::Custom => failed_in_staging.get(),
        _ => false,
    };
    match (engine.write_at_front(OwnJob(&job), &Label::of(Origin::Expiry)).await, due) {
        (Err(error), [(name, doc)]) if is_refusal(&error) => {
            engine.postpone_expiry(name, doc.id(), error);
            Ok(())
        }
        (Err(error), _) if is_refusal(&error) => {
            let (first, second) = due.split_at(due.len() / 2);
            expire(engine, first).await?;
            expire(engine, second).await
        }
        (outcome, _) => outcome,
    }
}
