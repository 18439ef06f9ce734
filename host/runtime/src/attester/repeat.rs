//! Idempotency keys: a retried request gets its first outcome again.
//!
//! The note that makes this possible holds offsets, a nonce and a fingerprint. It holds neither the
//! content nor the opening, both of which come back from the repeated request and the identity.

use std::collections::HashSet;
use std::time::Duration;

use podseal_record::{Hash, Opening};
use serde::Deserialize;
use serde_json::json;

use super::keyed::Fingerprints;
use crate::content::{Content, Mark};
use crate::examiner::Observed;
use crate::ledger::Note;
use crate::{ApprovalId, Error, Ledger, Outcome, Request};

const LIFETIME: Duration = Duration::from_secs(24 * 3600);

pub struct Repeat {
    fingerprints: Fingerprints,
    /// Stands for the principal and the key.
    key: Hash,
    nonce: Hash,
    /// Stands for the whole request, once [`earlier`](Self::earlier) has looked at it.
    request: Option<Hash>,
}

#[derive(Deserialize)]
struct Stored {
    request: Hash,
    nonce: Hash,
    marks: Vec<Mark>,
    approval: Option<ApprovalId>,
}

impl Repeat {
    pub fn of_all(requests: &[Request], fingerprints: &Fingerprints) -> Result<Vec<Option<Self>>, Error> {
        let mut seen = HashSet::new();
        let of_one = |request: &Request| {
            let Some(key) = &request.idempotency_key else { return Ok(None) };
            let key = fingerprints.of("idempotency key", &json!([request.principal, key]));
            if !seen.insert(key) {
                return Err(Error::InvalidRequest(
                    "two requests in the batch have the same idempotency key".into(),
                ));
            }
            Ok(Some(Self {
                fingerprints: fingerprints.clone(),
                key,
                nonce: crate::random()?.into(),
                request: None,
            }))
        };
        requests.iter().map(of_one).collect()
    }

    pub fn lock(&self) -> u8 {
        let [first, ..] = *self.key.as_bytes();
        first
    }

    pub fn opening(&self) -> Opening {
        (*self.fingerprints.of("opening", &json!(self.nonce)).as_bytes()).into()
    }

    /// The outcome that this key already has, if any.
    pub fn earlier(
        &mut self,
        request: &Request,
        ledger: &Ledger,
        limit: usize,
    ) -> Result<Option<Outcome>, Error> {
        let content = Content::of(request, limit)?;
        let facts = json!([request.action_name(), request.resource, request.references]);
        self.request = Some(self.fingerprints.of_request("repeat", &facts, request));
        let Some((note, record)) = ledger.note(&self.note_key())? else { return Ok(None) };
        let stored: Stored = serde_json::from_str(&note.value).map_err(Error::ledger)?;
        self.nonce = stored.nonce;
        // The note is not signed, so the record's own commitment has the last word.
        let same =
            |body: &podseal_record::DecisionBody| body.commitment == self.opening().commit(request.content());
        let body = record.body.as_ref().and_then(|body| body.decision()).filter(same);
        let body = body.filter(|_| Some(stored.request) == self.request).ok_or(Error::Conflict)?;
        let observed = Observed::new(request, &content, self.opening(), stored.marks);
        Ok(Some(Outcome { record, body, request: request.clone(), observed, approval: stored.approval }))
    }

    pub fn note(&self, marks: &[Mark], approval: Option<ApprovalId>) -> Note {
        let value =
            json!({"request": self.request, "nonce": self.nonce, "marks": marks, "approval": approval});
        Note { key: self.note_key(), value: value.to_string(), expires: crate::now().after(LIFETIME) }
    }

    fn note_key(&self) -> String {
        format!("repeat/{}", self.key)
    }
}
