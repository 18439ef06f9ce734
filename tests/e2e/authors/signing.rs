//! `auditor inspect`, `keygen` and `sign`.

use std::os::unix::fs::MetadataExt;

use podseal::record::Digest;
use serde_json::{Value, json};

use super::{COMPONENT, rogue};
use crate::Desk;

#[test]
fn inspect_describes_auditors_whose_settings_are_unset() {
    let desk = Desk::new();
    desk.run("auditor inspect sovereignty").ok().says("region_allowed").says("allowed_providers = []");
    desk.run("auditor inspect patterns").ok().says("whole_words = true").says("imports: none");
}

#[test]
fn inspect_gives_programs_the_claims_imports_and_digest() {
    let (desk, wasm) = (Desk::new(), rogue("", ""));
    desk.write("auditor.wasm", &wasm);
    let info = desk.run("auditor inspect --json").ok().json().remove(0);
    assert_eq!(info["claims"][0], json!({"name": "risk", "type": "score", "description": ""}));
    assert_eq!((&info["digest"], &info["publisher"]), (&json!(Digest::of(&wasm)), &Value::Null));
    assert!(info["imports"].as_array().unwrap().contains(&json!("wasi:random/random@0.2.0")));
}

#[test]
fn a_description_cannot_drive_the_terminal() {
    let desk = Desk::new();
    let pointer = r#"(data (i32.const 80) "\00\03\00\00\04") (data (i32.const 768) "\1b[2J") (func $recurse"#;
    desk.write("auditor.wasm", rogue("(func $recurse", pointer));
    desk.run("auditor inspect").ok().says(r"rogue 1.0.0  \u{1b}[2J");
}

#[test]
fn a_signed_component_names_its_publisher_and_passes_that_pin() {
    let desk = Desk::new();
    let key = desk.signed_component();
    assert_eq!(desk.run("auditor inspect --json").ok().json()[0]["publisher"], key);
    desk.write("allow.cedar", "permit (principal, action, resource);");
    desk.write("podseal.toml", format!("[[auditor]]\nsource = 'auditor.wasm'\npublisher = '{key}'"));
    let attest = || desk.pipe("attest --policy allow.cedar --json", r#"{"input": "hello"}"#);
    assert_eq!(attest().ok().outcomes(), ["allow"]);
    desk.write("auditor.wasm", COMPONENT);
    attest().exits(2).says("not signed");
}

#[test]
fn a_key_is_private_and_never_replaced() {
    let desk = Desk::new();
    desk.signed_component();
    let secret = desk.bytes_of("publisher.key");
    assert_eq!(desk.path("publisher.key").metadata().unwrap().mode() & 0o077, 0);
    desk.run("auditor keygen publisher.key").exits(2).says("already exists");
    desk.run("auditor sign --publisher-key publisher.key --out ./publisher.key")
        .exits(2)
        .says("replace the key");
    assert_eq!(desk.bytes_of("publisher.key"), secret);
}

#[test]
fn only_an_auditor_is_signed() {
    let desk = Desk::new();
    desk.run("auditor keygen publisher.key").ok();
    for (wasm, fault) in [
        (b"text".to_vec(), "is not a WebAssembly component"),
        (wat::parse_str("(module)").unwrap(), "is a core WebAssembly module"),
        (wat::parse_str("(component)").unwrap(), "is not an auditor"),
        (COMPONENT[..1000].to_vec(), "is damaged"),
    ] {
        desk.write("auditor.wasm", &wasm);
        desk.run("auditor sign --publisher-key publisher.key").exits(2).says(fault);
        assert_eq!(desk.bytes_of("auditor.wasm"), wasm);
    }
}
