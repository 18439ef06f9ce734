//! Matches a regex whose DFA would be too large, such as `secret.{0,50}plan`, by following all of
//! its NFA's states at once. The time is the text's length times the live states.
//!
//! Each live state remembers the earliest start that reaches it. Every match that ends at one
//! offset lies within the one from that start, so one pass covers all matches exactly.

use regex_automata::nfa::thompson::{NFA, State, Transition};
use regex_automata::util::look::{Look, LookMatcher};
use regex_automata::util::primitives::StateID;

use crate::matches::{Bits, Matches};
use crate::table::{Reader, Table, Writer};

/// Bounds the work for one byte.
const MAX_STATES: usize = 4096;

/// A state's first word. Transitions, alternatives, or an assertion and its target follow.
const BYTES: usize = 0;
const UNION: usize = 1;
const LOOK: usize = 2;
const MATCH: usize = 3;

pub struct Nfa<'a> {
    position: usize,
    start: usize,
    /// For each byte, whether a match can start with it.
    openers: &'a [u8],
    /// Where each state's words start, and where the last one's end.
    offsets: Table<'a, 4>,
    words: Table<'a, 4>,
    /// For each state, the last round that reached it. A round is one offset of one segment.
    reached: Vec<u64>,
    round: u64,
    stack: Vec<usize>,
}

/// A state that reads a byte, and the earliest start that leads to it.
type Thread = (usize, usize);

impl<'a> Nfa<'a> {
    pub fn read(reader: &mut Reader<'a>) -> Option<Self> {
        Some(Self {
            position: reader.number()?,
            start: reader.number()?,
            reached: vec![0; reader.number()?],
            openers: reader.bytes()?,
            offsets: reader.table()?,
            words: reader.table()?,
            round: 0,
            stack: Vec::new(),
        })
    }

    pub fn find(&mut self, text: &[u8], matches: &mut Matches) {
        // Threads stay in the order of their starts, so the first to reach a state is the earliest.
        let (mut live, mut next) = (Vec::<Thread>::new(), Vec::new());
        self.round += 1;
        for (at, &byte) in text.iter().enumerate() {
            if self.openers.get(usize::from(byte)) == Some(&1) {
                self.spread((self.start, at), text, at, &mut live, matches);
            } else if live.is_empty() {
                self.round += 1;
                continue;
            }
            self.round += 1;
            for (state, start) in live.drain(..) {
                if let Some(target) = self.step(state, byte) {
                    self.spread((target, start), text, at + 1, &mut next, matches);
                }
            }
            std::mem::swap(&mut live, &mut next);
        }
    }

    fn step(&self, state: usize, byte: u8) -> Option<usize> {
        let transitions =
            (self.offsets.get(state) + 1..self.offsets.get(state + 1)).map(|at| self.words.get(at));
        let mut ascending = transitions.skip_while(|word| ((word >> 8) as u8) < byte);
        ascending.next().filter(|&word| word as u8 <= byte).map(|word| word >> 16)
    }

    /// Follows the moves from `thread` that read no byte, at offset `at`.
    fn spread(
        &mut self,
        thread: Thread,
        text: &[u8],
        at: usize,
        live: &mut Vec<Thread>,
        matches: &mut Matches,
    ) {
        let (first, start) = thread;
        self.stack.push(first);
        while let Some(state) = self.stack.pop() {
            match self.reached.get_mut(state) {
                Some(round) if *round != self.round => *round = self.round,
                _ => continue,
            }
            let (words, offset) = (self.words, self.offsets.get(state));
            match words.get(offset) {
                BYTES => live.push((state, start)),
                UNION => self.stack.extend((offset + 1..self.offsets.get(state + 1)).map(|at| words.get(at))),
                LOOK => {
                    let look = Look::from_repr(words.get(offset + 1) as u32);
                    if look.is_some_and(|look| LookMatcher::new().matches(look, text, at)) {
                        self.stack.push(words.get(offset + 2));
                    }
                }
                _ => {
                    matches.add_rule(self.position);
                    matches.add_range(start..at);
                }
            }
        }
    }
}

/// Writes `nfa` as the regex at `position`, unless it has too many states.
pub fn write(nfa: &NFA, position: usize, writer: &mut Writer) -> Option<()> {
    if nfa.states().len() > MAX_STATES || nfa.look_set_any().contains_word_unicode() {
        return None;
    }
    let (mut offsets, mut words) = (vec![0], Vec::new());
    for state in nfa.states() {
        let pack =
            |to: &Transition| usize::from(to.start) | usize::from(to.end) << 8 | to.next.as_usize() << 16;
        match state {
            State::ByteRange { .. } | State::Sparse(_) | State::Fail => {
                words.extend([BYTES].into_iter().chain(transitions(state).iter().map(pack)));
            }
            State::Union { .. } | State::BinaryUnion { .. } | State::Capture { .. } => {
                words.extend([UNION].into_iter().chain(moves(state).iter().map(StateID::as_usize)));
            }
            State::Look { look, next } => words.extend([LOOK, look.as_repr() as usize, next.as_usize()]),
            State::Match { .. } => words.push(MATCH),
            // The compiler makes none.
            State::Dense(_) => return None,
        }
        offsets.push(words.len());
    }
    writer.number(position);
    writer.number(nfa.start_anchored().as_usize());
    writer.number(nfa.states().len());
    writer.bytes(&openers(nfa));
    writer.table::<4>(offsets);
    writer.table::<4>(words);
    Some(())
}

fn openers(nfa: &NFA) -> [u8; 256] {
    let mut openers = [0; 256];
    let (mut stack, mut seen) = (vec![nfa.start_anchored()], Bits::default());
    while let Some(id) = stack.pop() {
        if seen.insert(id.as_usize()) {
            stack.extend(moves(nfa.state(id)));
            for to in transitions(nfa.state(id)) {
                openers.get_mut(usize::from(to.start)..=usize::from(to.end)).unwrap_or_default().fill(1);
            }
        }
    }
    openers
}

fn transitions(state: &State) -> &[Transition] {
    match state {
        State::ByteRange { trans } => std::slice::from_ref(trans),
        State::Sparse(sparse) => &sparse.transitions,
        _ => &[],
    }
}

/// The states that may follow without a byte being read.
fn moves(state: &State) -> Vec<StateID> {
    match state {
        State::Union { alternates } => alternates.to_vec(),
        State::BinaryUnion { alt1, alt2 } => vec![*alt1, *alt2],
        State::Look { next, .. } | State::Capture { next, .. } => vec![*next],
        _ => Vec::new(),
    }
}
