//! Behaviour through the auditor's interface. The examples are model-labelled.

use podseal_auditor::{ClaimValue, Trial};
use podseal_auditor_temporal::Temporal;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

/// Each marked statement, and whether it is right.
fn marked(text: &str) -> Vec<(&str, bool)> {
    let report = Trial::output(text).setting("report_checked", true).run::<Temporal>();
    assert!(report.is_ok(), "{text}: {report:?}");
    let spans = report.into_iter().flat_map(|report| report.spans);
    let quote = |start: u32, end: u32| text.get(start as usize..end as usize).unwrap_or_default();
    spans.map(|span| (quote(span.start, span.end), span.kind == "TEMPORAL_CHECKED")).collect()
}

fn is_flagged(text: &str) -> bool {
    marked(text).iter().any(|(_, right)| !right)
}

#[test]
fn a_statement_is_right_until_its_result_changes() {
    for (template, right, wrong) in STATEMENTS {
        let (right, wrong) = (template.replace('#', right), template.replace('#', wrong));
        assert!(!marked(&right).is_empty() && !is_flagged(&right), "{right}");
        assert!(is_flagged(&wrong), "{wrong}");
    }
}

#[test]
fn what_is_ambiguous_raises_no_alarm() {
    let flagged: Vec<_> = AMBIGUOUS.iter().filter(|text| is_flagged(text)).collect();
    assert!(flagged.is_empty(), "{flagged:?}");
}

#[test]
fn a_span_covers_the_statement_alone() {
    assert_eq!(marked("Voilà: 31 June 2024, then."), [("31 June 2024", false)]);
}

#[test]
fn the_question_is_checked_only_without_an_answer() -> Result<(), String> {
    let question = || Trial::input("31 June 2024");
    assert_eq!(question().run::<Temporal>()?.get("temporal_errors"), Some(&ClaimValue::Integer(1)));
    let report = question().segment("/output", "assistant", "30 June 2024").run::<Temporal>()?;
    assert_eq!(report.get("temporal_checked"), Some(&ClaimValue::Integer(1)));
    assert_eq!(report.get("temporal_errors"), Some(&ClaimValue::Integer(0)));
    assert!(report.spans.is_empty());
    Ok(())
}

const STATEMENTS: &[(&str, &str, &str)] = &[
    ("It is due on February #, 2023.", "28", "29"),
    ("We met on April #.", "30", "31"),
    ("Logged at 2024-06-#T10:00:00Z", "30", "31"),
    ("Paid #/04/2024.", "30", "31"),
    ("#, the 4th of July 1776", "Thursday", "Friday"),
    ("Jan. 1, 2000 fell on a **#**.", "Saturday", "Sunday"),
    ("30 days after 1 February 2024 is # March 2024.", "2", "3"),
    ("There are # days between 2024-01-01 and 2024-03-01.", "60", "58"),
    ("The war lasted # years, from 1939 to 1945.", "six", "nine"),
    ("She was born on 14 March 1879 and died on 1 March 1955, aged #.", "75", "76"),
    ("Born in 1990, he was # years old in 2020.", "29", "35"),
    ("May 3, 2020 is # May 9, 2020.", "before", "after"),
    ("Today is 2024-02-28. Tomorrow is #.", "2024-02-29", "2024-03-01"),
];

const AMBIGUOUS: &[&str] = &[
    "February 30, 2023 does not exist.",
    "In June 31 people came.",
    "The day after May 1, 2024 is a Thursday.",
    "Part AB-2024-02-31 and 2024-02-31-7 ship.",
    "Monday, 03/04/2024",
    "Open Monday to Friday, March 3, 2025 onwards.",
    "Classes are every Monday, 1 May 2024 to 1 June 2024.",
    "2020 was 3 years ago.",
    "Tuesday, 23 April 1616",
    "From 1 May 2024 to 20 July 2024 is 2 months and 19 days.",
    "```\nparse(\"2023-02-30\")\n```",
];

const PIECES: &[&str] = &[
    "May ",
    "31",
    "2024",
    "-",
    "/",
    " ",
    "é",
    ",",
    ".",
    "Monday ",
    " is ",
    " days ",
    "after ",
    "2024-02-29",
    "\n",
];

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 512,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn weekdays_agree_with_sakamotos_method(year in 1753..3000usize, month in 1..13usize, day in 1..29usize, guess in 0..7usize) {
        let offset = [0, 3, 2, 5, 0, 3, 5, 1, 4, 6, 2, 4].into_iter().nth(month - 1).unwrap_or_default();
        let y = year - usize::from(month < 3);
        let weekday = (y + y / 4 - y / 100 + y / 400 + offset + day) % 7;
        let name = "Sunday Monday Tuesday Wednesday Thursday Friday Saturday".split(' ').nth(guess).unwrap_or_default();
        let text = format!("{name}, {year}-{month:02}-{day:02}");
        prop_assert_eq!(marked(&text), [(text.as_str(), guess == weekday)]);
    }

    #[test]
    fn any_text_gives_whole_spans(pieces in prop::collection::vec(prop::sample::select(PIECES), 0..40)) {
        let text = pieces.concat();
        prop_assert!(marked(&text).iter().all(|(quote, _)| !quote.is_empty()));
    }
}
