//! Compiles regexes into as few pairs of DFAs as the size limits allow, as each pair costs a pass.
//! A regex that is too large even alone stays an NFA.

use regex_automata::dfa::{StartKind, dense};
use regex_automata::nfa::thompson::{self, NFA, WhichCaptures};
use regex_automata::{Anchored, MatchKind};
use regex_syntax::hir::Hir;

use crate::rule::Rule;
use crate::table::Writer;
use crate::{dfa, nfa, syntax};

/// A state notes its matching regexes in 32 bits.
const MAX_GROUP: usize = 32;
const MAX_REGEXES: usize = 256;
/// The limit on one automaton while it is built, which also bounds the time spent on a failure.
const MAX_BUILD_BYTES: usize = 256 << 10;
/// Every call receives a copy of the tables.
const MAX_TOTAL_BYTES: usize = 4 << 20;

pub fn regexes(rules: &[Rule<'_>], writer: &mut Writer) -> Result<(), String> {
    if rules.len() > MAX_REGEXES {
        return Err(format!("`regexes` has more than {MAX_REGEXES} entries: move literal ones to `phrases`"));
    }
    let (mut small, mut large) = (Vec::new(), Vec::new());
    for rule in rules {
        let hir = syntax::parse(rule)?;
        // Trying each alone first keeps a large one from failing every group that it is in.
        match group(&[(rule.position, &hir)]) {
            Some(_) => small.push((rule.position, hir)),
            None => large.push(simulated(rule, &hir)?),
        }
    }
    let small: Vec<_> = small.iter().map(|(position, hir)| (*position, hir)).collect();
    let mut pending: Vec<_> = small.chunks(MAX_GROUP).collect();
    let mut groups = Vec::new();
    while let Some(members) = pending.pop() {
        match group(members) {
            Some(bytes) => groups.push(bytes),
            None if members.len() > 1 => pending.extend(members.chunks(members.len().div_ceil(2))),
            None => return Err("`regexes` cannot be compiled".into()),
        }
        check_size(groups.iter().chain(&large))?;
    }
    check_size(large.iter())?;
    for automata in [groups, large] {
        writer.number(automata.len());
        automata.iter().for_each(|bytes| writer.bytes(bytes));
    }
    Ok(())
}

fn check_size<'a>(automata: impl Iterator<Item = &'a Vec<u8>>) -> Result<(), String> {
    match automata.map(Vec::len).sum() {
        0..=MAX_TOTAL_BYTES => Ok(()),
        _ => Err(format!(
            "`regexes` compiles to over {} KiB: use fewer or simpler ones",
            MAX_TOTAL_BYTES >> 10
        )),
    }
}

/// The members' positions, a DFA that finds starts from the end, and one that extends them.
fn group(members: &[(usize, &Hir)]) -> Option<Vec<u8>> {
    let hirs: Vec<_> = members.iter().map(|&(_, hir)| hir).collect();
    let mut writer = Writer::default();
    writer.table::<2>(members.iter().map(|&(position, _)| position));
    dfa::write(&determinise(&thompson(&hirs, true)?, StartKind::Unanchored)?, Anchored::No, &mut writer)?;
    dfa::write(&determinise(&thompson(&hirs, false)?, StartKind::Anchored)?, Anchored::Yes, &mut writer)?;
    Some(writer.finish())
}

fn simulated(rule: &Rule<'_>, hir: &Hir) -> Result<Vec<u8>, String> {
    let mut writer = Writer::default();
    match thompson(&[hir], false).and_then(|nfa| nfa::write(&nfa, rule.position, &mut writer)) {
        Some(()) => Ok(writer.finish()),
        None => Err(format!("{rule} is too complex: shorten its counted repeats, or use narrower classes")),
    }
}

fn thompson(hirs: &[&Hir], reverse: bool) -> Option<NFA> {
    let config = thompson::Config::new()
        .reverse(reverse)
        .shrink(reverse)
        .which_captures(WhichCaptures::None)
        .nfa_size_limit(Some(MAX_BUILD_BYTES));
    thompson::Compiler::new().configure(config).build_many_from_hir(hirs).ok()
}

fn determinise(nfa: &NFA, start: StartKind) -> Option<dense::DFA<Vec<u32>>> {
    let config = dense::Config::new()
        .match_kind(MatchKind::All)
        .start_kind(start)
        .accelerate(false)
        .dfa_size_limit(Some(MAX_BUILD_BYTES))
        .determinize_size_limit(Some(2 * MAX_BUILD_BYTES));
    dense::Builder::new().configure(config).build_from_nfa(nfa).ok()
}
