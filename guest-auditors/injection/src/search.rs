//! Skips ordinary text sixteen bytes at a time.

/// The offset of the first byte from `from` that is `wanted`, which must be plain comparisons.
#[inline(always)]
pub fn next(bytes: &[u8], from: usize, wanted: impl Fn(u8) -> bool) -> Option<usize> {
    // With no early exit inside a block, this compiles to vector instructions.
    let is_clear = |block: &&[u8; 16]| u128::from_le_bytes(block.map(|byte| u8::from(wanted(byte)))) == 0;
    let clear = from + 16 * bytes.get(from..)?.as_chunks().0.iter().take_while(is_clear).count();
    Some(clear + bytes.get(clear..)?.iter().position(|&byte| wanted(byte))?)
}
