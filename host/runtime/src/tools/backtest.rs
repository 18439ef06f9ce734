//! Deciding past requests again under another policy, from their recorded claims alone.

use std::collections::HashMap;
use std::sync::Arc;

use podseal_record::{ClaimType, Decision, DecisionBody, Verdict};

use crate::policy::{Bundle, Declared, Hindsight, Policy};
use crate::{Diagnostic, Error, Rules, workers};

/// Each change of auditors gives the ledger another set of claims to validate the policy for.
const MAX_VOCABULARIES: usize = 64;

type Vocabulary = Vec<(String, ClaimType)>;
type Source = Box<dyn Fn(&[Declared<'_>]) -> Result<Bundle, Error> + Send>;

/// A policy to try on recorded decisions. It runs no auditor.
pub struct Backtest {
    source: Source,
    loaded: HashMap<Vocabulary, Result<Hindsight, Arc<[Diagnostic]>>>,
}

/// What a policy makes of one recorded decision.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Retrial {
    /// It decides so, before any approval.
    Decided(Decision),
    /// That could depend on tool arguments or metadata, which the ledger does not hold.
    NeedsContent,
    /// It does not validate against the claims that this record has.
    Unsuited(Arc<[Diagnostic]>),
}

impl Backtest {
    /// Takes the policies of `rules`, and fails at once if they do not parse.
    pub fn new(rules: &Rules) -> Result<Self, Error> {
        workers::run_blocking(|| Bundle::read(rules, &[])?.check_syntax())?;
        let rules = rules.clone();
        Ok(Self::of(Box::new(move |claims| Bundle::read(&rules, claims))))
    }

    pub(super) fn of(source: Source) -> Self {
        Self { source, loaded: HashMap::new() }
    }

    /// Decides each of `bodies` again. Give it many at a time.
    pub fn retry(&mut self, bodies: &[DecisionBody]) -> Result<Vec<Retrial>, Error> {
        workers::run_blocking(|| bodies.iter().map(|body| self.retry_one(body)).collect())
    }

    fn retry_one(&mut self, body: &DecisionBody) -> Result<Retrial, Error> {
        // No policy is asked after a required auditor fails, and its claims are missing.
        if body.auditors.iter().any(|run| run.failed() && !run.optional) {
            let mut denial = Decision::default();
            denial.cause.clone_from(&body.decision.cause);
            return Ok(Retrial::Decided(denial));
        }
        let vocabulary: Vocabulary =
            body.claims.iter().map(|claim| (claim.name.clone(), claim.value.kind())).collect();
        if !self.loaded.contains_key(&vocabulary) {
            if self.loaded.len() == MAX_VOCABULARIES {
                self.loaded.clear();
            }
            let loaded = self.load(body)?;
            self.loaded.insert(vocabulary.clone(), loaded);
        }
        Ok(match self.loaded.get(&vocabulary) {
            Some(Err(faults)) => Retrial::Unsuited(faults.clone()),
            policy => {
                let ruling = policy.and_then(|policy| policy.as_ref().ok()?.rule_on(body));
                ruling.map_or(Retrial::NeedsContent, |ruling| Retrial::Decided(ruling.decision(false)))
            }
        })
    }

    fn load(&self, body: &DecisionBody) -> Result<Result<Hindsight, Arc<[Diagnostic]>>, Error> {
        let claims = body.claims.iter().map(|claim| Declared {
            auditor: &claim.auditor,
            name: &claim.name,
            kind: claim.value.kind(),
            required: true,
        });
        let claims: Vec<_> = claims.collect();
        match Policy::load(&(self.source)(&claims)?, &claims).and_then(Hindsight::new) {
            Err(Error::Policy(faults)) => Ok(Err(faults.into())),
            loaded => loaded.map(Ok),
        }
    }
}

impl Retrial {
    /// What the policy itself said of a recorded decision, whatever an owner said after it.
    pub fn recorded_verdict(decision: &Decision) -> Verdict {
        if decision.approval.is_some() { Verdict::Escalate } else { decision.outcome }
    }
}
