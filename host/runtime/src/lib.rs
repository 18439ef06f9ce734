//! Audit an AI agent's requests in WASM sandboxes, decide with Cedar, and seal each outcome into a
//! chain that anyone can verify offline.
//!
//! ```
//! use podseal::{Attester, Request};
//!
//! # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! # let data = tempfile::tempdir()?;
//! let attester = Attester::builder(&data).open().await?;
//! let outcome = attester.attest(Request::input("Write to ada@example.org")).await?;
//! assert!(outcome.is_permitted());
//! assert_eq!(outcome.input(), "Write to [EMAIL]");
//! # Ok(()) }
//! ```
//!
//! The work runs on podseal's own threads, so any async executor will do.

mod agent;
mod attester;
mod auditor;
mod content;
mod error;
mod event;
mod examiner;
mod identity;
mod input;
#[doc(hidden)]
pub mod internal;
mod ledger;
mod meter;
mod outcome;
mod passport;
mod policy;
mod publisher;
mod request;
mod sandbox;
mod sealer;
mod seed;
mod signer;
mod tools;
pub mod vrl;
mod workers;

pub use agent::{AgentEvidence, AgentIdentity, CredentialUse, DataAccess, Delegation, Revocation};
pub use attester::{Approval, ApprovalId, ApprovalState, Attester, Builder, Review, Risk};
pub use auditor::{
    AuditorConfig, AuditorInfo, ClaimInfo, RemoteAuditor, RemoteCall, RemoteDeclaration, RemoteFailure,
    RemoteReport, SettingInfo,
};
pub use content::Finding;
pub use error::{Diagnostic, Error, Place};
pub use event::Event;
pub use examiner::Rules;
pub use identity::Identity;
pub use ledger::{Inspection, Ledger, Query};
pub use meter::StageTime;
pub use outcome::{Outcome, Redacted};
pub use passport::{ExternalProvider, Passport, PassportSettings};
pub use podseal_record as record;
pub use podseal_record::Verdict;
pub use request::Request;

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct Readme;

fn now() -> record::Timestamp {
    std::time::SystemTime::now().into()
}

fn random() -> Result<[u8; 32], Error> {
    let mut bytes = [0; 32];
    getrandom::fill(&mut bytes).map_err(Error::runtime("draw random bytes"))?;
    Ok(bytes)
}

#[cfg(test)]
fn seeded(cases: u32) -> proptest::test_runner::Config {
    let rng_seed = proptest::test_runner::RngSeed::Fixed(1);
    proptest::test_runner::Config { cases, rng_seed, failure_persistence: None, ..Default::default() }
}
