//! A read-only hash table from keys to bytes, used in place.

/// Cuckoo hashing: a key is in one of two slots, so a look-up has no loop and no branch to mispredict.
///
/// A slot is a little-endian `u32`, a 24-bit tag above the value. The tag keeps a word that was never
/// seen from borrowing another's weight, which over a long text would add up to an alarm.
#[derive(Clone, Copy, Debug)]
pub struct Table<'a>(&'a [[u8; 4]]);

impl<'a> Table<'a> {
    /// Reads what [`Table::build`] wrote.
    pub const fn new(bytes: &'a [u8]) -> Self {
        Self(bytes.as_chunks().0)
    }

    /// The value of `key`, or 0. Keys must be well mixed.
    #[inline(always)]
    pub fn get(self, key: u64) -> u8 {
        let value = |place: usize| {
            let slot = self.0.get(place).map_or(0, |slot| u32::from_le_bytes(*slot));
            if slot & !0xff == tag(key) { slot as u8 } else { 0 }
        };
        let [first, second] = places(key, self.0.len());
        value(first) | value(second)
    }

    /// Lays out entries with distinct keys.
    pub fn build(entries: &[(u64, u8)]) -> Vec<u8> {
        let mut size = 2 * entries.len() + 1;
        loop {
            let mut slots = vec![None; size];
            if entries.iter().all(|&entry| insert(&mut slots, entry)) {
                let encode =
                    |slot: Option<(u64, u8)>| slot.map_or(0, |(key, value)| tag(key) | u32::from(value));
                return slots.into_iter().map(encode).flat_map(u32::to_le_bytes).collect();
            }
            size += 1 + size / 100;
        }
    }
}

/// Evicts entries to their other places until one is free, or gives up on what must be a cycle.
fn insert(slots: &mut [Option<(u64, u8)>], mut entry: (u64, u8)) -> bool {
    let [mut place, _] = places(entry.0, slots.len());
    for _ in 0..500 {
        let Some(evicted) = slots.get_mut(place).and_then(|slot| slot.replace(entry)) else { return true };
        let [first, second] = places(evicted.0, slots.len());
        (entry, place) = (evicted, if place == first { second } else { first });
    }
    false
}

#[inline(always)]
fn places(key: u64, slots: usize) -> [usize; 2] {
    let scale = |half: u64| ((half * slots as u64) >> 32) as usize;
    [scale(key >> 32), scale(key & 0xffff_ffff)]
}

#[inline(always)]
fn tag(key: u64) -> u32 {
    ((key ^ (key >> 32)) as u32) << 8
}
