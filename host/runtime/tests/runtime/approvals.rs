use std::time::Duration;

use podseal::{ApprovalState, Builder, Error, Outcome, Request, Review, Risk, Verdict};
use serde_json::{Value, json};

use crate::{Pod, assert_contains, verified};

fn builder(pod: &Pod) -> Builder {
    let rule = r#"@id("ask") @decision("escalate") forbid (principal, action, resource == Tool::"pay");"#;
    pod.with_rules(rule).policy("builtin:default").auditor("pii")
}

fn pay(amount: u32) -> Request {
    Request::input(json!({"amount": amount, "to": "ada@acme.com"})).tool("pay")
}

#[tokio::test]
async fn an_approval_survives_a_restart_and_passes_that_exact_request_once() {
    let pod = Pod::new();
    let attester = builder(&pod).open().await.unwrap();
    let parked = attester.attest(pay(1)).await.unwrap();
    let id = parked.approval().unwrap();
    assert_eq!(attester.attest(pay(1)).await.unwrap().approval(), Some(id));
    let open = attester.ledger().approvals(10).unwrap();
    assert_eq!((open.len(), open[0].state, &open[0].record), (1, ApprovalState::Pending, parked.record()));
    drop(attester);

    let review = builder(&pod)
        .open()
        .await
        .unwrap()
        .review(id, Review::approve("olga").risk(Risk::Critical))
        .await
        .unwrap();
    let said: Value = review.body.as_ref().unwrap().parse().unwrap();
    assert_eq!([&said["owner"], &said["risk"], &said["state"]], ["olga", "critical", "approved"]);
    assert!(review.ar_references.contains(&parked.record().ar_hash));

    let attester = builder(&pod).open().await.unwrap();
    assert!(matches!(attester.review(id, Review::reject("olga")).await, Err(Error::NotPending(_))));
    for other in [pay(2), pay(1).principal("mallory"), pay(1).metadata("account", 2)] {
        assert_eq!(attester.attest(other).await.unwrap().verdict(), Verdict::Escalate);
    }
    let passed = attester.attest(pay(1)).await.unwrap();
    assert_eq!(
        (passed.decision().approval, &passed.input()["to"]),
        (Some(review.ar_hash), &json!("[EMAIL]"))
    );
    assert_eq!(attester.attest(pay(1)).await.unwrap().verdict(), Verdict::Escalate);
    verified(&attester);
}

#[tokio::test(flavor = "multi_thread")]
async fn racing_requests_spend_an_approval_once() {
    let pod = Pod::new();
    let attester = builder(&pod).open().await.unwrap();
    let id = attester.attest(pay(1)).await.unwrap().approval().unwrap();
    attester.review(id, Review::approve("olga")).await.unwrap();
    let racers = (0..16)
        .map(|_| attester.clone())
        .map(|attester| tokio::spawn(async move { attester.attest_batch(vec![pay(1); 2]).await }));
    let mut permitted = 0;
    for racer in racers.collect::<Vec<_>>() {
        permitted += racer.await.unwrap().unwrap().into_iter().filter(Outcome::is_permitted).count();
    }
    assert_eq!(permitted, 1);
}

#[tokio::test]
async fn a_rejection_denies_and_an_approval_lapses() {
    let pod = Pod::new();
    let attester = builder(&pod).open().await.unwrap();
    let mut ids = Vec::new();
    for amount in [1, 2] {
        ids.push(attester.attest(pay(amount)).await.unwrap().approval().unwrap());
    }
    attester.review(ids[0], Review::reject("olga")).await.unwrap();
    assert_contains(
        attester.attest(pay(1)).await.unwrap().decision().reason(),
        "an owner rejected this action",
    );
    drop(attester);

    let attester = builder(&pod).approval_lifetime(Duration::ZERO).open().await.unwrap();
    attester.review(ids[1], Review::approve("olga")).await.unwrap();
    assert_eq!(attester.attest(pay(2)).await.unwrap().verdict(), Verdict::Escalate);
    assert!(matches!(attester.review(ids[1], Review::approve("olga")).await, Err(Error::NotPending(_))));
}
