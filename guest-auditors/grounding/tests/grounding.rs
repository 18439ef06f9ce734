//! The `grounding` auditor, on model-labelled examples.
#![cfg(test)]

use podseal_auditor::{ClaimValue, Report, Trial};
use podseal_auditor_grounding::Grounding;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

fn count(report: &Report, name: &str) -> i64 {
    let Some(ClaimValue::Integer(count)) = report.get(&format!("grounding_{name}")) else {
        panic!("no {name}")
    };
    *count
}

const CONTEXT: &str = "Revenue at Harbor Mills reached $4,230,000 in 2021, up 17.4%, with forty two staff [1]. \
    Its director, Ana Ruiz, said: \"We expect demand to stay strong next year.\" The report is at \
    https://example.org/report and has the DOI 10.1234/hm.2021.";

fn trial(context: &str, answer: &str) -> Trial {
    Trial::output(answer).segment("/input", "user", context)
}

fn errors(answer: &str) -> Vec<&str> {
    let report = trial(CONTEXT, answer).run::<Grounding>().unwrap();
    assert_eq!(count(&report, "errors"), report.spans.len() as i64);
    report.spans.iter().map(|span| &answer[span.start as usize..span.end as usize]).collect()
}

#[test]
fn invented_details_are_marked_and_supplied_ones_are_not() {
    for (form, supplied, invented) in [
        ("Revenue was $X million.", "4.2", "5.1"),
        ("It grew X%.", "17", "27"),
        ("That was in X.", "2021", "2020"),
        ("It has X staff.", "42", "48"),
        ("It is led by X.", "Ana Ruiz", "Tom Baker"),
        ("She said “X”.", "we expect demand to stay strong", "we expect demand to fall sharply"),
        ("See X.", "http://www.example.org/report/", "https://example.org/other"),
        ("See X.", "https://doi.org/10.1234/hm.2021", "10.1234/hm.2022"),
        ("It grew X.", "[1]", "[2]"),
    ] {
        assert!(errors(&form.replace('X', supplied)).is_empty(), "{form}");
        assert_eq!(errors(&form.replace('X', invented)), [invented]);
    }
}

#[test]
fn ambiguous_details_raise_no_alarm() {
    for answer in [
        "There are 3 points.\n14. Costs",
        "## Key Findings\n- **Strong Growth**: yes",
        "The total is 977.",
        "Run `sleep 500`.\n```\nx 900\n```",
        "She said \"we expect ... to stay strong\".",
        "It opens at 14:45.",
    ] {
        assert_eq!(errors(answer), [""; 0], "{answer}");
    }
}

#[test]
fn short_context_and_the_assistants_own_words_are_no_evidence() {
    let checked = |trial: Trial| count(&trial.run::<Grounding>().unwrap(), "checked");
    let trial = trial("Hello", "It was 2021.").segment("/input/1", "assistant", CONTEXT);
    assert_eq!(checked(trial.clone()), 0);
    let report = trial.setting("min_context_bytes", 1_i64).run::<Grounding>().unwrap();
    assert_eq!(count(&report, "errors"), 1);
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 128, rng_seed: RngSeed::Fixed(9), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn a_copy_of_the_context_is_grounded(text in r#"(Ab|É|k|[0-9]{1,5}|www\.|[ ,.%$"“”\[\]\n]| ){0,60}"#) {
        let trial = trial(&text, &text).setting("min_context_bytes", 0_i64).setting("report_checked", true);
        let report = trial.run::<Grounding>().unwrap();
        prop_assert_eq!(count(&report, "errors"), 0);
        prop_assert_eq!(count(&report, "checked"), report.spans.len() as i64);
    }
}
