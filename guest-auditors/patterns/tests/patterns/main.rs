//! Tests of the `patterns` auditor.
#![allow(clippy::expect_used, clippy::indexing_slicing, clippy::panic, clippy::unwrap_used)]

mod phrases;
mod properties;
mod regexes;

use podseal_auditor::{ClaimValue, Report, Trial};
use podseal_auditor_patterns::Patterns;

fn trial<T: AsRef<str>>(setting: &str, entries: &[T], text: &str) -> Trial {
    Trial::input(text).setting(setting, entries.iter().map(T::as_ref).collect::<Vec<_>>().as_slice())
}

fn run(trial: Trial) -> Report {
    trial.run::<Patterns>().unwrap()
}

fn refusal<T: AsRef<str>>(setting: &str, entries: &[T]) -> String {
    trial(setting, entries, "").run::<Patterns>().unwrap_err()
}

fn marked<'a>(report: &Report, text: &'a str) -> Vec<&'a str> {
    report.spans.iter().map(|span| &text[span.start as usize..span.end as usize]).collect()
}

fn labels(report: &Report) -> &[String] {
    let Some(ClaimValue::TextList(labels)) = report.get("patterns_matched") else { panic!("no list claim") };
    labels
}

#[test]
fn without_settings_nothing_matches() {
    let report = run(Trial::input("anything"));
    assert_eq!(report.get_boolean("banned_phrase"), Some(false));
    assert_eq!(report.get_boolean("regex_matched"), Some(false));
    assert!(labels(&report).is_empty() && report.spans.is_empty());
}

#[test]
fn claims_give_names_then_positions_and_never_text() {
    let trial = Trial::input("falcon")
        .segment("/output", "assistant", "osprey, heron, T-42")
        .setting("phrases", ["project => falcon", "kestrel", "heron", "project => osprey", "unused => wren"])
        .setting("regexes", ["z+", r"T-\d+", "ticket => T-4"]);
    let report = run(trial);
    assert_eq!(labels(&report), ["project", "ticket", "phrases[2]", "regexes[1]"]);
    let spans: Vec<_> = report.spans.iter().map(|span| (span.segment, span.kind.as_str())).collect();
    assert_eq!(spans, [(0, "BANNED_PHRASE"), (1, "BANNED_PHRASE"), (1, "BANNED_PHRASE"), (1, "REGEX_MATCH")]);
}

#[test]
fn positions_beyond_a_claims_room_are_marked_and_names_are_kept() {
    let mut phrases: Vec<_> = (0..300).map(|number| format!("w{number}")).collect();
    let text = phrases.join(" ");
    phrases.push("last => w7".into());
    let report = run(trial("phrases", &phrases, &text));
    let labels = labels(&report);
    assert_eq!((labels.len(), labels[0].as_str(), labels[255].as_str()), (256, "last", "..."));
}

#[test]
fn more_names_than_a_claim_holds_are_refused() {
    let phrases: Vec<_> = (0..256).map(|number| format!("n{number} => w")).collect();
    assert!(refusal("phrases", &phrases).contains("256 names"));
}
