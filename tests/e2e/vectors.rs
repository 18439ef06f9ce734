//! Published test vectors, which are not part of this repository. See docs/development.md.

use std::fs;
use std::path::PathBuf;

use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use podseal::record::merkle::{self, Node};
use podseal::record::{Body, Record, json};
use serde_json::Value;

fn folder() -> PathBuf {
    std::env::var_os("PODSEAL_VECTORS").expect("set PODSEAL_VECTORS to the folder of test vectors").into()
}

#[test]
#[ignore = "needs PODSEAL_VECTORS"]
fn canonical_json_matches_the_rfc_8785_vectors() {
    let inputs: Vec<_> = fs::read_dir(folder().join("jcs/input")).unwrap().map(Result::unwrap).collect();
    assert!(inputs.len() >= 6);
    for input in inputs {
        let expected = fs::read_to_string(folder().join("jcs/output").join(input.file_name())).unwrap();
        assert_eq!(json::canonical(&json::parse(&fs::read(input.path()).unwrap()).unwrap()), expected);
    }
}

#[test]
#[ignore = "needs PODSEAL_VECTORS"]
fn the_record_made_by_another_implementation_checks_and_reads() {
    let record =
        Record::from_json(&fs::read(folder().join("record.json")).unwrap()).unwrap().check().unwrap();
    let decision = record.body.as_ref().and_then(Body::decision).unwrap();
    assert_eq!(
        (&*decision.principal, decision.claims[0].value.to_string()),
        ("User::\"zoë\"", "0.0312".into())
    );
}

/// The verifier takes only 32-byte hashes. Some consistency cases have placeholder roots of another
/// length, which are hashed to fit; any other wrong length counts as refused.
#[test]
#[ignore = "needs PODSEAL_VECTORS"]
fn merkle_proofs_match_the_rfc_6962_vectors() {
    let node = |text: &Value| -> Option<Node> { BASE64.decode(text.as_str()?).ok()?.try_into().ok() };
    let root = |text: &Value| node(text).unwrap_or(merkle::leaf_hash(text.to_string().as_bytes()));
    let accepts = |case: &Value| {
        let path: Vec<_> = case["proof"].as_array().into_iter().flatten().map(node).collect::<Option<_>>()?;
        let number = |name: &str| case[name].as_u64();
        Some(match number("leafIdx") {
            Some(index) => merkle::verify_inclusion(
                &node(&case["leafHash"])?,
                index,
                number("treeSize")?,
                &path,
                &node(&case["root"])?,
            ),
            None => merkle::verify_consistency(
                number("size1")?,
                &root(&case["root1"]),
                number("size2")?,
                &root(&case["root2"]),
                &path,
            ),
        })
    };
    for name in ["inclusion", "consistency"] {
        let text = fs::read_to_string(folder().join(format!("merkle/{name}.jsonl"))).unwrap();
        let cases: Vec<Value> = text.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
        let wrong: Vec<_> =
            cases.iter().filter(|case| accepts(case).unwrap_or(false) == case["wantErr"]).collect();
        assert!(cases.len() > 50 && wrong.is_empty(), "{wrong:#?}");
    }
}
