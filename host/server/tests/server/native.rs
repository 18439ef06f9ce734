use std::io::Write;

use podseal::{Request, record::Hash};
use serde_json::{Value, json};

use crate::rig::{Rig, send};
use crate::{INJECTION, assert_contains};

#[tokio::test]
async fn attest_answers_with_a_durable_record_whatever_the_verdict() {
    let rig = Rig::new().await;
    let masked = send(
        rig.post("/v1/attest", json!({"input": "to ada@acme.com"})).header("x-podseal-principal", "ada"),
    )
    .await
    .is(200);
    assert_eq!(
        (&masked.json()["redacted"]["input"], &masked.json()["result"]),
        (&json!("to [EMAIL]"), &rig.records()[0])
    );
    assert_eq!(rig.records()[0]["ar_hash"], masked.header("x-podseal-ar"));
    assert_eq!(rig.records()[0]["body"]["principal"], "User::\"ada\"");
    let batch = send(rig.post("/v1/attest/batch", json!([{"input": INJECTION}, {"output": "fine"}])))
        .await
        .is(200)
        .json();
    assert_eq!(batch["outcomes"][1]["result"], rig.records()[2]);
    assert_eq!(rig.story(), ["invoke request redact", "invoke request deny", "invoke response allow"]);
}

#[tokio::test]
async fn bad_requests_are_named_and_record_nothing() {
    let rig = Rig::new().await;
    let mut bomb = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    bomb.write_all(&vec![b' '; 2 << 20]).unwrap();
    for (request, status, fault) in [
        (rig.post("/v1/attest", "{\n\"input\": }"), 400, "line 2, column 10"),
        (rig.post("/v1/attest", "{}"), 400, "needs an `input`"),
        (rig.post("/v1/attest", ""), 400, "expected one JSON request"),
        (rig.post("/v1/attest/batch", json!([{"input": "x"}, {}])), 400, "needs an `input`"),
        (rig.post("/v1/attest/batch", json!(vec![json!({"input": "x"}); 1001])), 413, "at most 1000"),
        (rig.post("/v1/attest", json!({"input": "x".repeat(3 << 20)})), 413, "larger than the limit"),
        (
            rig.post("/v1/attest", "").body(bomb.finish().unwrap()).header("content-encoding", "gzip"),
            413,
            "larger than the limit",
        ),
        (rig.post("/v1/attest", "{}").header("content-encoding", "br"), 415, "gzip"),
        (rig.post("/v1/attest", "{}").header("x-podseal-parent", "7"), 400, "X-Podseal-Parent"),
        (rig.get("/v1/attest"), 405, "method"),
        (rig.get("/v1/records?outcom=deny"), 400, "unknown field `outcom`"),
        (rig.get("/v1/records?limit=0"), 400, "from 1 to 500"),
        (rig.get("/v1/attestation-chain/abc"), 400, "64 lowercase hex"),
        (rig.get(&format!("/v1/attestation-chain/{}", Hash::from([0; 32]))), 404, "no such record"),
        (rig.get("/litellm/beta/litellm_basic_guardrail_api"), 404, "nothing at this path"),
    ] {
        assert_contains(&send(request).await.is(status).json()["error"]["message"], fault);
    }
    assert!(rig.records().is_empty());
}

#[tokio::test]
async fn an_idempotency_key_repeats_the_first_answer() {
    let rig = Rig::new().await;
    for (path, body) in [
        ("/v1/attest", json!({"input": "ada@acme.com"})),
        ("/v1/attest/batch", json!([{"input": "a"}, {"input": "a"}])),
    ] {
        let keyed = |body: String| send(rig.post(path, body).header("idempotency-key", "k"));
        let (first, second) = tokio::join!(keyed(body.to_string()), keyed(body.to_string()));
        assert_eq!(first.is(200).text, second.text);
        assert_contains(keyed(body.to_string().replace('a', "b")).await.is(409).text, "idempotency_conflict");
    }
    assert_eq!(rig.records().len(), 3);
}

#[tokio::test]
async fn records_are_paged_and_filtered() {
    let rig = Rig::new().await;
    let requests = (1..=7).map(|number| {
        Request::input("x").principal(["even", "odd"][number % 2]).label("job_id", number.to_string())
    });
    _ = rig.attester.attest_batch(requests.collect()).await.unwrap();
    let all = async |filter: &str| {
        let (mut sequences, mut cursor) = (Vec::new(), String::new());
        loop {
            let page = send(rig.get(&format!("/v1/records?limit=2&{filter}{cursor}"))).await.is(200).json();
            sequences.extend(
                page["records"].as_array().unwrap().iter().map(|record| record["sequence"].as_u64().unwrap()),
            );
            let Some(next) = page["next"].as_u64() else { return sequences };
            cursor = format!("&cursor={next}");
        }
    };
    assert_eq!(all("principal=odd&since=2020-01-01").await, [1, 3, 5, 7]);
    assert_eq!(all("principal=even&newest_first=true&outcome=allow").await, [6, 4, 2]);
    assert_eq!(all("label=job_id=5").await, [5]);
}

#[tokio::test]
async fn the_chains_status_has_its_key_parents_and_paged_ancestry() {
    let rig = Rig::new().await;
    let first = rig.attester.attest_batch(vec![Request::input("x"); 4]).await.unwrap().remove(0);
    let parents = json!([first.record().ar_hash, {"ar_hash": rig.records()[1]["ar_hash"], "chain_depth": 9}, Hash::from([1; 32])]);
    let hash = send(rig.post("/v1/attest", json!({"output": "y", "references": parents})))
        .await
        .header("x-podseal-ar")
        .to_owned();
    let status = send(rig.get(&format!("/v1/attestation-chain/{hash}?limit=3"))).await.is(200).json();
    let genesis = json!(rig.attester.ledger().at(0).unwrap());
    assert_eq!(status["integrity"], json!({"status": "verified", "verified_records": 6, "fault": null}));
    assert_eq!([&status["count"], &status["depth"], &status["splices"], &status["next"]], [6, 10, 0, 2]);
    assert_eq!(
        [&status["signing_key"], &status["attestation_hash"]],
        [&genesis["public_key"], &genesis["body"]["attestation_hash"]]
    );
    assert_eq!(
        [0, 1, 2].map(|index| &status["parents"][index]["status"]),
        ["found", "false_depth", "unknown"]
    );
    let rest = send(rig.get(&format!("/v1/attestation-chain/{hash}?limit=3&cursor=2"))).await.json();
    assert_eq!((&rest["ancestry"][1], &rest["next"]), (&genesis, &Value::Null));
}

#[tokio::test]
async fn a_long_chain_is_verified_in_the_background_and_tampering_shows() {
    let rig = Rig::new().await;
    let mut rules = podseal::Rules::default();
    rules.auditors = Some(Vec::new());
    rig.attester.reload(rules).await.unwrap();
    let last = rig.attester.attest_batch(vec![Request::input("x"); 1100]).await.unwrap().pop().unwrap();
    let integrity = async || {
        send(rig.get(&format!("/v1/attestation-chain/{}", last.record().ar_hash))).await.json()["integrity"]
            .take()
    };
    assert_eq!(integrity().await, json!({"status": "verifying", "verified_records": 1000, "fault": null}));
    while integrity().await["status"] == "verifying" {}
    assert_eq!(integrity().await["verified_records"], 1102);

    let ledger = rusqlite::Connection::open(rig.folder.path().join("data/ledger.sqlite")).unwrap();
    ledger
        .execute_batch("UPDATE records SET record = replace(record, 'allow', 'warn') WHERE sequence = 1090")
        .unwrap();
    let broken = integrity().await;
    assert_eq!(broken["status"], "broken");
    assert_contains(&broken["fault"], "record 1090: the body was altered");
}
