//! Reading a pack, which may come from anyone. Nothing in it is compiled or run until a record
//! under the pinned identity names it, and then only in the sandbox.

use std::collections::{BTreeMap, HashMap};
use std::io::Read;

use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use podseal_record::merkle::Node;
use podseal_record::{
    Body, CheckedRecord, Checkpoint, Fault, Hash, Limits, Opening, PublicKey, Record, json,
};
use serde::Deserialize;
use serde::de::IgnoredAny;

use super::{Marker, VERSION};
use crate::input::{Document, Documents};
use crate::ledger::Artifact;
use crate::tools::replay::{Evidence, Stage};
use crate::tools::{Replay, Workbench};
use crate::{Error, Request};

/// The largest component, in base64.
const MAX_LINE_BYTES: usize = 384 << 20;
/// For the artifacts, bindings and reviews, which are held in memory.
const MAX_HELD_BYTES: usize = 1 << 30;
const MAX_RECORDS: usize = 5_000_000;
/// Anything but an artifact: a request, or a record. Parsed JSON takes many times its size.
const MAX_PARSED_BYTES: usize = 64 << 20;

/// Verifies and reruns a pack's records, one at a time. An error ends it, and means that the pack
/// is not to be believed.
pub struct PackReader<R> {
    lines: Documents<R>,
    name: String,
    trusted: PublicKey,
    stage: Stage,
    held: Held,
    /// Each record's hash and its predecessor's, to notice two histories.
    links: BTreeMap<u64, (Hash, Option<Hash>)>,
    attester: Option<String>,
    checkpoint: Option<Checkpoint>,
    /// For the next record.
    path: Option<Vec<Node>>,
    has_begun: bool,
    has_ended: bool,
}

/// A record that the pinned identity stands behind.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct PackItem {
    /// The record.
    pub record: Record,
    /// For a decision, or an erased record, what came of rerunning it.
    pub replay: Option<Replay>,
}

#[derive(Default)]
struct Held {
    artifacts: HashMap<String, Vec<u8>>,
    bindings: HashMap<PublicKey, CheckedRecord>,
    reviews: HashMap<Hash, Record>,
    bytes: usize,
}

impl Workbench {
    /// Starts to read a pack, trusting only the identity key `trusted`. An auditor that was recorded
    /// with limits above `ceiling` is not run. `name` is for messages.
    pub fn read_pack<R: Read>(
        &self,
        source: R,
        name: &str,
        trusted: PublicKey,
        ceiling: Limits,
    ) -> PackReader<R> {
        PackReader {
            lines: Documents::new(source, name, MAX_LINE_BYTES),
            name: name.into(),
            trusted,
            stage: Stage::new(self, Some(ceiling)),
            held: Held::default(),
            links: BTreeMap::new(),
            attester: None,
            checkpoint: None,
            path: None,
            has_begun: false,
            has_ended: false,
        }
    }
}

impl<R: Read> Iterator for PackReader<R> {
    type Item = Result<PackItem, Error>;

    fn next(&mut self) -> Option<Self::Item> {
        let item = (!self.has_ended).then(|| self.read().transpose()).flatten();
        self.has_ended = !matches!(item, Some(Ok(_)));
        item
    }
}

impl<R: Read> PackReader<R> {
    /// The checkpoint that every record so far is proven to be in.
    pub fn checkpoint(&self) -> Option<&Checkpoint> {
        self.checkpoint.as_ref().filter(|_| !self.links.is_empty())
    }

    fn read(&mut self) -> Result<Option<PackItem>, Error> {
        #[derive(Deserialize)]
        struct Peek {
            ar_hash: Option<IgnoredAny>,
        }
        loop {
            let line = self.line()?;
            let is_record = line.parse(json::parse_object::<Peek>)?.ar_hash.is_some();
            let marker = (!is_record).then(|| line.parse(json::parse_object::<Marker>));
            match (std::mem::replace(&mut self.has_begun, true), marker) {
                (false, Some(Ok(Marker::PodsealPack(VERSION)))) => {}
                (false, Some(Ok(Marker::PodsealPack(later)))) => {
                    return Err(
                        line.fault(&format!("the pack's format is version {later}, from another release"))
                    );
                }
                (false, _) => return Err(line.fault("this is not an evidence pack")),
                (true, None) => return self.item(&line, None).map(Some),
                (true, Some(marker)) => match marker? {
                    Marker::Checkpoint(note) if self.checkpoint.is_none() => {
                        self.checkpoint = Some(
                            note.parse()
                                .map_err(|error| line.fault(&format!("in the checkpoint, {error}")))?,
                        );
                    }
                    Marker::Proof(path) => {
                        let path: Option<_> =
                            path.iter().map(|node| BASE64.decode(node).ok()?.try_into().ok()).collect();
                        self.path = Some(path.ok_or_else(|| line.fault("the proof is malformed"))?);
                    }
                    Marker::Artifact { id, base64 } => {
                        let bytes =
                            BASE64.decode(base64).ok().filter(|bytes| Artifact::is_intact(&id, bytes));
                        let bytes =
                            bytes.ok_or_else(|| line.fault("the artifact does not match its digest"))?;
                        self.held.charge(&line)?;
                        self.held.artifacts.insert(id, bytes);
                    }
                    Marker::Opening(opening) => {
                        let (request, line) =
                            (small(&self.line()?)?.parse(Request::from_json)?, self.line()?);
                        return self.item(&line, Some((&request, opening))).map(Some);
                    }
                    Marker::End { records }
                        if records == self.links.len() as u64
                            && records > 0
                            && self.lines.next().is_none() =>
                    {
                        return Ok(None);
                    }
                    Marker::End { .. } => {
                        return Err(line.fault(
                            "the pack is empty, goes on after its end, or has another number of records",
                        ));
                    }
                    Marker::PodsealPack(_) | Marker::Checkpoint(_) => {
                        return Err(line.fault("a second pack starts here"));
                    }
                },
            }
        }
    }

    fn item(&mut self, line: &Document, content: Option<(&Request, Opening)>) -> Result<PackItem, Error> {
        let record = small(line)?.parse(Record::from_json)?;
        let checked = record.clone().check().map_err(|error| line.fault(&error.to_string()))?;
        let fault = |fault: &str| line.fault(&format!("record {}: {fault}", record.sequence));
        let binding =
            self.held.bindings.get(&record.public_key).filter(|_| record.kind() != Some(Body::KEY_BINDING));
        let endorser = binding
            .unwrap_or(&checked)
            .endorser_of(&checked)
            .map_err(|error| line.fault(&error.to_string()))?;
        if endorser != self.trusted {
            return Err(fault(&format!(
                "its key is endorsed by the identity {endorser}, which is not the trusted one"
            )));
        }
        let signer = binding.unwrap_or(&checked);
        match self.checkpoint.as_ref().zip(self.path.take()) {
            Some((checkpoint, _)) if self.links.is_empty() && !checkpoint.is_signed_under(signer) => {
                Err(Fault::ForeignCheckpoint)
            }
            Some((checkpoint, path)) if checkpoint.includes(&record, &path) => Ok(()),
            _ => Err(Fault::NotIncluded),
        }
        .map_err(|problem| fault(&problem.to_string()))?;
        self.link(&record).map_err(fault)?;
        match record.kind() {
            Some(Body::KEY_BINDING) => {
                _ = self.held.charge(line)?.bindings.insert(record.public_key, checked)
            }
            Some("approval") => _ = self.held.charge(line)?.reviews.insert(record.ar_hash, record.clone()),
            _ => {}
        }
        let is_rerun = content.is_some() || record.kind().is_none_or(|kind| kind == Body::DECISION);
        let replay = is_rerun.then(|| self.stage.replay(&self.held, &record, content)).transpose()?;
        Ok(PackItem { record, replay })
    }

    fn link(&mut self, record: &Record) -> Result<(), &'static str> {
        let (sequence, previous) = (record.sequence, record.ar_references.first().copied());
        let before = sequence.checked_sub(1).and_then(|before| self.links.get(&before));
        let is_forked = before.is_some_and(|(hash, _)| Some(*hash) != previous)
            || self.links.get(&(sequence + 1)).is_some_and(|(_, expected)| *expected != Some(record.ar_hash));
        if *self.attester.get_or_insert_with(|| record.attester.clone()) != record.attester {
            Err("it belongs to another chain")
        } else if self.links.len() == MAX_RECORDS {
            Err("the pack has more than 5,000,000 records")
        } else if is_forked || self.links.insert(sequence, (record.ar_hash, previous)).is_some() {
            Err("it repeats another record of the pack, or forks from it")
        } else {
            Ok(())
        }
    }

    fn line(&mut self) -> Result<Document, Error> {
        let cut =
            || Error::Input(crate::Diagnostic::new(format!("`{}` is empty or cut short", self.name)).into());
        self.lines.next().unwrap_or_else(|| Err(cut()))
    }
}

impl Held {
    fn charge(&mut self, line: &Document) -> Result<&mut Self, Error> {
        self.bytes += line.as_bytes().len();
        if self.bytes > MAX_HELD_BYTES {
            Err(line.fault("the pack's components, policies and bindings take more than 1 GiB"))
        } else {
            Ok(self)
        }
    }
}

impl Evidence for Held {
    fn artifact(&self, id: &str) -> Result<Option<Vec<u8>>, Error> {
        Ok(self.artifacts.get(id).cloned())
    }

    fn record(&self, ar_hash: &Hash) -> Result<Option<Record>, Error> {
        Ok(self.reviews.get(ar_hash).cloned())
    }
}

fn small(line: &Document) -> Result<&Document, Error> {
    Some(line)
        .filter(|line| line.as_bytes().len() <= MAX_PARSED_BYTES)
        .ok_or_else(|| line.fault("a request or record is larger than 64 MiB"))
}
