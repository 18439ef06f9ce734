use podseal_auditor::{ClaimValue, Trial};
use podseal_auditor_pii::{Kind, Pii};

fn types(trial: Trial) -> Vec<String> {
    let report = trial.run::<Pii>().unwrap();
    let Some(ClaimValue::TextList(types)) = report.get("pii_types") else { panic!("no `pii_types`") };
    assert_eq!(report.get_boolean("pii_found"), Some(!types.is_empty()));
    types.clone()
}

#[test]
fn types_are_sorted_and_distinct_across_segments() {
    let trial = Trial::input("415-555-0123, a@example.org").segment("/output/ssn", "assistant", "536228471");
    assert_eq!(types(trial.segment("/output/to", "assistant", "b@example.org")), ["EMAIL", "PHONE", "SSN"]);
    assert!(Kind::ALL.map(Kind::name).is_sorted());
}

#[test]
fn a_span_names_its_segment_and_bytes() {
    let report =
        Trial::input("hello").segment("/output", "assistant", "é a@example.org").run::<Pii>().unwrap();
    let spans: Vec<_> = report.spans.iter().map(|span| (span.segment, span.start, span.end)).collect();
    assert_eq!(spans, [(1, 3, 16)]);
}

#[test]
fn names_and_addresses_are_found_only_when_selected() {
    let trial = || Trial::input("Dr. Ann Lee, 12 Baker Street, ann@example.org");
    assert_eq!(types(trial()), ["EMAIL"]);
    assert_eq!(types(trial().setting("kinds", ["PERSON", "address"])), ["ADDRESS", "PERSON"]);
}

#[test]
fn a_number_falls_back_to_a_selected_kind_that_it_fits() {
    assert_eq!(types(Trial::input("National ID 536-22-8471").setting("kinds", ["SSN"])), ["SSN"]);
}

#[test]
fn an_unknown_kind_or_none_is_refused_with_the_valid_ones() {
    for kinds in [["EMAIL", "E_MAIL"].as_slice(), &[]] {
        let error = Trial::input("").setting("kinds", kinds).run::<Pii>().unwrap_err();
        assert!(Kind::ALL.iter().all(|kind| error.contains(kind.name())), "{error}");
    }
}
