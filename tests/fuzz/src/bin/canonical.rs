//! Strict JSON and its canonical forms: each is a fixed point, and means what serde reads.
#![no_main]

#[path = "../../../../host/server/src/python_json.rs"]
mod python_json;

use podseal::record::{Body, Record, json};
use serde_json::Value;

libfuzzer_sys::fuzz_target!(|text: &[u8]| {
    let Ok(value) = json::parse(text) else { return };
    assert_eq!(value, serde_json::from_slice::<Value>(text).unwrap());
    let canonical = json::canonical(&value);
    assert_eq!(json::canonical(&json::parse(canonical.as_bytes()).unwrap()), canonical);
    assert_eq!(json::parse(python_json::canonical(&value).as_bytes()).unwrap(), value);

    // As a body, the text may be taken as it stands only if it is canonical.
    let genesis = include_str!("../../../golden/v1/chain.jsonl").lines().next().unwrap();
    let (before, after) =
        (genesis.split_once(r#""body":"#).unwrap().0, genesis.split_once(r#","body_hash":"#).unwrap().1);
    let body = [br#"{"kind":"note","value":"#, text, b"}"].concat();
    let line = [before.as_bytes(), br#""body":"#, &body, br#","body_hash":"#, after.as_bytes()].concat();
    assert_eq!(
        Record::from_json(&line).ok().and_then(|record| record.body),
        serde_json::from_slice::<Body>(&body).ok()
    );
});
