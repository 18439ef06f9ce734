//! What the golden identity has signed. A fuzzer that gets anything else past a verifier has forged it.

use std::sync::LazyLock;

use podseal::record::{PublicKey, Record};

pub static IDENTITY: LazyLock<PublicKey> =
    LazyLock::new(|| include_str!("../../golden/v1/identity.pub").trim().parse().unwrap());

static SIGNED: LazyLock<Vec<Record>> = LazyLock::new(|| {
    let chains =
        [include_str!("../../golden/v1/chain.jsonl"), include_str!("../../golden/v1/services/chain.jsonl")];
    chains
        .iter()
        .flat_map(|chain| chain.lines())
        .map(|line| Record::from_json(line.as_bytes()).unwrap())
        .collect()
});

/// Anyone may erase a body.
pub fn assert_was_signed(record: &Record) {
    let mut signed = SIGNED.iter().find(|signed| signed.ar_hash == record.ar_hash).expect("forged").clone();
    signed.body.take_if(|_| record.body.is_none());
    assert_eq!(*record, signed);
}
