//! Erasing old bodies. What remains of a record still holds its place in the chain and the tree.

use std::ops::Range;

use podseal_record::Timestamp;

use super::sql::{Mode, transaction};
use super::writer::ERASED;
use super::{Index, Ledger, read};
use crate::Error;

/// Bindings and their hardware reports are needed to verify, erasures to account for the gaps, and reviews to replay.
const ERASABLE: &str = "kind NOT IN ('erased', 'key_binding', 'tee_report', 'erasure', 'approval')";
/// How many bodies one transaction erases, which is how long a commit may have to wait.
const CHUNK: u64 = 256;

impl Ledger {
    /// The sequences from `start` that are older than `before`, and how many of them have a body to
    /// erase. It stops at a record that an open approval or an idempotency key still needs.
    pub(crate) fn erasable(&self, start: u64, before: Timestamp) -> Result<(Range<u64>, u64), Error> {
        let first =
            |sql, parameters| self.query(sql, parameters)?.first().map(|row| row.integer(0)).transpose();
        let size = self.size()?;
        let recent = first(
            "SELECT sequence FROM records WHERE {chain} AND sequence >= $1 AND time >= $2 ORDER BY sequence LIMIT 1",
            vec![start.into(), before.millis().into()],
        )?;
        let needed = first(
            "SELECT sequence FROM notes WHERE {chain} AND sequence >= $1 AND expires > $2 ORDER BY sequence LIMIT 1",
            vec![start.into(), crate::now().millis().into()],
        )?;
        let end = recent.into_iter().chain(needed).fold(size, u64::min);
        let count = format!(
            "SELECT count(*) FROM records WHERE {{chain}} AND sequence >= $1 AND sequence < $2 AND {ERASABLE}"
        );
        Ok((start..end, first(&count, vec![start.into(), end.into()])?.unwrap_or(0)))
    }

    pub(crate) fn erase(&self, range: Range<u64>) -> Result<(), Error> {
        let writers = self.database.writers()?;
        let select = self.sql(&format!("SELECT sequence, record FROM records WHERE {{chain}} AND sequence >= $1 AND sequence < $2 AND {ERASABLE}"));
        let update = format!(
            "UPDATE records SET record = $2, kind = '{ERASED}', outcome = NULL, principal = NULL WHERE {{chain}} AND sequence = $1"
        );
        for start in range.clone().step_by(CHUNK as usize) {
            let (mut records, mut labels) = (Vec::new(), Vec::new());
            for row in self.query(&select, vec![start.into(), range.end.min(start + CHUNK).into()])? {
                // Erasing an altered body would hide that it was altered.
                let mut record = read::record(&row)?;
                record.clone().check().map_err(Error::ledger)?;
                let index = Index::of_record(&record);
                record.body = None;
                labels.extend(
                    index.labels().iter().map(|label| vec![label.as_str().into(), record.sequence.into()]),
                );
                records.push(vec![record.sequence.into(), record.to_string().into()]);
            }
            writers.with(|session| {
                transaction(session, Mode::Write, |session| {
                    session.execute_each(&self.sql(&update), records)?;
                    session.execute_each(
                        &self.sql("DELETE FROM labels WHERE {chain} AND label = $1 AND sequence = $2"),
                        labels,
                    )
                })
            })?;
        }
        writers.with(|session| {
            session.query(
                &self.sql("DELETE FROM notes WHERE {chain} AND expires <= $1"),
                vec![crate::now().millis().into()],
            )?;
            // SQLite's log would otherwise keep the old pages until it is next overwritten.
            self.database
                .server
                .is_none()
                .then(|| session.query("PRAGMA wal_checkpoint(TRUNCATE)", Vec::new()))
                .transpose()
                .map(drop)
        })
    }
}
