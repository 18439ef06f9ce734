//! Bundles in the ledger's database. Their ids sort by time, so the oldest come first.

use podseal_record::Timestamp;

use super::Bundle;
use crate::{Error, Ledger};

const ALPHABET: &[u8; 32] = b"0123456789abcdefghjkmnpqrstvwxyz";
const PAGE: usize = 256;

impl Ledger {
    /// The VRL bundle with this id, in either case, if this chain's attester made it and still keeps it.
    pub fn bundle(&self, id: &str) -> Result<Option<Bundle>, Error> {
        let id = id.to_ascii_lowercase();
        let is_ulid = |text: &str| text.len() == 26 && text.bytes().all(|byte| ALPHABET.contains(&byte));
        let Some(head) = self.head()?.filter(|_| id.strip_prefix("bndl_").is_some_and(is_ulid)) else {
            return Ok(None);
        };
        let bytes = self.view(&scope(&head.attester), |table| table.get(&key(&id)))?;
        bytes.map(|bytes| Bundle::from_json(&bytes).map_err(Error::ledger)).transpose()
    }
}

pub fn new_id(now: Timestamp) -> Result<String, Error> {
    Ok(id(now, crate::random()?.iter().take(10).fold(0, |bits, &byte| (bits << 8) | u128::from(byte))))
}

pub fn keep(ledger: &Ledger, attester: &str, bundle: &Bundle) -> Result<(), Error> {
    ledger.transact(&scope(attester), |table| table.put(&key(bundle.id()), bundle.to_string().as_bytes()))
}

/// A bundle holds a copy of its record's body, so it must not outlive that body.
pub fn erase_before(ledger: &Ledger, attester: &str, time: Timestamp) -> Result<(), Error> {
    let end = key(&id(time, 0));
    let erase_page = || {
        ledger.transact(&scope(attester), |table| {
            let mut old = table.scan("v1/", None, PAGE)?;
            old.retain(|(key, _)| *key < end);
            old.iter().try_for_each(|(key, _)| table.delete(key)).map(|()| old.len())
        })
    };
    while erase_page()? == PAGE {}
    Ok(())
}

fn id(time: Timestamp, random: u128) -> String {
    let bits = (u128::from(time.millis().min((1 << 48) - 1)) << 80) | random;
    let digits = (0..26).rev().filter_map(|place| ALPHABET.get((bits >> (5 * place)) as usize & 31));
    "bndl_".chars().chain(digits.map(|&digit| char::from(digit))).collect()
}

fn scope(attester: &str) -> String {
    format!("vrl/{attester}")
}

fn key(id: &str) -> String {
    format!("v1/{id}")
}
