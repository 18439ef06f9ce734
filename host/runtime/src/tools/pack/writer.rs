//! Writing a pack.

use std::collections::HashSet;
use std::io::Write;

use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use podseal_record::{Body, Checkpoint, Hash, Opening};
use serde::Serialize;
use serde_json::Value;

use super::{Marker, VERSION};
use crate::ledger::named_artifacts;
use crate::tools::replay::fetch;
use crate::{Error, Ledger, Request};

/// Writes records of one ledger as an evidence pack.
pub struct PackWriter<W> {
    out: W,
    ledger: Ledger,
    checkpoint: Checkpoint,
    records: HashSet<Hash>,
    artifacts: HashSet<String>,
    count: u64,
}

impl<W: Write> PackWriter<W> {
    /// Starts a pack, with a proof for each record that it is in `checkpoint`. It is not whole until
    /// [`finish`](Self::finish).
    pub fn new(ledger: &Ledger, checkpoint: Checkpoint, out: W) -> Result<Self, Error> {
        let mut writer = Self {
            out,
            ledger: ledger.clone(),
            checkpoint,
            records: HashSet::new(),
            artifacts: HashSet::new(),
            count: 0,
        };
        writer.line(&Marker::PodsealPack(VERSION))?;
        writer.line(&Marker::Checkpoint(writer.checkpoint.to_string()))?;
        Ok(writer)
    }

    /// Adds the record with this `ar_hash`, with its key binding, review, components, settings and
    /// policy. With `content`, it adds the request too, which must be the record's own. A record
    /// that is already in the pack is passed over.
    pub fn add(&mut self, ar_hash: &Hash, content: Option<(&Request, Opening)>) -> Result<(), Error> {
        if !self.records.insert(*ar_hash) {
            return Ok(());
        }
        let record = self
            .ledger
            .get(ar_hash)?
            .ok_or_else(|| Error::InvalidRequest(format!("this ledger has no record {ar_hash}")))?;
        let decision = record.body.as_ref().and_then(Body::decision);
        if content.is_some_and(|(request, opening)| {
            decision.as_ref().is_none_or(|body| body.commitment != opening.commit(request.content()))
        }) {
            return Err(Error::InvalidRequest(format!(
                "the request and the opening do not match record {}",
                record.sequence
            )));
        }
        let binding = self.ledger.binding_at(record.sequence)?.map(|binding| binding.ar_hash);
        for needed in binding.into_iter().chain(decision.as_ref().and_then(|body| body.decision.approval)) {
            self.add(&needed, None)?;
        }
        if decision.is_some() {
            named_artifacts(&record).into_iter().try_for_each(|id| self.artifact(id))?;
        }
        let path = self.ledger.audit_path(&record, &self.checkpoint)?;
        self.line(&Marker::Proof(path.iter().map(|node| BASE64.encode(node)).collect()))?;
        if let Some((request, opening)) = content {
            let parties = [
                ("principal", &request.principal),
                ("action", &request.action),
                ("resource", &request.resource),
            ];
            let parties =
                parties.into_iter().filter_map(|(name, value)| Some((name, Value::from(value.clone()?))));
            self.line(&Marker::Opening(opening))?;
            self.line(
                &request
                    .content()
                    .map(|(name, value)| (name, value.clone()))
                    .chain(parties)
                    .collect::<Value>(),
            )?;
        }
        self.count += 1;
        self.line(&record)
    }

    /// Ends the pack, and returns how many records it has.
    pub fn finish(mut self) -> Result<u64, Error> {
        self.line(&Marker::End { records: self.count })?;
        self.out.flush().map_err(Error::runtime("write the pack"))?;
        Ok(self.count)
    }

    fn artifact(&mut self, id: String) -> Result<(), Error> {
        if !self.artifacts.insert(id.clone()) {
            return Ok(());
        }
        self.line(&Marker::Artifact { base64: BASE64.encode(fetch(&self.ledger, &id)?), id })
    }

    fn line<T: Serialize>(&mut self, value: &T) -> Result<(), Error> {
        let written = serde_json::to_writer(&mut self.out, value)
            .map_err(Into::into)
            .and_then(|()| self.out.write_all(b"\n"));
        written.map_err(Error::runtime("write the pack"))
    }
}
