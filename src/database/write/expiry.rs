//! Removing the documents that have expired.

use std::cell::Cell;
use std::sync::Arc;

use super::transaction::Transaction;
use crate::commit::{Name, Origin};
use crate::database::engine::Engine;
use crate::document::Document;
use crate::error::{Error, ErrorKind, Result};
use crate::storage::Label;

/// In one commit if possible. After a refusal it goes by halves, so that the others still go.
pub(in crate::database) fn expire(engine: &Arc<Engine>, due: &[(Name, Document)]) -> Result<()> {
    let failed_in_staging = Cell::new(false);
    let job = |transaction: &mut Transaction| {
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
    match (engine.write_blocking(job, &Label::of(Origin::Expiry)), due) {
        (Err(error), [(name, doc)]) if is_refusal(&error) => {
            engine.postpone_expiry(name, doc.id(), error);
            Ok(())
        }
        (Err(error), _) if is_refusal(&error) => {
            let (first, second) = due.split_at(due.len() / 2);
            expire(engine, first)?;
            expire(engine, second)
        }
        (outcome, _) => outcome,
    }
}
