use std::sync::LazyLock;

use podseal_record::json::{self, canonical};
use podseal_record::{
    AuditorRun, Body, Claim, ClaimValue, DecisionBody, Digest, Hash, Opening, Phase, Record, Reference,
    Score, Timestamp,
};
use proptest::prelude::*;
use serde_json::{Value, json};

use crate::forger::Forger;

fn any_json() -> impl Strategy<Value = Value> {
    let leaf = prop_oneof![
        Just(Value::Null),
        any::<bool>().prop_map(Value::from),
        any::<i32>().prop_map(Value::from),
        any::<f64>().prop_map(Value::from),
        "(?s).{0,8}".prop_map(Value::from),
    ];
    leaf.prop_recursive(4, 32, 6, |inner| {
        prop_oneof![
            prop::collection::vec(inner.clone(), 0..6).prop_map(Value::from),
            prop::collection::vec(("(?s).{0,4}", inner), 0..6).prop_map(Value::from_iter),
        ]
    })
}

/// `Deserialize` always builds the body's tree, and `from_json` only when it must.
fn assert_reads_the_same(body: &str) {
    static LINE: LazyLock<String> = LazyLock::new(|| {
        let mut record = Forger::honest().records.remove(1);
        record["body"] = "BODY".into();
        record.to_string()
    });
    let line = LINE.replace("\"BODY\"", body);
    let parts = |record: Record| (record.kind().map(str::to_owned), record);
    assert_eq!(
        Record::from_json(line.as_bytes()).ok().map(parts),
        serde_json::from_str(&line).ok().map(parts)
    );
}

#[test]
fn numbers_strings_and_key_order_follow_rfc_8785() {
    let numbers = json!([1.0, -0.0, 1e21, 1e20, 1e-7, 0.000_001, 9_007_199_254_740_993_u64]);
    assert_eq!(canonical(&numbers), "[1,0,1e+21,100000000000000000000,1e-7,0.000001,9007199254740992]");
    assert_eq!(canonical(&json!("\u{1}\n\"\\/\u{7f}é")), "\"\\u0001\\n\\\"\\\\/\u{7f}é\"");
    // In UTF-16 a surrogate pair sorts before U+FF5E; in UTF-8 it sorts after.
    assert_eq!(canonical(&json!({"～": 1, "🦭": 2, "a": 3})), r#"{"a":3,"🦭":2,"～":1}"#);
}

#[test]
fn errors_give_the_line_and_the_column_in_characters() {
    let error = json::parse("{\n\"é\": tru}".as_bytes()).unwrap_err();
    assert_eq!((error.line, error.column), (2, 9));
    let moved = json::parse(b"{,}").unwrap_err().within(10, 5);
    assert_eq!((moved.line, moved.column), (10, 6));
}

#[test]
fn nesting_stops_at_64_levels() {
    let nested = |levels| json::parse(["[".repeat(levels), "]".repeat(levels)].concat().as_bytes());
    assert!(nested(64).is_ok());
    assert_eq!(nested(65).unwrap_err().message, "nested past 64 levels deep");
    assert_eq!(nested(1_000_000).unwrap_err().message, "nested past 64 levels deep");
}

#[test]
fn a_commitment_binds_every_digit_and_its_salt() {
    let commit = |salt: u8, value: u64| Opening::from([salt; 32]).commit([("input", &json!(value))]);
    assert_ne!(commit(0, 6_011_000_990_139_424_001), commit(0, 6_011_000_990_139_424_002));
    assert_ne!(commit(0, 1), commit(1, 1));
}

#[test]
fn every_score_is_written_canonically() {
    for step in 0..=10_000 {
        let score = Score::new(f64::from(step) / 10_000.0).unwrap();
        assert_eq!(serde_json::to_string(&score).unwrap(), canonical(&json!(score.get())));
        assert_eq!(score.to_string().parse::<f64>().unwrap(), score.get());
    }
    assert_eq!([f64::NAN, -0.1, 1.1].map(Score::new), [None; 3]);
}

proptest! {
    #![proptest_config(crate::seeded(256))]

    #[test]
    fn a_body_reads_the_same_by_the_quick_way_however_it_is_spelled(
        value in any_json(),
        number in r"-?(0|[1-9][0-9]{0,17})(\.[0-9]{1,8})?(e-?[0-9])?|-?0(\.[01]{1,8})?",
        text in r#"([a~é🦭～]|\\["\\/bn]|\\u00[0467][1af]){0,3}"#,
        names in prop::collection::vec(r#"[ab🦭～]|\\u0061"#, 2),
        levels in 61..65_usize,
    ) {
        let nested = ["[".repeat(levels), "]".repeat(levels)].concat();
        let members = format!(r#"{{"{}":1,"{}":2}}"#, names[0], names[1]);
        for member in [canonical(&value), value.to_string(), format!("{value:#}"), number, format!("\"{text}\""), members, nested] {
            assert_reads_the_same(&format!(r#"{{"kind":"note","z":{member}}}"#));
            assert_reads_the_same(&format!(r#"{{"kind":{member}}}"#));
            assert_reads_the_same(&format!(r#"{{"a":{{"kind":"note"}},"z":{member}}}"#));
        }
    }

    #[test]
    fn the_canonical_form_is_a_fixed_point(value in any_json()) {
        prop_assert_eq!(&json::parse(format!("{value:#}").as_bytes()).unwrap(), &value);
        let text = canonical(&value);
        prop_assert_eq!(canonical(&json::parse(text.as_bytes()).unwrap()), text);
    }

    #[test]
    fn the_strict_reader_accepts_only_what_serde_accepts(text in r#"[\[\]{}",:\\u0-9a-e. -]{0,24}"#) {
        if let Ok(value) = json::parse(text.as_bytes()) {
            prop_assert_eq!(value, serde_json::from_str::<Value>(&text).unwrap());
        }
    }

    #[test]
    fn a_long_string_is_escaped_as_serde_escapes_it(text in r#"([ !#\[\]\x7fé🦭]{0,20}["\\\x00\n\x1f]?){0,4}"#) {
        prop_assert_eq!(canonical(&json!(text)), json!(text).to_string());
    }

    #[test]
    fn a_time_has_one_spelling(millis in 0..253_370_764_800_000_u64) {
        let text = Timestamp::from_millis(millis).to_string();
        prop_assert_eq!(text.parse::<Timestamp>().unwrap().millis(), millis);
        prop_assert!(text.replace('Z', "+00:00").parse::<Timestamp>().is_err());
        prop_assert!(text.replace('T', "t").parse::<Timestamp>().is_err());
    }

    #[test]
    fn a_decision_with_every_field_is_written_canonically(
        text in "(?s).{0,12}", keys in prop::collection::vec("[a-z]{1,3}|.", 1..4), score in 0.0..=1.0, count: i32,
    ) {
        let hash = Hash::from([1; 32]);
        let mut auditor = AuditorRun::new(&text, &text, Digest::of(b""));
        auditor.findings = keys.iter().map(|key| (key.clone(), 1)).collect();
        (auditor.error, auditor.optional, auditor.settings) = (Some(text.clone()), true, Some(hash));
        let mut body = DecisionBody::new(Phase::Response, hash, hash);
        body.auditors.push(auditor);
        body.claims = [
            ClaimValue::Score(Score::new(score).unwrap()),
            ClaimValue::Integer(count.into()),
            ClaimValue::TextList(keys.clone()),
        ].map(|value| Claim::new(&text, &text, value)).into();
        body.labels = keys.iter().map(|key| (key.clone(), text.clone())).collect();
        body.references = vec![Reference::new(hash, 3), hash.into()];
        body.audited_at = Some(Timestamp::from_millis(5));
        (body.model, body.tool) = (Some(text.clone()), Some(text.clone()));
        let decision = &mut body.decision;
        (decision.approval, decision.cause) = (Some(hash), Some(text));
        (decision.conditions, decision.controls, decision.reasons) = (keys.clone(), keys.clone(), keys);

        let written = Body::try_from(&body).unwrap();
        prop_assert_eq!(written.as_str(), canonical(&serde_json::to_value(&body).unwrap()));
        prop_assert_eq!(written.decision().unwrap(), body);
    }
}
