//! Dates that the words before them show to be dates of birth.

use crate::Kind;
use crate::cue::{Context, WordsBefore};
use crate::text::{Text, value};

pub fn date(text: Text<'_>, start: usize) -> Option<usize> {
    let numeric = numeric(text, start);
    let end = numeric.or_else(|| spelled(text, start))?;
    let context = Context::before(text, start);
    // "Born on 4 August 1961" is how encyclopedias speak of public people; records use digits.
    let private = || {
        WordsBefore::new(text, start).take(6).any(|word| {
            matches!(word.as_str(), "i" | "my" | "our" | "patient" | "applicant" | "client" | "ich" | "je")
        })
    };
    let born = context.suggests(Kind::Date) && context.direct && (numeric.is_some() || private());
    let is_whole = !text.continues(end) || text.at(end) == b'T';
    (is_whole && (born || context.labels(Kind::Date))).then_some(end)
}

/// `1989-03-15`, `15.03.1989`, `3/15/89` or `19890315`.
fn numeric(text: Text<'_>, start: usize) -> Option<usize> {
    let (first, end) = digits(text, start)?;
    if end - start == 8 {
        return (is_year(first / 10_000) && is_day_and_month(first % 100, first / 100 % 100)).then_some(end);
    }
    let separator = Some(text.at(end)).filter(|byte| b"-./".contains(byte))?;
    let (second, end) = digits(text, end + 1).filter(|&(_, end)| text.at(end) == separator)?;
    let (third, last) = digits(text, end + 1)?;
    let year_first = is_year(first) && is_day_and_month(third, second);
    let year_last = (is_year(third) || last - end == 3)
        && (is_day_and_month(first, second) || is_day_and_month(second, first));
    (year_first || year_last).then_some(last)
}

/// `March 15th, 1989`, `15 March 1989`, `15th of March 1989` or `15-Mar-1989`.
fn spelled(text: Text<'_>, start: usize) -> Option<usize> {
    let gap = |at| text.run(at, 3, |byte| b" ,.-/".contains(byte));
    let link = |at| match text.from(at) {
        [b'o', b'f', b' ', ..] | [b'd', b'e', b' ', ..] => at + 3,
        _ => at,
    };
    let before_year = match day(text, start) {
        Some(end) => month(text, link(gap(end)))?,
        None => day(text, gap(month(text, start)?))?,
    };
    digits(text, link(gap(before_year))).filter(|&(year, _)| is_year(year)).map(|(_, end)| end)
}

fn day(text: Text<'_>, start: usize) -> Option<usize> {
    let (_, end) = digits(text, start).filter(|(day, _)| (1..=31).contains(day))?;
    let ordinal = matches!(text.bytes(end..end + 2), b"st" | b"nd" | b"rd" | b"th" | b"er");
    Some(if ordinal { end + 2 } else { end })
}

fn month(text: Text<'_>, start: usize) -> Option<usize> {
    let end = text.run(start, 12, |byte| byte.is_ascii_alphabetic() || !byte.is_ascii());
    // The first three bytes of each month in English, German, French, Spanish and Italian.
    let known = matches!(
        &text.from(start).first_chunk::<3>()?.map(|byte| byte.to_ascii_lowercase()),
        b"jan"
            | b"feb"
            | b"mar"
            | b"apr"
            | b"may"
            | b"jun"
            | b"jul"
            | b"aug"
            | b"sep"
            | b"oct"
            | b"nov"
            | b"dec"
            | b"m\xC3\xA4"
            | b"mai"
            | b"okt"
            | b"dez"
            | b"f\xC3\xA9"
            | b"avr"
            | b"jui"
            | b"ao\xC3"
            | b"d\xC3\xA9"
            | b"ene"
            | b"abr"
            | b"ago"
            | b"dic"
            | b"gen"
            | b"mag"
            | b"giu"
            | b"lug"
            | b"set"
            | b"ott"
    );
    known.then_some(end)
}

fn digits(text: Text<'_>, start: usize) -> Option<(u32, usize)> {
    let end = text.run(start, 9, u8::is_ascii_digit);
    (end > start).then(|| (value(text.bytes(start..end)), end))
}

/// Nobody born before 1900 is alive.
fn is_year(year: u32) -> bool {
    (1900..2100).contains(&year)
}

fn is_day_and_month(day: u32, month: u32) -> bool {
    (1..=31).contains(&day) && (1..=12).contains(&month)
}
