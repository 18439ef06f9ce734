use std::fs::{self, Permissions};
use std::os::unix::fs::{MetadataExt, PermissionsExt};

use podseal::internal::Publisher;
use podseal::record::Digest;
use podseal::{AuditorConfig, Request, Rules, Verdict};
use serde_json::json;

use crate::{Pod, assert_contains, refusal, rogue, verified};

#[tokio::test]
async fn a_file_that_is_no_auditor_gets_an_error_that_says_what_to_do() {
    let pod = Pod::new();
    let wat = |text| wat::parse_str(text).unwrap();
    let http = r#"(component (import "wasi:http/types@0.2.0" (instance (export "f" (func))))
        (instance $none) (export "podseal:auditor/audit@1.0.0" (instance $none)))"#;
    for (bytes, fault, help) in [
        (wat("(module)"), "a core WebAssembly module, not a component", "podseal auditor build"),
        (wat("(component)"), "it is not an auditor: it exports nothing", "the `auditor` world"),
        (
            wat(r#"(component (instance $none) (export "wasi:cli/run@0.2.0" (instance $none)))"#),
            "it exports `wasi:cli/run@0.2.0`",
            "world",
        ),
        (wat(http), "wasi:http/types", "may import only"),
        (b"#!/bin/sh".into(), "not a WebAssembly component", "podseal auditor new"),
        (rogue::edited(r#""rogue""#, r#""ro ue""#), "its id `ro ue` is not valid", "a-z"),
        (
            rogue::edited("(result i32) (i32.const 64))", "(result i32) unreachable)"),
            "crashed",
            "in `describe`",
        ),
    ] {
        let error = refusal(pod.builder().auditor(pod.write("x.wasm", bytes))).await;
        assert_contains(&error, fault);
        assert_contains(&error, help);
    }
    assert_contains(refusal(pod.builder().auditor("pi")).await, "did you mean `pii`?");
}

#[tokio::test]
async fn two_auditors_cannot_share_an_id_or_a_claim() {
    let pod = Pod::new();
    assert_contains(
        refusal(pod.builder().auditor("pii").auditor("pii")).await,
        "two auditors have the id `pii`",
    );
    let twin = pod.write("twin.wasm", rogue::edited(r#""rogue""#, r#""other""#));
    let error = refusal(pod.builder().auditor(rogue::config(&pod)).auditor(twin)).await;
    assert_contains(error, "the auditors `rogue` and `other` both declare the claim `risk`");
}

#[tokio::test]
async fn pins_are_checked_before_anything_is_compiled() {
    let pod = Pod::new();
    let [author, stranger] =
        ["author.key", "stranger.key"].map(|name| Publisher::create(&pod.0.path().join(name)).unwrap());
    let pinned = |bytes: &[u8], digest, publisher: Option<&Publisher>| {
        let mut config = AuditorConfig::from(pod.write("x.wasm", bytes));
        (config.digest, config.publisher) = (digest, publisher.map(Publisher::public_key));
        pod.builder().auditor(config)
    };
    let (junk, signed) = (b"\0asm\x0d\0\x01\0 would not compile", author.sign_component(&rogue::component()));
    assert_contains(refusal(pinned(junk, Some(Digest::of(&signed)), None)).await, "not the pinned sha256:");
    assert_contains(refusal(pinned(junk, None, Some(&author))).await, "it is not signed");
    assert_contains(refusal(pinned(&signed, None, Some(&stranger))).await, "not by the pinned publisher");
    let mut altered = signed.clone();
    altered[100] ^= 1;
    assert_contains(refusal(pinned(&altered, None, Some(&author))).await, "changed after it was signed");
    let attester = pinned(&signed, Some(Digest::of(&signed)), Some(&author)).open().await.unwrap();
    assert_eq!(attester.auditors()[0].digest, Digest::of(&signed));
}

#[tokio::test]
async fn settings_are_checked_applied_and_named_in_the_record() {
    let pod = Pod::new();
    let pii = |name, value| pod.builder().auditor(AuditorConfig::from("pii").setting(name, value));
    assert_contains(refusal(pii("kind", json!([]))).await, "did you mean `kinds`?");
    assert_contains(refusal(pii("kinds", json!("EMAIL"))).await, "must be a list of texts");
    assert_contains(refusal(pii("kinds", json!(["SHOE_SIZE"]))).await, "SHOE_SIZE");
    let mut hashes = Vec::new();
    for (kind, verdict) in [("EMAIL", Verdict::Redact), ("IBAN", Verdict::Allow)] {
        let attester = pii("kinds", json!([kind])).open().await.unwrap();
        let outcome = attester.attest(Request::input("ada@acme.com")).await.unwrap();
        assert_eq!(outcome.verdict(), verdict);
        hashes.push(outcome.body().auditors[0].settings.unwrap());
    }
    assert_ne!(hashes[0], hashes[1]);
}

#[tokio::test]
async fn the_compile_cache_is_reused_unless_it_is_damaged_or_open_to_others() {
    let pod = Pod::new();
    let cache = pod.0.path().join("cache");
    let restart = async || {
        let attester = pod.builder().cache(&cache).auditor(rogue::config(&pod)).open().await.unwrap();
        assert_eq!(attester.attest(Request::input("fine")).await.unwrap().verdict(), Verdict::Allow);
        let files = fs::read_dir(&cache).unwrap().map(|entry| entry.unwrap().path());
        let smallest = files.min_by_key(|path| path.metadata().unwrap().len()).unwrap();
        (smallest.metadata().unwrap().ino(), smallest)
    };
    let (first, path) = restart().await;
    assert_eq!((cache.metadata().unwrap().mode() & 0o777, restart().await.0), (0o700, first));

    let mut bytes = fs::read(&path).unwrap();
    bytes[5000] ^= 1;
    fs::write(&path, bytes).unwrap();
    let second = restart().await.0;
    fs::set_permissions(&path, Permissions::from_mode(0o666)).unwrap();
    assert!(second != first && restart().await.0 != second);
}

#[tokio::test]
async fn a_good_reload_is_recorded_and_a_bad_one_changes_nothing() {
    let pod = Pod::new();
    let attester = pod.builder().no_auditors().open().await.unwrap();
    let verdict = async || attester.attest(Request::input("ada@acme.com")).await.unwrap().verdict();
    let mut rules = Rules::default();
    rules.auditors = Some(vec!["pii".into()]);
    assert_eq!(verdict().await, Verdict::Allow);
    let record = attester.reload(rules.clone()).await.unwrap();
    assert_contains(record.body.unwrap().as_str(), &attester.policy_hash().to_string());
    assert_eq!(verdict().await, Verdict::Redact);
    rules.policies.push(pod.write("broken.cedar", "permit ("));
    assert!(attester.reload(rules).await.is_err());
    assert_eq!((verdict().await, verified(&attester).records), (Verdict::Redact, 5));
}
