//! Checks everything that a ledger stores against its signed records.

use std::collections::HashSet;

use podseal_record::merkle::Frontier;
use podseal_record::{Record, VerifiedChain, Verifier};
use serde::Serialize;

use super::copy::named_artifacts;
use super::sql::Row;
use super::{Artifact, Index, Ledger, read};
use crate::Error;

const MAX_FAULTS: usize = 20;

/// What [`Ledger::inspect`] found.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Inspection {
    /// Absent if the chain does not verify.
    pub chain: Option<VerifiedChain>,
    /// How many components, policies and settings the records name.
    pub artifacts: usize,
    /// The first 20. With none, the ledger is sound.
    pub faults: Vec<String>,
}

struct Walk {
    verifier: Verifier,
    tree: Frontier,
    artifacts: HashSet<String>,
    faults: Vec<String>,
}

impl Ledger {
    /// Verifies the chain, and checks its tree, its indexes, its artifacts, its watermark, and that every
    /// erasure was recorded. Without a `verifier`, it trusts whichever identity began the chain. It
    /// changes nothing.
    pub fn inspect(&self, verifier: Option<Verifier>, mut progress: impl FnMut(u64)) -> Inspection {
        let mut faults = Vec::from_iter(self.check_watermark().err().as_ref().map(cause));
        let verifier = match verifier.map_or_else(|| self.verifier(), Ok) {
            Ok(verifier) => verifier,
            Err(error) => {
                faults.push(cause(&error));
                return Inspection { faults, ..Inspection::default() };
            }
        };
        let mut walk = Walk { verifier, tree: Frontier::default(), artifacts: HashSet::new(), faults };
        let chain =
            self.walk(&mut walk, &mut progress).and_then(|()| walk.verifier.finish().map_err(Error::ledger));
        let unrecorded = chain.as_ref().ok().and_then(|chain| chain.erased_unrecorded);
        walk.faults.extend(unrecorded.map(|sequence| {
            format!("record {sequence}: its body is gone, and no `erasure` record accounts for that")
        }));
        walk.faults.truncate(MAX_FAULTS - 1);
        walk.faults.extend(chain.as_ref().err().map(cause));
        Inspection { chain: chain.ok(), artifacts: walk.artifacts.len(), faults: walk.faults }
    }

    fn walk(&self, walk: &mut Walk, progress: &mut dyn FnMut(u64)) -> Result<(), Error> {
        if self.database.server.is_none() {
            let rows = self.query("PRAGMA integrity_check(5)", Vec::new())?;
            walk.faults.extend(
                rows.iter()
                    .filter_map(|row| row.text(0).ok())
                    .filter(|line| *line != "ok")
                    .map(|line| format!("SQLite: {line}")),
            );
        }
        let select =
            "SELECT sequence, record, hash_prefix, time, kind, outcome, principal, nodes FROM records
                      WHERE {chain} AND sequence >= $1 AND sequence < $2 ORDER BY sequence LIMIT 256";
        let size = self.size()?;
        while walk.tree.size() < size {
            let rows = self.query(select, vec![walk.tree.size().into(), size.into()])?;
            rows.first().ok_or_else(|| Error::ledger("records vanished while it was checked"))?;
            for row in rows {
                let record = read::record(&row)?;
                record
                    .clone()
                    .check()
                    .and_then(|checked| walk.verifier.push(&checked))
                    .map_err(Error::ledger)?;
                let faults = self.faults_beside(&record, row, walk)?;
                walk.faults
                    .extend(faults.into_iter().map(|fault| format!("record {}: {fault}", record.sequence)));
                walk.faults.truncate(MAX_FAULTS);
            }
            progress(walk.tree.size());
        }
        Ok(())
    }

    fn faults_beside(&self, record: &Record, row: Row, walk: &mut Walk) -> Result<Vec<String>, Error> {
        let (mut faults, nodes) = (Vec::new(), walk.tree.push(record.ar_hash.as_bytes()));
        let index = Index::of_record(record);
        let mut is_indexed = row.0.get(2..7) == Some(&index.columns(record));
        for label in index.labels() {
            is_indexed &= !self
                .query(
                    "SELECT sequence FROM labels WHERE {chain} AND label = $1 AND sequence = $2",
                    vec![label.as_str().into(), record.sequence.into()],
                )?
                .is_empty();
        }
        faults.extend(
            (!is_indexed).then(|| "its index entries disagree with it, so a query could miss it".into()),
        );
        faults.extend(
            (row.into_bytes(7)? != nodes.as_flattened()).then(|| "its nodes of the tree are wrong".into()),
        );
        for id in named_artifacts(record).into_iter().filter(|id| walk.artifacts.insert(id.clone())) {
            if !self.artifact(&id)?.is_some_and(|bytes| Artifact::is_intact(&id, &bytes)) {
                faults.push(format!("the copy of {id}, which it names, is missing or damaged"));
            }
        }
        Ok(faults)
    }
}

fn cause(error: &Error) -> String {
    std::error::Error::source(error).map_or_else(|| error.to_string(), ToString::to_string)
}
