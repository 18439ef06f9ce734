//! The long-lived identity that verifiers pin.

use std::fmt;
use std::path::{Path, PathBuf};

use podseal_record::{Checkpoint, Frontier, PublicKey, Record};

use crate::signer::{Signer, SignerCode};
use crate::{Diagnostic, Error, Ledger, Query, seed};

const LABEL: &str = "podseal-identity-v1";

/// An attester's identity. Get one from [`Builder::open_identity`](crate::Builder::open_identity);
/// it needs no lock, so it works while an attester runs.
#[derive(Clone)]
pub struct Identity {
    pub(crate) code: SignerCode,
    path: PathBuf,
    key: PublicKey,
}

impl Identity {
    /// Makes the seed only in its default place, and only where no ledger depends on an earlier one.
    pub(crate) fn open(data: &Path, given: Option<&Path>, cache: &Path) -> Result<Self, Error> {
        let endorser = match Ledger::open(data) {
            Ok(ledger) => endorser(&ledger)?,
            Err(Error::NoLedger(_)) => None,
            Err(error) => return Err(error),
        };
        let path = given.map_or_else(|| data.join("identity.key"), Into::into);
        let fault =
            |message: String, help: &str| Err(Error::Identity(Diagnostic::new(message).help(help).into()));
        match (path.exists(), endorser) {
            (true, _) => {}
            (false, Some(key)) => {
                let message =
                    format!("the ledger belongs to the identity {key}, but `{}` is missing", path.display());
                return fault(message, "restore that file, or start a new chain in another data folder");
            }
            (false, None) if given.is_some() => {
                let help = "make one with `(umask 077; head -c 32 /dev/urandom | base64 > FILE)`";
                return fault(format!("the identity file `{}` is missing", path.display()), help);
            }
            // Another process may have won the race to make it.
            (false, None) => {
                seed::create(&path, LABEL).or_else(|error| if path.exists() { Ok(()) } else { Err(error) })?
            }
        }
        let code = SignerCode::compile(Some(cache))?;
        let key = code.unlock(&*seed::read(&path, LABEL)?)?.identity;
        if let Some(endorser) = endorser.filter(|endorser| *endorser != key) {
            let message = format!(
                "the ledger belongs to the identity {endorser}, but `{}` holds {key}",
                path.display()
            );
            return fault(
                message,
                "use the ledger's own identity file, or start a new chain in another data folder",
            );
        }
        Ok(Self { code, path, key })
    }

    /// The key for verifiers to pin.
    pub fn public_key(&self) -> PublicKey {
        self.key
    }

    /// Signs a checkpoint over every record now in `ledger`. It blocks while it reads them.
    pub fn checkpoint(&self, ledger: &Ledger) -> Result<Checkpoint, Error> {
        let (mut tree, mut origin) = (Frontier::default(), None);
        for record in ledger.records(Query::default())? {
            let Record { ar_hash, attester, .. } = record?;
            tree.push(ar_hash.as_bytes());
            origin = Some(attester);
        }
        let checkpoint = Checkpoint::new(
            &origin.ok_or_else(|| Error::ledger("it has no records"))?,
            tree.size(),
            tree.root(),
        );
        let (key, signature) = self.unlock()?.sign(Checkpoint::PURPOSE, checkpoint.text().as_bytes())?;
        Ok(checkpoint.signed(&key, &signature))
    }

    /// Reads the seed again each time, so that the host need not keep it.
    pub(crate) fn unlock(&self) -> Result<Signer, Error> {
        let signer = self.code.unlock(&*seed::read(&self.path, LABEL)?)?;
        if signer.identity != self.key {
            let fault = Diagnostic::new(format!(
                "the identity file `{}` has changed since start-up",
                self.path.display()
            ));
            return Err(Error::Identity(fault.help("put the earlier file back").into()));
        }
        Ok(signer)
    }
}

impl fmt::Debug for Identity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Identity").field(&self.key).finish()
    }
}

/// The identity that endorsed the ledger's latest key, which must be the one that signed its head.
/// A splice vouches for the head, so it must never follow a record that someone else put there.
fn endorser(ledger: &Ledger) -> Result<Option<PublicKey>, Error> {
    let Some(head) = ledger.head()? else { return Ok(None) };
    let latest = ledger.binding_at(head.sequence)?;
    let latest = latest.ok_or_else(|| Error::ledger("it has records but no key binding"))?;
    let identity = latest.check().and_then(|latest| latest.endorser_of(&head.check()?));
    identity.map(Some).map_err(Error::ledger)
}
