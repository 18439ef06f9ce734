//! What a search found: which rules matched in the request, and where in the current segment.

use std::ops::Range;

#[derive(Default)]
pub struct Matches {
    rules: Bits,
    ranges: Vec<Range<usize>>,
}

/// A set of small numbers, which takes no memory while it is empty.
#[derive(Default)]
pub struct Bits(Vec<u64>);

impl Matches {
    /// Notes that the rule at `position` matched, and says whether that is new.
    pub fn add_rule(&mut self, position: usize) -> bool {
        self.rules.insert(position)
    }

    pub fn add_range(&mut self, mut range: Range<usize>) {
        // Joining as they come keeps one range for a long run of matches.
        while let Some(last) = self.ranges.pop_if(|last| last.start <= range.end && range.start <= last.end) {
            range = last.start.min(range.start)..last.end.max(range.end);
        }
        self.ranges.push(range);
    }

    pub fn rules(&self) -> impl Iterator<Item = usize> {
        self.rules.iter()
    }

    /// Takes the ranges in order, joining those that touch.
    pub fn drain_ranges(&mut self) -> impl Iterator<Item = Range<usize>> {
        // Each automaton adds an ascending run, and the stable sort merges runs in linear time.
        self.ranges.sort_by_key(|range| range.start);
        self.ranges.dedup_by(|next, kept| {
            let touches = next.start <= kept.end;
            if touches {
                kept.end = kept.end.max(next.end);
            }
            touches
        });
        self.ranges.drain(..)
    }
}

impl Bits {
    /// Adds `number`, and says whether it is new.
    pub fn insert(&mut self, number: usize) -> bool {
        if self.0.len() <= number / 64 {
            self.0.resize(number / 64 + 1, 0);
        }
        let bit = 1 << (number % 64);
        self.0.get_mut(number / 64).is_some_and(|word| std::mem::replace(word, *word | bit) & bit == 0)
    }

    pub fn iter(&self) -> impl Iterator<Item = usize> {
        self.0.iter().enumerate().flat_map(|(index, &word)| ones(word).map(move |bit| index * 64 + bit))
    }
}

/// The places of the set bits, lowest first.
pub fn ones(mut word: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let place = (word != 0).then(|| word.trailing_zeros() as usize);
        word &= word.wrapping_sub(1);
        place
    })
}
