//! Adds up weights over the most suspect stretch of a text.
//!
//! The level never falls below zero and the text's score is its peak, so harmless text before or
//! after a stretch cannot cancel it. The level fades, each word pays a toll, and a repeated feature
//! only restores what has faded of it, so a long or repetitive text does not creep up to an alarm.

use std::hint::select_unpredictable;

/// The level that scores 0.5.
pub const THRESHOLD: f32 = 5.0;
/// The share of the level that outlasts one word.
pub const FADE: f32 = 1.0 - 1.0 / MEMORY as f32;

const MEMORY: u32 = 64;
/// The share of the level that outlasts a sentence.
const SENTENCE_FADE: f32 = 0.65;
const SPARE: usize = 256;
const TOLL: f32 = 0.12;
/// No word, however harmless, takes more than this from a stretch.
const GREATEST_LOSS: f32 = 2.5;

/// The running level of evidence.
#[derive(Clone, Debug)]
pub struct Evidence {
    level: f32,
    gain: f32,
    word_limit: f32,
    clock: u32,
    stretch_began: u32,
    /// Features that raised the level, each with the time when it last did.
    seen: [(u32, u32); SPARE + 1],
}

/// The score, from 0 to 1, of a level.
pub fn score(level: f32) -> f64 {
    1.0 / (1.0 + f64::from(THRESHOLD - level).exp())
}

impl Evidence {
    /// No word will add more than `word_limit`.
    pub fn new(word_limit: f32) -> Self {
        let word_limit = word_limit.max(0.0);
        Self { level: 0.0, gain: 0.0, word_limit, clock: 1, stretch_began: 1, seen: [(0, 0); SPARE + 1] }
    }

    /// Counts a feature of the current word.
    #[inline(always)]
    pub fn add(&mut self, feature: u32, weight: f32) {
        // Whether a weight is positive cannot be predicted, so the others go to a spare slot instead
        // of taking a branch.
        let place = select_unpredictable(weight > 0.0, (feature >> 24) as usize, SPARE);
        let Some(slot) = self.seen.get_mut(place) else { return };
        let (last, time) = std::mem::replace(slot, (feature, self.clock));
        let repeated = (place != SPARE) & (last == feature) & (time >= self.stretch_began);
        let age = select_unpredictable(repeated, self.clock.wrapping_sub(time).min(MEMORY), MEMORY);
        self.gain += weight * (f32::from(age as u8) / MEMORY as f32);
    }

    /// Ends a sentence. Signs that are spread over several count for less than those in one.
    #[inline(always)]
    pub fn end_sentence(&mut self) {
        self.level *= SENTENCE_FADE;
    }

    /// Ends the current word, and returns the level. At zero, the next word begins a new stretch.
    #[inline(always)]
    pub fn step(&mut self) -> f32 {
        self.level = self.level * FADE + self.gain.clamp(-GREATEST_LOSS, self.word_limit) - TOLL;
        self.gain = 0.0;
        self.clock = self.clock.wrapping_add(1);
        let spent = self.level <= 0.0;
        self.level = select_unpredictable(spent, 0.0, self.level);
        self.stretch_began = select_unpredictable(spent, self.clock, self.stretch_began);
        self.level
    }

    /// Forgets everything, for another text.
    #[inline(always)]
    pub fn reset(&mut self) {
        (self.level, self.stretch_began) = (0.0, self.clock);
    }
}
