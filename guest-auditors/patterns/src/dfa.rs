//! A DFA as flat tables. `regex-automata`'s own serialised form is twice the size, and loading it
//! safely checks every transition, which a fresh instance would pay for on every call.
//!
//! As in `regex-automata`, a match shows one byte late: that byte settles `\b` and `$`.

use std::collections::BTreeMap;

use regex_automata::Anchored;
use regex_automata::dfa::{Automaton, dense};
use regex_automata::util::primitives::StateID;
use regex_automata::util::start;

use crate::table::{Reader, Table, Writer};

/// A state is its row's number, shifted left to make room for a bit that says it matches.
#[derive(Clone, Copy)]
pub struct State(usize);

#[derive(Clone, Copy)]
pub struct Dfa<'a> {
    /// The columns: one for each class of bytes, and the last for the text's edge.
    width: usize,
    classes: &'a [u8; 256],
    /// For each byte, and then for the edge: the state to start in when it lies behind.
    starts: Table<'a, 2>,
    transitions: Table<'a, 2>,
    /// For each state, a bit for each regex that matches.
    matching: Table<'a, 4>,
}

impl State {
    pub fn is_match(self) -> bool {
        self.0 & 1 == 1
    }

    pub fn is_dead(self) -> bool {
        self.0 == 0
    }
}

impl<'a> Dfa<'a> {
    pub fn read(reader: &mut Reader<'a>) -> Option<Self> {
        Some(Self {
            width: reader.number()?,
            classes: reader.bytes()?.try_into().ok()?,
            starts: reader.table()?,
            transitions: reader.table()?,
            matching: reader.table()?,
        })
    }

    pub fn start(&self, behind: Option<u8>) -> State {
        State(self.starts.get(behind.map_or(256, usize::from)))
    }

    #[inline]
    pub fn step(&self, state: State, byte: u8) -> State {
        let class = self.classes.get(usize::from(byte)).copied().unwrap_or(0);
        State(self.transitions.get((state.0 >> 1) * self.width + usize::from(class)))
    }

    pub fn finish(&self, state: State) -> State {
        State(self.transitions.get((state.0 >> 1) * self.width + self.width - 1))
    }

    pub fn matching(&self, state: State) -> u64 {
        self.matching.get(state.0 >> 1) as u64
    }
}

/// Writes the states of `dfa` that can be reached, unless they are too many to number.
pub fn write(dfa: &dense::DFA<Vec<u32>>, anchored: Anchored, writer: &mut Writer) -> Option<()> {
    let classes: Vec<u8> = (0..=255).map(|byte| dfa.byte_classes().get(byte)).collect();
    let mut members: Vec<u8> = (0..=255).collect();
    members.dedup_by_key(|byte| dfa.byte_classes().get(*byte));

    let mut rows = Rows { dfa, order: Vec::new(), numbers: BTreeMap::new() };
    let start = |behind| dfa.start_state(&start::Config::new().anchored(anchored).look_behind(behind)).ok();
    let starts = (0..=255).map(Some).chain([None]).map(|behind| rows.state(start(behind)?));
    let starts = starts.collect::<Option<Vec<_>>>()?;

    let (mut transitions, mut matching) = (vec![0; members.len() + 1], vec![0]);
    while let Some(&from) = rows.order.get(matching.len() - 1) {
        for to in members.iter().map(|&byte| dfa.next_state(from, byte)).chain([dfa.next_eoi_state(from)]) {
            transitions.push(rows.state(to)?);
        }
        let count = if dfa.is_match_state(from) { dfa.match_len(from) } else { 0 };
        matching
            .push((0..count).fold(0, |bits, index| bits | 1 << dfa.match_pattern(from, index).as_usize()));
    }
    writer.number(members.len() + 1);
    writer.bytes(&classes);
    writer.table::<2>(starts);
    writer.table::<2>(transitions);
    writer.table::<4>(matching);
    Some(())
}

/// Numbers states from 1 as they are first reached. The dead state is 0.
struct Rows<'a> {
    dfa: &'a dense::DFA<Vec<u32>>,
    order: Vec<StateID>,
    numbers: BTreeMap<StateID, usize>,
}

impl Rows<'_> {
    fn state(&mut self, id: StateID) -> Option<usize> {
        if self.dfa.is_dead_state(id) {
            return Some(0);
        }
        let row = *self.numbers.entry(id).or_insert_with(|| {
            self.order.push(id);
            self.order.len()
        });
        Some(row << 1 | usize::from(self.dfa.is_match_state(id))).filter(|&state| state <= 0xFFFF)
    }
}
