//! The pipeline: examine, seal, and only then answer.

mod approval;
mod builder;
mod erasure;
mod evidence;
mod examining;
mod keyed;
mod repeat;
mod storage;
mod verifying;

use std::path::PathBuf;
use std::sync::{Arc, PoisonError, RwLock};
use std::time::Duration;

pub use approval::{Approval, ApprovalId, ApprovalState, Review, Risk};
pub use builder::Builder;
use keyed::{Fingerprints, Locks};
use podseal_record::{Body, Hash, PublicKey, Record};
use repeat::Repeat;
use serde_json::json;
pub use verifying::{Verified, Verifiers};

use crate::examiner::{Examination, Examiner};
use crate::ledger::{Index, Note};
use crate::passport::Issuer;
use crate::sandbox::Sandbox;
use crate::sealer::{Draft, Order, Sealer};
use crate::workers::Workers;
use crate::{AuditorInfo, Diagnostic, Error, Event, Identity, Ledger, Outcome, Request, Rules, StageTime};

/// Attests requests into one chain. Clones share it, and any number of tasks may use it at once.
/// Dropping the last clone finishes the commit in progress and frees the data folder.
#[derive(Clone)]
pub struct Attester(Arc<Shared>);

struct Shared {
    name: String,
    identity: Identity,
    ledger: Ledger,
    sandbox: Arc<Sandbox>,
    examiner: RwLock<Arc<Examiner>>,
    reloading: tokio::sync::Mutex<()>,
    workers: Workers,
    /// Compiling and erasing take seconds, which no request should wait behind.
    loader: Workers,
    /// So does verifying a long chain for its passport.
    clerk: Workers,
    issuer: Arc<tokio::sync::Mutex<Issuer>>,
    /// Checks an agent's evidence for secrets. It is loaded when first needed.
    screen: tokio::sync::OnceCell<Arc<Examiner>>,
    sealer: Sealer,
    fingerprints: Fingerprints,
    /// Always taken before `approvals`.
    repeats: Locks,
    approvals: Locks,
    max_request_bytes: usize,
    approval_lifetime: Duration,
}

/// An examined request on its way to the ledger.
struct Pending {
    request: Request,
    examination: Examination,
    notes: Vec<Note>,
    /// Set when the policy escalated it.
    approval: Option<ApprovalId>,
    repeat: Option<Repeat>,
}

enum Progress {
    Examined(Box<Pending>),
    /// An idempotency key led to an earlier record.
    Repeated(Box<Outcome>),
}

impl Attester {
    /// 8 MiB.
    pub const DEFAULT_MAX_REQUEST_BYTES: usize = 8 << 20;

    /// Starts to open an attester whose ledger and identity are in the folder `data`.
    pub fn builder(data: impl AsRef<std::path::Path>) -> Builder {
        Builder::new(PathBuf::from(data.as_ref()))
    }

    /// Audits a request, decides on it, and returns once the decision is durable. A denial is an
    /// `Ok` outcome. If the future is dropped, the decision may still be recorded.
    pub async fn attest(&self, request: Request) -> Result<Outcome, Error> {
        self.attest_batch(vec![request]).await?.pop().ok_or_else(|| Error::ledger("it returned no record"))
    }

    /// Attests requests in parallel, and records them in order, in one commit. If one is invalid,
    /// none is recorded.
    pub async fn attest_batch(&self, requests: Vec<Request>) -> Result<Vec<Outcome>, Error> {
        let shared = &*self.0;
        let repeats = Repeat::of_all(&requests, &shared.fingerprints)?;
        let locks = repeats.iter().flatten().map(Repeat::lock).collect();
        let mut guards = shared.repeats.lock(locks).await;
        let examiner = self.examiner();
        let jobs: Vec<_> = requests
            .into_iter()
            .zip(repeats)
            .map(|(request, repeat)| self.examine(&examiner, request, repeat))
            .collect();
        let (mut outcomes, mut fresh) = (Vec::with_capacity(jobs.len()), Vec::with_capacity(jobs.len()));
        // The last to be queued ends about last, so waiting for it first saves being woken for each.
        let mut examined = Vec::with_capacity(jobs.len());
        for job in jobs.into_iter().rev() {
            examined.push(job.await);
        }
        for progress in examined.into_iter().rev() {
            match progress? {
                Progress::Repeated(outcome) => outcomes.push(Some(outcome)),
                Progress::Examined(pending) => {
                    outcomes.push(None);
                    fresh.push(pending);
                }
            }
        }
        guards.extend(self.settle_escalations(&mut fresh).await?);

        let drafts: Vec<_> = fresh.iter_mut().map(|pending| pending.draft()).collect::<Result<_, _>>()?;
        let records = if drafts.is_empty() {
            Vec::new()
        } else {
            shared.sealer.seal(Order { drafts, guards, ..Order::default() }).await?
        };
        let mut sealed = fresh.into_iter().zip(records).map(|(pending, record)| pending.outcome(record));
        let mut all = Vec::with_capacity(outcomes.len());
        all.extend(
            outcomes
                .into_iter()
                .filter_map(|earlier| earlier.map_or_else(|| sealed.next(), |outcome| Some(*outcome))),
        );
        Ok(all)
    }

    /// Records an event, and returns once it is durable.
    pub async fn record(&self, event: Event) -> Result<Record, Error> {
        event.check_kind()?;
        self.seal_one(event.draft()?, Order::default()).await
    }

    /// Switches to other auditors and policies, all at once, and records that. After an error the
    /// earlier ones stay in force.
    pub async fn reload(&self, rules: Rules) -> Result<Record, Error> {
        let _one_at_a_time = self.0.reloading.lock().await;
        let (sandbox, remotes) = (self.0.sandbox.clone(), self.examiner().remotes.clone());
        let examiner = self.0.loader.run(move || Examiner::load_with(&sandbox, &rules, remotes)).await?;
        let remotes = examiner.remotes.iter().map(|remote| &remote.entry);
        let auditors: Vec<_> =
            examiner.auditors.iter().map(|auditor| auditor.entry()).chain(remotes).collect();
        let event = Event::new("reload")
            .field("policy_hash", examiner.policy.hash.to_string())
            .field("auditors", json!(auditors))
            .field("enforced", !examiner.monitor);
        let record = self
            .seal_one(event.draft()?, Order { artifacts: examiner.artifacts(), ..Order::default() })
            .await?;
        *self.0.examiner.write().unwrap_or_else(PoisonError::into_inner) = Arc::new(examiner);
        Ok(record)
    }

    /// The key for verifiers to pin.
    pub fn identity_key(&self) -> PublicKey {
        self.0.identity.public_key()
    }

    /// Signs checkpoints, receipts and foreign formats.
    pub fn identity(&self) -> &Identity {
        &self.0.identity
    }

    /// The chain's id.
    pub fn name(&self) -> &str {
        &self.0.name
    }

    /// Reads what has been recorded.
    pub fn ledger(&self) -> &Ledger {
        &self.0.ledger
    }

    /// The sandboxed auditors in force.
    pub fn auditors(&self) -> Vec<AuditorInfo> {
        self.examiner().auditors.iter().map(|auditor| auditor.info.clone()).collect()
    }

    /// The hash of the policy in force.
    pub fn policy_hash(&self) -> Hash {
        self.examiner().policy.hash
    }

    /// The rules in force that are valid but suspect, such as one that can never fire.
    pub fn warnings(&self) -> Vec<Diagnostic> {
        self.examiner().policy.warnings.clone()
    }

    /// How long each stage has taken so far, for metrics and benchmarks.
    pub fn stage_times(&self) -> Vec<StageTime> {
        let (examiner, sealer) = (self.examiner(), &self.0.sealer.meters);
        let audits =
            examiner.auditors.iter().map(|auditor| auditor.meter.read(format!("audit:{}", auditor.info.id)));
        audits
            .chain([
                examiner.policy_meter.read("policy"),
                sealer.sign.read("sign"),
                sealer.commit.read("commit"),
            ])
            .collect()
    }

    /// The most content that one request may have.
    pub fn max_request_bytes(&self) -> usize {
        self.0.max_request_bytes
    }

    fn examiner(&self) -> Arc<Examiner> {
        self.0.examiner.read().unwrap_or_else(PoisonError::into_inner).clone()
    }

    async fn seal_one(&self, draft: Draft, order: Order) -> Result<Record, Error> {
        let mut records = self.0.sealer.seal(Order { drafts: vec![draft], ..order }).await?;
        records.pop().ok_or_else(|| Error::ledger("it returned no record"))
    }
}

impl Pending {
    fn draft(&mut self) -> Result<Draft, Error> {
        let Examination { body, observed, .. } = &self.examination;
        let mut index = Index::of(body, std::mem::take(&mut self.notes));
        index.notes.extend(self.repeat.as_ref().map(|repeat| repeat.note(&observed.marks, self.approval)));
        let canonical = Body::try_from(body).map_err(Error::runtime("write the decision"))?;
        Ok(Draft { body: canonical, references: body.references.clone(), index })
    }

    fn outcome(self, record: Record) -> Outcome {
        let Examination { body, observed, .. } = self.examination;
        Outcome { record, body, request: self.request, observed, approval: self.approval }
    }
}

impl std::fmt::Debug for Attester {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Attester").field("name", &self.0.name).finish_non_exhaustive()
    }
}
