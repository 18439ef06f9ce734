//! An answer's second decision: the verifiers observe, Cedar decides, and the same chain records it.

use std::cell::RefCell;
use std::sync::Arc;
use std::time::Instant;

use serde_json::{Value, json};

use super::{Attester, Pending};
use crate::auditor::Audit;
use crate::content::Content;
use crate::examiner::{self, Examiner};
use crate::sealer::Order;
use crate::vrl::assessment::{Assessment, CROSS_EXAMINER, GROUNDING, Observation, VERIFIERS, Verifier};
use crate::vrl::second_model::{CROSS_EXAMINATION, JUDGEMENT, both, consult};
use crate::vrl::{Bundle, SecondModel, Settings, Thresholds, answer, fingerprint, schemas, store};
use crate::{Error, Event, Outcome, Request};

/// Both halves were held to the attester's limit when they were screened, and so are the schemas.
const NO_LIMIT: usize = usize::MAX;

/// The seven verifiers and their policy, ready to use. Clones share them.
#[derive(Clone)]
pub struct Verifiers {
    attester: Attester,
    examiner: Arc<Examiner>,
    settings: Arc<Settings>,
}

/// An answer's verdict. Its record and its bundle are both on disk.
#[derive(Clone, Debug)]
#[non_exhaustive]
#[must_use = "the answer may have been denied"]
pub struct Verified {
    /// What the policy made of the verdict. Its opening opens the bundle's commitments too.
    pub outcome: Outcome,
    /// The evidence.
    pub bundle: Bundle,
}

impl Attester {
    /// Loads the VRL verifiers and their policy, and records that.
    pub async fn verifiers(&self, settings: Settings) -> Result<Verifiers, Error> {
        let settings = Arc::new(settings);
        let (sandbox, wanted) = (self.0.sandbox.clone(), settings.clone());
        let examiner = self.0.loader.run(move || wanted.load(&sandbox)).await?;
        examiner.policy.warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
        let auditors: Vec<_> = examiner.auditors.iter().map(|auditor| auditor.entry()).collect();
        let event = Event::new("vrl_rules")
            .field("policy_hash", examiner.policy.hash.to_string())
            .field("auditors", json!(auditors));
        self.seal_one(event.draft()?, Order { artifacts: examiner.artifacts(), ..Order::default() }).await?;
        Ok(Verifiers { attester: self.clone(), examiner: examiner.into(), settings })
    }
}

impl Verifiers {
    /// Verifies the output that `answered` released against the input that `asked` released; for an
    /// exchange, they are one outcome. Taking outcomes keeps masked text from every verifier.
    /// `thresholds` count only where they are stricter than the operator's.
    pub async fn verify(
        &self,
        asked: &Outcome,
        answered: &Outcome,
        thresholds: Option<Thresholds>,
    ) -> Result<Verified, Error> {
        let (shared, settings) = (&*self.attester.0, &*self.settings);
        let (opening, clock) = (crate::random()?.into(), crate::now());
        let request = Arc::new(self.request(asked, answered)?.label("bundle_id", store::new_id(clock)?));
        let audit = |auditor| {
            let request = request.clone();
            shared.workers.run(move || {
                let (auditor, started): (Arc<_>, _) = (auditor, Instant::now());
                let audit = examiner::audit_alone(&auditor, &request, opening, clock)?;
                Ok((audit, started.elapsed().as_millis() as u64))
            })
        };
        let jobs: Vec<_> = self.examiner.auditors.iter().cloned().map(audit).collect();
        let (cross, judge) = both(
            opinion(settings.cross_examiner.clone(), CROSS_EXAMINATION, asked, answered),
            opinion(settings.judge.clone(), JUDGEMENT, asked, answered),
        )
        .await;
        let mut audits = Vec::new();
        for job in jobs {
            audits.push(job.await?);
        }
        let (model, fingerprint) =
            fingerprint::examine(request.text_fact("model"), answered.output(), &settings.aliases);
        let seen = self.observations(&audits, fingerprint, cross, judge);
        let thresholds = thresholds.into_iter().fold(settings.thresholds, Thresholds::tightened);
        let assessment = Assessment::of(seen, settings, thresholds);

        let mut aggregates = Vec::new();
        for remote in &self.examiner.remotes {
            aggregates.push(remote.finish(Some(Box::pin(std::future::ready(Ok(assessment.claims()))))).await);
        }
        let (examiner, enforced) = (self.examiner.clone(), answered.decision().enforced);
        let decide = move || {
            let (content, audits) = (Content::of(&request, NO_LIMIT)?, RefCell::new(audits.into_iter()));
            let mut hearing = examiner.hear(&request, &content, opening, clock, |auditor, call| {
                audits.borrow_mut().next().map_or_else(|| auditor.audit(call), |(audit, _)| audit)
            })?;
            aggregates.into_iter().for_each(|aggregate| hearing.add(aggregate));
            let mut examination = examiner.decide(&request, &content, hearing);
            examination.body.decision.enforced = enforced;
            drop(content);
            let request = Arc::unwrap_or_clone(request);
            Ok(Pending { request, examination, notes: Vec::new(), approval: None, repeat: None })
        };
        let mut pending = shared.workers.run(decide).await?;
        let record = self.attester.seal_one(pending.draft()?, Order::default()).await?;
        let outcome = pending.outcome(record);

        let (identity, ledger, settings) =
            (shared.identity.clone(), shared.ledger.clone(), self.settings.clone());
        let publish = move || {
            let draft = Bundle::draft(&outcome, &assessment, model.as_deref(), &settings);
            let bundle = draft.seal(&outcome.record, &identity, &ledger)?;
            store::keep(&ledger, &outcome.record.attester, &bundle)?;
            Ok(Verified { outcome, bundle })
        };
        shared.workers.run(publish).await
    }

    fn request(&self, asked: &Outcome, answered: &Outcome) -> Result<Request, Error> {
        let (input, output, body) = (asked.input(), answer::of(answered.output()), answered.body());
        if output.is_null() || !asked.is_permitted() {
            return Err(Error::InvalidRequest(
                "only an `output` that the policy permitted can be verified".into(),
            ));
        }
        let checks = schemas::checks(input, &output, self.attester.max_request_bytes())?;
        let mut request = Request::exchange(input.clone(), output)
            .principal(&body.principal)
            .metadata("schema_checks", checks)
            .reference(answered.record());
        request.labels.extend(
            ["dialect", "trace_id"]
                .iter()
                .filter_map(|&name| Some((name.into(), body.labels.get(name)?.clone()))),
        );
        let named = input.get("model").and_then(Value::as_str).filter(|name| !name.is_empty());
        Ok(body
            .model
            .as_deref()
            .or(named)
            .into_iter()
            .fold(request, |request, model| request.metadata("model", model)))
    }

    fn observations(
        &self,
        audits: &[(Audit, u64)],
        fingerprint: Observation,
        cross: Option<Observation>,
        judge: Option<Observation>,
    ) -> Vec<Observation> {
        let cross = cross.unwrap_or_else(|| Observation::skipped("no second model is configured"));
        let observe = |verifier: &Verifier| {
            let Some(name) = verifier.auditor else {
                return if verifier.id == CROSS_EXAMINER { cross.clone() } else { fingerprint.clone() };
            };
            let Some((audit, latency_ms)) = audits.iter().find(|(audit, _)| audit.run.id == name) else {
                return Observation::failed("its auditor did not run");
            };
            let seen =
                Observation { latency_ms: *latency_ms, ..Observation::of(verifier, audit, &self.settings) };
            judge.clone().filter(|_| name == GROUNDING).into_iter().fold(seen, Observation::with_judge)
        };
        VERIFIERS.iter().map(observe).collect()
    }
}

async fn opinion(
    model: Option<Arc<dyn SecondModel>>,
    task: &str,
    asked: &Outcome,
    answered: &Outcome,
) -> Option<Observation> {
    let model = model?;
    if !asked.decision().enforced || !answered.decision().enforced {
        return Some(Observation::skipped("monitoring masks nothing, so no second model is asked"));
    }
    Some(consult(&*model, task, asked.input(), &answer::of(answered.output())).await)
}
