//! The statements that are understood, and what makes each one true.

use crate::calendar::Date;
use crate::item::Item;
use crate::pattern::{Captures, Point, Unit, matches};

const IS: &str = "is|was|be|falls|fell|comes|came";
const WILL: &str = "?will|would";
const EXACT: &str = "?exactly";
const PERSON: &str = "?he|she|they|i|you";
const TO: &str = "to|until|through";

#[derive(Clone, Copy)]
enum Rule {
    Weekday,
    /// `B` is `N` units after `A`.
    Offset,
    /// `N` units lie between `A` and `B`, with or without either end.
    Interval,
    /// `A` precedes `B`.
    Order,
    /// Someone born at `A` is `N` at `B`.
    Age,
    /// `B` is `N` units after today.
    Future,
    /// `A` is `N` units before today.
    Past,
    /// `A` is this many days after today.
    Near(i64),
}

#[rustfmt::skip]
const PHRASES: &[(Rule, &[&str])] = &[
    (Rule::Weekday, &["W", "?the", "A"]),
    (Rule::Weekday, &["A", "(", "?a", "W", ")"]),
    (Rule::Weekday, &["A", WILL, "is|was|be|falls|fall|fell", "?on", "?a", "W"]),
    (Rule::Offset, &["B", WILL, IS, EXACT, "N", "U", "after", "A"]),
    (Rule::Offset, &["A", WILL, IS, EXACT, "N", "U", "before", "B"]),
    (Rule::Offset, &["N", "U", "after|from", "A", WILL, IS, "?on", "B"]),
    (Rule::Offset, &["N", "U", "before", "B", WILL, IS, "?on", "A"]),
    (Rule::Interval, &["from", "A", TO, "B", "is|was|spans", EXACT, "N", "U"]),
    (Rule::Interval, &["from", "A", TO, "B", "(", "N", "U", ")"]),
    (Rule::Interval, &["between", "A", "and", "B", "there", "are|were", EXACT, "N", "U"]),
    (Rule::Interval, &["there", "are|were", EXACT, "N", "U", "between|from", "A", "and|to|until", "B"]),
    (Rule::Interval, &["lasted|spanned|spans", EXACT, "N", "U", "from", "A", TO, "B"]),
    (Rule::Interval, &["A", "and", "B", "are|were", EXACT, "N", "U", "apart"]),
    (Rule::Order, &["A", IS, "before|earlier", "?than", "B"]),
    (Rule::Order, &["B", IS, "after|later", "?than", "A"]),
    (Rule::Age, &["born", "in|on", "A", "?and", PERSON, "died", "in|on", "B", "at|aged", "?the", "?age", "?of", "N"]),
    (Rule::Age, &["born", "in|on", "A", "?and|so", PERSON, WILL, "is|was|be|turned|turns", "N", "?years", "?old", "in|on", "B"]),
    (Rule::Order, &["born", "in|on", "A", "?and", PERSON, "died", "in|on", "B"]),
    (Rule::Past, &["A", "was", EXACT, "N", "U", "ago"]),
    (Rule::Future, &["B", "is", EXACT, "N", "U", "from", "now|today"]),
    (Rule::Near(1), &["tomorrow", WILL, "is|be", "A"]),
    (Rule::Near(-1), &["yesterday", "was", "A"]),
];

/// The statement that `items` starts with: its length in items, and whether it is right.
pub fn check(items: &[Item], today: Option<Date>) -> Option<(usize, bool)> {
    PHRASES.iter().find_map(|&(rule, phrase)| {
        let found = matches(phrase, items)?;
        // `3 months and 2 days` goes on past what was matched.
        let more = "and|or|plus|minus|+|-|of|if|excluding|per|bc|bce|am|pm";
        let open =
            !matches!(rule, Rule::Weekday) && items.get(found.length).is_some_and(|item| item.is(more));
        holds(rule, &found, today).filter(|right| *right || !open).map(|right| (found.length, right))
    })
}

fn holds(rule: Rule, found: &Captures, today: Option<Date>) -> Option<bool> {
    let Captures { a, b, count, unit, weekday, .. } = *found;
    match rule {
        Rule::Weekday => Some(a?.day()?.weekday()? == weekday?),
        Rule::Offset => spans(a?, b?, count?, unit?, 0),
        Rule::Interval => Some(spans(a?, b?, count?, unit?, 1)? || spans(b?, a?, count?, unit?, 1)?),
        Rule::Past => spans(a?, Point::Day(today?), count?, unit?, 0),
        Rule::Future => spans(Point::Day(today?), b?, count?, unit?, 0),
        Rule::Near(days) => Some(a?.day()?.number()? - today?.number()? == days),
        Rule::Order => match (a?, b?) {
            (Point::Day(a), Point::Day(b)) => Some(a <= b),
            // Years before the common era count down, and their era is often left out.
            (Point::Year(a), Point::Year(b)) if a.max(b) < 1600 => None,
            (a, b) => Some(a.year() <= b.year()),
        },
        Rule::Age => match (a?, b?) {
            (Point::Day(a), Point::Day(b)) => {
                let leapling = (a.month, a.day, b.month, b.day) == (2, 29, 2, 28);
                Some(a.months_until(b).div_euclid(12) == count? || (leapling && b.year - a.year == count?))
            }
            (a, b) => Some((0..=1).contains(&(b.year() - a.year() - count?))),
        },
    }
}

/// Whether `count` units lead from `from` to `to`. Units longer than a day may be rounded either way.
fn spans(from: Point, to: Point, count: i64, unit: Unit, slack: i64) -> Option<bool> {
    match (from, to, unit) {
        (Point::Day(from), Point::Day(to), Unit::Days(size)) => {
            Some((to.number()? - from.number()? - count * size).abs() < size + slack)
        }
        (Point::Day(from), Point::Day(to), Unit::Months(size)) => {
            let excess = from.months_until(to) - count * size;
            Some((-size..size).contains(&excess) && (from.day != to.day || excess != -size))
        }
        (Point::Year(from), Point::Year(to), Unit::Months(12)) => Some((to - from - count).abs() <= slack),
        (_, _, Unit::Months(12)) => Some((to.year() - from.year() - count).abs() <= 1),
        _ => None,
    }
}
