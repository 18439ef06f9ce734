//! A word's folded letters, packed eight to an integer.

/// Multiplied by a byte, repeats it in each of the eight lanes.
const LANES: u64 = 0x0101_0101_0101_0101;
const HIGH_BITS: u64 = 0x80 * LANES;

/// A word's folded letters.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Spelling {
    /// How many there are.
    pub letters: u32,
    head: u64,
    /// The next eight letters, or a hash of the rest when there are more.
    tail: u64,
}

impl Spelling {
    pub(crate) const NUMBER: Self = Self::symbol(1);
    pub(crate) const EMAIL: Self = Self::symbol(2);

    /// A spelling that no letters have, as its first byte is zero.
    pub(crate) const fn symbol(code: u32) -> Self {
        Self { letters: 1, head: (code as u64) << 8, tail: 0 }
    }

    /// A weak hash of the letters.
    #[inline(always)]
    pub fn hash(self) -> u64 {
        self.head ^ scramble(self.tail)
    }

    #[inline(always)]
    pub(crate) fn push(&mut self, letter: u8) {
        let placed = u64::from(letter) << (8 * (self.letters % 8));
        match self.letters {
            ..8 => self.head |= placed,
            letters if letters % 8 == 0 => self.tail = scramble(self.tail) ^ placed,
            _ => self.tail ^= placed,
        }
        self.letters += 1;
    }

    /// The first `letters` letters, from 1 to 8.
    #[inline(always)]
    pub(crate) fn stem(self, letters: u32) -> u64 {
        self.head & (u64::MAX >> (64 - 8 * letters))
    }

    /// Reads up to 16 ASCII letters at once, as pushing them would, unless one comes three times in a row.
    #[inline(always)]
    pub(crate) fn of_plain(bytes: &[u8]) -> Option<Self> {
        let (head, letters) = eight_letters(bytes.first_chunk()?)?;
        if letters < 8 {
            return Some(Self { letters, head, tail: 0 });
        }
        let (tail, more) = eight_letters(bytes.get(8..)?.first_chunk()?)?;
        Some(Self { letters: 8 + more, head, tail })
    }
}

#[inline(always)]
fn scramble(value: u64) -> u64 {
    value.wrapping_mul(0x9e37_79b9_7f4a_7c15).rotate_left(29)
}

/// The folded letters that start `bytes`, and their number. The two last bytes are look-ahead.
#[inline(always)]
fn eight_letters(bytes: &[u8; 10]) -> Option<(u64, u32)> {
    let lowered = |from: usize| Some(u64::from_le_bytes(*bytes.get(from..)?.first_chunk()?) | (0x20 * LANES));
    let (first, second, third) = (lowered(0)?, lowered(1)?, lowered(2)?);
    let at_least = |bound: u8| (first & !HIGH_BITS) + u64::from(0x80 - bound) * LANES;
    let others = !(at_least(b'a') & !at_least(b'z' + 1) & !first) & HIGH_BITS;
    let word = ((others.wrapping_sub(1) & !others & HIGH_BITS) >> 7) * 0xff;
    if zero_lanes((first ^ second) | (first ^ third)) & word != 0 {
        return None;
    }
    let l_to_i = (zero_lanes(first ^ (u64::from(b'l') * LANES)) >> 7) * u64::from(b'l' ^ b'i');
    Some(((first ^ l_to_i) & word, others.trailing_zeros() / 8))
}

/// The high bit of each lane that is zero.
#[inline(always)]
fn zero_lanes(value: u64) -> u64 {
    !(((value & !HIGH_BITS) + !HIGH_BITS) | value) & HIGH_BITS
}
