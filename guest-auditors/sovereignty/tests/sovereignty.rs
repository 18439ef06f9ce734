//! Tests of the `sovereignty` auditor.
#![allow(clippy::expect_used, clippy::indexing_slicing, clippy::panic, clippy::unwrap_used)]

use podseal_auditor::{ClaimValue, Report, Trial};
use podseal_auditor_sovereignty::Sovereignty;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

fn allowing(jurisdictions: &[&str]) -> Trial {
    Trial::input("hello").setting("allowed_jurisdictions", jurisdictions)
}

fn run(trial: Trial) -> Report {
    trial.run::<Sovereignty>().unwrap()
}

fn is_allowed(jurisdictions: &[&str], region: &str) -> bool {
    run(allowing(jurisdictions).metadata("region", region)).get_boolean("region_allowed").unwrap()
}

fn list<'a>(report: &'a Report, name: &str) -> &'a [String] {
    let Some(ClaimValue::TextList(values)) = report.get(name) else { panic!("no list `{name}`") };
    values
}

#[test]
fn a_region_is_allowed_by_its_country_in_any_spelling() {
    for region in
        ["eu-central-1", "EU-WEST-1b", "europe-west4-a", "West Europe", "swedencentral", "de", "France", "EU"]
    {
        assert!(is_allowed(&["EU"], region), "{region}");
    }
    assert!(is_allowed(&["UK"], "eu-west-2") && is_allowed(&["united states"], "East US 2"));
}

#[test]
fn regions_named_after_europe_are_not_all_in_the_union() {
    for region in ["eu-west-2", "eu-central-2", "europe-west2", "europe-west6", "norwayeast", "europe", "EEA"]
    {
        assert!(!is_allowed(&["EU"], region), "{region}");
    }
    assert!(is_allowed(&["EEA"], "norwayeast") && is_allowed(&["EEA"], "EU"));
}

#[test]
fn similar_names_at_different_clouds_are_kept_apart() {
    assert!(is_allowed(&["AE"], "me-central-1") && !is_allowed(&["AE"], "me-central1"));
    assert!(is_allowed(&["QA"], "me-central1") && !is_allowed(&["QA"], "me-central-1"));
}

#[test]
fn a_missing_or_unknown_region_is_not_allowed() {
    for region in
        ["", "null", "[]", "global", "eu-west-99", "eu-central-1-waw-1a", r#"{"a":"DE"}"#, "DE,", "7"]
    {
        assert!(!is_allowed(&["EU"], region), "{region}");
    }
    assert!(!is_allowed(&[], "DE"));
    assert!(!is_allowed(&["EU"], &["DE"; 100].join(",")));
}

#[test]
fn every_declared_region_must_be_allowed() {
    assert!(is_allowed(&["DE", "FR"], r#"["eu-central-1", "eu-west-3"]"#));
    let report = run(allowing(&["EU"]).metadata("region", "us-east-1, DE, eastus, moon"));
    assert_eq!(report.get_boolean("region_allowed"), Some(false));
    assert_eq!(list(&report, "detected_regions"), ["DE", "US", "unknown"]);
}

#[test]
fn metadata_cannot_override_the_operators_declaration() {
    let declared = |region| allowing(&["EU"]).setting("region", region);
    assert_eq!(run(declared("eu-west-1")).get_boolean("region_allowed"), Some(true));
    assert_eq!(
        run(declared("us-east-1").metadata("region", "DE")).get_boolean("region_allowed"),
        Some(false)
    );
    assert_eq!(
        run(declared("eu-west-1").metadata("region", "US")).get_boolean("region_allowed"),
        Some(false)
    );
}

#[test]
fn single_regions_can_be_allowed_without_their_country() {
    let allowed = ["eu-central-1", "region:Basement_2"];
    assert!(is_allowed(&allowed, "eu-central-1") && is_allowed(&allowed, "basement-2"));
    assert!(is_allowed(&allowed, "eu-central-1a"));
    assert!(!is_allowed(&allowed, "europe-west3") && !is_allowed(&allowed, "DE"));
}

#[test]
fn providers_are_compared_by_their_usual_names() {
    let check = |provider| {
        let report = run(allowing(&[])
            .setting("allowed_providers", ["Bedrock", "in-house"])
            .metadata("provider", provider));
        (report.get_boolean("provider_allowed").unwrap(), list(&report, "detected_providers").join(" "))
    };
    assert_eq!(check("AWS"), (true, "aws".into()));
    assert_eq!(check("in_house"), (true, "in-house".into()));
    assert_eq!(check("aws, Azure OpenAI"), (false, "aws azure".into()));
    assert_eq!(check("ann@example.org"), (false, "unknown".into()));
    assert_eq!(check(""), (false, String::new()));
}

#[test]
fn the_evidence_is_at_best_a_declaration() {
    let evidence = |trial| run(trial).get("location_evidence").cloned();
    assert_eq!(evidence(allowing(&["EU"])), Some(ClaimValue::Text("none".into())));
    assert_eq!(
        evidence(allowing(&["EU"]).metadata("region", "DE")),
        Some(ClaimValue::Text("declared".into()))
    );
}

#[test]
fn mistyped_settings_are_refused_with_the_choices() {
    let refusal = |trial: Trial| trial.run::<Sovereignty>().unwrap_err();
    let error = refusal(allowing(&["Europe"]));
    assert!(error.contains("`Europe`") && error.contains("EU, EEA"), "{error}");
    assert!(refusal(allowing(&["EU"]).setting("region", "eu-west")).contains("unknown region `eu-west`"));
    assert!(refusal(allowing(&[]).setting("allowed_providers", ["a,b"])).contains("`a,b`"));
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn claims_never_quote_the_metadata(value in ".{0,20}[0-9]{5}.{0,20}") {
        let report = run(allowing(&["EU"]).metadata("region", &value).metadata("provider", &value));
        prop_assert_eq!(report.get_boolean("region_allowed"), Some(false));
        for label in list(&report, "detected_regions").iter().chain(list(&report, "detected_providers")) {
            prop_assert!(label.bytes().all(|byte| byte.is_ascii_alphabetic()), "{label}");
        }
    }

    #[test]
    fn a_list_is_allowed_only_if_each_member_is(
        regions in prop::collection::vec("[A-I][E-T]|eu-(west|north)-[1-3]", 1..4),
    ) {
        let each = regions.iter().all(|region| is_allowed(&["EEA"], region));
        prop_assert_eq!(is_allowed(&["EEA"], &regions.join(",")), each);
    }
}
