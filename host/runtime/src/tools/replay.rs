//! Running a recorded decision again, with the very components, settings and policy that it names.

use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;

use podseal_record::{
    AuditorRun, AuditorStatus, Body, Decision, DecisionBody, Hash, Limits, Opening, Record, Verdict,
};
use serde::Serialize;
use serde_json::{Value, json};

use super::{Backtest, Retrial, Workbench};
use crate::auditor::{Audit, Auditor, Call, Described, Remote};
use crate::content::Content;
use crate::examiner::{Examination, Examiner, MAX_AUDITORS};
use crate::ledger::Artifact;
use crate::policy::Bundle;
use crate::sandbox::Sandbox;
use crate::{AuditorConfig, Diagnostic, Error, Finding, Ledger, Redacted, Request};

/// How many sets of auditors and policy stay loaded. Records come in runs of the same set.
const KEPT_SETS: usize = 4;

/// Where the things that records name are found. Nothing from it is believed unchecked.
pub(super) trait Evidence: Send + Sync {
    fn artifact(&self, id: &str) -> Result<Option<Vec<u8>>, Error>;
    fn record(&self, ar_hash: &Hash) -> Result<Option<Record>, Error>;
}

/// Reruns decisions from a ledger.
pub struct Replayer {
    ledger: Ledger,
    stage: Stage,
}

/// What came of rerunning a decision.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(tag = "status", rename_all = "snake_case")]
#[non_exhaustive]
pub enum Replay {
    /// The auditors made the same claims, and the policy the same decision.
    #[non_exhaustive]
    Identical {
        /// What the auditors found this time.
        #[serde(skip)]
        findings: Vec<Finding>,
        /// The content after masking, if anything was masked.
        #[serde(skip)]
        redacted: Option<Redacted>,
    },
    /// There was no content, but the policy made the same decision of the recorded claims.
    FollowsFromClaims,
    /// Something did not come out as recorded.
    Different {
        /// What.
        differences: Vec<Difference>,
    },
    /// It could not be rerun in full. Whatever could be came out as recorded.
    NotReplayable {
        /// Why not.
        reason: String,
    },
    /// The record, the content or something that the record names is not what it should be.
    Refuted {
        /// What is wrong.
        reason: String,
    },
}

/// One thing that a replay gave otherwise than the record has it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Difference {
    /// Such as `claims.pii_found` or `decision.outcome`.
    pub field: String,
    /// Null if the record lacks it.
    pub recorded: Value,
    /// Null if the replay lacks it.
    pub replayed: Value,
}

/// Keeps what it has loaded from one record to the next.
pub(super) struct Stage {
    bench: Workbench,
    /// An auditor that ran under greater limits is not run.
    ceiling: Option<Limits>,
    examiners: HashMap<String, Examiner>,
    policy: Option<(Hash, Backtest)>,
}

impl Workbench {
    /// Replays with the components, settings and policies that `ledger` keeps.
    pub fn replayer(&self, ledger: &Ledger) -> Replayer {
        Replayer { ledger: ledger.clone(), stage: Stage::new(self, None) }
    }
}

impl Replayer {
    /// Checks that `record` is in the ledger and is about `request`, then reruns it.
    pub fn replay(&mut self, record: &Record, request: &Request, opening: Opening) -> Result<Replay, Error> {
        if let Err(error) = record.clone().check() {
            return Ok(Replay::refuted(error.fault));
        }
        if self.ledger.get(&record.ar_hash)?.is_none() {
            return Ok(Replay::refuted("the record is not in this ledger"));
        }
        self.stage.replay(&self.ledger, record, Some((request, opening)))
    }
}

impl Replay {
    /// Whether it shows that something is wrong.
    pub fn is_failure(&self) -> bool {
        matches!(self, Self::Different { .. } | Self::Refuted { .. })
    }

    /// A failure for this reason.
    pub fn refuted(reason: impl ToString) -> Self {
        Self::Refuted { reason: reason.to_string() }
    }

    fn not_replayable(reason: impl Into<String>) -> Self {
        Self::NotReplayable { reason: reason.into() }
    }
}

impl Stage {
    pub fn new(bench: &Workbench, ceiling: Option<Limits>) -> Self {
        Self { bench: bench.clone(), ceiling, examiners: HashMap::new(), policy: None }
    }

    /// `record` must have been authenticated.
    pub fn replay(
        &mut self,
        evidence: &dyn Evidence,
        record: &Record,
        content: Option<(&Request, Opening)>,
    ) -> Result<Replay, Error> {
        let Some(body) = record.body.as_ref().and_then(Body::decision) else {
            return Ok(record.body.as_ref().map_or(Replay::not_replayable("its body is erased"), |_| {
                Replay::refuted("it is not a decision")
            }));
        };
        let result = match content {
            Some((request, opening)) => {
                self.bench.clone().run(|sandbox| self.rerun(sandbox, evidence, &body, request, opening))
            }
            None => self.redecide(evidence, &body),
        };
        let remote = body.auditors.iter().find(|run| run.unsandboxed && run.status != AuditorStatus::Skipped);
        if let (Some(run), Ok(Replay::Identical { .. } | Replay::FollowsFromClaims)) = (remote, &result) {
            return Ok(Replay::not_replayable(format!(
                "auditor `{}` ran outside the sandbox, so its claims are taken from the record",
                run.id
            )));
        }
        match result {
            Err(error @ (Error::Ledger(_) | Error::Runtime { .. })) => Err(error),
            Err(error) => Ok(Replay::refuted(error.to_string().lines().next().unwrap_or_default())),
            replay => replay,
        }
    }

    fn rerun(
        &mut self,
        sandbox: &Sandbox,
        evidence: &dyn Evidence,
        body: &DecisionBody,
        request: &Request,
        opening: Opening,
    ) -> Result<Replay, Error> {
        if opening.commit(request.content()) != body.commitment {
            return Ok(Replay::refuted("the request and the opening do not match the record's commitment"));
        }
        let exceeds = |most: Limits, run: &AuditorRun| {
            run.limits.memory_mib > most.memory_mib
                || run.limits.timeout_ms > most.timeout_ms
                || run.limits.output_kib > most.output_kib
        };
        if let Some(run) = body
            .auditors
            .iter()
            .find(|run| !run.unsandboxed && self.ceiling.is_some_and(|most| exceeds(most, run)))
        {
            return Ok(Replay::not_replayable(format!(
                "auditor `{}` ran under greater limits than are allowed here",
                run.id
            )));
        }
        // Whether a call runs out of time depends on the machine, so the record's word is taken for it.
        let timed_out =
            |id: &str| body.auditors.iter().find(|run| run.id == id && run.status == AuditorStatus::Timeout);
        let audit = |auditor: &Auditor, call: &Call<'_>| match timed_out(&auditor.info.id) {
            Some(run) => Audit { run: run.clone(), claims: Vec::new(), marks: Vec::new(), detail: None },
            None => auditor.audit(call),
        };
        // The sidecar takes the principal from a token, so a saved request may not name it.
        let request = request.given_principal().map_or_else(
            || Cow::Owned(request.clone().principal(&body.principal)),
            |_| Cow::Borrowed(request),
        );
        let clock = body.audited_at.ok_or_else(|| fault("the record does not say when it was audited"))?;
        let (examiner, content) =
            (self.examiner(sandbox, evidence, body)?, Content::of(&request, usize::MAX)?);
        let mut hearing = examiner.hear(&request, &content, opening, clock, audit)?;
        for run in body.auditors.iter().filter(|run| run.unsandboxed) {
            let claims = body.claims.iter().filter(|claim| claim.auditor == run.id).cloned().collect();
            hearing.add(Audit { run: run.clone(), claims, marks: Vec::new(), detail: None });
        }
        let examined = examiner.decide(&request, &content, hearing);
        let Examination { body: mut again, if_approved, observed } = examined;
        let slow = again.auditors.iter().filter(|run| run.status == AuditorStatus::Timeout);
        let slow: Vec<_> = slow.map(|run| run.id.clone()).collect();
        if let Some(id) = slow.iter().find(|id| timed_out(id).is_none()) {
            return Ok(Replay::not_replayable(format!("auditor `{id}` ran out of time on this machine")));
        }
        if let (Some(review), Some(approved)) = (body.decision.approval, if_approved) {
            again.decision = reviewed(evidence, review, again.decision, approved)?;
        }
        let differences = compare(facts(body), facts(&again));
        Ok(match slow.first() {
            _ if !differences.is_empty() => Replay::Different { differences },
            Some(id) => Replay::not_replayable(format!(
                "auditor `{id}` ran out of time, which depends on the machine"
            )),
            None => Replay::Identical {
                findings: observed.findings,
                redacted: observed.redacted.filter(|_| again.decision.outcome == Verdict::Redact),
            },
        })
    }

    fn redecide(&mut self, evidence: &dyn Evidence, body: &DecisionBody) -> Result<Replay, Error> {
        let policy = match &mut self.policy {
            Some((hash, policy)) if *hash == body.policy_hash => policy,
            stale => {
                let bundle = bundle(evidence, body.policy_hash)?;
                &mut stale.insert((body.policy_hash, Backtest::of(Box::new(move |_| Ok(bundle.clone()))))).1
            }
        };
        Ok(match policy.retry(std::slice::from_ref(body))?.pop() {
            Some(Retrial::Decided(decision)) => {
                let recorded = Retrial::recorded_verdict(&body.decision);
                let outcome =
                    |verdict: Verdict| BTreeMap::from([("decision.outcome".into(), json!(verdict))]);
                let differences = compare(outcome(recorded), outcome(decision.outcome));
                if differences.is_empty() {
                    Replay::FollowsFromClaims
                } else {
                    Replay::Different { differences }
                }
            }
            Some(Retrial::Unsuited(_)) => Replay::refuted("its policy does not validate against its claims"),
            _ => Replay::not_replayable("its policy reads content, which is not here"),
        })
    }

    fn examiner(
        &mut self,
        sandbox: &Sandbox,
        evidence: &dyn Evidence,
        body: &DecisionBody,
    ) -> Result<&Examiner, Error> {
        let named: Vec<_> = body
            .auditors
            .iter()
            .map(|run| (run.digest, run.settings, run.limits, run.optional, run.unsandboxed))
            .collect();
        let key = format!("{named:?} {} {}", body.policy_hash, body.decision.enforced);
        if !self.examiners.contains_key(&key) {
            if named.len() > MAX_AUDITORS {
                return Err(fault("it names more auditors than can run together"));
            }
            if self.examiners.len() == KEPT_SETS {
                self.examiners.clear();
            }
            let auditors = body
                .auditors
                .iter()
                .filter(|run| !run.unsandboxed)
                .map(|run| auditor(sandbox, evidence, run).map(Arc::new))
                .collect::<Result<_, _>>()?;
            let remotes = body.auditors.iter().filter(|run| run.unsandboxed).map(|run| remote(evidence, run));
            let examiner = Examiner::assemble(
                auditors,
                remotes.collect::<Result<_, _>>()?,
                |_| bundle(evidence, body.policy_hash),
                !body.decision.enforced,
            )?;
            self.examiners.insert(key.clone(), examiner);
        }
        self.examiners.get(&key).ok_or_else(|| fault("its auditors did not load"))
    }
}

impl Evidence for Ledger {
    fn artifact(&self, id: &str) -> Result<Option<Vec<u8>>, Error> {
        Self::artifact(self, id)
    }

    fn record(&self, ar_hash: &Hash) -> Result<Option<Record>, Error> {
        self.get(ar_hash)
    }
}

pub(super) fn fetch(evidence: &dyn Evidence, id: impl ToString) -> Result<Vec<u8>, Error> {
    let id = id.to_string();
    match evidence.artifact(&id)? {
        Some(bytes) if Artifact::is_intact(&id, &bytes) => Ok(bytes),
        Some(_) => Err(fault(format!("the stored copy of {id} is damaged"))),
        None => Err(fault(format!("{id}, which the record names, is missing"))),
    }
}

fn auditor(sandbox: &Sandbox, evidence: &dyn Evidence, run: &AuditorRun) -> Result<Auditor, Error> {
    let mut config = AuditorConfig::from(&run.id);
    (config.timeout_ms, config.memory_mib, config.output_kib) =
        (Some(run.limits.timeout_ms), Some(run.limits.memory_mib), Some(run.limits.output_kib));
    config.optional = run.optional;
    let settings = run.settings.map(|hash| {
        serde_json::from_slice(&fetch(evidence, hash)?).map_err(|_| fault("its settings are malformed"))
    });
    Described::new(sandbox, fetch(evidence, run.digest)?.into(), &config)?
        .prepare(&config, &settings.transpose()?.unwrap_or_default())
}

fn remote(evidence: &dyn Evidence, run: &AuditorRun) -> Result<Remote, Error> {
    let declaration = serde_json::from_slice(&fetch(evidence, run.digest)?);
    Remote::new(declaration.map_err(|_| fault("a remote auditor's declaration is malformed"))?, None)
}

fn bundle(evidence: &dyn Evidence, hash: Hash) -> Result<Bundle, Error> {
    serde_json::from_slice(&fetch(evidence, hash)?).map_err(|_| fault("its policy is malformed"))
}

/// What an escalation became, by the word of the review's own record.
fn reviewed(
    evidence: &dyn Evidence,
    review: Hash,
    mut escalation: Decision,
    approved: Decision,
) -> Result<Decision, Error> {
    let record = evidence.record(&review)?.and_then(|record| record.check().ok());
    let said =
        record.as_ref().and_then(|record| record.body.as_ref()).filter(|body| body.kind() == "approval");
    let said: Value = said
        .and_then(|body| body.parse().ok())
        .ok_or_else(|| fault(format!("the review {review} is missing")))?;
    escalation.outcome = Verdict::Deny;
    let mut decision =
        if said.get("state").is_some_and(|state| state == "approved") { approved } else { escalation };
    decision.approval = Some(review);
    Ok(decision)
}

/// All that must come out the same. The wording of failures is left out, as a release may improve it.
fn facts(body: &DecisionBody) -> BTreeMap<String, Value> {
    let members = |prefix: &str, object: Value, except: &[&str]| -> Vec<(String, Value)> {
        let members = object.as_object().cloned().unwrap_or_default().into_iter();
        members
            .filter(|(name, _)| !except.contains(&name.as_str()))
            .map(|(name, value)| (format!("{prefix}{name}"), value))
            .collect()
    };
    let mut facts = members("", json!(body), &["auditors", "claims", "decision", "labels", "references"]);
    facts.extend(members("decision.", json!(body.decision), &["cause"]));
    facts.extend(
        body.auditors
            .iter()
            .flat_map(|run| members(&format!("auditors.{}.", run.id), json!(run), &["error"])),
    );
    facts.extend(body.claims.iter().map(|claim| (format!("claims.{}", claim.name), json!(claim.value))));
    // A map would hide a claim that is recorded twice, or under another auditor.
    let makers: Vec<_> =
        body.claims.iter().map(|claim| format!("{} by {}", claim.name, claim.auditor)).collect();
    facts.into_iter().chain([("claims".into(), json!(makers))]).collect()
}

fn compare(recorded: BTreeMap<String, Value>, replayed: BTreeMap<String, Value>) -> Vec<Difference> {
    let difference = |field: &String| {
        let [recorded, replayed] =
            [&recorded, &replayed].map(|facts| facts.get(field).cloned().unwrap_or_default());
        (recorded != replayed).then(|| Difference { field: field.clone(), recorded, replayed })
    };
    BTreeSet::from_iter(recorded.keys().chain(replayed.keys())).into_iter().filter_map(difference).collect()
}

fn fault(message: impl Into<String>) -> Error {
    Error::Input(Diagnostic::new(message).into())
}
