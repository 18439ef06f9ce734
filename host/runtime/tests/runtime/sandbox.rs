use podseal::record::{AuditorStatus as Status, ClaimValue};
use podseal::{Attester, Outcome, Request, Verdict};

use crate::{Pod, assert_contains, ledger_holds, refusal, rogue, verified};

async fn run(attester: &Attester, command: &str) -> Outcome {
    attester.attest(Request::input(command)).await.unwrap()
}

fn probe(outcome: &Outcome) -> i64 {
    let ClaimValue::Integer(value) = outcome.claims()[1].value else { panic!("{outcome:?}") };
    value
}

#[tokio::test]
async fn each_misbehaviour_is_a_recorded_deny_and_the_next_request_works() {
    let pod = Pod::new();
    let attester = pod.builder().auditor(rogue::config(&pod)).open().await.unwrap();
    for (command, status, cause) in [
        ("loop for ever", Status::Timeout, "ran out of time"),
        ("sleep for an hour", Status::Timeout, "ran out of time"),
        ("doze again and again", Status::Timeout, "ran out of time"),
        ("trap", Status::Trap, "unreachable"),
        ("recurse", Status::Trap, "call stack exhausted"),
        ("hoard memory", Status::Limit, "memory limit"),
        ("flood the host with spans", Status::Limit, "output limit"),
        ("socket", Status::Refused, "tried to use the network"),
        ("network", Status::Refused, "tried to use the network"),
        ("file", Status::Trap, "crashed"),
        ("wild pointer", Status::Trap, "crashed"),
        ("past the end", Status::Invalid, "gave a span"),
        ("splié", Status::Invalid, "gave a span"),
        ("elsewhere", Status::Invalid, "gave a span"),
        ("undeclared", Status::Invalid, "made an undeclared claim"),
        ("twice", Status::Invalid, "made its claim `probe` twice"),
        ("omit", Status::Invalid, "left out its claim `probe`"),
        ("type", Status::Invalid, "no valid score"),
        ("nan ", Status::Invalid, "no valid score"),
        ("over one", Status::Invalid, "no valid score"),
        ("error", Status::Error, "returned an error"),
    ] {
        let outcome = run(&attester, command).await;
        assert_eq!(
            (outcome.verdict(), outcome.body().auditors[0].status),
            (Verdict::Deny, status),
            "{command}"
        );
        assert!(outcome.input().is_null() && outcome.claims().is_empty());
        assert_contains(outcome.decision().reason(), "auditor `rogue` ");
        assert_contains(outcome.decision().reason(), cause);
        assert_eq!(attester.ledger().head().unwrap().as_ref(), Some(outcome.record()));
        assert_eq!(run(&attester, "fine").await.verdict(), Verdict::Allow, "after {command}");
    }
    assert_eq!(verified(&attester).records, 1 + 2 * 21);
}

#[tokio::test]
async fn a_guest_cannot_smuggle_content_into_the_ledger_through_a_failure() {
    let pod = Pod::new();
    let attester = pod.builder().auditor(rogue::config(&pod)).open().await.unwrap();
    for command in ["error_swordfish", "undeclared_swordfish"] {
        assert_eq!(run(&attester, command).await.details(), [format!("rogue: {command}")]);
    }
    drop(attester);
    assert!(ledger_holds(&pod, "made an undeclared claim") && !ledger_holds(&pod, "swordfish"));
}

#[tokio::test]
async fn a_guest_learns_nothing_but_the_request() {
    let pod = Pod::new();
    let attester = pod.builder().auditor(rogue::config(&pod)).open().await.unwrap();
    assert_eq!(probe(&run(&attester, "environment").await), 0);
    for _ in 0..8 {
        assert_eq!(probe(&run(&attester, "count calls").await), 1);
    }
    let outcome = run(&attester, "clock").await;
    assert_eq!(probe(&outcome) as u64, outcome.body().audited_at.unwrap().millis() / 1000);
    // Zero by zero, whose sign differs between processors unless NaNs are canonical.
    assert_eq!(probe(&run(&attester, "bits").await), 0x7fc0_0000);
    assert_eq!(run(&attester, "blink for a millisecond").await.verdict(), Verdict::Allow);

    let outcome = run(&attester, "random").await;
    let seed = podseal::record::Hash::tagged("podseal/random/v1\n", outcome.body().commitment.as_bytes());
    let stream = blake3::keyed_hash(seed.as_bytes(), b"secure");
    assert_eq!(probe(&outcome) as u64, u64::from_le_bytes(*stream.as_bytes().first_chunk().unwrap()) >> 12);
}

#[tokio::test]
async fn an_optional_auditor_may_fail_and_the_record_shows_it() {
    let pod = Pod::new();
    let mut optional = rogue::config(&pod);
    optional.optional = true;
    let unguarded =
        pod.with_rules("forbid (principal, action, resource) when { context.claims.probe == 1 };");
    assert_contains(
        refusal(unguarded.auditor(optional.clone())).await,
        "write `context.claims has probe && ...`",
    );

    let rule = "forbid (principal, action, resource) when { context.claims has probe && context.claims.probe == 1 };";
    let attester = pod.with_rules(rule).auditor(optional).open().await.unwrap();
    assert_eq!(run(&attester, "count").await.verdict(), Verdict::Deny);
    let outcome = run(&attester, "trap").await;
    let entry = &outcome.body().auditors[0];
    assert_eq!((outcome.verdict(), entry.status, entry.optional), (Verdict::Allow, Status::Trap, true));
    assert_eq!((entry.limits.timeout_ms, entry.limits.memory_mib, entry.limits.output_kib), (500, 16, 64));
}

#[tokio::test]
async fn an_auditor_of_one_phase_runs_whenever_that_phase_has_content() {
    let pod = Pod::new();
    let requests_only = pod.write("rogue.wasm", rogue::edited(r"\20\00\00\00\02", r"\20\00\00\00\01"));
    let attester = pod.builder().auditor(requests_only).open().await.unwrap();
    let status = async |request| attester.attest(request).await.unwrap().body().auditors[0].status;
    assert_eq!(status(Request::output("trap")).await, Status::Skipped);
    assert_eq!(status(Request::exchange("trap", "fine")).await, Status::Trap);
}

#[tokio::test(flavor = "multi_thread")]
async fn waiting_behind_stuck_guests_does_not_use_up_a_requests_time() {
    let pod = Pod::new();
    let attester = pod.builder().auditor(rogue::config(&pod)).open().await.unwrap();
    let commands = ["loop", "loop", "loop", "loop", "fine"].map(Request::input);
    let verdicts: Vec<_> =
        attester.attest_batch(commands.into()).await.unwrap().iter().map(Outcome::verdict).collect();
    assert_eq!(verdicts, [Verdict::Deny, Verdict::Deny, Verdict::Deny, Verdict::Deny, Verdict::Allow]);
}
