//! One suite for both ledgers. Each case gets a builder for a new chain.

use podseal::record::Timestamp;
use podseal::{Attester, Builder, Error, Query, Request, Review, Verdict};
use serde_json::json;

use crate::postgres::Postgres;
use crate::{Pod, assert_contains, ledger_holds, verified};

const RULES: &str = r#"forbid (principal == User::"u1", action, resource);
    @id("ask") @decision("escalate") forbid (principal == User::"payer", action, resource);"#;

macro_rules! on_both {
    ($($case:ident),*) => {
        mod sqlite {
            $(#[tokio::test(flavor = "multi_thread")]
            async fn $case() {
                let pod = super::Pod::new();
                super::$case(&pod, pod.with_rules(super::RULES).no_auditors()).await;
            })*
        }
        mod postgres {
            $(#[tokio::test(flavor = "multi_thread")]
            #[ignore = "needs PostgreSQL"]
            async fn $case() {
                let (server, pod) = (super::Postgres::start(), super::Pod::new());
                super::$case(&pod, pod.with_rules(super::RULES).no_auditors().ledger(server.url())).await;
            })*
        }
    };
}

on_both!(queries, state_survives_restarts, proofs, retention, backup_and_restore, shared_table);

async fn fill(attester: &Attester, count: usize) {
    let request = |number| {
        Request::input("x").principal(format!("u{}", number % 3)).label("call_id", format!("c{number}"))
    };
    attester.attest_batch((1..=count).map(request).collect()).await.unwrap();
}

#[track_caller]
fn assert_sound(attester: &Attester) {
    assert_eq!(attester.ledger().inspect(None, |_| {}).faults, [""; 0]);
}

async fn queries(_: &Pod, builder: Builder) {
    let attester = builder.open().await.unwrap();
    assert!(attester.attest_batch(vec![Request::input("x"), Request::default()]).await.is_err());
    fill(&attester, 300).await;
    let sequences = |change: &dyn Fn(&mut Query)| -> Vec<u64> {
        let mut query = Query::default();
        change(&mut query);
        attester.ledger().records(query).unwrap().map(|record| record.unwrap().sequence).collect()
    };
    assert_eq!(sequences(&|query| query.newest_first = true), Vec::from_iter((0..=300).rev()));
    assert_eq!(sequences(&|query| query.outcome = Some(Verdict::Deny)), Vec::from_iter((1..=300).step_by(3)));
    assert_eq!(sequences(&|query| query.principal = Some("u2".into())), Vec::from_iter((2..=300).step_by(3)));
    assert_eq!(sequences(&|query| query.kind = Some("key_binding".into())), [0]);
    assert_eq!(sequences(&|query| query.label = Some(("call_id".into(), "c7".into()))), [7]);
    let first = attester.ledger().at(1).unwrap().unwrap();
    assert_eq!(sequences(&|query| query.until = Some(first.timestamp)), [0]);
    assert_eq!(attester.ledger().find(&first.ar_hash.as_bytes()[..6]).unwrap(), Some(first));

    for text in ["' OR 1=1 --", "$1 {chain}", "nul\0", "zoë"] {
        assert!(sequences(&|query| query.principal = Some(text.into())).is_empty());
        let outcome = attester
            .attest(Request::input("x").principal(text).label("call_id", text).idempotency_key(text))
            .await
            .unwrap();
        assert_eq!(sequences(&|query| query.principal = Some(text.into())), [outcome.record().sequence]);
        assert_eq!(
            sequences(&|query| query.label = Some(("call_id".into(), text.into()))),
            [outcome.record().sequence]
        );
    }
    assert_sound(&attester);
}

async fn state_survives_restarts(_: &Pod, builder: Builder) {
    let (keyed, payment) = (Request::input("x").idempotency_key("k"), Request::input("x").principal("payer"));
    let attester = builder.clone().open().await.unwrap();
    let (first, parked) =
        (attester.attest(keyed.clone()).await.unwrap(), attester.attest(payment.clone()).await.unwrap());
    drop(attester);
    let attester = builder.open().await.unwrap();
    assert_eq!(json!(attester.attest(keyed).await.unwrap()), json!(first));
    attester.review(parked.approval().unwrap(), Review::approve("olga")).await.unwrap();
    let (one, other) = tokio::join!(attester.attest(payment.clone()), attester.attest(payment));
    assert_ne!(one.unwrap().is_permitted(), other.unwrap().is_permitted());
    assert_eq!(verified(&attester).splices, 1);
}

async fn proofs(_: &Pod, builder: Builder) {
    let mut checkpoints = Vec::new();
    for _ in 0..3 {
        let attester = builder.clone().open().await.unwrap();
        let ledger = attester.ledger();
        fill(&attester, 6).await;
        let latest = attester.identity().checkpoint(ledger).unwrap();
        for record in ledger.records(Query::default()).unwrap() {
            ledger
                .prove_inclusion(record.unwrap(), latest.clone())
                .unwrap()
                .verify(&attester.identity_key())
                .unwrap();
        }
        for older in &checkpoints {
            let proof =
                ledger.prove_consistency(podseal::record::Checkpoint::size(older), latest.clone()).unwrap();
            assert!(
                proof.extends(older)
                    && ledger.prove_inclusion(ledger.head().unwrap().unwrap(), older.clone()).is_err()
            );
        }
        checkpoints.push(latest);
    }
}

async fn retention(pod: &Pod, builder: Builder) {
    let (attester, far) = (builder.open().await.unwrap(), Timestamp::from_millis(1 << 46));
    let ledger = attester.ledger();
    let old = attester
        .attest(Request::input("x").principal("forget-me").label("call_id", "forget-this"))
        .await
        .unwrap();
    fill(&attester, 9).await;
    let parked = attester.attest(Request::input("x").principal("payer")).await.unwrap();
    let checkpoint = attester.identity().checkpoint(ledger).unwrap();
    assert_eq!(attester.erase_before(old.record().timestamp).await.unwrap(), None);

    assert_eq!(json!(attester.erase_before(far).await.unwrap())["body"]["records"], 10);
    assert_eq!(attester.erase_before(far).await.unwrap(), None);
    let (chain, erased) = (verified(&attester), ledger.at(1).unwrap().unwrap());
    assert_eq!((chain.erased, chain.erased_unrecorded, &erased.body), (10, None, &None));
    assert!(!ledger_holds(pod, "forget-"));
    ledger.prove_inclusion(erased, checkpoint).unwrap().verify(&attester.identity_key()).unwrap();
    attester.review(parked.approval().unwrap(), Review::approve("olga")).await.unwrap();
    assert_sound(&attester);
}

async fn backup_and_restore(pod: &Pod, builder: Builder) {
    let (source, safe) = (Pod::new(), Pod::new());
    let attester = source.builder().auditor("pii").open().await.unwrap();
    for records in [6, 11] {
        fill(&attester, 5).await;
        attester.ledger().transact("service", |table| table.put("seen", &[records])).unwrap();
        assert_eq!(attester.ledger().back_up(safe.data(), |_| {}).unwrap(), u64::from(records));
    }
    let backup = safe.builder().open_ledger().unwrap();
    assert_eq!(builder.restore(&backup, |_| {}).unwrap(), 11);
    assert!(!pod.data().join("identity.key").exists());
    let restored = builder.clone().identity(source.data().join("identity.key")).open().await.unwrap();
    assert_eq!((verified(&restored).records, restored.identity_key()), (12, attester.identity_key()));
    assert_eq!(restored.ledger().view("service", |table| table.get("seen")).unwrap(), Some(vec![11]));
    assert_sound(&restored);
    drop(restored);
    assert_contains(builder.restore(&backup, |_| {}).unwrap_err().to_string(), "other or later records");
}

async fn shared_table(_: &Pod, builder: Builder) {
    let attester = builder.open().await.unwrap();
    let ledger = attester.ledger();
    let add = || {
        ledger.transact("counter", |table| {
            let count = table.get("n")?.map_or(0, |bytes| bytes[0]);
            table.put("n", &[count + 1])
        })
    };
    std::thread::scope(|scope| (0..8).for_each(|_| _ = scope.spawn(|| (0..10).for_each(|_| add().unwrap()))));
    assert!(
        ledger.transact("counter", |table| table.delete("n").and(Err::<(), _>(Error::Conflict))).is_err()
    );
    assert_eq!(ledger.view("counter", |table| table.get("n")).unwrap(), Some(vec![80]));

    ledger
        .transact("keys", |table| {
            ["a/b", "a/B", "a/é", "a/_", "b"].iter().try_for_each(|key| table.put(key, &[]))
        })
        .unwrap();
    let scan = |after| {
        Vec::from_iter(
            ledger.view("keys", |table| table.scan("a/", after, 3)).unwrap().into_iter().map(|(key, _)| key),
        )
    };
    assert_eq!(
        (scan(None), scan(Some("a/b"))),
        (["a/B", "a/_", "a/b"].map(String::from).into(), vec!["a/é".into()])
    );
    assert!(ledger.transact("keys", |table| table.put("\0", &[])).is_err());
}
