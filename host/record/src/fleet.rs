//! Verifies several attesters' chains together, and follows the references between them.

use std::collections::{BTreeMap, HashMap};

use serde::Serialize;

use crate::{CheckedRecord, Fault, Hash, PublicKey, Reference, VerifiedChain, Verifier, VerifyError};

const LISTED_REFERENCES: usize = 20;

/// Like a [`Verifier`] for each attester. It remembers every record's hash and depth, so its memory
/// grows by about 100 bytes a record.
#[derive(Clone, Debug)]
pub struct FleetVerifier {
    trusted: Vec<PublicKey>,
    chains: BTreeMap<String, Verifier>,
    depths: HashMap<Hash, u64>,
    /// Each with the hash of the record that makes it.
    references: Vec<(Hash, Reference)>,
}

/// What a [`FleetVerifier`] has proven. A false reference is a caller's false statement, and leaves
/// the chain that recorded it valid.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct VerifiedFleet {
    /// By attester.
    pub chains: Vec<VerifiedChain>,
    /// How many causal references lead to a verified record.
    pub followed: u64,
    /// How many lead to one whose depth is not the declared one.
    pub false_depth: u64,
    /// How many lead to no record here: to a chain that was not given, or to nothing.
    pub unknown: u64,
    /// The first 20 records with a reference of those last two kinds.
    pub doubtful: Vec<Hash>,
}

impl FleetVerifier {
    /// Each chain must keep to one of the `trusted` identities.
    pub fn new(trusted: Vec<PublicKey>) -> Self {
        Self { trusted, chains: BTreeMap::new(), depths: HashMap::new(), references: Vec::new() }
    }

    /// Takes the next record of any chain.
    pub fn push(&mut self, record: &CheckedRecord) -> Result<(), VerifyError> {
        let verifier = self.chains.entry(record.attester.clone()).or_insert_with(|| {
            let named = record.endorser_of(record).ok().filter(|identity| self.trusted.contains(identity));
            // With any other key, the verifier names the fault.
            Verifier::new(named.or(self.trusted.first().copied()).unwrap_or([0; 32].into()))
        });
        verifier.push(record)?;
        self.depths.insert(record.ar_hash, record.chain_depth.min(Reference::MAX_DEPTH));
        let parents = if record.body.is_some() {
            record.declared_references()
        } else {
            record.ar_references.iter().skip(1).map(|&hash| hash.into()).collect()
        };
        self.references.extend(parents.into_iter().map(|parent| (record.ar_hash, parent)));
        Ok(())
    }

    /// What the records so far prove.
    pub fn finish(&self) -> Result<VerifiedFleet, VerifyError> {
        let chains: Vec<_> = self.chains.values().map(Verifier::finish).collect::<Result<_, _>>()?;
        if chains.is_empty() {
            return Err(VerifyError { sequence: None, fault: Fault::Empty });
        }
        let mut fleet =
            VerifiedFleet { chains, followed: 0, false_depth: 0, unknown: 0, doubtful: Vec::new() };
        for (child, parent) in &self.references {
            let depth = self.depths.get(&parent.ar_hash);
            if depth.is_some_and(|&depth| parent.chain_depth.is_none_or(|declared| declared == depth)) {
                fleet.followed += 1;
                continue;
            }
            *if depth.is_some() { &mut fleet.false_depth } else { &mut fleet.unknown } += 1;
            fleet.doubtful.extend(
                (fleet.doubtful.len() < LISTED_REFERENCES && fleet.doubtful.last() != Some(child))
                    .then_some(child),
            );
        }
        Ok(fleet)
    }
}
