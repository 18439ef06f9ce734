use podseal_record::merkle::Frontier;
use podseal_record::{Checkpoint, Hash, NoteKey, Verifier};
use proptest::prelude::*;
use proptest::sample::Index;
use sha2::{Digest, Sha256};

use crate::forger::{CHECKPOINT, Forger, IDENTITY, public, sign, verify};

pub fn checkpoint_of(chain: &Forger, key: u8) -> Checkpoint {
    let mut tree = Frontier::default();
    for record in &chain.records {
        tree.push(record["ar_hash"].as_str().unwrap().parse::<Hash>().unwrap().as_bytes());
    }
    let checkpoint = Checkpoint::new("test", tree.size(), tree.root());
    let signature = sign(key, checkpoint.text().as_bytes());
    checkpoint.signed(&public(key), &signature)
}

fn covered(chain: &Forger, checkpoint: Checkpoint) -> Result<Option<u64>, String> {
    Ok(verify(Verifier::with_checkpoint(public(IDENTITY), checkpoint), &chain.lines())?.checkpointed)
}

#[test]
fn a_checkpoint_covers_the_chain_and_its_extensions() {
    let checkpoint = checkpoint_of(&Forger::honest(), CHECKPOINT);
    assert_eq!(checkpoint.to_string().parse::<Checkpoint>().unwrap(), checkpoint);
    assert_eq!(covered(Forger::honest().event("later"), checkpoint), Ok(Some(7)));
}

#[test]
fn a_checkpoint_exposes_a_cut_tail_and_a_history_rewritten_with_the_identity() {
    let checkpoint = checkpoint_of(&Forger::honest(), CHECKPOINT);
    let mut cut = Forger::honest().first(6, 11);
    assert!(cut.verify().is_ok());
    assert!(covered(&cut, checkpoint.clone()).unwrap_err().contains("the tail was cut"));
    assert!(covered(cut.bind(IDENTITY, 12), checkpoint).unwrap_err().contains("history was rewritten"));
}

#[test]
fn a_checkpoint_from_another_key_is_refused() {
    let chain = Forger::honest();
    assert!(covered(&chain, checkpoint_of(&chain, 66)).unwrap_err().contains("not signed by this chain"));
}

/// The recursive definition in RFC 6962, section 2.1.
fn defined_root(leaves: &[Vec<u8>]) -> Vec<u8> {
    let input = match leaves {
        [] => Vec::new(),
        [leaf] => [&[0], &leaf[..]].concat(),
        _ => {
            let (left, right) = leaves.split_at(leaves.len().next_power_of_two() / 2);
            [vec![1], defined_root(left), defined_root(right)].concat()
        }
    };
    Sha256::digest(input).to_vec()
}

proptest! {
    #![proptest_config(crate::seeded(200))]

    #[test]
    fn the_frontier_gives_the_defined_root(leaves in prop::collection::vec(any::<Vec<u8>>(), 0..40)) {
        let mut tree = Frontier::default();
        leaves.iter().for_each(|leaf| _ = tree.push(leaf));
        prop_assert_eq!(tree.root().to_vec(), defined_root(&leaves));
    }

    #[test]
    fn no_edit_to_a_checkpoint_keeps_its_signature(at: Index, flip in 1..=127u8) {
        let mut note = checkpoint_of(&Forger::honest(), CHECKPOINT).to_string().into_bytes();
        *at.get_mut(&mut note) ^= flip;
        let edited = String::from_utf8_lossy(&note).parse::<Checkpoint>();
        prop_assert!(!edited.is_ok_and(|edited| edited.is_signed_by(&NoteKey::log("test", public(CHECKPOINT)))));
    }
}
