//! Building a [`Descriptor`].

use crate::{ClaimSpec, ClaimType, Descriptor, Phase, SettingSpec, SettingValue};

impl Descriptor {
    /// An auditor of both phases, with no claims or settings yet.
    pub fn new(id: &str, version: &str, description: &str) -> Self {
        Self {
            id: id.into(),
            version: version.into(),
            description: description.into(),
            phases: vec![Phase::Request, Phase::Response],
            claims: Vec::new(),
            settings: Vec::new(),
        }
    }

    /// Runs the auditor only on requests with content in `phase`. Policies must then test for its
    /// claims with `has`.
    #[must_use]
    pub fn only(mut self, phase: Phase) -> Self {
        self.phases = vec![phase];
        self
    }

    /// Declares a claim, which every report must then make.
    #[must_use]
    pub fn claim(mut self, name: &str, kind: ClaimType, description: &str) -> Self {
        self.claims.push(ClaimSpec { name: name.into(), kind, description: description.into() });
        self
    }

    /// Declares a setting. `fallback` is its value when the operator gives none, and fixes its type.
    #[must_use]
    pub fn setting(mut self, name: &str, fallback: impl Into<SettingValue>, description: &str) -> Self {
        let fallback = fallback.into();
        self.settings.push(SettingSpec { name: name.into(), fallback, description: description.into() });
        self
    }
}

impl From<bool> for SettingValue {
    fn from(value: bool) -> Self {
        Self::Boolean(value)
    }
}

impl From<i64> for SettingValue {
    fn from(value: i64) -> Self {
        Self::Integer(value)
    }
}

impl From<f64> for SettingValue {
    fn from(value: f64) -> Self {
        Self::Number(value)
    }
}

impl From<&str> for SettingValue {
    fn from(value: &str) -> Self {
        Self::Text(value.into())
    }
}

impl From<&[&str]> for SettingValue {
    fn from(values: &[&str]) -> Self {
        Self::TextList(values.iter().map(|&value| value.into()).collect())
    }
}

impl<const N: usize> From<[&str; N]> for SettingValue {
    fn from(values: [&str; N]) -> Self {
        values.as_slice().into()
    }
}
