//! Decides where the two sides of an equation begin and end within a clause.

use std::ops::Range;

use crate::token::{Kind, Token};

/// Words that do arithmetic of their own, so that the symbols are not the whole equation.
const OPERATIONS: &[&str] = &[
    "plus",
    "minus",
    "twice",
    "half",
    "double",
    "triple",
    "third",
    "thirds",
    "quarter",
    "squared",
    "cubed",
    "divided",
    "multiplied",
    "root",
    "sqrt",
    "log",
    "ln",
    "sin",
    "cos",
    "tan",
    "pi",
    "factorial",
    "negative",
];

pub struct Equation<'a> {
    pub left: &'a [Token<'a>],
    pub right: &'a [Token<'a>],
    pub range: Range<usize>,
    pub approximate: bool,
    /// Another equals sign follows the right side.
    pub chained: bool,
    /// The sides may be part of something larger, so a mismatch proves nothing.
    pub doubtful: bool,
}

impl<'a> Equation<'a> {
    pub fn all(clause: &'a [Token<'a>]) -> impl Iterator<Item = Self> {
        let parts = || clause.split(is_relation);
        let signs = clause.iter().filter(|token| is_relation(token));
        parts().zip(parts().skip(1)).zip(signs).filter_map(move |((before, after), sign)| {
            let (lead, left) = before.split_at(left_start(before));
            let (right, trail) = after.split_at(right_end(after));
            let last = right.iter().rfind(|token| word(token).is_none())?;
            Some(Self {
                left,
                right,
                range: left.first()?.start..last.end,
                approximate: sign.kind == Kind::Approximately,
                chained: trail.is_empty() && after.last()?.end < clause.last()?.end,
                doubtful: leads_in(lead)
                    || (!lead.is_empty() && matches!(left.first()?.kind, Kind::Operator(_)))
                    || left
                        .iter()
                        .filter_map(word)
                        .any(|word| is_variable(word) || OPERATIONS.contains(&word))
                    || left.windows(2).any(is_coefficient)
                    || runs_on(right, trail),
            })
        })
    }
}

pub fn word<'a>(token: &Token<'a>) -> Option<&'a str> {
    if let Kind::Word(word) = token.kind { Some(word) } else { None }
}

pub fn is_number(token: &Token) -> bool {
    matches!(token.kind, Kind::Number(_))
}

fn is_relation(token: &Token) -> bool {
    matches!(token.kind, Kind::Equals | Kind::Approximately)
}

fn is_variable(word: &str) -> bool {
    word.chars().nth(1).is_none() && word != "a"
}

/// `2a` is algebra, though `2 a day` is not.
fn is_coefficient(pair: &[Token]) -> bool {
    matches!(pair, [number, name] if number.end == name.start && word(name) == Some("a"))
}

/// Whether a new expression starts at `next`. Words after a number are its unit.
fn divides(previous: &Token, next: &Token) -> bool {
    match (previous.kind, next.kind) {
        (Kind::Unknown, _) | (_, Kind::Unknown) => true,
        (Kind::Word(_), Kind::Number(_) | Kind::Open | Kind::Fraction) => true,
        (Kind::Number(_) | Kind::Close, Kind::Number(_)) => previous.end < next.start,
        (Kind::Number(_), Kind::Open) => previous.end < next.start,
        _ => false,
    }
}

fn left_start(part: &[Token]) -> usize {
    let (mut start, mut depth) = (part.len(), 0);
    for (index, token) in part.iter().enumerate().rev() {
        if part.get(index + 1).is_some_and(|next| divides(token, next)) {
            break;
        }
        match token.kind {
            Kind::Open if depth == 0 => break,
            Kind::Open => depth -= 1,
            Kind::Close => depth += 1,
            _ => {}
        }
        if word(token).is_none() {
            start = index;
        }
    }
    start
}

fn right_end(part: &[Token]) -> usize {
    let (mut previous, mut depth) = (None, 0);
    let end = part.iter().position(|token| {
        depth += i32::from(token.kind == Kind::Open) - i32::from(token.kind == Kind::Close);
        depth < 0 || previous.replace(token).is_some_and(|previous| divides(previous, token))
    });
    end.unwrap_or(part.len())
}

/// Whether what precedes the left side may belong to it.
fn leads_in(lead: &[Token]) -> bool {
    let recent = || lead.iter().rev();
    let linked = recent().next().is_some_and(|token| match token.kind {
        Kind::Word("of" | "at" | "for" | "and" | "by" | "from") => {
            recent().take(3).any(is_number)
                || recent().take(2).filter_map(word).any(|word| OPERATIONS.contains(&word))
        }
        Kind::Word(word) => OPERATIONS.contains(&word) || ["times", "than"].contains(&word),
        Kind::Open => lead.len() > 1 && recent().nth(1).is_some_and(|token| token.kind == Kind::Unknown),
        _ => true,
    });
    linked || recent().take(6).any(|token| matches!(token.kind, Kind::Operator(_)))
}

/// Whether the right side holds a variable, or what follows may belong to it.
fn runs_on(right: &[Token], trail: &[Token]) -> bool {
    let unit = right.iter().find_map(word);
    let measure = |word| ["m", "g", "s", "h", "l", "L"].contains(&word);
    let unknown = trail.first().is_some_and(|token| token.kind == Kind::Unknown || is_number(token));
    unit.is_some_and(|word| (is_variable(word) && !measure(word)) || OPERATIONS.contains(&word))
        || (unknown && unit.is_none())
        || (right.last().and_then(word).is_some_and(|word| ["times", "out"].contains(&word)) && unknown)
}
