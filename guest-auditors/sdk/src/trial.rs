//! Running an auditor natively, in unit tests.

use std::mem::discriminant;

use crate::{
    Auditor, ClaimValue, Descriptor, MetadataEntry, Phase, Report, Request, Segment, Setting, SettingValue,
    Settings,
};

/// A request for a unit test. [`run`](Self::run) calls an auditor as podseal would, and refuses
/// undeclared, missing or mistyped claims and misplaced spans.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Trial {
    segments: Vec<Segment>,
    metadata: Vec<MetadataEntry>,
    settings: Vec<Setting>,
}

impl Trial {
    /// A user's prompt.
    pub fn input(text: &str) -> Self {
        Self::default().segment("/input", "user", text)
    }

    /// A model's answer.
    pub fn output(text: &str) -> Self {
        Self::default().segment("/output", "assistant", text)
    }

    /// Adds a segment. It is in the response phase if `path` starts with `/output`.
    pub fn segment(mut self, path: &str, role: &str, text: &str) -> Self {
        let phase = if path.starts_with("/output") { Phase::Response } else { Phase::Request };
        self.segments.push(Segment { text: text.into(), phase, role: role.into(), path: path.into() });
        self
    }

    /// Adds a member to the request's metadata.
    pub fn metadata(mut self, key: &str, value: &str) -> Self {
        self.metadata.push(MetadataEntry { key: key.into(), value: value.into() });
        self
    }

    /// Changes a setting from its fallback.
    pub fn setting(mut self, name: &str, value: impl Into<SettingValue>) -> Self {
        self.settings.push(Setting { name: name.into(), value: value.into() });
        self
    }

    /// Prepares `A` with the settings, audits the request and checks the report.
    pub fn run<A: Auditor>(self) -> Result<Report, String> {
        let descriptor = A::describe();
        let mut settings = in_force(&descriptor, self.settings)?;
        let prepared = A::prepare(Settings(&settings))?;
        settings.retain(|setting| !matches!(setting.value, SettingValue::Document(_)));
        let answered = self.segments.iter().any(|segment| segment.phase == Phase::Response);
        let request = Request {
            phase: if answered { Phase::Response } else { Phase::Request },
            action: "invoke".into(),
            segments: self.segments,
            metadata: self.metadata,
            settings,
            prepared,
        };
        let report = A::audit(&request)?;
        check_claims(&descriptor, &report)?;
        check_spans(&request, &report)?;
        Ok(report)
    }
}

fn in_force(descriptor: &Descriptor, changes: Vec<Setting>) -> Result<Vec<Setting>, String> {
    let specs = descriptor.settings.iter();
    let mut settings: Vec<_> =
        specs.map(|spec| Setting { name: spec.name.clone(), value: spec.fallback.clone() }).collect();
    for change in changes {
        let declared = |setting: &&mut Setting| {
            setting.name == change.name && discriminant(&setting.value) == discriminant(&change.value)
        };
        match settings.iter_mut().find(declared) {
            Some(setting) => *setting = change,
            None => return Err(format!("no setting `{}` of that type is declared", change.name)),
        }
    }
    Ok(settings)
}

fn check_claims(descriptor: &Descriptor, report: &Report) -> Result<(), String> {
    for spec in &descriptor.claims {
        match report.get(&spec.name) {
            Some(ClaimValue::Score(score)) if !(0.0..=1.0).contains(score) => {
                return Err(format!("the score `{}` is {score}, outside 0 to 1", spec.name));
            }
            Some(value) if value.kind() == spec.kind => {}
            _ => return Err(format!("the claim `{}` is missing or has the wrong type", spec.name)),
        }
    }
    if report.claims.len() != descriptor.claims.len() {
        return Err("a claim is undeclared or made twice".into());
    }
    Ok(())
}

fn check_spans(request: &Request, report: &Report) -> Result<(), String> {
    for span in &report.spans {
        let segment = request.segments.get(span.segment as usize);
        let marked = segment.and_then(|segment| segment.text.get(span.start as usize..span.end as usize));
        if marked.is_none_or(str::is_empty) {
            return Err(format!("{span:?} is empty, outside its segment or splits a character"));
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ClaimType;

    /// Breaks the contract in the way that its input names.
    struct Careless;

    impl Auditor for Careless {
        fn describe() -> Descriptor {
            Descriptor::new("careless", "1", "").claim("risk", ClaimType::Score, "").setting("risk", 0.25, "")
        }

        fn audit(request: &Request) -> Result<Report, String> {
            let mut report = Report::new();
            report.score("risk", request.settings().number("risk").unwrap());
            match request.segments[0].text.as_str() {
                "extra" => report.boolean("extra", true),
                "missing" => report.claims.clear(),
                "é" => report.span(0, 0..1, "HALF"),
                _ => {}
            }
            Ok(report)
        }
    }

    #[test]
    fn settings_replace_their_fallbacks() {
        assert_eq!(Trial::input("").run::<Careless>().unwrap().get_score("risk"), Some(0.25));
        let report = Trial::input("").setting("risk", 0.5).run::<Careless>().unwrap();
        assert_eq!(report.get_score("risk"), Some(0.5));
    }

    #[test]
    fn breaches_of_the_contract_are_named() {
        let refusal = |trial: Trial| trial.run::<Careless>().unwrap_err();
        assert!(refusal(Trial::input("extra")).contains("undeclared"));
        assert!(refusal(Trial::input("missing")).contains("missing"));
        assert!(refusal(Trial::input("é")).contains("splits a character"));
        assert!(refusal(Trial::input("").setting("risk", 1.5)).contains("outside 0 to 1"));
        assert!(refusal(Trial::input("").setting("risk", true)).contains("no setting `risk`"));
    }

    #[test]
    fn a_field_is_the_nearest_member_name() {
        let field =
            |path, role| Trial::default().segment(path, role, "").segments[0].field().map(str::to_owned);
        assert_eq!(field("/input/user/ssn", "user").as_deref(), Some("ssn"));
        assert_eq!(field("/input/ssn/0", "user").as_deref(), Some("ssn"));
        assert_eq!(field("/input/0", "user"), None);
        assert_eq!(field("/input", "user"), None);
        assert_eq!(field("/input/ssn", "key"), None);
    }
}
