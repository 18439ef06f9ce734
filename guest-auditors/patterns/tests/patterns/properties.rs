//! Both searches against slow ones that try every range of the text.

use std::collections::BTreeSet;
use std::ops::Range;

use podseal_auditor::Report;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use regex_automata::nfa::thompson::pikevm::PikeVM;
use regex_automata::{Anchored, Input, MatchKind};

use crate::{labels, run, trial};

fn config(cases: u32) -> ProptestConfig {
    ProptestConfig {
        cases,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    }
}

/// Checks that `report` covers exactly the bytes, and lists exactly the rules, of `expected`.
fn agrees(report: &Report, setting: &str, expected: &[Vec<Range<usize>>]) -> Result<(), TestCaseError> {
    let covered: Vec<_> =
        report.spans.iter().flat_map(|span| span.start as usize..span.end as usize).collect();
    let wanted: BTreeSet<_> = expected.iter().flatten().cloned().flatten().collect();
    prop_assert_eq!(covered, Vec::from_iter(wanted));
    let matching = expected.iter().enumerate().filter(|(_, ranges)| !ranges.is_empty());
    prop_assert_eq!(
        labels(report),
        matching.map(|(position, _)| format!("{setting}[{position}]")).collect::<Vec<_>>()
    );
    Ok(())
}

fn phrase_ranges(phrase: &str, text: &str, whole_words: bool) -> Vec<Range<usize>> {
    let splits_word = |at: usize| {
        text[..at].ends_with(char::is_alphanumeric) && text[at..].starts_with(char::is_alphanumeric)
    };
    let starts = text.char_indices().map(|(start, _)| start);
    starts
        .filter(|&start| text[start..].to_lowercase().starts_with(phrase))
        .map(|start| start..start + phrase.len())
        .filter(|range| !whole_words || !(splits_word(range.start) || splits_word(range.end)))
        .collect()
}

fn regex_ranges(regex: &str, text: &str) -> Vec<Range<usize>> {
    let vm = PikeVM::builder().configure(PikeVM::config().match_kind(MatchKind::All)).build(regex).unwrap();
    let mut cache = vm.create_cache();
    let longest = |(start, _)| vm.find(&mut cache, Input::new(text).range(start..).anchored(Anchored::Yes));
    text.char_indices().filter_map(longest).map(|found| found.range()).collect()
}

proptest! {
    #![proptest_config(config(128))]

    #[test]
    fn phrases_cover_every_occurrence_and_nothing_else(
        phrases in prop::collection::vec("[abé-]{1,4}", 1..8),
        text in "[abAéÉ-]{0,60}",
        whole_words: bool,
    ) {
        let report = run(trial("phrases", &phrases, &text).setting("whole_words", whole_words));
        let expected = phrases.iter().map(|phrase| phrase_ranges(phrase, &text, whole_words));
        agrees(&report, "phrases", &Vec::from_iter(expected))?;
    }

    #[test]
    fn regexes_cover_every_match_and_nothing_else(
        regexes in prop::collection::vec(
            r"(\^|\(\?-u:\\b\))?[abé]((a|b|é| |\.|\[ab\]|\(a\|bb\))[*+?]?){0,3}(\$|\(\?-u:\\b\))?",
            1..4,
        ),
        text in "[abé \n]{0,40}",
    ) {
        let expected: Vec<_> = regexes.iter().map(|regex| regex_ranges(regex, &text)).collect();
        agrees(&run(trial("regexes", &regexes, &text)), "regexes", &expected)?;
    }

    #[test]
    fn any_phrase_and_text_give_a_valid_report(phrase in "x.{0,6}", before in ".{0,20}", after in ".{0,20}") {
        let report = run(trial("phrases", &[&phrase], &format!("{before} {phrase} {after}")));
        prop_assert_eq!(report.get_boolean("banned_phrase"), Some(true));
    }
}

proptest! {
    // Few cases, as each first builds a DFA up to the size limit.
    #![proptest_config(config(8))]

    #[test]
    fn regexes_too_large_for_a_dfa_cover_every_match_and_nothing_else(
        regex in r"(\(\?-u:\\b\))?[abé][+]?\.\{[0-3],30\}(b|é|\(a\|bb\))[*+]?(\(\?m:\$\))?",
        text in "([abé \n]{0,6}x{0,30}){40}",
    ) {
        agrees(&run(trial("regexes", &[&regex], &text)), "regexes", &[regex_ranges(&regex, &text)])?;
    }
}
