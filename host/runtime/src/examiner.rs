//! The pure half of the pipeline: auditors observe, and the policy decides.

use std::path::PathBuf;
use std::sync::Arc;

use podseal_record::{Decision, DecisionBody, Hash, Opening, PublicKey, Timestamp, Verdict};

use crate::auditor::{self, Audit, Auditor, Call, Remote, metadata_entries};
use crate::content::{Content, Mark};
use crate::ledger::Artifact;
use crate::meter::Meter;
use crate::policy::{Bundle, Declared, Policy};
use crate::sandbox::Sandbox;
use crate::{AuditorConfig, Diagnostic, Error, Finding, Redacted, Request};

pub const MAX_AUDITORS: usize = 64;

/// The auditors and policies to judge requests by. The default is the embedded set of each.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Rules {
    /// Cedar files and folders, or `builtin:default`. With none, the embedded default policy.
    pub policies: Vec<PathBuf>,
    /// A file of entities in Cedar's JSON format, beside any in the policy folders.
    pub entities: Option<PathBuf>,
    /// Refuse any policy that is neither built in nor a folder that this key has signed.
    pub policy_publisher: Option<PublicKey>,
    /// With `None`, the default four.
    pub auditors: Option<Vec<AuditorConfig>>,
    /// Record each decision without enforcing it.
    pub monitor: bool,
}

/// Loaded [`Rules`].
pub struct Examiner {
    pub auditors: Vec<Arc<Auditor>>,
    pub remotes: Vec<Remote>,
    pub policy: Policy,
    pub monitor: bool,
    pub policy_meter: Meter,
}

/// A decision that is not yet recorded.
pub struct Examination {
    pub body: DecisionBody,
    /// For an `escalate`: the decision once an owner approves.
    pub if_approved: Option<Decision>,
    pub observed: Observed,
}

/// What the auditors have said so far.
pub struct Hearing {
    body: DecisionBody,
    opening: Opening,
    marks: Vec<Mark>,
    details: Vec<String>,
}

/// What the caller learns beside the record.
#[derive(Clone, Debug)]
pub struct Observed {
    pub opening: Opening,
    pub marks: Vec<Mark>,
    pub findings: Vec<Finding>,
    pub redacted: Option<Redacted>,
    pub details: Vec<String>,
}

impl Examiner {
    pub fn load(sandbox: &Sandbox, rules: &Rules) -> Result<Self, Error> {
        Self::load_with(sandbox, rules, Vec::new())
    }

    pub fn load_with(sandbox: &Sandbox, rules: &Rules, remotes: Vec<Remote>) -> Result<Self, Error> {
        let defaults = auditor::DEFAULTS.map(AuditorConfig::from);
        let configs = rules.auditors.as_deref().unwrap_or(&defaults);
        if configs.len() + remotes.len() > MAX_AUDITORS {
            return Err(Error::Auditor(
                Diagnostic::new(format!("at most {MAX_AUDITORS} auditors can run together")).into(),
            ));
        }
        let auditors = configs
            .iter()
            .map(|config| Auditor::load(sandbox, config).map(Arc::new))
            .collect::<Result<_, _>>()?;
        Self::assemble(auditors, remotes, |claims| Bundle::read(rules, claims), rules.monitor)
    }

    /// Validates a policy against the claims of `auditors`.
    pub fn assemble(
        auditors: Vec<Arc<Auditor>>,
        remotes: Vec<Remote>,
        bundle: impl FnOnce(&[Declared<'_>]) -> Result<Bundle, Error>,
        monitor: bool,
    ) -> Result<Self, Error> {
        let claims = vocabulary(&auditors, &remotes).map_err(|fault| Error::Auditor(fault.into()))?;
        let mut policy = Policy::load(&bundle(&claims)?, &claims)?;
        for Remote { declaration, .. } in &remotes {
            let is_read =
                |name: &String| policy.rules().iter().any(|rule| rule.reads(&format!("claims.{name}")));
            if !declaration.claims.keys().any(is_read) {
                let message =
                    format!("no rule reads the claims of `{}`, so its verdict stops nothing", declaration.id);
                policy.warnings.push(Diagnostic::new(message));
            }
        }
        Ok(Self { auditors, remotes, policy, monitor, policy_meter: Meter::default() })
    }

    /// All that a replay of its decisions needs.
    pub fn artifacts(&self) -> Vec<Artifact> {
        self.auditors
            .iter()
            .flat_map(|auditor| &auditor.artifacts)
            .chain(self.remotes.iter().map(|remote| &remote.artifact))
            .chain([&self.policy.artifact])
            .cloned()
            .collect()
    }

    /// The same arguments give the same result, unless an auditor runs out of time.
    pub fn examine(
        &self,
        request: &Request,
        limit: usize,
        opening: Opening,
        clock: Timestamp,
    ) -> Result<Examination, Error> {
        self.examine_with(request, limit, opening, clock, Auditor::audit)
    }

    /// `audit` stands in for calling each auditor, so that a tool can assume some of their results.
    pub fn examine_with(
        &self,
        request: &Request,
        limit: usize,
        opening: Opening,
        clock: Timestamp,
        audit: impl Fn(&Auditor, &Call<'_>) -> Audit,
    ) -> Result<Examination, Error> {
        let content = Content::of(request, limit)?;
        Ok(self.decide(request, &content, self.hear(request, &content, opening, clock, audit)?))
    }

    /// Runs the sandboxed auditors. The caller adds what the remote ones say.
    pub fn hear(
        &self,
        request: &Request,
        content: &Content<'_>,
        opening: Opening,
        clock: Timestamp,
        audit: impl Fn(&Auditor, &Call<'_>) -> Audit,
    ) -> Result<Hearing, Error> {
        let mut body =
            DecisionBody::new(request.phase(), opening.commit(request.content()), self.policy.hash);
        self.policy.vocabulary.name_parties(request, &mut body)?;
        body.audited_at = Some(clock);
        body.labels.clone_from(&request.labels);
        body.references = request.references.clone().unwrap_or_default();
        body.unscanned = content.unscanned;

        let metadata = metadata_entries(request);
        let call = Call::new(request, content, &metadata, clock, seed(body.commitment));
        let mut hearing = Hearing { body, opening, marks: Vec::new(), details: Vec::new() };
        self.auditors.iter().for_each(|auditor| hearing.add(audit(auditor, &call)));
        Ok(hearing)
    }

    pub fn decide(&self, request: &Request, content: &Content<'_>, hearing: Hearing) -> Examination {
        let Hearing { mut body, opening, mut marks, details } = hearing;
        let ruling = self.policy_meter.time(|| self.policy.rule_on(&body, request.into()));
        body.decision = ruling.decision(false);
        body.decision.enforced = !self.monitor;
        let holds = |verdict| !self.monitor && body.decision.outcome == verdict;
        let if_approved = holds(Verdict::Escalate).then(|| ruling.decision(true));
        if holds(Verdict::Redact) || holds(Verdict::Escalate) {
            marks.iter_mut().for_each(|mark| mark.masked = ruling.masks(&mark.auditor, &mark.kind));
        }
        marks.sort();
        let observed = Observed { details, ..Observed::new(request, content, opening, marks) };
        Examination { body, if_approved, observed }
    }
}

impl Hearing {
    pub fn add(&mut self, audit: Audit) {
        self.details.extend(audit.detail.map(|detail| format!("{}: {detail}", audit.run.id)));
        self.body.auditors.push(audit.run);
        self.body.claims.extend(audit.claims);
        self.marks.extend(audit.marks);
    }
}

impl Observed {
    pub fn new(request: &Request, content: &Content<'_>, opening: Opening, marks: Vec<Mark>) -> Self {
        let (findings, redacted) = (content.findings(&marks), content.redact(request, &marks));
        Self { opening, marks, findings, redacted, details: Vec::new() }
    }
}

/// What `auditor` would say in [`Examiner::hear`], so that several can run at once. The caller has
/// bounded the request's size.
pub fn audit_alone(
    auditor: &Auditor,
    request: &Request,
    opening: Opening,
    clock: Timestamp,
) -> Result<Audit, Error> {
    let (content, metadata) = (Content::of(request, usize::MAX)?, metadata_entries(request));
    Ok(auditor.audit(&Call::new(
        request,
        &content,
        &metadata,
        clock,
        seed(opening.commit(request.content())),
    )))
}

fn seed(commitment: Hash) -> [u8; 32] {
    *Hash::tagged("podseal/random/v1\n", commitment.as_bytes()).as_bytes()
}

fn vocabulary<'a>(
    auditors: &'a [Arc<Auditor>],
    remotes: &'a [Remote],
) -> Result<Vec<Declared<'a>>, Diagnostic> {
    let sandboxed = auditors.iter().map(|auditor| {
        let claims: Vec<_> = auditor.info.claims.iter().map(|claim| (&claim.name, claim.kind)).collect();
        (&auditor.info.id, claims, auditor.always_reports())
    });
    let remote = remotes.iter().map(|remote| {
        let claims: Vec<_> = remote.declaration.claims.iter().map(|(name, kind)| (name, *kind)).collect();
        (&remote.declaration.id, claims, remote.always_reports())
    });
    let (mut ids, mut claims) = (Vec::new(), Vec::<Declared<'_>>::new());
    for (id, declared, required) in sandboxed.chain(remote) {
        if ids.contains(&id) {
            return Err(
                Diagnostic::new(format!("two auditors have the id `{id}`")).help("remove one of them")
            );
        }
        ids.push(id);
        for (name, kind) in declared {
            if let Some(first) = claims.iter().find(|other| other.name == name) {
                let message =
                    format!("the auditors `{}` and `{id}` both declare the claim `{name}`", first.auditor);
                return Err(Diagnostic::new(message)
                    .help("a policy could not tell them apart: remove one auditor, or rename its claim"));
            }
            claims.push(Declared { auditor: id, name, kind, required });
        }
    }
    Ok(claims)
}
