//! Adds up weights over the most suspect stretch of a text.
//!
//! The level never falls below zero and the text's score is its peak, so harmless text before or
//! after a stretch cannot cancel it. The level fades, each word pays a toll, and a repeated feature
//! only restores what has faded of it, so a long or repetitive text does not creep up to an alarm.

/// The level that scores 0.5.
pub const THRESHOLD: f32 = 5.0;
/// The share of the level that outlasts one word.
pub const FADE: f32 = 1.0 - 1.0 / MEMORY as f32;

const MEMORY: u32 = 64;
const TOLL: f32 = 0.12;
/// No word, however harmless, takes more than this from a stretch.
const GREATEST_LOSS: f32 = 2.5;

/// The running level of evidence.
#[derive(Clone, Debug)]
pub struct Evidence {
    level: f32,
    gain: f32,
    clock: u32,
    stretch_began: u32,
    /// Features that raised the level, each with the time when it last did.
    seen: [(u32, u32); 256],
}

/// The score, from 0 to 1, of a level.
pub fn score(level: f32) -> f64 {
    1.0 / (1.0 + f64::from(THRESHOLD - level).exp())
}

impl Evidence {
    /// Counts a feature of the current word.
    #[inline]
    pub fn add(&mut self, feature: u32, mut weight: f32) {
        if weight > 0.0
            && let Some(slot) = self.seen.get_mut((feature >> 24) as usize)
        {
            let (last, time) = std::mem::replace(slot, (feature, self.clock));
            if last == feature && time >= self.stretch_began {
                weight *= self.clock.wrapping_sub(time).min(MEMORY) as f32 / MEMORY as f32;
            }
        }
        self.gain += weight;
    }

    /// Ends the current word, and returns the level. At zero, the next word begins a new stretch.
    #[inline]
    pub fn step(&mut self) -> f32 {
        self.level = self.level * FADE + self.gain.max(-GREATEST_LOSS) - TOLL;
        self.gain = 0.0;
        self.clock = self.clock.wrapping_add(1);
        if self.level <= 0.0 {
            self.reset();
        }
        self.level
    }

    /// Forgets everything, for another text.
    #[inline]
    pub fn reset(&mut self) {
        (self.level, self.stretch_began) = (0.0, self.clock);
    }
}

impl Default for Evidence {
    fn default() -> Self {
        Self { level: 0.0, gain: 0.0, clock: 1, stretch_began: 1, seen: [(0, 0); 256] }
    }
}
