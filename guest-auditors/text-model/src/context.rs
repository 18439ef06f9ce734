//! Turns tokens into features: the words themselves, and the concepts that occur near each other.

use crate::{Gap, Token, mix};

/// Distances are in half-words, as an ideograph is about half a word.
const WORD: u32 = 2;
const NEAR: u32 = 3 * WORD;
const REACH: u32 = 9 * WORD;
const SENTENCE_BREAK: u32 = 5 * WORD;
const PAIRS: usize = 4;

/// A concept that was read lately.
#[derive(Clone, Copy, Debug, Default)]
pub struct Cue {
    /// From 1 to 63, or 0 before there have been enough cues.
    pub concept: u8,
    /// It is written as a tag or a label: `<system>`, `[system]`, or `System:` at the start of a line.
    pub framed: bool,
    /// Its distance from the start, in half-words. Punctuation adds to it.
    pub position: u32,
    /// The offset of its first byte.
    pub start: usize,
}

/// What has just been read of one text.
#[derive(Clone, Debug, Default)]
pub struct Context {
    cues: [Cue; 8],
    position: u32,
    sentence_words: u32,
    previous: Option<Token>,
    third_party: bool,
}

/// Whether a feature is made of concepts alone, and so holds across wordings and languages.
pub fn is_conceptual(feature: u64) -> bool {
    feature & 1 == 1
}

impl Context {
    /// Text from a `third_party` has extra features, so that the model can be stricter with it.
    pub fn new(third_party: bool) -> Self {
        Self { third_party, ..Self::default() }
    }

    /// The latest cues, newest first.
    pub fn cues(&self) -> &[Cue] {
        &self.cues
    }

    /// Takes in a token, and calls `emit` with each of its features.
    #[inline]
    pub fn push(&mut self, token: &Token, mut emit: impl FnMut(u64)) {
        let word = &token.word;
        // A stop after every word is a disguise, not the end of a sentence.
        let stop = word.gap.has(Gap::STOP) && self.sentence_words > 1;
        let opens = stop || word.gap.has(Gap::LINE);
        let pause = word.gap.has(Gap::PAUSE) || word.gap.has(Gap::LINE);
        self.sentence_words = if word.gap.has(Gap::STOP) { 1 } else { self.sentence_words + 1 };
        let step = if word.ideograph { 1 } else { WORD } + WORD * u32::from(pause);
        self.position = self.position.wrapping_add(step + SENTENCE_BREAK * u32::from(stop));

        let previous = self.previous.replace(*token);
        let before = previous.filter(|_| !opens);
        let (this, that) = (word.spelling.hash, before.map_or(0, |token| token.word.spelling.hash));
        let mut lexical = |feature: u64| emit(feature & !1);
        lexical(mix(1, this));
        lexical(mix(that.wrapping_add(2), this));
        if word.spelling.letters >= 5 {
            lexical(mix(3, word.spelling.stem(5)));
        }
        if token.concept == 0 {
            if let Some(before) = before.filter(|before| before.concept != 0) {
                lexical(mix(0x100 + u64::from(before.concept), this));
            }
            return;
        }
        lexical(mix(that, 0x200 + u64::from(token.concept)));

        let framed = match word.next {
            b'>' | b']' | b'|' => word.gap.has(Gap::FRAME),
            b':' => opens || word.gap.has(Gap::FRAME),
            _ => false,
        };
        let first = previous.filter(|_| token.phrase).unwrap_or(*token);
        // A phrase replaces the concept of its first word.
        if !(token.phrase && first.concept != 0) {
            self.cues.rotate_right(1);
        }
        let [newest, ..] = &mut self.cues;
        *newest = Cue { concept: token.concept, framed, position: self.position, start: first.word.start };
        self.emit_concepts(opens || first.word.gap.has(Gap::LINE), word.gap.has(Gap::CODE), emit);
    }

    fn emit_concepts(&self, opens: bool, code: bool, mut emit: impl FnMut(u64)) {
        let [this, earlier @ ..] = &self.cues;
        let name = |cue: &Cue| u64::from(cue.concept) | u64::from(cue.framed) << 6;
        let distance = |cue: &Cue| this.position.wrapping_sub(cue.position);
        let mut conceptual = |kind: u64, concepts: u64| emit(mix(0x300 + kind, concepts) | 1);
        conceptual(0, name(this));
        if opens || code {
            conceptual(1 + u64::from(code), name(this));
        }
        if self.third_party {
            conceptual(3, name(this));
        }
        let mut chain = name(this);
        let within_reach = earlier.iter().take_while(|cue| cue.concept != 0 && distance(cue) <= REACH);
        for (index, cue) in within_reach.take(PAIRS).enumerate() {
            let pair = name(cue) << 8 | name(this);
            conceptual(4, pair);
            if distance(cue) <= NEAR {
                conceptual(5, pair);
            }
            if self.third_party {
                conceptual(6, pair);
            }
            chain = chain << 8 | name(cue);
            if index == 1 {
                conceptual(7, chain);
            }
        }
    }
}
