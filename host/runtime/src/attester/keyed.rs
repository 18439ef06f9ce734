//! What approvals and idempotency keys share: a way to recognise content without keeping it, and
//! locks around reading a note and committing its successor.

use std::collections::BTreeSet;
use std::sync::Arc;

use podseal_record::{Hash, Opening};
use serde_json::Value;
use tokio::sync::{Mutex, OwnedMutexGuard};

use crate::{Error, Identity, Request};

/// Hashes under a secret that derives from the identity. They are the same after a restart, and the
/// ledger alone is no help in guessing what they stand for.
#[derive(Clone)]
pub struct Fingerprints(Opening);

/// A key's first byte picks its lock.
pub struct Locks(Vec<Arc<Mutex<()>>>);

impl Fingerprints {
    pub fn new(identity: &Identity) -> Result<Self, Error> {
        // Ed25519 is deterministic, and this signature is never published.
        let (_, signature) = identity.sign_any("fingerprint", b"podseal/fingerprint/v1")?;
        Ok(Self((*Hash::tagged("podseal/fingerprint/v1\n", signature.as_bytes()).as_bytes()).into()))
    }

    /// The fingerprint of `facts`, for the use that `purpose` names.
    pub fn of(&self, purpose: &str, facts: &Value) -> Hash {
        self.0.commit([(purpose, facts)])
    }

    /// The same, over a request's content too.
    pub fn of_request(&self, purpose: &str, facts: &Value, request: &Request) -> Hash {
        self.0.commit(request.content().chain([(purpose, facts)]))
    }
}

impl Locks {
    /// Takes the locks in one order, so that two batches cannot deadlock.
    pub async fn lock(&self, keys: BTreeSet<u8>) -> Vec<OwnedMutexGuard<()>> {
        let mut guards = Vec::new();
        for key in keys {
            if let Some(lock) = self.0.get(usize::from(key)) {
                guards.push(lock.clone().lock_owned().await);
            }
        }
        guards
    }
}

impl Default for Locks {
    fn default() -> Self {
        Self((0..=u8::MAX).map(|_| Arc::default()).collect())
    }
}
