//! The SLSA level: verified from a signed in-toto provenance, or else only declared.

use std::path::Path;

use base64::Engine;
use base64::engine::general_purpose::{STANDARD, URL_SAFE};
use podseal_record::{Digest, PublicKey, json};
use ring::signature::{ECDSA_P256_SHA256_ASN1, UnparsedPublicKey};
use serde::Deserialize;
use serde_json::{Value, json};

use super::PassportSettings;
use super::settings::Section;
use crate::input::{Documents, read_bytes, read_text};
use crate::{Diagnostic, Error};

const MAX_BYTES: usize = 16 << 20;
const MAX_SIGNATURES: usize = 16;
const PAYLOAD_TYPE: &str = "application/vnd.in-toto+json";
/// A signature alone earns this level.
const SIGNED_LEVEL: u8 = 2;
/// The DER that comes before each kind of key in a `SubjectPublicKeyInfo`.
const ED25519: &[u8] = b"\x30\x2a\x30\x05\x06\x03\x2b\x65\x70\x03\x21\x00";
const P256: &[u8] = b"\x30\x59\x30\x13\x06\x07\x2a\x86\x48\xce\x3d\x02\x01\x06\x08\x2a\x86\x48\xce\x3d\x03\x01\x07\x03\x42\x00";

/// A DSSE envelope.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Envelope {
    payload_type: String,
    payload: String,
    signatures: Vec<Signature>,
}

#[derive(Deserialize)]
struct Signature {
    sig: String,
}

enum Key {
    Ed25519(PublicKey),
    P256(Vec<u8>),
}

/// The passport's `slsa` member. It fails if the level that can be shown is under `minSlsaLevel`.
pub fn assess(settings: &PassportSettings) -> Result<Value, Error> {
    let verified = settings
        .slsa
        .provenance
        .as_ref()
        .map(|path| verify(settings, &settings.folder.join(path)))
        .transpose()?;
    let least = settings.content.min_slsa_level;
    if verified.unwrap_or(0) < least {
        let help = "give `container.digest`, `slsa.provenance`, and its builder under `slsa.builders`; a declared level does not count";
        return Err(fault(
            format!("`minSlsaLevel` is {least}, but the verified level is {}", verified.unwrap_or(0)),
            help,
        ));
    }
    let (level, basis) = match (verified, settings.slsa.level) {
        (Some(level), _) => (level, "verified"),
        (_, Some(level)) => (level, "declared"),
        _ => (0, "none"),
    };
    Ok(match settings.slsa.provenance_uri.as_ref().filter(|_| settings.includes(Section::SlsaProvenance)) {
        Some(uri) => json!({"level": level, "basis": basis, "provenanceUri": uri}),
        None => json!({"level": level, "basis": basis}),
    })
}

fn verify(settings: &PassportSettings, path: &Path) -> Result<u8, Error> {
    let container = settings.container.as_ref().ok_or_else(|| {
        fault("a provenance needs the container that it is about".into(), "give `container.digest`")
    })?;
    let keys: Vec<_> = settings
        .slsa
        .builders
        .iter()
        .map(|builder| Key::read(&settings.folder.join(&builder.key)))
        .collect::<Result<_, _>>()?;
    let (bytes, name) = (read_bytes(path, MAX_BYTES as u64)?, path.display().to_string());
    let (mut best, mut cause) = (None, "it has no envelope that a key under `slsa.builders` has signed");
    for document in Documents::new(&bytes[..], &name, MAX_BYTES) {
        let envelope: Envelope = document?.parse(json::parse_object)?;
        for (builder, key) in settings.slsa.builders.iter().zip(&keys) {
            match envelope.open(key).map(|statement| covers(&statement, &container.digest, &builder.id)) {
                Some(Ok(())) => best = best.max(Some(builder.level.unwrap_or(SIGNED_LEVEL))),
                Some(Err(fault)) => cause = fault,
                None => {}
            }
        }
    }
    best.ok_or_else(|| {
        fault(
            format!("the provenance in `{name}` does not verify: {cause}"),
            "check the container's digest, and the builder's `id` and `key`",
        )
    })
}

fn covers(statement: &Value, container: &Digest, builder: &str) -> Result<(), &'static str> {
    let text = |pointer| statement.pointer(pointer).and_then(Value::as_str);
    let named = match (text("/_type"), text("/predicateType")) {
        (Some("https://in-toto.io/Statement/v1" | "https://in-toto.io/Statement/v0.1"), Some(predicate)) => {
            match predicate {
                "https://slsa.dev/provenance/v1" => text("/predicate/runDetails/builder/id"),
                "https://slsa.dev/provenance/v0.2" => text("/predicate/builder/id"),
                _ => return Err("it is not a SLSA provenance of version 1 or 0.2"),
            }
        }
        _ => return Err("it is not an in-toto statement"),
    };
    let mut subjects = statement
        .get("subject")
        .and_then(Value::as_array)
        .into_iter()
        .flatten()
        .filter_map(|subject| subject.pointer("/digest/sha256")?.as_str());
    if !subjects.any(|hex| format!("sha256:{hex}") == container.to_string()) {
        return Err("it is about another container");
    }
    if named == Some(builder) { Ok(()) } else { Err("it names another builder") }
}

impl Envelope {
    /// The statement, if `key` signed it.
    fn open(&self, key: &Key) -> Option<Value> {
        let decode = |text: &str| STANDARD.decode(text).or_else(|_| URL_SAFE.decode(text)).ok();
        let payload = decode(&self.payload).filter(|_| self.payload_type == PAYLOAD_TYPE)?;
        let message =
            [format!("DSSEv1 {} {PAYLOAD_TYPE} {} ", PAYLOAD_TYPE.len(), payload.len()).as_bytes(), &payload]
                .concat();
        let mut signatures =
            self.signatures.iter().take(MAX_SIGNATURES).filter_map(|signature| decode(&signature.sig));
        signatures.any(|signature| key.verifies(&message, &signature)).then(|| json::parse(&payload).ok())?
    }
}

impl Key {
    fn read(path: &Path) -> Result<Self, Error> {
        let base64: String =
            read_text(path, 4096)?.lines().map(str::trim).filter(|line| !line.starts_with("-----")).collect();
        let der = STANDARD.decode(base64).unwrap_or_default();
        let ed25519 = der.strip_prefix(ED25519).and_then(|key| key.try_into().ok()).map(Self::Ed25519);
        let key = ed25519.or_else(|| Some(Self::P256(der.strip_prefix(P256)?.into())));
        key.ok_or_else(|| {
            fault(
                format!("`{}` is not a builder's key", path.display()),
                "give an Ed25519 or P-256 public key in PEM, such as `cosign.pub`",
            )
        })
    }

    fn verifies(&self, message: &[u8], signature: &[u8]) -> bool {
        match self {
            Self::Ed25519(key) => {
                signature.try_into().is_ok_and(|signature| key.verifies(message, &signature))
            }
            Self::P256(key) => {
                UnparsedPublicKey::new(&ECDSA_P256_SHA256_ASN1, key).verify(message, signature).is_ok()
            }
        }
    }
}

fn fault(message: String, help: &str) -> Error {
    Error::Input(Diagnostic::new(message).help(help).into())
}

#[cfg(test)]
mod tests {
    use ed25519_dalek::{Signer, SigningKey};
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded(200))]

        #[test]
        fn no_edit_makes_an_envelope_say_anything_else(said: String, at: prop::sample::Index, flip in 1..=255_u8) {
            let (key, payload) = (SigningKey::from([1; 32]), json!(said).to_string());
            let signature = key.sign(format!("DSSEv1 28 {PAYLOAD_TYPE} {} {payload}", payload.len()).as_bytes()).to_bytes();
            let envelope = json!({"payloadType": PAYLOAD_TYPE, "payload": STANDARD.encode(payload), "signatures": [{"sig": URL_SAFE.encode(signature)}]});
            let open = |bytes: &[u8]| json::parse_object::<Envelope>(bytes).ok()?.open(&Key::Ed25519(key.verifying_key().to_bytes().into()));
            let mut bytes = envelope.to_string().into_bytes();
            prop_assert_eq!(open(&bytes), Some(json!(said)));
            *at.get_mut(&mut bytes) ^= flip;
            prop_assert!(open(&bytes).is_none_or(|opened| opened == json!(said)));
        }
    }
}
