//! The case file. Unknown keys are errors: a misspelt expectation would otherwise always pass.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use podseal::record::AuditorStatus;
use podseal::{AuditorConfig, Diagnostic, Error, Request};
use serde::Deserialize;
use serde_json::Value;
use toml::Spanned;

const MAX_FILE_BYTES: u64 = 32 << 20;
/// Text pasted from a web page has these where TOML wants a space or a quote.
const LOOK_ALIKES: [char; 5] = ['\u{a0}', '‘', '’', '“', '”'];
const RETYPE: &str = "this line has a no-break space or a curly quote; outside a string, type a plain one";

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
pub struct CaseRequest {
    pub parsed: Request,
    /// For looking up the text of a finding.
    pub json: Value,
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
        let (name, text) = (path.display().to_string(), podseal::input::read_text(path, MAX_FILE_BYTES)?);
        let help = "`podseal auditor test --help` shows a case file";
        let written: Written = toml::from_str(&text).map_err(|error| {
            let offset = error.span().map_or(0, |span| span.start);
            let help = if line_at(&text, offset).contains(LOOK_ALIKES) { RETYPE } else { help };
            Diagnostic::new(error.message()).at(&name, &text, offset).help(help)
        })?;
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

impl TryFrom<Value> for CaseRequest {
    type Error = String;

    fn try_from(json: Value) -> Result<Self, String> {
        if !json.is_object() {
            return Err("`request` must be a table, such as `{ input = \"hello\" }`".into());
        }
        // This is how the toml crate hands over a date, for which JSON has no form.
        if json.to_string().contains("{\"$__toml_private_datetime\":") {
            return Err("a date or a time in `request` must be in quotes".into());
        }
        let parsed = Request::deserialize(&json).map_err(|error| format!("in `request`: {error}"))?;
        Ok(Self { parsed, json })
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

fn line_at(text: &str, offset: usize) -> &str {
    let (before, _) = text.split_at(text.floor_char_boundary(offset));
    text.lines().nth(before.matches('\n').count()).unwrap_or_default()
}
