//! What a verifier brings to the evidence.

use std::collections::BTreeMap;
use std::str::FromStr;

use crate::ParseError;

/// The parts of an SEV-SNP TCB version.
pub(crate) const AMD_PARTS: [&str; 5] = ["fmc", "bootloader", "tee", "snp", "microcode"];

/// The statuses that a verifier may accept. `Revoked` is never one.
const INTEL_STATUSES: [&str; 8] = [
    "UpToDate",
    "SWHardeningNeeded",
    "ConfigurationNeeded",
    "ConfigurationAndSWHardeningNeeded",
    "OutOfDate",
    "OutOfDateConfigurationNeeded",
    "TDRelaunchAdvised",
    "TDRelaunchAdvisedConfigurationNeeded",
];

/// What the verifier requires, and the collateral it holds.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Expectations {
    /// The accepted measurements, written as `measurementHash` is. With none, that check is not run.
    pub measurements: Vec<String>,
    /// A VCEK (DER or PEM) or Intel's collateral (JSON). It replaces the evidence's own.
    pub collateral: Option<Vec<u8>>,
    /// The oldest firmware that is accepted.
    pub min_tcb: MinTcb,
}

/// The oldest accepted firmware, written as `name=value` pairs with commas between.
///
/// | Name | Platform | Value |
/// |---|---|---|
/// | `bootloader`, `tee`, `snp`, `microcode`, `fmc` | AMD | the lowest version of that part |
/// | `status` | Intel | a TCB status to accept besides `UpToDate`; may be repeated |
/// | `evaluation` | Intel | the lowest `tcbEvaluationDataNumber` of the collateral |
///
/// By default Intel's status must be `UpToDate`, and AMD's TCB is not checked.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct MinTcb {
    pub(crate) amd: BTreeMap<&'static str, u8>,
    pub(crate) statuses: Vec<&'static str>,
    pub(crate) evaluation: Option<u32>,
}

impl FromStr for MinTcb {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let mut minimum = Self::default();
        for pair in text.split(',').map(str::trim) {
            minimum.add(pair).map_err(|expected| ParseError::new(pair, expected))?;
        }
        Ok(minimum)
    }
}

impl MinTcb {
    fn add(&mut self, pair: &str) -> Result<(), &'static str> {
        let (name, value) = pair.split_once('=').ok_or("a pair such as `snp=8`")?;
        let repeated = match name {
            "status" => {
                let status = INTEL_STATUSES.into_iter().find(|status| *status == value);
                self.statuses.push(status.ok_or("an acceptable Intel status, such as `SWHardeningNeeded`")?);
                false
            }
            "evaluation" => self.evaluation.replace(value.parse().map_err(|_| "a whole number")?).is_some(),
            _ => {
                let part = AMD_PARTS.into_iter().find(|part| *part == name).ok_or(
                    "one of `bootloader`, `tee`, `snp`, `microcode`, `fmc`, `status` and `evaluation`",
                )?;
                self.amd.insert(part, value.parse().map_err(|_| "a version from 0 to 255")?).is_some()
            }
        };
        if repeated { Err("the only value given for that name") } else { Ok(()) }
    }
}
