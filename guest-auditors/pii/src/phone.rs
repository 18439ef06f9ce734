//! Telephone numbers: E.164 with a country code, national layouts, and anything under a label.

use std::ops::RangeInclusive;

use crate::Kind;
use crate::cue::Context;
use crate::keyword::Cue;
use crate::number::Number;
use crate::text::Text;

/// The end of the phone number, with its extension, if `number` is one.
pub fn end(text: Text<'_>, number: &Number, context: Context) -> Option<usize> {
    let end = extension(text, number.end()).unwrap_or(number.end());
    let is_time = text.at(end) == b':' && text.at(end + 1).is_ascii_digit();
    let is_sum = matches!(text.from(end), [b'%' | b'=', ..] | [b' ', b'=', b' ', ..]);
    let is_tagged =
        text.at(end) == b'-' && text.at(end + 1).is_ascii_alphabetic() && context.suggests(Kind::Phone);
    if (text.continues(end) && !is_tagged) || is_time || is_sum || number.digits().len() > 17 {
        return None;
    }
    let found = if number.plus {
        is_international(number, 0, context)
    } else if (context.is_impersonal() && number.is_plain()) || starts_with_date(number) {
        false
    } else {
        has_exit_code(number, context)
            || is_north_american(number)
            || is_national(number)
            || (is_cued(number, context) && !is_argument(text, number, context))
    };
    found.then_some(end)
}

/// Whether the digits after the first `skip` are a country code and a number of that country.
fn is_international(number: &Number, skip: usize, context: Context) -> bool {
    let count = number.digits().len().saturating_sub(skip);
    let cued = context.suggests(Kind::Phone);
    // `+40.7127753` is a coordinate, though registries write `+1.4155550123`.
    if number.separators() == b"." && !cued && number.lengths() != [1, 10] {
        return false;
    }
    let assigned = (1..=3).any(|width| {
        let trunk = usize::from(number.value(skip + width, 1) == 0);
        let code = number.value(skip, width);
        let national = count.saturating_sub(width);
        national_lengths(code).is_some_and(|lengths| {
            lengths.contains(&national) || lengths.contains(&national.saturating_sub(trunk))
        })
    });
    // A country's plan may have changed, so a grouped or cued number needs only E.164's length.
    let grouped = number.lengths().len() >= 3 && count >= 10 && !is_thousands(number);
    let loose =
        (cued || grouped) && (8..=15).contains(&count) && !number.precedes_number && !has_short_tail(number);
    (number.value(skip, 1) != 0 && assigned) || loose
}

/// `+1 415 555 0123 24` is a number and the next word.
fn has_short_tail(number: &Number) -> bool {
    matches!(number.lengths(), [.., 3..=9, 1 | 2])
        && number.separators().last() == Some(&b' ')
        && number.digits().len() > 11
}

/// The lengths of national significant numbers for an E.164 country code.
fn national_lengths(code: u32) -> Option<RangeInclusive<usize>> {
    Some(match code {
        1 | 7 | 30 | 57 | 58 | 90 | 91 | 98 => 10..=10,
        27 | 31 | 33 | 34 | 40 | 41 | 48 | 56 | 61 | 94 => 9..=9,
        45 | 47 | 53 | 65 => 8..=8,
        20 | 32 | 36 | 51 | 60 | 63 | 64 | 66 | 82 | 95 => 8..=10,
        44 | 81 | 84 | 92 | 93 => 9..=10,
        52 | 54 | 55 | 86 => 10..=11,
        39 | 43 | 46 | 49 | 62 => 7..=12,
        211..=213 | 216 | 218 | 220..=258 | 260..=269 | 290 | 291 | 297..=299 => 6..=10,
        350..=359 | 370..=383 | 385..=387 | 389 | 420 | 421 | 423 => 6..=10,
        500..=509 | 590..=599 | 670 | 672..=683 | 685..=692 => 6..=9,
        800 | 808 | 850 | 852 | 853 | 855 | 856 | 870 | 880..=883 | 886 => 8..=10,
        960..=968 | 970..=977 | 992..=996 | 998 => 7..=10,
        _ => return None,
    })
}

/// `00` is dialled in place of `+` in most countries, and `011` in North America.
fn has_exit_code(number: &Number, context: Context) -> bool {
    let skip = match number.digits() {
        [b'0', b'0', b'1'..=b'9', ..] => 2,
        [b'0', b'1', b'1', ..] => 3,
        _ => return false,
    };
    let grouped = number.lengths().len() >= 3 && number.digits().len() >= 12 && !number.is_in_row();
    grouped
        && !matches!(number.lengths(), [4, 4, 4] | [4, 4, 4, 4])
        && is_international(number, skip, context)
}

fn is_north_american(number: &Number) -> bool {
    let area = match (number.lengths(), number.digits()) {
        ([3, 3, 4], _) => 0,
        ([1, 3, 3, 4], [b'1', ..]) => 1,
        _ => return false,
    };
    match number.separator() {
        Some(b'-' | b'.') => number.value(area, 1) >= 2 || !is_round(number),
        Some(b'/') => false,
        // Three numbers in a row are common, so the numbering plan has to agree.
        Some(_) => number.value(area, 1) >= 2 && !number.is_in_row() && !is_round(number),
        None => number.bracketed == Some(area) || number.separators().last() == Some(&b'-'),
    }
}

fn is_national(number: &Number) -> bool {
    let count = number.digits().len();
    if number.is_in_row() || !(9..=12).contains(&count) {
        return false;
    }
    let trunk = matches!(number.digits(), [b'0', b'1'..=b'9', ..]);
    match (number.bracketed, number.lengths()) {
        (Some(0), [2..=5, 3..=8] | [2..=5, 2..=4, 2..=5] | [2..=5, 2 | 3, 2, 2 | 3]) if trunk => true,
        // Brazil and Mexico; Russia and its neighbours
        (Some(0), [2, 4 | 5, 4] | [3, 3, 2, 2] | [3, 7]) | (Some(1), [1, 3, 3, 2, 2]) => true,
        (Some(_), _) => false,
        // France: more than two further pairs under ten are a list of days or bytes.
        (None, [2, 2, 2, 2, 2]) => {
            let small = (1..5).filter(|pair| number.value(pair * 2, 1) == 0).count();
            trunk && number.separator().is_some() && small <= 2
        }
        (None, [2..=5, 6..=8]) => trunk && count >= 10 && number.separators() != b".",
        (None, [2..=5, 3 | 4, 3 | 4] | [3 | 4, 2 | 3, 2, 2 | 3]) if trunk => (10..=11).contains(&count),
        // Mobile numbers in China
        (None, [3, 4, 4]) => {
            (13..=19).contains(&number.value(0, 2)) && matches!(number.separator(), Some(b' ' | b'-'))
        }
        _ => false,
    }
}

fn is_cued(number: &Number, context: Context) -> bool {
    let count = number.digits().len();
    let decimal = number.separators() == b"." && number.lengths() != [3, 4];
    if !context.suggests(Kind::Phone) || count > 15 || decimal || number.is_in_row() || is_range(number) {
        return false;
    }
    let grouped = number.lengths().len() > 1;
    match (context.cue, context.direct) {
        (Some(Cue::Of(_)), true) => true,
        (_, _) if count < 9 && is_thousands(number) => false,
        (_, true) => !is_round(number) && count <= 13 && (grouped || (9..=11).contains(&count)),
        (_, false) if is_round(number) || count > 12 => false,
        (_, false) if grouped => count >= 9 || number.separators() != b"-",
        (Some(Cue::Of(_)), false) => count >= 10,
        (_, false) => count >= 9 && number.value(0, 1) == 0,
    }
}

fn starts_with_date(number: &Number) -> bool {
    let is_year = |from| (1900..2100).contains(&number.value(from, 4));
    match *number.lengths() {
        [4, month @ (1 | 2), 1 | 2, ..] => is_year(0) && number.value(4, month.into()) <= 12,
        [first @ (1 | 2), second @ (1 | 2), 4, ..] => is_year(usize::from(first + second)),
        _ => false,
    }
}

/// `1914-1918` or `1200-1500`.
fn is_range(number: &Number) -> bool {
    let ends = [number.value(0, 4), number.value(4, 4)];
    let years = ends.iter().all(|end| (1800..2100).contains(end));
    number.lengths() == [4, 4] && (years || ends.iter().all(|end| end.is_multiple_of(100)))
}

/// `call(1234567890)` and `cell[1234567890]` are source code.
fn is_argument(text: Text<'_>, number: &Number, context: Context) -> bool {
    let before = text.back(number.end(), number.digits().len() + 1);
    number.lengths().len() == 1 && b"([".contains(&before) && !context.labels(Kind::Phone)
}

fn is_thousands(number: &Number) -> bool {
    matches!(number.lengths(), [1..=3, rest @ ..] if rest.iter().all(|&length| length == 3))
}

fn is_round(number: &Number) -> bool {
    number.digits().ends_with(b"000")
}

/// The end of `x123` or ` ext. 123`. A spaced ` x 123` is left, as it may be a product.
fn extension(text: Text<'_>, end: usize) -> Option<usize> {
    let start = text.run(end, 2, |byte| b", ".contains(byte));
    let word_end = text.run(start, 10, u8::is_ascii_alphabetic);
    let digits = match text.lower(start..word_end).as_str() {
        "x" => word_end,
        "ext" | "extension" => text.run(word_end, 2, |byte| b". ".contains(byte)),
        _ => return None,
    };
    Some(text.run(digits, 6, u8::is_ascii_digit)).filter(|&end| end > digits)
}
