//! A read-only hash table from keys to bytes, used in place.

const WAYS: usize = 4;
const BUCKET: usize = WAYS * size_of::<u32>();

/// Buckets of four little-endian slots, each a 24-bit tag above a value. The tag keeps a word that
/// was never seen from borrowing another's weight, which over a long text would add up to an alarm.
#[derive(Clone, Copy, Debug)]
pub struct Table<'a>(&'a [[u8; BUCKET]]);

impl<'a> Table<'a> {
    /// Reads what [`Table::build`] wrote.
    pub const fn new(bytes: &'a [u8]) -> Self {
        Self(bytes.as_chunks().0)
    }

    /// The value of `key`, or 0. Keys must be well mixed.
    #[inline]
    pub fn get(self, key: u64) -> u8 {
        for bucket in self.0.get(home(key, self.0.len())..).unwrap_or_default() {
            let (mut found, mut last) = (0, 0);
            for slot in bucket.as_chunks().0 {
                last = u32::from_le_bytes(*slot);
                found |= if last & !0xff == tag(key) { last } else { 0 };
            }
            if found != 0 || last == 0 {
                return found as u8;
            }
        }
        0
    }

    /// Lays out entries with distinct keys. A full bucket spills into the next.
    pub fn build(entries: &[(u64, u8)]) -> Vec<u8> {
        let mut buckets = entries.len() / 2 + 2;
        loop {
            let mut slots = vec![0; buckets * WAYS];
            let placed = entries.iter().filter(|(_, value)| *value != 0).all(|&(key, value)| {
                let free = slots.iter_mut().skip(home(key, buckets) * WAYS).find(|slot| **slot == 0);
                free.map(|slot| *slot = tag(key) | u32::from(value)).is_some()
            });
            if placed {
                return slots.into_iter().flat_map(u32::to_le_bytes).collect();
            }
            buckets += 1;
        }
    }
}

/// The last bucket is no key's home, which leaves room to spill.
#[inline]
fn home(key: u64, buckets: usize) -> usize {
    (((key >> 32) * buckets.saturating_sub(1) as u64) >> 32) as usize
}

#[inline]
fn tag(key: u64) -> u32 {
    key as u32 & !0xff
}
