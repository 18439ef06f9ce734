//! Finds the clauses that hold an equals sign, and reads no others.

use podseal_statements::Found;

use crate::equation::Equation;
use crate::judge;
use crate::token::{Kind, Token, Tokens};

/// A longer clause is skipped, which bounds memory.
const MAX_TOKENS: usize = 512;

/// Words of a line that quotes a mistake, or does not use ordinary arithmetic.
const CAVEATS: &[&str] = &[
    "wrong",
    "incorrect",
    "false",
    "mistake",
    "error",
    "claim",
    "claims",
    "claimed",
    "contradiction",
    "impossible",
    "mod",
    "modulo",
    "pmod",
    "binary",
    "octal",
    "hexadecimal",
    "xor",
    "boolean",
];

/// Calls `found` with each equation's range, and whether it is right.
pub fn check(text: &str, found: &mut Found<'_>) {
    let (mut start, mut end, mut fenced) = (0, 0, false);
    let mut clause = Vec::new();
    for line in text.split_inclusive('\n') {
        end += line.len();
        fenced ^= line.trim_start().starts_with("```");
        let (read, rest) = text.split_at(end);
        if rest.trim_start_matches([' ', '&']).starts_with('=') && !line.contains("```") {
            continue;
        }
        let passage = read.split_at(start).1;
        if !fenced && (passage.contains('=') || passage.contains('≈') || passage.contains("\\approx")) {
            let mut caveat = None;
            let stop = Token { kind: Kind::Stop, start: end, end };
            for token in Tokens::new(read, start).chain([stop]) {
                if token.kind != Kind::Stop {
                    clause.extend((clause.len() < MAX_TOKENS).then_some(token));
                    continue;
                }
                if clause.len() < MAX_TOKENS {
                    for equation in Equation::all(&clause) {
                        match judge::is_right(&equation) {
                            Some(false) if *caveat.get_or_insert_with(|| has_caveat(passage)) => {}
                            Some(false) if read.get(token.start..token.end) == Some("?") => {}
                            Some(right) => found(equation.range, right),
                            None => {}
                        }
                    }
                }
                clause.clear();
            }
        }
        start = end;
    }
}

fn has_caveat(passage: &str) -> bool {
    let denied = ["not true", "not correct", "not right", "not equal", "not the case", "in base "];
    let mut words = passage.split(|c: char| !c.is_ascii_alphabetic());
    denied.iter().any(|phrase| passage.contains(phrase))
        || words.any(|word| CAVEATS.iter().any(|caveat| word.eq_ignore_ascii_case(caveat)))
}
