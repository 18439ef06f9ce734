//! The entries of `phrases` and `regexes`, and the labels under which claims report them.

use std::collections::BTreeSet;
use std::fmt;

use podseal_auditor::Settings;

use crate::matches::Matches;
use crate::table::{Reader, Writer};

/// A list claim holds 256 texts, and the last may have to be [`MORE`].
const MAX_LABELS: usize = 255;
/// Stands for the positions that a list claim has no room for. It is no valid name.
const MORE: &str = "...";
const MAX_NAME: usize = 64;

pub struct Rule<'a> {
    setting: &'static str,
    pub position: usize,
    name: Option<&'a str>,
    pub pattern: &'a str,
}

impl<'a> Rule<'a> {
    pub fn list(settings: Settings<'a>, setting: &'static str) -> Result<Vec<Self>, String> {
        let entries = settings.text_list(setting).unwrap_or_default().iter().enumerate();
        entries.map(|(position, entry)| Self::parse(setting, position, entry)).collect()
    }

    fn parse(setting: &'static str, position: usize, entry: &'a str) -> Result<Self, String> {
        let (name, pattern) = match entry.split_once(" => ") {
            Some((name, pattern)) if is_name(name) => (Some(name), pattern),
            _ => (None, entry),
        };
        let rule = Self { setting, position, name, pattern };
        match name {
            _ if pattern.is_empty() => Err(format!("{rule} is empty: remove it")),
            Some(name) if name.len() > MAX_NAME => {
                Err(format!("the name of {rule} is over {MAX_NAME} bytes"))
            }
            _ => Ok(rule),
        }
    }
}

/// The position, never the pattern: a pattern may itself be confidential.
impl fmt::Display for Rule<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "`{}[{}]`", self.setting, self.position)
    }
}

/// Policies test for names, so every name must have room in the claim.
pub fn check_names<'a>(rules: impl Iterator<Item = &'a Rule<'a>>) -> Result<(), String> {
    match rules.filter_map(|rule| rule.name).collect::<BTreeSet<_>>().len() {
        0..=MAX_LABELS => Ok(()),
        count => Err(format!(
            "{count} names are more than the {MAX_LABELS} that a claim holds: let entries share a name"
        )),
    }
}

/// Writes the distinct names in order, and for each rule its name's number from 1, or 0.
pub fn write_names<'a>(rules: impl Iterator<Item = &'a Rule<'a>> + Clone, writer: &mut Writer) {
    let names = Vec::from_iter(rules.clone().filter_map(|rule| rule.name).collect::<BTreeSet<_>>());
    let number = |rule: &Rule<'_>| Some(names.binary_search(&rule.name?).ok()? + 1);
    writer.bytes(names.join(" ").as_bytes());
    writer.table::<1>(rules.map(|rule| number(rule).unwrap_or(0)));
}

/// The names of the rules that matched, sorted, then the positions of those with no name.
pub fn labels(
    reader: &mut Reader<'_>,
    phrase_count: usize,
    phrases: &Matches,
    regexes: &Matches,
) -> Option<Vec<String>> {
    let (names, numbers) = (reader.bytes()?, reader.table::<1>()?);
    let phrases = phrases.rules().map(|position| ("phrases", position, numbers.get(position)));
    let regexes = regexes.rules().map(|position| ("regexes", position, numbers.get(phrase_count + position)));
    let (named, unnamed): (Vec<_>, Vec<_>) = phrases.chain(regexes).partition(|&(_, _, number)| number > 0);
    let mut labels = Vec::new();
    if !named.is_empty() {
        let wanted: BTreeSet<_> = named.iter().map(|&(_, _, number)| number).collect();
        let names = str::from_utf8(names).ok()?.split(' ').zip(1..);
        labels.extend(names.filter(|(_, number)| wanted.contains(number)).map(|(name, _)| name.to_owned()));
    }
    let room = MAX_LABELS.saturating_sub(labels.len());
    labels.extend(unnamed.iter().take(room).map(|(setting, position, _)| format!("{setting}[{position}]")));
    labels.extend((unnamed.len() > room).then(|| MORE.to_owned()));
    Some(labels)
}

fn is_name(name: &str) -> bool {
    name.starts_with(|first: char| first.is_ascii_alphabetic())
        && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"_.-".contains(&byte))
}
