//! Changing documents with a closure that may borrow, as a transaction's can.

use smol_str::SmolStr;

use super::target::{Scope, Target};
use super::transaction::RawTransaction;
use super::written::Written;
use crate::document::{Builder, Document};
use crate::error::Result;
use crate::query::Node;

/// Writes a document's next version. It is told which hidden fields were taken out of it.
type Change<'c> = dyn FnMut(&Document, &[SmolStr], &mut Builder) -> Result<()> + 'c;

impl RawTransaction {
    pub(in crate::database) fn modify(
        &mut self,
        target: &Target,
        filter: &Node,
        change: &mut Change<'_>,
    ) -> Result<Written> {
        let hidden = target.hiding().map_or(&[][..], |rules| &rules.hidden);
        self.step(|transaction| {
            let rows = transaction.find_matches(target, filter, Scope::All)?;
            let mut written = Written { matched: rows.len(), ..Written::default() };
            for row in rows {
                // A hook for an earlier match may have changed this one.
                let Some(old) = transaction.current(&target.name, row.doc.id_value()) else {
                    continue;
                };
                let new = Builder::with(|out| {
                    change(&target.concealed(&old.doc), hidden, out)
                        .map(|()| old.doc.with_contents(out.value()))
                })?;
                let new = target.with_hidden_kept(&old.doc, new);
                if let Some(new) = transaction.update_row(target, old.clone(), new)? {
                    written.changes.push(target.report(Some(old), Some(new)));
                }
            }
            Ok(written)
        })
    }
}
