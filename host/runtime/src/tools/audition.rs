//! Trying one auditor on its own.

use std::time::{Duration, Instant};

use podseal_record::{AuditorRun, Claim, Timestamp};

use super::Workbench;
use crate::auditor::{Auditor, Call, Described, metadata_entries};
use crate::content::Content;
use crate::{AuditorConfig, AuditorInfo, Error, Finding, Request};

/// A loaded auditor.
pub struct Audition {
    bench: Workbench,
    auditor: Auditor,
}

/// What one call gave.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct AuditReport {
    /// How a record would list the call, with its status.
    pub run: AuditorRun,
    /// Empty if it failed.
    pub claims: Vec<Claim>,
    /// Empty if it failed.
    pub findings: Vec<Finding>,
    /// The auditor's own words on a failure.
    pub detail: Option<String>,
    /// How long the call took, with its fresh instance.
    pub elapsed: Duration,
}

impl Workbench {
    /// What an auditor says about itself. Its settings play no part.
    pub fn describe(&self, config: &AuditorConfig) -> Result<AuditorInfo, Error> {
        self.run(|sandbox| Ok(Described::new(sandbox, config.read()?, config)?.info))
    }

    /// Loads an auditor with every check that an attester would make.
    pub fn audition(&self, config: &AuditorConfig) -> Result<Audition, Error> {
        Ok(Audition { bench: self.clone(), auditor: self.run(|sandbox| Auditor::load(sandbox, config))? })
    }
}

impl Audition {
    /// What the auditor says about itself.
    pub fn info(&self) -> &AuditorInfo {
        &self.auditor.info
    }

    /// Audits a request of any size, with the guest's clock at `clock` and its randomness from `seed`.
    pub fn audit(&self, request: &Request, clock: Timestamp, seed: [u8; 32]) -> Result<AuditReport, Error> {
        self.bench.run(|_| {
            let (content, metadata) = (Content::of(request, usize::MAX)?, metadata_entries(request));
            let start = Instant::now();
            let mut audit = self.auditor.audit(&Call::new(request, &content, &metadata, clock, seed));
            let elapsed = start.elapsed();
            audit.marks.sort();
            let findings = content.findings(&audit.marks);
            Ok(AuditReport { run: audit.run, claims: audit.claims, findings, detail: audit.detail, elapsed })
        })
    }
}
