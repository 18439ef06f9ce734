//! Copies a chain to another database, verifying it on the way: for backup, restore and moving.

use std::collections::HashSet;

use podseal_record::{Body, Record, Verifier};
use serde::Deserialize;

use super::sql::{Cell, Mode, Session, transaction};
use super::writer::PUT_NOTE;
use super::{Artifact, Batch, ChainWriter, Entry, Index, Ledger, Query, Writer};
use crate::Error;

const CHUNK: usize = 512;

impl Ledger {
    /// Appends to `target` what it lacks of this chain, so an interrupted copy can be run again.
    /// Returns how many records it then has.
    pub(crate) fn copy_chain(
        &self,
        target: &mut ChainWriter,
        progress: &mut dyn FnMut(u64),
    ) -> Result<u64, Error> {
        let present = target.recover()?;
        if present
            .as_ref()
            .map(|head| {
                Ok::<_, Error>(self.at(head.sequence)?.is_none_or(|ours| ours.ar_hash != head.ar_hash))
            })
            .transpose()?
            == Some(true)
        {
            return Err(Error::InvalidRequest(
                "the destination already has other or later records, so nothing was copied".into(),
            ));
        }
        let (mut verifier, mut batch, mut seen) = (self.verifier()?, Batch::default(), HashSet::new());
        for record in self.records(Query::default())? {
            let record = record?;
            record.clone().check().and_then(|checked| verifier.push(&checked)).map_err(Error::ledger)?;
            progress(record.sequence);
            if present.as_ref().is_some_and(|head| record.sequence <= head.sequence) {
                continue;
            }
            for id in named_artifacts(&record).into_iter().filter(|id| seen.insert(id.clone())) {
                let bytes = self.artifact(&id)?.filter(|bytes| Artifact::is_intact(&id, bytes));
                let bytes =
                    bytes.ok_or_else(|| Error::ledger(format!("its copy of {id} is missing or damaged")))?;
                batch.artifacts.push(Artifact { id, bytes: bytes.into() });
            }
            let index = Index::of_record(&record);
            batch.entries.push(Entry { record, index });
            if batch.entries.len() == CHUNK {
                target.commit(&std::mem::take(&mut batch))?;
            }
        }
        target.commit(&batch)?;
        Ok(verifier.finish().map_err(Error::ledger)?.records)
    }

    /// Open approvals and idempotency keys. Copy them only while this chain cannot grow: from an
    /// older copy, an approval could be spent a second time.
    pub(crate) fn copy_notes(&self, target: &Self) -> Result<(), Error> {
        let select = "SELECT key, sequence, expires, value FROM notes WHERE {chain} AND key > $1 ORDER BY key LIMIT 512";
        target.database.writers()?.with(|to| {
            self.database.readers.with(|from| {
                transaction(to, Mode::Write, |to| {
                    pump(from, &self.sql(select), Vec::new(), to, &target.sql(PUT_NOTE))
                })
            })
        })
    }

    /// Each scope of the shared table, whole and as of one moment. Two services' states cannot be merged,
    /// so one that `target` already has is replaced only in a backup.
    pub(crate) fn copy_shared(&self, name: &str, target: &Self, is_backup: bool) -> Result<(), Error> {
        let copy = |from: &mut dyn Session| {
            for row in from.query("SELECT DISTINCT scope FROM shared", Vec::new())? {
                let scope = row.text(0)?;
                let fill = |to: &mut dyn Session| {
                    if is_backup {
                        to.query("DELETE FROM shared WHERE scope = $1", vec![scope.into()])?;
                    }
                    if !to
                        .query("SELECT key FROM shared WHERE scope = $1 LIMIT 1", vec![scope.into()])?
                        .is_empty()
                    {
                        tracing::warn!(
                            "the destination keeps its own state for `{}`",
                            crate::input::printable(scope)
                        );
                        return Ok(());
                    }
                    let select = "SELECT key, value, scope FROM shared WHERE key > $1 AND scope = $2 ORDER BY key LIMIT 512";
                    pump(
                        from,
                        select,
                        vec![scope.into()],
                        to,
                        "INSERT INTO shared (key, value, scope) VALUES ($1, $2, $3)",
                    )
                };
                match scope.split_once('/') {
                    // The copy may still have bodies that were erased here, so its retention starts over.
                    Some(("retention", _)) => {}
                    Some(("passports" | "checkpoints", owner)) if owner != name => {}
                    _ => {
                        target.database.writers()?.with(|to| transaction(to, Mode::Exclusive(scope), fill))?
                    }
                }
            }
            Ok(())
        };
        self.database.readers.with(|from| transaction(from, Mode::Snapshot, copy))
    }

    /// A verifier that trusts whichever identity began this chain.
    pub(super) fn verifier(&self) -> Result<Verifier, Error> {
        let genesis = self.at(0)?.ok_or_else(|| Error::ledger("the ledger has no first record"))?;
        genesis
            .check()
            .and_then(|genesis| genesis.endorser_of(&genesis))
            .map(Verifier::new)
            .map_err(Error::ledger)
    }
}

/// Copies rows a page at a time. `select` takes the last row's first column, then `more`.
fn pump(
    from: &mut dyn Session,
    select: &str,
    more: Vec<Cell>,
    to: &mut dyn Session,
    insert: &str,
) -> Result<(), Error> {
    let mut after = Cell::from("");
    loop {
        let rows: Vec<_> =
            from.query(select, [vec![after], more.clone()].concat())?.into_iter().map(|row| row.0).collect();
        let Some(last) = rows.last().and_then(|row| row.first()) else { return Ok(()) };
        after = last.clone();
        to.execute_each(insert, rows)?;
    }
}

/// The components, settings and policy that a record names.
pub fn named_artifacts(record: &Record) -> Vec<String> {
    #[derive(Deserialize)]
    struct Named {
        auditors: Vec<podseal_record::AuditorRun>,
        policy_hash: podseal_record::Hash,
    }
    let Some(body) = &record.body else { return Vec::new() };
    if let Some(binding) = body.key_binding() {
        return vec![binding.statement.signer_digest.to_string()];
    }
    let Some(named) =
        [Body::DECISION, "reload"].contains(&body.kind()).then(|| body.parse::<Named>().ok()).flatten()
    else {
        return Vec::new();
    };
    let parts = named
        .auditors
        .iter()
        .flat_map(|run| [Some(run.digest.to_string()), run.settings.map(|hash| hash.to_string())]);
    parts.flatten().chain([named.policy_hash.to_string()]).collect()
}
