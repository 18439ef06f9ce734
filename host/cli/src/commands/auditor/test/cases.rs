//! The case file. Unknown keys are errors: a misspelt expectation would otherwise always pass.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use podseal::record::AuditorStatus;
use podseal::{AuditorConfig, Diagnostic, Error};
use serde::Deserialize;
use serde_json::Value;
use toml::Spanned;

use crate::case_file::{self, CaseRequest};

type Settings = BTreeMap<String, Value>;

pub struct CaseFile {
    pub name: String,
    /// Never empty.
    pub cases: Vec<Case>,
    settings: Settings,
    folder: PathBuf,
    text: String,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Written {
    #[serde(default)]
    settings: Settings,
    #[serde(default)]
    case: Vec<Case>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Case {
    pub name: Spanned<String>,
    pub request: CaseRequest,
    #[serde(default)]
    settings: Settings,
    status: Option<AuditorStatus>,
    #[serde(default)]
    pub claims: BTreeMap<String, ExpectedClaim>,
    /// All of them, in any order.
    pub findings: Option<Vec<ExpectedFinding>>,
}

#[derive(Deserialize)]
#[serde(try_from = "Value")]
pub enum ExpectedClaim {
    Exactly(Value),
    Within(Range),
}

/// Both ends are included.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Range {
    pub min: Option<f64>,
    pub max: Option<f64>,
}

/// What is left out matches anything.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ExpectedFinding {
    pub kind: Option<String>,
    pub text: Option<String>,
    pub path: Option<String>,
    pub start: Option<u32>,
    pub end: Option<u32>,
}

impl CaseFile {
    pub fn read(path: &Path) -> Result<Self> {
        let (name, help) = (path.display().to_string(), "`podseal auditor test --help` shows a case file");
        let (written, text): (Written, _) = case_file::read(path, help)?;
        if written.case.is_empty() {
            bail!(Diagnostic::new(format!("`{name}` has no `[[case]]`")).help(help));
        }
        let is_idle =
            |case: &&Case| case.status.is_none() && case.claims.is_empty() && case.findings.is_none();
        if let Some(idle) = written.case.iter().find(is_idle) {
            let fault = Diagnostic::new("this case expects nothing").at(&name, &text, idle.name.span().start);
            bail!(fault.help("give it `claims`, `findings` or a `status`"));
        }
        let folder = path.parent().unwrap_or(Path::new("")).to_owned();
        Ok(Self { name, cases: written.case, settings: written.settings, folder, text })
    }

    /// A case's settings beat the file's, which beat those of `auditor`.
    pub fn configure(&self, auditor: &AuditorConfig, case: &Case) -> AuditorConfig {
        let mut own = AuditorConfig::default();
        own.settings = self.settings.clone().into_iter().chain(case.settings.clone()).collect();
        let mut auditor = auditor.clone();
        auditor.settings.extend(own.relative_to(&self.folder).settings);
        auditor
    }

    /// Points at the case, if what it holds may be the cause.
    pub fn blame(&self, case: &Case, error: Error) -> anyhow::Error {
        let fault = match error {
            Error::Auditor(fault) if !case.settings.is_empty() => *fault,
            Error::InvalidRequest(message) | Error::TooLarge(message) => Diagnostic::new(message),
            other => return other.into(),
        };
        fault.at(&self.name, &self.text, case.name.span().start).into()
    }
}

impl Case {
    /// How the call should end.
    pub fn status(&self) -> AuditorStatus {
        self.status.unwrap_or(AuditorStatus::Ok)
    }
}

impl TryFrom<Value> for ExpectedClaim {
    type Error = String;

    fn try_from(value: Value) -> Result<Self, String> {
        if !value.is_object() {
            return Ok(Self::Exactly(value));
        }
        match Range::deserialize(&value).map_err(|error| error.to_string())? {
            Range { min: None, max: None } => Err("a range needs a `min` or a `max`".into()),
            range => Ok(Self::Within(range)),
        }
    }
}
