//! Finds the `passport` section in a YAML file of agent settings, whose other keys are not podseal's.

use std::path::Path;

use anyhow::{Result, bail};
use podseal::internal::read_text;
use podseal::{Diagnostic, PassportSettings};
use serde::Deserialize;

/// A workspace, an agent, or the `spec` of either.
#[derive(Default, Deserialize)]
#[serde(default)]
struct Section {
    name: Option<String>,
    passport: Option<PassportSettings>,
    agents: Vec<Section>,
    metadata: Option<Box<Section>>,
    spec: Option<Box<Section>>,
}

pub fn read(path: &Path, agent: Option<&str>) -> Result<PassportSettings> {
    let (text, file) = (read_text(path, 1 << 20)?, path.display().to_string());
    let root: Section = serde_norway::from_str(&text).map_err(|error| {
        let message = error.to_string();
        Diagnostic::new(message.split(" at line ").next().unwrap_or_default()).at(
            &file,
            &text,
            error.location().map_or(0, |place| place.index()),
        )
    })?;
    let mut found = Vec::new();
    root.collect(None, &mut found);
    let names: Vec<_> = found.iter().filter_map(|(name, _)| name.clone()).collect();
    found.retain(|(name, _)| agent.is_none() || name.as_deref() == agent);
    match <[_; 1]>::try_from(found) {
        Ok([(name, mut settings)]) => {
            settings.app_name = settings.app_name.or(name);
            settings.folder = path.parent().unwrap_or(Path::new("")).into();
            Ok(settings)
        }
        Err(_) if names.is_empty() => bail!("`{file}` must have one `passport` section"),
        Err(_) => bail!(
            "`{file}` has passports for `{}`\n  help: choose one with `--passport-agent`",
            names.join("`, `")
        ),
    }
}

impl Section {
    fn collect(self, outer: Option<String>, found: &mut Vec<(Option<String>, PassportSettings)>) {
        let name = self.name.or(self.metadata.and_then(|metadata| metadata.name)).or(outer);
        found.extend(self.passport.map(|settings| (name.clone(), settings)));
        self.agents
            .into_iter()
            .chain(self.spec.map(|spec| *spec))
            .for_each(|inner| inner.collect(name.clone(), found));
    }
}
