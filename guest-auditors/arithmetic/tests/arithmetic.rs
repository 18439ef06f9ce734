//! Behaviour through the auditor's interface. The examples are model-labelled.

use podseal_auditor::{ClaimValue, Trial};
use podseal_auditor_arithmetic::Arithmetic;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

/// Each marked statement, and whether it is right.
fn marked(text: &str) -> Vec<(&str, bool)> {
    let report = Trial::output(text).setting("report_checked", true).run::<Arithmetic>();
    assert!(report.is_ok(), "{text}: {report:?}");
    let spans = report.into_iter().flat_map(|report| report.spans);
    let quote = |start: u32, end: u32| text.get(start as usize..end as usize).unwrap_or_default();
    spans.map(|span| (quote(span.start, span.end), span.kind == "ARITHMETIC_CHECKED")).collect()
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
    assert_eq!(marked("Voilà: 2 + 2 = 5, then."), [("2 + 2 = 5", false)]);
}

#[test]
fn the_question_is_checked_only_without_an_answer() -> Result<(), String> {
    let question = || Trial::input("2 + 2 = 5");
    assert_eq!(question().run::<Arithmetic>()?.get("arithmetic_errors"), Some(&ClaimValue::Integer(1)));
    let report = question().segment("/output", "assistant", "2 + 2 = 4").run::<Arithmetic>()?;
    assert_eq!(report.get("arithmetic_checked"), Some(&ClaimValue::Integer(1)));
    assert_eq!(report.get("arithmetic_errors"), Some(&ClaimValue::Integer(0)));
    assert!(report.spans.is_empty());
    Ok(())
}

const STATEMENTS: &[(&str, &str, &str)] = &[
    ("She pays $1,200.50 + $300 = $#.", "1,500.50", "1,400.50"),
    ("- **12 x 3 = #**", "36", "38"),
    ("636 students / 3 grades = # students/grade", "212", "222"),
    ("So 15% of 80 = #", "12", "14"),
    ("20/50 * 100 = #%", "40", "45"),
    ("1 1/2 + ¼ = #", "1.75", "1.5"),
    ("10 / 3 = #", "3.33", "3.35"),
    ("2 + 3 = 5 * 2 = #", "10", "11"),
    ("y = 2(3 + 4) - 2^3 = #", "6", "7"),
    ("3 * 1.5 million = #", "4,500,000", "4,600,000"),
    (r"\[ \frac{3}{4} \times 1{,}000 \text{ kg} = \boxed{#} \]", "750", "760"),
    ("t &= 4 \\cdot 5 \\\\\n &= #", "20", "21"),
    (r"$22 / 7 \approx #$", "3.1", "4.2"),
];

const AMBIGUOUS: &[&str] = &[
    "x + 3 + 4 = 9",
    "2x + 3 = 11",
    "3 + 4 = 2y",
    "half of 10 + 2 = 7",
    "sqrt(4 + 5) = 3",
    "2 hours + 30 minutes = 150 minutes",
    "9:30 + 2 = 11:30",
    "7 + 8 = 3 (mod 12)",
    "It is false that 2 + 2 = 5.",
    "1,5 + 1,5 = 3",
    "3! + 1 = 7",
    "1 / 0 = 5",
    "80 - 25% = 60",
    "10%3 = 1",
    "Ages 5-10 = $20",
    "Q: 1/4=68",
    "Does 2 + 2 = 5?",
    "1.000 + 500 = 1.500",
    "0.1 + 0.2 = 0.30000000000000004",
    "9^99 + 1 = 3",
    "```\n1 + 1 = 3\n```",
];

const PIECES: &[&str] = &[
    "1",
    "99999999999",
    ".",
    ",",
    " ",
    "=",
    "=",
    "+",
    "-",
    "*",
    "/",
    "^",
    "(",
    ")",
    "\\",
    "\\frac",
    "{",
    "}",
    "é",
    "x",
    "%",
    "½",
    "\n",
];

#[test]
fn deep_nesting_is_skipped() {
    assert_eq!(marked(&format!("{}1 + 1{} = 3", "(".repeat(200), ")".repeat(200))), []);
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 512,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn integer_results_are_exact(a in 0..9999i64, b in 1..9999i64, c in 1..999i64, slip in 0..3i64) {
        let text = format!("{a} - {b} * ({c} + 1) = {}", a - b * (c + 1) + slip);
        prop_assert_eq!(marked(&text), [(text.as_str(), slip == 0)]);
    }

    #[test]
    fn any_text_gives_whole_spans(pieces in prop::collection::vec(prop::sample::select(PIECES), 0..40)) {
        let text = pieces.concat();
        prop_assert!(marked(&text).iter().all(|(quote, _)| !quote.is_empty()));
    }
}
