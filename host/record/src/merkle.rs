//! The Merkle tree of RFC 6962.

use sha2::{Digest, Sha256};

type Node = [u8; 32];

/// The right edge of a tree: enough to append leaves and compute the root, in logarithmic memory.
#[derive(Clone, Debug, Default)]
pub struct Frontier {
    size: u64,
    /// The roots of the complete subtrees, largest first: one for each set bit of `size`.
    peaks: Vec<Node>,
}

impl Frontier {
    /// Appends a leaf. In a chain's tree, a leaf is the 32 bytes of a record's `ar_hash`.
    pub fn push(&mut self, leaf: &[u8]) {
        let mut node = Sha256::new().chain_update([0]).chain_update(leaf).finalize().into();
        for _ in 0..self.size.trailing_ones() {
            node = self.peaks.pop().map_or(node, |left| parent(&left, &node));
        }
        self.peaks.push(node);
        self.size += 1;
    }

    /// How many leaves there are.
    pub fn size(&self) -> u64 {
        self.size
    }

    /// The tree's root hash.
    pub fn root(&self) -> [u8; 32] {
        let root = self.peaks.iter().copied().rev().reduce(|right, left| parent(&left, &right));
        root.unwrap_or_else(|| Sha256::digest([]).into())
    }
}

fn parent(left: &Node, right: &Node) -> Node {
    Sha256::new().chain_update([1]).chain_update(left).chain_update(right).finalize().into()
}
