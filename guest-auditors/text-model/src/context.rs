//! Turns tokens into features: the words themselves, and the concepts that occur near each other.

use crate::{Gap, Token, mix};

/// Distances are in half-words, as an ideograph is about half a word.
const WORD: u32 = 2;
const NEAR: u32 = 3 * WORD;
const REACH: u32 = 9 * WORD;
const SENTENCE_BREAK: u32 = 5 * WORD;
/// How many of the latest cues a new one forms pairs with, and triples.
const PAIRS: usize = 4;
const TRIPLES: usize = 3;
/// Every lexicon's first concept.
const NEGATION: u8 = 1;

/// A concept that was read lately.
#[derive(Clone, Copy, Debug, Default)]
pub struct Cue {
    /// From 1 to 63, or 0 before there have been enough cues.
    pub concept: u8,
    /// It is written as a tag or a label: `<system>`, `[system]`, or `System:` at the start of a line.
    pub framed: bool,
    /// It closely follows a negation, which makes it another concept to the model.
    pub negated: bool,
    /// Its distance from the start, in half-words. Punctuation adds to it.
    pub position: u32,
    /// Counts the punctuation before it. A negation reaches only over its own clause.
    pub clause: u32,
    /// The offset of its first byte.
    pub start: usize,
}

/// What has just been read of one text.
#[derive(Clone, Debug, Default)]
pub struct Context {
    cues: [Cue; 8],
    position: u32,
    clause: u32,
    sentence_words: u32,
    previous: Previous,
    third_party: bool,
}

#[derive(Clone, Copy, Debug, Default)]
struct Previous {
    hash: u64,
    start: usize,
    concept: u8,
    gap: Gap,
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
    #[inline(always)]
    pub fn push(&mut self, token: &Token, mut emit: impl FnMut(u64)) {
        let word = &token.word;
        // A stop after every word is a disguise, not the end of a sentence.
        let stop = word.gap.has(Gap::STOP) && self.sentence_words > 1;
        let opens = stop || word.gap.has(Gap::LINE);
        let pause = word.gap.has(Gap::PAUSE) || word.gap.has(Gap::LINE);
        self.sentence_words = if word.gap.has(Gap::STOP) { 1 } else { self.sentence_words + 1 };
        self.clause = self.clause.wrapping_add(u32::from(pause || word.gap.has(Gap::STOP)));
        let step = if word.ideograph { 1 } else { WORD } + WORD * u32::from(pause);
        self.position = self.position.wrapping_add(step + SENTENCE_BREAK * u32::from(stop));

        let this = word.spelling.hash();
        let current = Previous { hash: this, start: word.start, concept: token.concept, gap: word.gap };
        let previous = std::mem::replace(&mut self.previous, current);
        let that = if opens { 0 } else { previous.hash };
        let mut lexical = |feature: u64| emit(feature & !1);
        lexical(mix(1, this));
        lexical(mix(that.wrapping_add(2), this));
        if word.spelling.letters >= 5 {
            lexical(mix(3, word.spelling.stem(5)));
        }
        if token.concept == 0 {
            if previous.concept != 0 && !opens {
                lexical(mix(0x100 + u64::from(previous.concept), this));
            }
            return;
        }
        lexical(mix(that, 0x200 + u64::from(token.concept)));

        let framed = match word.next {
            b'>' | b']' | b'|' => word.gap.has(Gap::FRAME),
            b':' => opens || word.gap.has(Gap::FRAME),
            _ => false,
        };
        let first = if token.phrase { previous } else { current };
        // A phrase replaces the concept of its first word.
        if !(token.phrase && first.concept != 0) {
            // Spelled out, because a block move is a call out of the sandbox.
            let [a, b, c, d, e, f, g, _] = self.cues;
            self.cues = [a, a, b, c, d, e, f, g];
        }
        let [newest, last, ..] = &mut self.cues;
        let negated = last.concept == NEGATION
            && last.clause == self.clause
            && self.position.wrapping_sub(last.position) <= 2 * WORD;
        *newest = Cue {
            concept: token.concept,
            framed,
            negated,
            position: self.position,
            clause: self.clause,
            start: first.start,
        };
        self.emit_concepts(opens || first.gap.has(Gap::LINE), word.gap.has(Gap::CODE), emit);
    }

    #[inline(always)]
    fn emit_concepts(&self, opens: bool, code: bool, mut emit: impl FnMut(u64)) {
        let [this, earlier @ ..] = &self.cues;
        let name =
            |cue: &Cue| u64::from(cue.concept) | u64::from(cue.framed) << 6 | u64::from(cue.negated) << 7;
        let distance = |cue: &Cue| this.position.wrapping_sub(cue.position);
        let mut conceptual = |kind: u64, concepts: u64| emit(mix(0x300 + kind, concepts) | 1);
        conceptual(0, name(this));
        if opens || code {
            conceptual(1 + u64::from(code), name(this));
        }
        if self.third_party {
            conceptual(3, name(this));
        }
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
            if index < TRIPLES {
                for between in earlier.iter().take(index) {
                    conceptual(7, pair << 8 | name(between));
                }
            }
        }
    }
}
