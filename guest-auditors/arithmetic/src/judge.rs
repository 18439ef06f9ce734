//! Compares the sides of an equation. It is wrong only if it is wrong on every reading.

use crate::equation::{Equation, is_number, word};
use crate::evaluate::{Reading, value};
use crate::measure::converts;
use crate::number;
use crate::ratio::Ratio;
use crate::token::{Kind, Token};

/// `None` when the equation cannot be judged.
pub fn is_right(equation: &Equation) -> Option<bool> {
    let Equation { left, right, .. } = *equation;
    // A lone number on the left is a label or a conversion: `day 2 = 5 + 3`, `1 foot = 12 inches`.
    left.iter().filter(|token| is_number(token)).nth(1)?;
    let right = right.get(..=right.iter().rposition(|token| word(token).is_none())?)?;
    // `2 + 3 = 5 * 2 = 10` carries a running total.
    let running = equation.chained || right.iter().any(|token| word(token).is_some());
    let total = right.get(..1).filter(|first| running && right.len() > 1 && first.iter().all(is_number));
    for side in total.into_iter().chain([right]) {
        for tight in [false, true] {
            for (left_scaled, scaled) in [(true, true), (false, false), (true, false), (false, true)] {
                let computed = value(left, Reading { scaled: left_scaled, tight })?;
                let stated = value(side, Reading { scaled, tight })?;
                if computed == stated || is_rounded(equation, side, computed, stated, scaled)? {
                    return Some(true);
                }
            }
        }
    }
    (!equation.doubtful && !converts(equation) && !is_notation(left) && !is_shorthand(left, right))
        .then_some(false)
}

fn is_rounded(
    equation: &Equation,
    side: &[Token],
    computed: Ratio,
    stated: Ratio,
    scaled: bool,
) -> Option<bool> {
    if let [Token { kind: Kind::Number(number), .. }] | [_, Token { kind: Kind::Number(number), .. }] = side {
        let scale = number.scale.filter(|_| scaled).unwrap_or(Ratio::whole(1));
        // An unscaled `0.4` is not a rounded `1%`.
        let comparable = !computed.near(Ratio::whole(0), number.step.apply('*', scale)?)?;
        if (comparable || stated == Ratio::whole(0))
            && computed.near(stated, number.step.apply('*', scale)?)?
        {
            return Some(true);
        }
    }
    let mut tokens = equation.left.iter().chain(side.iter().filter(|_| side.len() > 1));
    let inexact = tokens.any(|token| matches!(token.kind, Kind::Number(number) if number.rounded));
    let parts = match (equation.approximate, inexact) {
        (true, _) => 10,
        (false, true) => 80,
        (false, false) => return Some(false),
    };
    computed.near(stated, stated.apply('/', Ratio::whole(parts))?)
}

/// Whether the side reads as a date, as `2024-11-15` does, or as a share of something: `1/4 tank = 5`.
fn is_notation(left: &[Token]) -> bool {
    match left {
        [year, a, _, b, day] if a.kind == b.kind && matches!(a.kind, Kind::Operator('-' | '/')) => {
            year.end == a.start
                && day.end - year.start == 10
                && [year, day].iter().any(|t| t.end - t.start == 4)
        }
        [top, bar, _, unit, rest @ ..] => {
            bar.kind == Kind::Operator('/')
                && top.end == bar.start
                && top.end - top.start == 1
                && word(unit).is_some()
                && !rest.iter().any(is_number)
        }
        _ => false,
    }
}

/// Whether the left side is a range (`5-10 = $20`), a tempo (`1/4 = 68`) or a change by a percentage
/// (`80 - 25% = 60`).
fn is_shorthand(left: &[Token], right: &[Token]) -> bool {
    let percent = |token: &Token| matches!(token.kind, Kind::Number(n) if n.scale == number::scale("%"));
    let size = |token: &Token| if let Kind::Number(number) = token.kind { Some(number.value) } else { None };
    match left {
        [first, .., sign, last] if percent(last) && !percent(first) => {
            matches!(sign.kind, Kind::Operator('+' | '-'))
        }
        [low, sign, high] if low.end == sign.start && right.iter().all(is_number) => {
            let rising = size(low).zip(size(high)).and_then(|(low, high)| low.near(Ratio::whole(0), high));
            let short = high.end - low.start == 3
                && right.iter().all(|token| size(token).is_some_and(Ratio::is_whole));
            rising == Some(true)
                && (sign.kind == Kind::Operator('-') || (short && sign.kind == Kind::Operator('/')))
        }
        _ => false,
    }
}
