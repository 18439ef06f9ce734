//! Checking the hardware report in a passport.

use podseal_record::{Check, PassportReport, Timestamp, Trust};
use serde::Deserialize;

use crate::{Evidence, Expectations};

impl Expectations {
    /// Completes the verification of a passport. With a pinned measurement, one that does not reach
    /// [`Trust::Hardware`] fails.
    pub fn check_passport(&self, report: PassportReport, now: Timestamp) -> PassportReport {
        let stated = report
            .passport
            .as_ref()
            .and_then(|passport| passport.get("tee"))
            .filter(|tee| tee.get("attestationQuote").is_some());
        let mut checks: Vec<_> = match stated.map(Evidence::deserialize).zip(report.attestation_hash) {
            Some((Ok(evidence), hash)) => evidence
                .verify(&hash, self, now)
                .into_iter()
                .map(|finding| Check::new(finding.name, finding.passed, finding.detail))
                .collect(),
            Some((Err(error), _)) => vec![Check::new("format", Some(false), error.to_string())],
            None if self.measurements.is_empty() => return report,
            None => Vec::new(),
        };
        if !self.measurements.is_empty()
            && report.clone().with_hardware(checks.clone()).trust != Trust::Hardware
        {
            checks.push(Check::new(
                "required",
                Some(false),
                "a measurement is pinned, and this passport does not show that it runs in verified hardware",
            ));
        }
        report.with_hardware(checks)
    }
}
