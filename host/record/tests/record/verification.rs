use podseal_record::{Hash, Record, Verifier};
use proptest::prelude::*;
use proptest::sample::Index;
use serde_json::{Value, json};

use crate::forger::{Forger, IDENTITY, public, verify};

#[track_caller]
fn assert_fault(chain: &Forger, expected: &str) {
    let fault = chain.verify().unwrap_err();
    assert!(fault.contains(expected), "{fault}");
}

#[test]
fn an_honest_chain_verifies_across_a_splice() {
    let chain = Forger::honest().verify().unwrap();
    assert_eq!((chain.records, chain.splices, chain.chain_depth, chain.checkpointed), (7, 1, 6, None));
    assert_eq!(chain.binding.statement.chain_key, public(11));
}

#[test]
fn an_empty_chain_proves_nothing() {
    assert_fault(&Forger::default(), "the chain is empty");
}

#[test]
fn each_edit_is_named_with_its_record() {
    for (pointer, value, fault) in [
        ("/body/note", json!("x"), "record 2: the body was altered"),
        ("/timestamp", json!("2026-01-31T12:00:00.001Z"), "record 2: the record was altered"),
        (
            "/signature",
            Forger::honest().records[1]["signature"].clone(),
            "record 2: the signature is not valid",
        ),
        ("/schema_version", json!("2.0.0"), "record 2: unknown schema version `2.0.0`"),
    ] {
        let mut chain = Forger::honest();
        *chain.records[2].pointer_mut(pointer).unwrap() = value;
        assert_fault(&chain, fault);
    }
}

#[test]
fn gaps_reordering_and_a_missing_genesis_are_refused() {
    let changed = |change: fn(&mut Vec<Value>)| {
        let mut chain = Forger::honest();
        change(&mut chain.records);
        chain
    };
    assert_fault(&changed(|records| drop(records.remove(2))), "record 3: gap: record 2 should come here");
    assert_fault(&changed(|records| records.swap(1, 2)), "record 2: gap: record 1 should come here");
    assert_fault(&changed(|records| drop(records.remove(0))), "record 1: gap: record 0 should come here");
    assert_fault(&changed(|records| records.insert(2, records[1].clone())), "record 1: out of order");
}

#[test]
fn a_fork_signed_with_the_real_key_is_refused() {
    let sibling = Forger::honest().first(2, 10).event("another history").records[2].clone();
    let mut replaced = Forger::honest();
    replaced.records[2] = sibling.clone();
    assert_fault(&replaced, "record 3: fork");
    let mut both = Forger::honest();
    both.records.insert(3, sibling);
    assert_fault(&both, "record 2: out of order: it repeats or forks");
}

#[test]
fn keys_need_the_trusted_identitys_endorsement() {
    assert_fault(Forger::honest().first(7, 66).event("x"), "record 7: unendorsed key");
    assert_fault(Forger::honest().first(7, 10).event("the retired key"), "record 7: unendorsed key");
    assert_fault(Forger::honest().bind(66, 12), "record 7: its key is endorsed by the identity");
    assert_fault(Forger::default().event("no binding"), "record 0: unendorsed key");

    let mut body = Forger::honest().bind(IDENTITY, 12).records[7]["body"].clone();
    body["endorsement"] = Forger::honest().records[0]["body"]["endorsement"].clone();
    assert_fault(Forger::honest().first(7, 12).append(body, |_| {}), "record 7: unendorsed key");
}

#[test]
fn an_endorsement_cannot_be_reused_elsewhere() {
    let splice = Forger::honest().records[4]["body"].clone();
    assert_fault(Forger::honest().first(2, 11).append(splice.clone(), |_| {}), "another place in the chain");
    assert_fault(Forger::honest().first(4, 66).append(splice, |_| {}), "it endorses another key");
}

#[test]
fn an_erased_body_is_counted_but_a_binding_cannot_be_erased() {
    let erased = |index: usize| {
        let mut chain = Forger::honest();
        chain.records[index].as_object_mut().unwrap().remove("body");
        chain
    };
    assert_eq!(erased(2).verify().unwrap().erased, 1);
    assert_fault(&erased(4), "record 4: unendorsed key");
}

#[test]
fn depth_follows_from_the_declared_parents() {
    let parent = Hash::from([7; 32]);
    let with_depth = |depth: u64| {
        let mut chain = Forger::honest();
        chain.append(
            json!({"kind": "note", "references": [{"ar_hash": parent, "chain_depth": 40}]}),
            |record| {
                record["ar_references"].as_array_mut().unwrap().push(json!(parent));
                record["chain_depth"] = json!(depth);
            },
        );
        chain
    };
    let chain = with_depth(41).verify().unwrap();
    assert_eq!((chain.chain_depth, chain.unfollowed_references), (41, 1));
    assert_fault(&with_depth(7), "record 7: its `chain_depth`");
    assert_fault(
        Forger::honest().append(json!({"kind": "x"}), |record| record["chain_depth"] = json!(9)),
        "chain_depth",
    );
}

#[test]
fn duplicate_keys_and_unsigned_extras_are_refused() {
    let line = Forger::honest().records[1].to_string();
    for (from, to, fault) in [
        (r#""note":"a""#, r#""note":"b","note":"a""#, "duplicate key `note`"),
        (r#""note":"a""#, r#""note":"a","n\u006fte":"a""#, "duplicate key `note`"),
        (r#""sequence":1"#, r#""sequence":1,"sequence":1"#, "duplicate field `sequence`"),
        (r#""sequence":1"#, r#""sequence":1,"approved":true"#, "unknown field `approved`"),
        (r#""note":"a""#, r#""note":9007199254740993"#, "numbers no larger than"),
    ] {
        let error = Record::from_json(line.replace(from, to).as_bytes()).unwrap_err();
        assert!(error.message.contains(fault), "{error}");
    }
}

#[test]
fn a_weak_key_cannot_sign_everything() {
    let mut identity_point = [0; 32];
    identity_point[0] = 1;
    let signature: [u8; 64] = [identity_point, [0; 32]].concat().try_into().unwrap();
    assert!(!podseal_record::PublicKey::from(identity_point).verifies(b"anything", &signature.into()));
}

#[test]
fn an_ignored_error_still_fails_the_chain() {
    let lines = Forger::honest().lines();
    let mut verifier = Verifier::new(public(IDENTITY));
    for index in [0, 2, 1] {
        _ = verifier.push(&Record::from_json(&lines[index]).unwrap().check().unwrap());
    }
    assert_eq!(verifier.finish().unwrap_err().sequence, Some(2));
}

proptest! {
    #![proptest_config(crate::seeded(400))]

    #[test]
    fn no_changed_byte_goes_unnoticed(line: Index, at: Index, flip in 1..=255u8) {
        let mut lines = Forger::honest().lines();
        let line: &mut Vec<u8> = line.get_mut(&mut lines);
        *at.get_mut(line) ^= flip;
        prop_assert!(verify(Verifier::new(public(IDENTITY)), &lines).is_err());
    }

    #[test]
    fn a_record_reads_back_as_it_was_written(note: String) {
        let record = Record::from_json(&Forger::default().event(&note).lines()[0]).unwrap();
        prop_assert_eq!(&Record::from_json(record.to_string().as_bytes()).unwrap(), &record);
        prop_assert!(record.check().is_ok());
    }
}
