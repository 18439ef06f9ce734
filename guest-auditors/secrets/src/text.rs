//! Reading a segment by byte offset, without bounds errors.

use std::ops::Range;

#[derive(Clone, Copy)]
pub struct Text<'a>(pub &'a [u8]);

impl<'a> Text<'a> {
    pub fn len(self) -> usize {
        self.0.len()
    }

    /// The byte at `offset`, or 0 outside the text.
    pub fn at(self, offset: usize) -> u8 {
        self.0.get(offset).copied().unwrap_or(0)
    }

    /// The byte `distance` before `offset`, or 0 outside the text.
    pub fn back(self, offset: usize, distance: usize) -> u8 {
        self.at(offset.wrapping_sub(distance))
    }

    pub fn bytes(self, range: Range<usize>) -> &'a [u8] {
        self.0.get(range).unwrap_or_default()
    }

    pub fn from(self, offset: usize) -> &'a [u8] {
        self.bytes(offset..self.len())
    }

    /// The end of the run of at most `limit` accepted bytes that starts at `start`.
    pub fn run(self, start: usize, limit: usize, accept: impl Fn(&u8) -> bool) -> usize {
        start + self.from(start).iter().take(limit).take_while(|byte| accept(byte)).count()
    }

    /// The start of the run of at most `limit` accepted bytes that ends at `end`.
    pub fn run_back(self, end: usize, limit: usize, accept: impl Fn(&u8) -> bool) -> usize {
        end - self.bytes(0..end).iter().rev().take(limit).take_while(|byte| accept(byte)).count()
    }

    /// The end of `literal`, if it stands at `start`.
    pub fn after(self, start: usize, literal: &str) -> Option<usize> {
        self.from(start).starts_with(literal.as_bytes()).then_some(start + literal.len())
    }
}

/// The alphabet of base64url, and of most tokens.
pub fn is_token(byte: &u8) -> bool {
    // A bit for each ASCII byte: one shift instead of five comparisons, on the scanner's hot path.
    const MEMBERS: u128 = 0x3FF << b'0' | 0x3FF_FFFF << b'A' | 0x3FF_FFFF << b'a' | 1 << b'-' | 1 << b'_';
    let half = if byte & 64 == 0 { MEMBERS as u64 } else { (MEMBERS >> 64) as u64 };
    byte.is_ascii() & (half >> (byte & 63) & 1 == 1)
}

pub fn is_base64(byte: &u8) -> bool {
    byte.is_ascii_alphanumeric() || matches!(byte, b'+' | b'/' | b'=')
}

/// Whether `bytes` holds the lower-case `word`, in any case.
pub fn contains(bytes: &[u8], word: &str) -> bool {
    bytes.windows(word.len()).any(|window| window.eq_ignore_ascii_case(word.as_bytes()))
}
