use std::convert::Infallible;

use podseal_record::merkle::{self, Frontier, Node};
use podseal_record::{Checkpoint, ConsistencyProof, FleetVerifier, InclusionProof, NoteKey, Record};
use proptest::prelude::*;
use proptest::sample::Index;
use serde_json::json;

use crate::checkpoints::checkpoint_of;
use crate::forger::{CHECKPOINT, Forger, IDENTITY, public, sign};

/// Each leaf's stored nodes, and the root at each size.
fn tree(leaves: impl Iterator<Item = Node>) -> (Vec<Vec<Node>>, Vec<Node>) {
    let mut frontier = Frontier::default();
    let mut roots = vec![frontier.root()];
    let nodes = leaves.map(|leaf| (frontier.push(&leaf), roots.push(frontier.root())).0).collect();
    (nodes, roots)
}

fn records(chain: &Forger) -> Vec<Record> {
    chain.lines().iter().map(|line| Record::from_json(line).unwrap()).collect()
}

fn proofs() -> (InclusionProof, Checkpoint, ConsistencyProof) {
    let (records, checkpoint) = (records(&Forger::honest()), checkpoint_of(&Forger::honest(), CHECKPOINT));
    let (nodes, _) = tree(records.iter().map(|record| *record.ar_hash.as_bytes()));
    let fetch = |leaf: u64, level: usize| Ok::<_, Infallible>(nodes[leaf as usize][level]);
    (
        InclusionProof::new(
            records[5].clone(),
            records[4].clone(),
            merkle::inclusion_proof(5, 7, fetch).unwrap(),
            checkpoint.clone(),
        ),
        checkpoint_of(&Forger::honest().first(3, 10), CHECKPOINT),
        ConsistencyProof::new(3, merkle::consistency_proof(3, 7, fetch).unwrap(), checkpoint),
    )
}

fn flipped(text: String, at: Index, flip: u8) -> String {
    let mut bytes = text.into_bytes();
    *at.get_mut(&mut bytes) ^= flip;
    String::from_utf8_lossy(&bytes).into()
}

#[test]
fn proofs_survive_their_text_and_need_the_trusted_identity() {
    let (inclusion, older, consistency) = proofs();
    assert_eq!(inclusion.to_string().parse::<InclusionProof>().unwrap().verify(&public(IDENTITY)), Ok(()));
    assert!(inclusion.verify(&public(66)).is_err());
    assert!(consistency.to_string().parse::<ConsistencyProof>().unwrap().extends(&older));
    assert!(!consistency.extends(&checkpoint_of(Forger::honest().first(2, 10).event("other"), CHECKPOINT)));

    let mut foreign = inclusion;
    foreign.checkpoint = checkpoint_of(&Forger::honest(), 66);
    assert!(foreign.verify(&public(IDENTITY)).is_err());
}

#[test]
fn a_cosignature_binds_its_time_and_is_no_log_signature() {
    let (bare, witness) = (Checkpoint::new("test", 1, [0; 32]), NoteKey::witness("test", public(7)));
    let signature = sign(7, bare.cosigned_text(1000).as_bytes());
    let cosigned = bare.clone().cosigned(&witness, 1000, &signature);
    assert_eq!(cosigned.cosignature(&witness), Some((1000, signature)));
    assert!(!cosigned.is_signed_by(&witness) && !cosigned.is_signed_by(&NoteKey::log("test", public(7))));
    assert_eq!(bare.cosigned(&witness, 1001, &signature).cosignature(&witness), None);
}

#[test]
fn a_fleet_takes_only_trusted_chains_and_reports_dangling_references() {
    let mut chain = Forger::honest();
    let nowhere = json!(format!("blake3:{}", "0".repeat(64)));
    chain.append(json!({"kind": "note", "references": [{"ar_hash": nowhere}]}), |record| {
        record["ar_references"].as_array_mut().unwrap().push(nowhere.clone())
    });
    let run = |trusted| {
        let mut verifier = FleetVerifier::new(trusted);
        records(&chain).into_iter().try_for_each(|record| verifier.push(&record.check()?))?;
        verifier.finish()
    };
    let fleet = run(vec![public(66), public(IDENTITY)]).unwrap();
    assert_eq!((fleet.chains[0].records, fleet.unknown, fleet.doubtful.len()), (8, 1, 1));
    assert!(run(vec![public(66)]).is_err() && run(Vec::new()).is_err());
}

proptest! {
    #![proptest_config(crate::seeded(200))]

    #[test]
    fn proofs_are_short_and_prove_only_what_they_were_made_for(size in 1..200u64, at: Index, other: Index, damage: Index) {
        let (nodes, roots) = tree((0..size).map(|leaf| [leaf as u8; 32]));
        let (index, other, root) = (at.index(size as usize), other.index(size as usize), &roots[size as usize]);
        let reads = std::cell::Cell::new(0);
        let fetch = |leaf: u64, level: usize| Ok::<_, Infallible>((reads.set(reads.get() + 1), nodes[leaf as usize][level]).1);
        let includes = |at: usize, path: &[Node]| merkle::verify_inclusion(&nodes[index][0], at as u64, size, path, root);
        let extends = |old: usize, path: &[Node]| merkle::verify_consistency(old as u64 + 1, &roots[index + 1], size, root, path);
        for (mut path, holds) in [
            (merkle::inclusion_proof(index as u64, size, fetch).unwrap(), &includes as &dyn Fn(usize, &[Node]) -> bool),
            (merkle::consistency_proof(index as u64 + 1, size, fetch).unwrap(), &extends),
        ] {
            prop_assert!(holds(index, &path) && !holds(index, &[&path[..], &[*root]].concat()));
            if !path.is_empty() {
                damage.get_mut(&mut path)[0] ^= 1;
                prop_assert!(!holds(index, &path));
            }
        }
        prop_assert!(reads.get() <= 4 * (size.ilog2() + 1));
        prop_assert_eq!(includes(other, &merkle::inclusion_proof(index as u64, size, fetch).unwrap()), other == index);
        prop_assert_eq!(Frontier::resume(index as u64, fetch).unwrap().root(), roots[index]);
    }

    #[test]
    fn no_edit_to_a_proof_or_a_key_changes_what_it_says(at: Index, flip in 1..=127u8) {
        let ((inclusion, older, consistency), key) = (proofs(), NoteKey::log("test", public(CHECKPOINT)));
        let edited = flipped(inclusion.to_string(), at, flip).parse::<InclusionProof>();
        prop_assert!(!edited.is_ok_and(|edited| edited.verify(&public(IDENTITY)).is_ok() && edited != inclusion));
        let edited = flipped(consistency.to_string(), at, flip).parse::<ConsistencyProof>();
        prop_assert!(!edited.is_ok_and(|edited| edited.extends(&older) && edited.checkpoint.is_signed_by(&key)));
        prop_assert_eq!(&key.to_string().parse::<NoteKey>().unwrap(), &key);
        prop_assert!(flipped(key.to_string(), at, flip).parse::<NoteKey>().is_err());
    }
}
