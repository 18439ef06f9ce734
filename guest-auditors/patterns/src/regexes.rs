//! Finds all matches of the regexes in linear time.
//!
//! With DFAs, a pass from the end tells which regexes match and where matches start. Each start
//! is then extended to its longest match. That step can read the same bytes again and again (`a` or
//! `a.*b` on a run of `a`), which makes the usual search quadratic, so it has a budget.

use crate::dfa::Dfa;
use crate::matches::{Bits, Matches, ones};
use crate::nfa::Nfa;
use crate::table::{Reader, Table};

/// Extending may read each byte this many times, plus [`ALLOWANCE`] bytes in all. Past that, the
/// rest of the segment is marked whole: redaction may take too much, never too little.
const REREADS: usize = 16;
const ALLOWANCE: usize = 4096;

pub struct Regexes<'a> {
    groups: Vec<Group<'a>>,
    simulated: Vec<Nfa<'a>>,
}

struct Group<'a> {
    positions: Table<'a, 2>,
    backward: Dfa<'a>,
    forward: Dfa<'a>,
}

impl<'a> Regexes<'a> {
    pub fn read(reader: &mut Reader<'a>) -> Option<Self> {
        let groups = (0..reader.number()?).map(|_| {
            let group = &mut Reader::new(reader.bytes()?);
            Some(Group { positions: group.table()?, backward: Dfa::read(group)?, forward: Dfa::read(group)? })
        });
        let groups = groups.collect::<Option<_>>()?;
        let simulated = (0..reader.number()?).map(|_| Nfa::read(&mut Reader::new(reader.bytes()?)));
        Some(Self { groups, simulated: simulated.collect::<Option<_>>()? })
    }

    pub fn find(&mut self, text: &[u8], matches: &mut Matches) {
        for group in &self.groups {
            let (starts, matching) = group.starts(text);
            for member in ones(matching) {
                matches.add_rule(group.positions.get(member));
            }
            group.extend(text, &starts, matches);
        }
        for nfa in &mut self.simulated {
            nfa.find(text, matches);
        }
    }
}

impl Group<'_> {
    /// Where matches start, and a bit for each member that matches.
    fn starts(&self, text: &[u8]) -> (Bits, u64) {
        let dfa = self.backward;
        let (mut starts, mut matching) = (Bits::default(), 0);
        let mut state = dfa.start(None);
        for (offset, &byte) in text.iter().enumerate().rev() {
            state = dfa.step(state, byte);
            if state.is_match() {
                starts.insert(offset + 1);
                matching |= dfa.matching(state);
            }
        }
        state = dfa.finish(state);
        if state.is_match() {
            starts.insert(0);
            matching |= dfa.matching(state);
        }
        (starts, matching)
    }

    /// Marks the longest match at each start. A start inside a match counts too, as its own match
    /// may reach further; such starts are given up first when reading gets costly.
    fn extend(&self, text: &[u8], starts: &Bits, matches: &mut Matches) {
        let budget = text.len().saturating_mul(REREADS).saturating_add(ALLOWANCE);
        let (mut read, mut reread, mut covered) = (0, 0, 0);
        for start in starts.iter() {
            let inside = start < covered;
            if covered == text.len() || (inside && reread > budget) {
                continue;
            }
            if read > budget {
                return matches.add_range(start..text.len());
            }
            let (end, stop) = self.longest(text, start);
            *(if inside { &mut reread } else { &mut read }) += stop - start;
            if end > covered.max(start) {
                matches.add_range(start..end);
                covered = end;
            }
        }
    }

    /// The end of the longest match at `start`, and how far the search read.
    fn longest(&self, text: &[u8], start: usize) -> (usize, usize) {
        let dfa = self.forward;
        let mut state = dfa.start(text.get(start.wrapping_sub(1)).copied());
        let mut end = start;
        for (offset, &byte) in text.iter().enumerate().skip(start) {
            state = dfa.step(state, byte);
            if state.is_match() {
                end = offset;
            } else if state.is_dead() {
                return (end, offset + 1);
            }
        }
        (if dfa.finish(state).is_match() { text.len() } else { end }, text.len())
    }
}
