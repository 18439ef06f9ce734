//! The built-in `patterns` auditor: finds the operator's own phrases and regexes in linear time.
//!
//! `prepare` compiles both into flat tables, and `audit` walks those tables in place.

mod compile;
mod dfa;
mod fold;
mod matches;
mod nfa;
mod phrases;
mod regexes;
mod rule;
mod syntax;
mod table;

use podseal_auditor::{Auditor, ClaimType, Descriptor, Report, Request, Settings};

use crate::fold::Folding;
use crate::matches::Matches;
use crate::phrases::Phrases;
use crate::regexes::Regexes;
use crate::rule::Rule;
use crate::table::{Reader, Writer};

/// The auditor.
pub struct Patterns;

impl Auditor for Patterns {
    fn describe() -> Descriptor {
        let none: [&str; 0] = [];
        Descriptor::new("patterns", env!("CARGO_PKG_VERSION"), "Finds the operator's phrases and regexes")
            .claim("banned_phrase", ClaimType::Boolean, "one of `phrases` was found")
            .claim("regex_matched", ClaimType::Boolean, "one of `regexes` matched")
            .claim("patterns_matched", ClaimType::TextList, "their names, or positions such as `phrases[0]`")
            .setting("phrases", none, "literal phrases, each `text` or `name => text`")
            .setting("regexes", none, "regular expressions, each `regex` or `name => regex`")
            .setting("case_sensitive", false, "phrases match only in their own case; regexes use `(?i)`")
            .setting("whole_words", true, "phrases match only as whole words; regexes use `\\b`")
    }

    fn prepare(settings: Settings<'_>) -> Result<Vec<u8>, String> {
        let phrases = Rule::list(settings, "phrases")?;
        let regexes = Rule::list(settings, "regexes")?;
        rule::check_names(phrases.iter().chain(&regexes))?;
        let mut writer = Writer::default();
        phrases::compile(&phrases, Folding::from(settings), &mut writer)?;
        compile::regexes(&regexes, &mut writer)?;
        rule::write_names(phrases.iter().chain(&regexes), &mut writer);
        Ok(writer.finish())
    }

    fn audit(request: &Request) -> Result<Report, String> {
        audit(request).ok_or_else(|| "the settings were not prepared".into())
    }
}

fn audit(request: &Request) -> Option<Report> {
    let mut reader = Reader::new(&request.prepared);
    let mut phrases = Phrases::read(&mut reader, Folding::from(request.settings()))?;
    let mut regexes = Regexes::read(&mut reader)?;
    let (mut by_phrase, mut by_regex) = (Matches::default(), Matches::default());
    let mut report = Report::new();
    for (index, segment) in request.segments.iter().enumerate() {
        phrases.find(&segment.text, &mut by_phrase);
        regexes.find(segment.text.as_bytes(), &mut by_regex);
        by_phrase.drain_ranges().for_each(|range| report.span(index, range, "BANNED_PHRASE"));
        by_regex.drain_ranges().for_each(|range| report.span(index, range, "REGEX_MATCH"));
    }
    report.boolean("banned_phrase", by_phrase.rules().next().is_some());
    report.boolean("regex_matched", by_regex.rules().next().is_some());
    report.text_list("patterns_matched", rule::labels(&mut reader, phrases.count(), &by_phrase, &by_regex)?);
    Some(report)
}

podseal_auditor::export!(Patterns);
