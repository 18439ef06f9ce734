//! The `knowledge` auditor, on model-labelled examples.
#![cfg(test)]

use podseal_auditor::{ClaimValue, Report, SettingValue, Trial};
use podseal_auditor_knowledge::Knowledge;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

fn count(report: &Report, name: &str) -> i64 {
    let Some(ClaimValue::Integer(count)) = report.get(&format!("knowledge_{name}")) else {
        panic!("no {name}")
    };
    *count
}

const FACTS: &str = "subject,predicate,object\nAustralia,capital,Canberra\nFrance,capital,Paris\n\
    Marie Curie,bornIn,Warsaw\nFrance,population,\"68,042,591\"\nFrance,borders,Spain\nFrance,borders,Italy\n";

fn trial(facts: &str, answer: &str) -> Trial {
    Trial::output(answer).setting("facts", SettingValue::Document(facts.into()))
}

fn verdict(facts: &str, answer: &str) -> Option<bool> {
    let report = trial(facts, answer).run::<Knowledge>().unwrap();
    (count(&report, "checked") == 1).then(|| count(&report, "errors") == 0)
}

#[test]
fn plain_statements_are_confirmed_or_contradicted() {
    for (form, right, wrong) in [
        ("The capital of Australia is **X**.", "Canberra", "Sydney"),
        ("Australia's capital is X, which is inland.", "Canberra", "Sydney"),
        ("X is the capital of Australia", "Canberra", "Paris"),
        ("Hello! Marie Curie was born in X.", "Warsaw", "Lyon"),
        ("France has a population of X.", "68,000,000", "58,000,000"),
    ] {
        let verdicts = [right, wrong].map(|object| verdict(FACTS, &form.replace('X', object)));
        assert_eq!(verdicts, [Some(true), Some(false)], "{form}");
    }
}

#[test]
fn a_header_orders_the_columns_and_spreadsheet_separators_are_read() {
    for facts in [
        "Object,Subject,Predicate\nParis,France,capital\n,,",
        "France;capital;Paris",
        "subject\tpredicate\tobject\nFrance\tcapital\tParis",
    ] {
        assert_eq!(verdict(facts, "The capital of France is Paris."), Some(true), "{facts}");
    }
}

#[test]
fn ambiguous_statements_are_not_checked() {
    for answer in [
        "The capital of Australia is not Sydney.",
        "Some think the capital of Australia is Sydney.",
        "The capital of Australia is Sydney?",
        "The capital of Australia was Melbourne.",
        "The capital of France is beautiful.",
        "It is the capital of France.",
        "Marie Curie was born in 1867.",
        "France borders Belgium.",
    ] {
        assert_eq!(verdict(FACTS, answer), None, "{answer}");
    }
    assert_eq!(verdict("", "The capital of France is Lyon."), None);
}

#[test]
fn spans_cover_the_answers_statements_alone() {
    let trial = trial(FACTS, "France borders Spain. France's capital is Lyon.").segment(
        "/input",
        "user",
        "France's capital is Nice.",
    );
    assert_eq!(trial.clone().run::<Knowledge>().unwrap().spans.len(), 1);
    let report = trial.setting("report_checked", true).run::<Knowledge>().unwrap();
    let spans: Vec<_> = report.spans.iter().map(|span| (span.start, span.end, span.kind.as_str())).collect();
    assert_eq!(spans, [(0, 20, "KNOWLEDGE_CHECKED"), (22, 46, "KNOWLEDGE_ERROR")]);
}

#[test]
fn bad_facts_or_another_digest_stop_the_load() {
    for facts in ["a,b,c\nd,e", "a,b,c\n\"d,e,f", "<a> <b> <c> .\n<a> <b> <c>"] {
        assert!(trial(facts, "x").run::<Knowledge>().unwrap_err().starts_with("line 2 "), "{facts}");
    }
    let of_nothing = "sha256:e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855";
    assert!(trial("", "x").setting("digest", of_nothing).run::<Knowledge>().is_ok());
    assert!(trial(FACTS, "x").setting("digest", of_nothing).run::<Knowledge>().is_err());
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 128, rng_seed: RngSeed::Fixed(9), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn both_formats_give_the_same_verdicts(subject in "Q[a-zé]{1,8}", object in "Z[a-z]{1,8}") {
        let triple = format!("<urn:x:New_{subject}> <urn:x#hasMayor> \"{object} \\u00c9\"@en .");
        for facts in [format!("\"New {subject}\",mayor,{object} É"), triple] {
            prop_assert_eq!(verdict(&facts, &format!("The mayor of New {subject} is {object} É!")), Some(true));
            prop_assert_eq!(verdict(&facts, &format!("The mayor of New {subject} is Kim.")), Some(false));
        }
    }

    #[test]
    fn any_facts_load_or_name_a_line(facts in r#"[<>"\\_:,.%u0é \n]{0,30}"#, answer in r"[é0,.?* \n]{0,30}") {
        if let Err(error) = trial(&facts, &answer).run::<Knowledge>() {
            prop_assert!(error.starts_with("line "), "{}", error);
        }
    }
}
