//! What a passport says about the chain, kept up to date a record at a time.

use std::collections::{BTreeMap, BTreeSet, HashMap, VecDeque};

use podseal_record::{
    AuditorRun, Body, DecisionBody, Digest, KeyBinding, PublicKey, Record, Timestamp, Verdict, Verifier,
};
use serde::Serialize;
use serde_json::{Map, Value, json};

use super::settings::Section;
use crate::agent::AgentEvidence;
use crate::{Error, Ledger, Query};

const RECENT: usize = 20;
/// Callers choose the names that are counted, so only the first this many get a count of their own.
const MAX_NAMES: usize = 50;

pub struct Tally {
    verifier: Verifier,
    /// How many records have been taken in.
    pub size: u64,
    fault: Option<String>,
    pub binding: Option<(Record, KeyBinding)>,
    /// The evidence for that binding.
    pub hardware: Option<Value>,
    /// Each auditor's latest run.
    pub runs: HashMap<String, (Timestamp, AuditorRun)>,
    pub model: Option<String>,
    splices: VecDeque<Value>,
    identity: Option<Value>,
    /// Under a section and a group; the group `""` holds the section's own totals.
    counts: BTreeMap<(Section, &'static str), Counts>,
    recent: BTreeMap<Section, VecDeque<Value>>,
    /// By the digest of its id: when each grant ends, and whether it was revoked.
    grants: HashMap<Digest, (Timestamp, bool)>,
    scopes: BTreeMap<String, BTreeSet<String>>,
}

#[derive(Default, Serialize)]
struct Counts(BTreeMap<String, u64>);

impl Tally {
    pub fn new(identity: PublicKey) -> Self {
        Self {
            verifier: Verifier::new(identity),
            size: 0,
            fault: None,
            binding: None,
            hardware: None,
            runs: HashMap::new(),
            model: None,
            splices: VecDeque::new(),
            identity: None,
            counts: BTreeMap::new(),
            recent: BTreeMap::new(),
            grants: HashMap::new(),
            scopes: BTreeMap::new(),
        }
    }

    /// Takes in the new records. Nothing after a fault is counted.
    pub fn catch_up(&mut self, ledger: &Ledger) -> Result<(), Error> {
        if ledger.size()? < self.size {
            self.fault.get_or_insert("its tail was cut".into());
        }
        for record in ledger.records(Query { after: self.size.checked_sub(1), ..Query::default() })? {
            let record = record?;
            self.size = record.sequence + 1;
            if self.fault.is_none() {
                match record.check().and_then(|record| self.verifier.push(&record).map(|()| record)) {
                    Ok(record) => self.add(&record),
                    Err(error) => self.fault = Some(error.to_string()),
                }
            }
        }
        Ok(())
    }

    /// With `has_details`, it says who did what.
    pub fn section(&self, section: Section, has_details: bool, now: Timestamp) -> Option<Value> {
        let (totals, groups): (&[&str], &[&str]) = match section {
            Section::ReceiptChain => return Some(self.chain()),
            Section::AgentIdentity => {
                return self
                    .identity
                    .clone()
                    .map(|identity| without(identity, if has_details { &[] } else { &["owners"] }));
            }
            Section::AuditorClaims => (&[], &["decisions", "findings", "controls"]),
            Section::RoutingProofs => (&["crossReferences"], &["models"]),
            Section::DataAccessEvents => (&["total", "withPii", "redacted"], &["services"]),
            Section::OwnerApprovals => (&["total", "approved", "rejected"], &["risk"]),
            Section::DelegationEvents => (&["total"], &[]),
            Section::CredentialUsage => (&["total", "refreshed"], &["methods"]),
            Section::TeeAttestation | Section::ContainerInfo | Section::SlsaProvenance => return None,
        };
        let group =
            |name| self.counts.get(&(section, name)).map(|counts| counts.0.clone()).unwrap_or_default();
        let mut members: Map<_, _> = totals
            .iter()
            .map(|&name| (name.into(), group("").get(name).copied().unwrap_or(0).into()))
            .collect();
        members.extend(groups.iter().map(|&name| (name.into(), json!(group(name)))));
        let recent = self.recent.get(&section).into_iter().flatten().cloned();
        if section == Section::AuditorClaims {
            let mut decisions = group("decisions");
            ["allow", "warn", "redact", "escalate", "deny"]
                .into_iter()
                .for_each(|name| _ = decisions.entry(name.into()).or_default());
            let hidden: &[_] = if has_details { &[] } else { &["principal", "action", "resource"] };
            members.extend([
                ("decisions".into(), json!(decisions)),
                ("recent".into(), recent.map(|entry| without(entry, hidden)).collect()),
            ]);
        } else if has_details && section != Section::RoutingProofs {
            members.insert("recent".into(), recent.collect());
        }
        if section == Section::DelegationEvents {
            let revoked = self.grants.values().filter(|(_, is_revoked)| *is_revoked).count();
            let active = self.grants.values().filter(|(ends, is_revoked)| !is_revoked && *ends > now).count();
            let states =
                [("active", active), ("revoked", revoked), ("expired", self.grants.len() - active - revoked)];
            members.extend(states.map(|(state, count)| (state.into(), count.into())));
            members.insert("services".into(), json!(self.scopes));
        }
        Some(members.into())
    }

    /// When a grant next runs out, which changes the summary with no new record.
    pub fn next_expiry(&self, now: Timestamp) -> Option<Timestamp> {
        self.grants
            .values()
            .filter(|(ends, is_revoked)| !is_revoked && *ends > now)
            .map(|(ends, _)| *ends)
            .min()
    }

    fn chain(&self) -> Value {
        match (self.verifier.finish(), &self.fault) {
            (Ok(chain), None) => json!({
                "integrity": "verified", "totalResults": chain.records, "erased": chain.erased, "depth": chain.chain_depth, "head": chain.head,
                "spliceCount": chain.splices, "splices": self.splices,
                "chainKey": chain.binding.statement.chain_key, "attestationHash": chain.binding.attestation_hash,
            }),
            _ => json!({"integrity": "broken", "fault": self.fault, "totalResults": self.size}),
        }
    }

    fn add(&mut self, record: &Record) {
        let Some(body) = &record.body else { return };
        let said = || body.parse::<Value>().unwrap_or_default();
        match body.kind() {
            Body::DECISION => {
                body.decision().into_iter().for_each(|decision| self.add_decision(record.timestamp, decision))
            }
            Body::KEY_BINDING => {
                let Some(binding) = body.key_binding() else { return };
                if record.sequence > 0 {
                    let splice = json!({"sequence": record.sequence, "timestamp": record.timestamp, "chainKey": record.public_key, "attestationHash": binding.attestation_hash});
                    keep(&mut self.splices, splice);
                }
                (self.binding, self.hardware) = (Some((record.clone(), binding)), None);
            }
            "tee_report" => self.hardware = said().get("evidence").cloned(),
            "approval" => {
                let said = said();
                let text = |name| said.get(name).and_then(Value::as_str);
                self.count(Section::OwnerApprovals, "", text("state"));
                self.count(Section::OwnerApprovals, "risk", text("risk"));
                self.note(Section::OwnerApprovals, record, without(said, &["comment", "id"]));
            }
            _ => self.add_evidence(record, said()),
        }
    }

    fn add_decision(&mut self, time: Timestamp, body: DecisionBody) {
        let outcome: Verdict = body.decision.outcome;
        self.count(Section::AuditorClaims, "decisions", [&*outcome.to_string()]);
        self.count(Section::AuditorClaims, "controls", body.decision.controls.iter().map(String::as_str));
        self.count(
            Section::AuditorClaims,
            "findings",
            body.auditors.iter().flat_map(|run| run.findings.keys().map(String::as_str)),
        );
        self.count(Section::RoutingProofs, "models", body.model.as_deref());
        self.count(Section::RoutingProofs, "", body.references.iter().map(|_| "crossReferences"));
        let entry = json!({"time": time, "outcome": outcome, "principal": body.principal, "action": body.action, "resource": body.resource});
        keep(self.recent.entry(Section::AuditorClaims).or_default(), entry);
        self.model = body.model.or(self.model.take());
        let ran =
            body.auditors.into_iter().filter(|run| run.status != podseal_record::AuditorStatus::Skipped);
        self.runs.extend(ran.map(|run| (run.id.clone(), (time, run))));
    }

    fn add_evidence(&mut self, record: &Record, said: Value) {
        let Some(evidence) = AgentEvidence::recorded(&said) else { return };
        let section = match &evidence {
            AgentEvidence::AgentIdentity(identity) => return self.identity = Some(json!(identity)),
            AgentEvidence::DataAccess(access) => {
                let has_pii =
                    said.get("pii").and_then(Value::as_array).is_some_and(|kinds| !kinds.is_empty());
                let marks = [
                    has_pii.then_some("withPii"),
                    (said.get("redacted") == Some(&Value::Bool(true))).then_some("redacted"),
                ];
                self.count(Section::DataAccessEvents, "", marks.into_iter().flatten());
                self.count(Section::DataAccessEvents, "services", [&*access.service]);
                Section::DataAccessEvents
            }
            AgentEvidence::Delegation(grant) => {
                let ends = &mut self
                    .grants
                    .entry(Digest::of(grant.grant_id.as_bytes()))
                    .or_insert((grant.expires, false))
                    .0;
                *ends = grant.expires.max(*ends);
                if self.scopes.len() < MAX_NAMES || self.scopes.contains_key(&grant.service) {
                    let scopes = self.scopes.entry(grant.service.clone()).or_default();
                    scopes.extend(
                        grant
                            .scopes
                            .iter()
                            .take(RECENT.saturating_sub(scopes.len()))
                            .cloned()
                            .collect::<Vec<_>>(),
                    );
                }
                Section::DelegationEvents
            }
            AgentEvidence::Revocation(revocation) => {
                self.grants
                    .entry(Digest::of(revocation.grant_id.as_bytes()))
                    .or_insert((record.timestamp, true))
                    .1 = true;
                Section::DelegationEvents
            }
            AgentEvidence::CredentialUse(used) => {
                self.count(Section::CredentialUsage, "", used.refreshed.then_some("refreshed"));
                self.count(Section::CredentialUsage, "methods", said.get("method").and_then(Value::as_str));
                Section::CredentialUsage
            }
        };
        self.note(section, record, said);
    }

    fn note(&mut self, section: Section, record: &Record, said: Value) {
        self.count(section, "", ["total"]);
        let mut entry = without(said, &["references"]);
        entry.as_object_mut().map(|members| members.insert("time".into(), json!(record.timestamp)));
        keep(self.recent.entry(section).or_default(), entry);
    }

    fn count<'a>(&mut self, section: Section, group: &'static str, names: impl IntoIterator<Item = &'a str>) {
        let counts = &mut self.counts.entry((section, group)).or_default().0;
        for name in names {
            let name = if counts.len() < MAX_NAMES || counts.contains_key(name) { name } else { "(other)" };
            *counts.entry(name.into()).or_default() += 1;
        }
    }
}

fn keep(recent: &mut VecDeque<Value>, entry: Value) {
    recent.push_front(entry);
    recent.truncate(RECENT);
}

fn without(mut object: Value, names: &[&str]) -> Value {
    object
        .as_object_mut()
        .into_iter()
        .for_each(|members| members.retain(|name, _| !names.contains(&&**name)));
    object
}
