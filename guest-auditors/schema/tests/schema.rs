//! The `schema` auditor, on model-labelled examples.
#![cfg(test)]

use podseal_auditor::{ClaimValue, Report, Trial};
use podseal_auditor_schema::SchemaAuditor;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use serde_json::{Value, json};

fn count(report: &Report, name: &str) -> i64 {
    let Some(ClaimValue::Integer(count)) = report.get(&format!("schema_{name}")) else { panic!("no {name}") };
    *count
}

/// `None` if the schema was not used.
fn verdict(schema: &Value, text: &str) -> Option<bool> {
    let checks = json!([{ "schema": schema, "text": text, "path": "/output" }]).to_string();
    let report = Trial::output(text).metadata("schema_checks", &checks).run::<SchemaAuditor>().unwrap();
    assert_eq!(count(&report, "checked") + count(&report, "unsupported"), 1);
    (count(&report, "checked") == 1).then(|| count(&report, "errors") == 0)
}

#[test]
fn each_keyword_accepts_and_rejects() {
    for (schema, good, bad) in [
        (r#"{"type":["integer","null"]}"#, "1.0", "1.5"),
        (r#"{"enum":[{"a":1,"b":2}]}"#, r#"{"b":2.0,"a":1}"#, r#"{"a":1}"#),
        (r#"{"const":"a"}"#, r#""a""#, r#""b""#),
        (r#"{"multipleOf":0.01}"#, "19.99", "19.999"),
        (r#"{"maximum":9007199254740992}"#, "9007199254740992", "9007199254740993"),
        (r#"{"exclusiveMinimum":0}"#, "0.1", "0"),
        (r#"{"maxLength":2}"#, r#""éé""#, r#""abc""#),
        (r#"{"pattern":"^[a-z]{2,64}$"}"#, r#""ab""#, r#""a1""#),
        (r#"{"required":["a"]}"#, r#"{"a":null}"#, "{}"),
        (
            r#"{"properties":{"a":true},"patternProperties":{"^x":true},"additionalProperties":false}"#,
            r#"{"a":1,"xy":1}"#,
            r#"{"b":1}"#,
        ),
        (r#"{"propertyNames":{"maxLength":1}}"#, r#"{"a":1}"#, r#"{"ab":1}"#),
        (r#"{"dependentRequired":{"a":["b"]}}"#, r#"{"b":1}"#, r#"{"a":1}"#),
        (r#"{"prefixItems":[true],"items":false}"#, "[1]", "[1,2]"),
        (r#"{"items":[true],"additionalItems":false}"#, "[1]", "[1,2]"),
        (r#"{"contains":{"const":1},"maxContains":1}"#, "[1,2]", "[1,1]"),
        (r#"{"uniqueItems":true}"#, r#"[1,"1"]"#, "[1,1.0]"),
        (r#"{"oneOf":[{"minimum":2},{"maximum":4}]}"#, "5", "3"),
        (r#"{"anyOf":[{"const":1},{"not":{"type":"number"}}]}"#, "null", "2"),
        (r#"{"if":{"minimum":5},"then":{"const":7}}"#, "1", "6"),
        (r##"{"type":"array","items":{"$ref":"#"}}"##, "[[[]]]", "[[1]]"),
        ("true", r#"{"a:\"":1}"#, r#"{"a":1,"a":2}"#),
        ("true", "{}", "Sure! {}"),
    ] {
        let schema = serde_json::from_str(schema).unwrap();
        assert_eq!([verdict(&schema, good), verdict(&schema, bad)], [Some(true), Some(false)], "{schema}");
    }
}

#[test]
fn a_schema_that_cannot_be_applied_in_full_is_never_passed() {
    let mut doubling = json!({ "$ref": "#/$defs/0", "$defs": { "40": true } });
    for level in 0..40 {
        let next = json!({ "$ref": format!("#/$defs/{}", level + 1) });
        doubling["$defs"][level.to_string()] = json!({ "allOf": [next, next] });
    }
    for schema in [
        json!({ "$ref": "other.json" }),
        json!({ "not": { "$ref": "#" } }),
        json!({ "properties": { "a": { "unevaluatedProperties": false } } }),
        json!({ "pattern": "(?=a)" }),
        json!({ "type": "text" }),
        doubling,
    ] {
        assert_eq!(verdict(&schema, "1"), None, "{schema}");
    }
}

#[test]
fn spans_mark_the_first_segment_under_the_path() {
    let checks = json!([
        { "schema": false, "text": "1", "path": "/output/1" },
        { "schema": true, "text": "1", "path": "/output/10" },
    ]);
    let trial =
        Trial::default().segment("/output/10", "assistant", "1").segment("/output/1/a", "tool-call", "1");
    let spans = |trial: Trial| -> Vec<_> {
        let report = trial.run::<SchemaAuditor>().unwrap();
        report.spans.iter().map(|span| format!("{} {}", span.segment, span.kind)).collect()
    };
    assert!(spans(trial.clone()).is_empty());
    assert!(trial.clone().metadata("schema_checks", "[1]").run::<SchemaAuditor>().is_err());
    let trial = trial.metadata("schema_checks", &checks.to_string());
    assert_eq!(spans(trial.clone()), ["1 SCHEMA_ERROR"]);
    assert_eq!(spans(trial.setting("report_checked", true)), ["1 SCHEMA_ERROR", "0 SCHEMA_CHECKED"]);
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 128, rng_seed: RngSeed::Fixed(9), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn a_value_equals_itself_however_it_is_printed(members in prop::collection::vec((r#"[a:"\\é]{0,4}"#, any::<i64>()), 0..6)) {
        let value: Value = members.into_iter().collect();
        prop_assert_eq!(verdict(&json!({ "const": value }), &format!("{value:#}")), Some(true));
        prop_assert_eq!(verdict(&json!({ "not": { "const": value } }), &value.to_string()), Some(false));
    }
}
