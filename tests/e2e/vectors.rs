//! Published test vectors, which are not part of this repository. See docs/development.md.

use std::fs;
use std::path::PathBuf;

use podseal::record::{Body, Record, json};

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
