//! Approvals: an escalated action waits for an owner, then passes once.
//!
//! An approval's id is a fingerprint of the exact request and the rules that stopped it. So the
//! agent needs no ticket: it sends the same request again, and any other request has another id.

use std::collections::HashMap;
use std::fmt;
use std::str::FromStr;

use podseal_record::{DecisionBody, Record, Timestamp, Verdict};
use serde::{Deserialize, Serialize};
use serde_json::json;
use tokio::sync::OwnedMutexGuard;

use super::keyed::Fingerprints;
use super::{Attester, Pending};
use crate::ledger::Note;
use crate::request::check_name;
use crate::sealer::Order;
use crate::{Error, Event, Ledger, Request};

const NOTE_PREFIX: &str = "approval/";

/// Names one exact action that waits for an owner: 32 hex digits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub struct ApprovalId(u128);

/// An escalated action that has not expired or been carried out.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Approval {
    /// What to approve or reject.
    pub id: ApprovalId,
    /// Whether it has been reviewed.
    pub state: ApprovalState,
    /// When it lapses.
    pub expires: Timestamp,
    /// While it is pending, the decision that escalated it; after that, the review.
    pub record: Record,
}

/// Where an escalated action stands.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum ApprovalState {
    /// It waits for an owner.
    Pending,
    /// The next identical request passes.
    Approved,
    /// Identical requests are denied.
    Rejected,
}

/// An owner's answer.
#[derive(Clone, Debug, PartialEq, Eq)]
#[must_use]
pub struct Review {
    state: ApprovalState,
    owner: String,
    risk: Risk,
    comment: Option<String>,
}

/// How risky the owner judges an action to be.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Risk {
    /// Easily undone.
    Low,
    /// Undone with effort.
    Medium,
    /// Hard to undo. The default, since a policy asked for a person.
    #[default]
    High,
    /// Cannot be undone.
    Critical,
}

impl Attester {
    /// Approves or rejects a pending action, and records who did, when, and at what risk. The caller
    /// must have authenticated the owner: never let the agent reach this.
    pub async fn review(&self, id: ApprovalId, review: Review) -> Result<Record, Error> {
        check_name("owner", &review.owner)?;
        let guards = self.0.approvals.lock([id.lock()].into()).await;
        let ledger = self.0.ledger.clone();
        let found = self.0.workers.run(move || ledger.approval(id)).await?;
        let pending =
            found.filter(|found| found.state == ApprovalState::Pending).ok_or(Error::NotPending(id))?;
        let expires = crate::now().after(self.0.approval_lifetime);
        let mut event = Event::new("approval")
            .reference(&pending.record)
            .field("id", id.to_string())
            .field("state", json!(review.state))
            .field("owner", review.owner)
            .field("risk", json!(review.risk))
            .field("expires", expires.to_string());
        if let Some(comment) = review.comment {
            event = event.field("comment", comment);
        }
        let mut draft = event.draft()?;
        draft.index.notes.push(id.note(review.state, expires));
        self.seal_one(draft, Order { guards, ..Order::default() }).await
    }

    /// Applies any review to each escalated request, and parks the rest.
    pub(super) async fn settle_escalations(
        &self,
        batch: &mut [Box<Pending>],
    ) -> Result<Vec<OwnedMutexGuard<()>>, Error> {
        let ids: Vec<_> = batch.iter().filter_map(|pending| pending.approval).collect();
        if ids.is_empty() {
            return Ok(Vec::new());
        }
        let locks = ids.iter().map(|id| id.lock()).collect();
        let guards = self.0.approvals.lock(locks).await;
        let ledger = self.0.ledger.clone();
        let read = move || {
            ids.into_iter()
                .filter_map(|id| ledger.approval(id).transpose())
                .map(|found| found.map(|found| (found.id, found)))
                .collect()
        };
        let mut known: HashMap<ApprovalId, Approval> = self.0.workers.run(read).await?;
        for pending in batch {
            let Some(id) = pending.approval else { continue };
            match known.get(&id).map(|approval| (approval.state, &approval.record)) {
                None => pending
                    .notes
                    .push(id.note(ApprovalState::Pending, crate::now().after(self.0.approval_lifetime))),
                Some((ApprovalState::Pending, _)) => {}
                Some((ApprovalState::Rejected, review)) => pending.settle(review, false),
                Some((ApprovalState::Approved, review)) => {
                    pending.settle(review, true);
                    // Spent in the same commit as the decision that it permits.
                    pending.notes.push(id.note(ApprovalState::Approved, Timestamp::from_millis(0)));
                    known.remove(&id);
                }
            }
        }
        Ok(guards)
    }
}

impl Pending {
    fn settle(&mut self, review: &Record, approved: bool) {
        let body = &mut self.examination.body;
        match self.examination.if_approved.take().filter(|_| approved) {
            Some(decision) => body.decision = decision,
            None => {
                (body.decision.outcome, body.decision.cause) =
                    (Verdict::Deny, Some("an owner rejected this action".into()))
            }
        }
        body.decision.approval = Some(review.ar_hash);
        self.approval = None;
    }
}

impl Ledger {
    /// The first `limit` escalated actions that are still open, oldest first.
    pub fn approvals(&self, limit: usize) -> Result<Vec<Approval>, Error> {
        self.notes(NOTE_PREFIX, limit)?.into_iter().map(Approval::read).collect()
    }

    /// One escalated action, if it is still open.
    pub fn approval(&self, id: ApprovalId) -> Result<Option<Approval>, Error> {
        self.note(&format!("{NOTE_PREFIX}{id}"))?.map(Approval::read).transpose()
    }
}

impl Approval {
    /// A note is not signed, so a review counts only if its record says the same.
    fn read((note, record): (Note, Record)) -> Result<Self, Error> {
        let id = note.key.trim_start_matches(NOTE_PREFIX).parse().map_err(Error::ledger)?;
        let state = serde_json::from_str(&note.value).map_err(Error::ledger)?;
        let said: serde_json::Value =
            record.body.as_ref().and_then(|body| body.parse().ok()).unwrap_or_default();
        let expected = [
            ("kind", json!("approval")),
            ("id", json!(id)),
            ("state", json!(state)),
            ("expires", json!(note.expires)),
        ];
        if state != ApprovalState::Pending
            && expected.iter().any(|(name, value)| said.get(name) != Some(value))
        {
            return Err(Error::ledger(format!("approval `{id}` does not match record {}", record.sequence)));
        }
        Ok(Self { id, state, expires: note.expires, record })
    }
}

impl Review {
    /// Lets the action pass once. `owner` is recorded as who approved it.
    pub fn approve(owner: impl Into<String>) -> Self {
        Self { state: ApprovalState::Approved, owner: owner.into(), risk: Risk::default(), comment: None }
    }

    /// Denies the action until the review lapses.
    pub fn reject(owner: impl Into<String>) -> Self {
        Self { state: ApprovalState::Rejected, ..Self::approve(owner) }
    }

    /// Classifies the action.
    pub fn risk(self, risk: Risk) -> Self {
        Self { risk, ..self }
    }

    /// Adds a remark, which the record keeps in the clear.
    pub fn comment(self, comment: impl Into<String>) -> Self {
        Self { comment: Some(comment.into()), ..self }
    }
}

impl ApprovalId {
    pub(super) fn of(request: &Request, body: &DecisionBody, fingerprints: &Fingerprints) -> Self {
        let facts = json!([body.principal, body.action, body.resource, body.decision.policies]);
        let hash = fingerprints.of_request("approval", &facts, request);
        Self(u128::from_be_bytes(hash.as_bytes().first_chunk().copied().unwrap_or_default()))
    }

    fn lock(self) -> u8 {
        self.0 as u8
    }

    fn note(self, state: ApprovalState, expires: Timestamp) -> Note {
        Note { key: format!("{NOTE_PREFIX}{self}"), value: json!(state).to_string(), expires }
    }
}

impl FromStr for ApprovalId {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let id = u128::from_str_radix(text, 16).ok().map(Self).filter(|id| id.to_string() == text);
        id.ok_or_else(|| Error::InvalidRequest("an approval's id is 32 lowercase hex digits".into()))
    }
}

impl fmt::Display for ApprovalId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:032x}", self.0)
    }
}

impl TryFrom<String> for ApprovalId {
    type Error = Error;

    fn try_from(text: String) -> Result<Self, Error> {
        text.parse()
    }
}

impl From<ApprovalId> for String {
    fn from(id: ApprovalId) -> Self {
        id.to_string()
    }
}
