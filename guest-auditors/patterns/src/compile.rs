//! Compiles regexes into as few pairs of DFAs as the size limits allow: each pair costs a pass.

use regex_automata::dfa::{StartKind, dense};
use regex_automata::nfa::thompson::{self, WhichCaptures};
use regex_automata::{Anchored, MatchKind};
use regex_syntax::hir::Hir;

use crate::rule::Rule;
use crate::table::Writer;
use crate::{dfa, syntax};

/// A state notes its matching regexes in 32 bits.
const MAX_GROUP: usize = 32;
const MAX_REGEXES: usize = 256;
/// The limit on one DFA while it is built, which also bounds the time spent on one that fails.
const MAX_DFA_BYTES: usize = 512 << 10;
/// Every call receives a copy of the tables.
const MAX_TOTAL_BYTES: usize = 1 << 20;

pub fn regexes(rules: &[Rule<'_>], writer: &mut Writer) -> Result<(), String> {
    if rules.len() > MAX_REGEXES {
        return Err(format!("`regexes` has more than {MAX_REGEXES} entries: move literal ones to `phrases`"));
    }
    let parsed =
        rules.iter().map(|rule| Ok((rule, syntax::parse(rule)?))).collect::<Result<Vec<_>, String>>()?;
    let mut pending: Vec<_> = parsed.chunks(MAX_GROUP).rev().collect();
    let (mut groups, mut total) = (Vec::new(), 0);
    while let Some(members) = pending.pop() {
        match (group(members), members) {
            (Some(bytes), _) => {
                total += bytes.len();
                groups.push(bytes);
            }
            (None, [(rule, _)]) => {
                return Err(format!(
                    "{rule} is too complex to match in linear time: shorten counted repeats such as `.{{0,50}}`, or use narrower classes"
                ));
            }
            (None, _) => pending.extend(members.chunks(members.len().div_ceil(2)).rev()),
        }
        if total > MAX_TOTAL_BYTES {
            return Err(format!(
                "`regexes` compiles to over {} KiB: use fewer or simpler ones",
                MAX_TOTAL_BYTES >> 10
            ));
        }
    }
    writer.number(groups.len());
    groups.iter().for_each(|bytes| writer.bytes(bytes));
    Ok(())
}

/// The first member's position, a DFA that finds starts from the end, and one that extends them.
fn group(members: &[(&Rule<'_>, Hir)]) -> Option<Vec<u8>> {
    let hirs: Vec<_> = members.iter().map(|(_, hir)| hir).collect();
    let mut writer = Writer::default();
    writer.number(members.first()?.0.position);
    dfa::write(&determinise(&hirs, true, StartKind::Unanchored)?, Anchored::No, &mut writer)?;
    dfa::write(&determinise(&hirs, false, StartKind::Anchored)?, Anchored::Yes, &mut writer)?;
    Some(writer.finish())
}

fn determinise(hirs: &[&Hir], reverse: bool, start: StartKind) -> Option<dense::DFA<Vec<u32>>> {
    let nfa = thompson::Config::new()
        .reverse(reverse)
        .shrink(reverse)
        .which_captures(WhichCaptures::None)
        .nfa_size_limit(Some(MAX_DFA_BYTES));
    let nfa = thompson::Compiler::new().configure(nfa).build_many_from_hir(hirs).ok()?;
    let dfa = dense::Config::new()
        .match_kind(MatchKind::All)
        .start_kind(start)
        .accelerate(false)
        .dfa_size_limit(Some(MAX_DFA_BYTES))
        .determinize_size_limit(Some(2 * MAX_DFA_BYTES));
    dense::Builder::new().configure(dfa).build_from_nfa(&nfa).ok()
}
