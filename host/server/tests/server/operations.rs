use std::sync::{Arc, Mutex};
use std::time::Duration;

use podseal::Rules;
use podseal_server::{Scope, Token};
use serde_json::json;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use crate::assert_contains;
use crate::rig::{CHAT, Rig, eventually, send};

const DONE: &str = "data: [DONE]\n\n";

#[tokio::test]
async fn overload_is_refused_at_once_with_retry_after_while_probes_still_answer() {
    let rig = Rig::with(|config| config.max_in_flight = 1).await;
    let provider = rig.will_stream();
    let slow = tokio::spawn(send(rig.ask(CHAT)));
    eventually(|| !rig.seen().is_empty()).await;
    assert_eq!(send(rig.ask(CHAT)).await.is(503).header("retry-after"), "1");
    send(rig.get("/ready")).await.is(200);
    let metrics = send(rig.get("/metrics")).await.is(200).text;
    for line in [
        "podseal_requests_in_flight 1",
        r#"podseal_requests_total{dialect="openai",route="/openai/v1/chat/completions",status="503"} 1"#,
        r#"podseal_decisions_total{outcome="allow",phase="request",enforced="true"} 1"#,
        r#"podseal_stage_runs_total{stage="audit:pii"} 1"#,
    ] {
        assert_contains(&metrics, line);
    }
    provider.send(DONE.into()).unwrap();
    slow.await.unwrap().is(200);
    while send(rig.ask(CHAT)).await.status != 200 {}
}

#[tokio::test]
async fn a_caller_past_its_rate_gets_429() {
    let rig = Rig::with(|config| config.rate_limit = 1.try_into().ok()).await;
    let replies = futures_util::future::join_all((0..50).map(|_| send(rig.get("/v1/records")))).await;
    assert!(replies.iter().any(|reply| reply.status == 200));
    assert_eq!(replies.iter().find(|reply| reply.status == 429).unwrap().header("retry-after"), "1");
}

#[tokio::test]
async fn slow_clients_are_cut_off() {
    let rig = Rig::with(|config| config.client_timeout = Duration::from_millis(200)).await;
    let start = "POST /v1/attest HTTP/1.1\r\nhost: localhost\r\n";
    for (sent, answer) in
        [(start.to_owned(), ""), (format!("{start}content-length: 99\r\n\r\n{{"), "HTTP/1.1 408")]
    {
        let (mut connection, mut text) = (TcpStream::connect(rig.addresses[0]).await.unwrap(), String::new());
        connection.write_all(sent.as_bytes()).await.unwrap();
        tokio::time::timeout(Duration::from_secs(20), connection.read_to_string(&mut text))
            .await
            .unwrap()
            .unwrap();
        assert!(text.starts_with(answer), "{text}");
    }
}

#[tokio::test]
async fn a_drain_finishes_what_it_can_and_records_the_rest() {
    for (drain_timeout, finishes, status, last) in
        [(60_000, true, 200, "invoke response allow"), (50, false, 503, "shutdown")]
    {
        let mut rig = Rig::with(|config| config.drain_timeout = Duration::from_millis(drain_timeout)).await;
        let provider = rig.will_stream();
        let in_progress = tokio::spawn(send(rig.ask(CHAT)));
        eventually(|| !rig.seen().is_empty()).await;
        rig.stop.cancel();
        while TcpStream::connect(rig.addresses[0]).await.is_ok() {}
        finishes.then(|| provider.send(DONE.into()).unwrap());
        in_progress.await.unwrap().is(status);
        (&mut rig.stopped).await.unwrap();
        assert_eq!(rig.story(), ["invoke request allow", last]);
    }
}

#[tokio::test]
async fn when_the_ledger_fails_nothing_is_forwarded_and_the_chain_resumes_afterwards() {
    let rig = Rig::new().await;
    let ledger = rusqlite::Connection::open(rig.folder.path().join("data/ledger.sqlite")).unwrap();
    ledger
        .execute_batch(
            "CREATE TRIGGER full BEFORE INSERT ON records BEGIN SELECT raise(FAIL, 'disk full'); END",
        )
        .unwrap();
    assert_eq!(send(rig.ask(CHAT)).await.is(503).header("retry-after"), "1");
    send(rig.get("/ready")).await.is(503);
    assert!(rig.seen().is_empty());
    ledger.execute_batch("DROP TRIGGER full").unwrap();
    let hash = send(rig.ask(CHAT)).await.is(200).header("x-podseal-ar").to_owned();
    let status = send(rig.get(&format!("/v1/attestation-chain/{hash}"))).await.json();
    assert_eq!(
        json!([status["integrity"]["status"], status["splices"], status["latest_splices"][0]["sequence"]]),
        json!(["verified", 1, 1])
    );
}

#[tokio::test]
async fn a_bad_reload_keeps_the_old_rules_and_a_good_one_is_recorded() {
    let (token, secret) = Token::generate("deploy", vec![Scope::Reload]).unwrap();
    let rules = Arc::<Mutex<Rules>>::default();
    let source = rules.clone();
    let rig = Rig::with(|config| {
        config.tokens = vec![token];
        config.reload = Some(Arc::new(move || Ok(source.lock().unwrap().clone())));
    })
    .await;
    let attest = async || send(rig.post("/v1/attest", json!({"input": "ada@acme.com"}))).await.is(200);
    rules.lock().unwrap().auditors = Some(vec!["missing".into()]);
    send(rig.post("/v1/reload", "")).await.is(401);
    assert_contains(
        send(rig.post("/v1/reload", "").bearer_auth(&secret)).await.is(422).text,
        "neither a built-in auditor nor a file",
    );
    attest().await;
    rules.lock().unwrap().auditors = Some(Vec::new());
    send(rig.post("/v1/reload", "").bearer_auth(&secret)).await.is(200);
    attest().await;
    assert_eq!(rig.story(), ["invoke request redact", "reload", "invoke request allow"]);
}
