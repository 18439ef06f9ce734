//! Numbers that a state or an employer gives to a person. Most have no form of their own, and are
//! found by their label.

use crate::cue::Context;
use crate::keyword::Cue;
use crate::number::Number;
use crate::text::{Text, value};
use crate::{Kind, Kinds};

const MAX_LENGTH: usize = 26;

/// The kind and end of the identifier at `start`.
pub fn find(text: Text<'_>, start: usize, kinds: Kinds) -> Option<(Kind, usize)> {
    let end = code_end(text, start)?;
    let code = text.bytes(start..end);
    let context = Context::before(text, start);
    let labelled = match context.cue {
        Some(Cue::Of(kind)) if context.direct && fits(kind, code, text, start) => Some(kind),
        _ => None,
    };
    let kind = labelled.or_else(|| by_form(code).filter(|_| !context.is_impersonal()))?;
    kinds.has(kind).then_some((kind, end))
}

/// `SSN` for a United States social security number, or `TAX_ID` for the taxpayer numbers (ITINs)
/// that share its layout.
pub fn social_security(number: &Number, context: Context, kinds: Kinds) -> Option<Kind> {
    let cued = context.suggests(Kind::Ssn);
    let laid_out = match (number.lengths(), number.separator()) {
        ([3, 2, 4], Some(b'-')) => !context.is_impersonal(),
        ([3, 2, 4], Some(b' ' | b'.')) => cued || (context.cue.is_none() && !number.is_in_row()),
        ([9], _) => cued && number.is_plain(),
        _ => false,
    };
    let (area, group, serial) = (number.value(0, 3), number.value(3, 2), number.value(5, 4));
    if !laid_out || matches!(area, 0 | 666) || group == 0 || serial == 0 || context.labels(Kind::Phone) {
        return None;
    }
    let kind = match (area, group) {
        (900.., 50..=65 | 70..=88 | 90..=92 | 94..=99) if !cued => Kind::TaxId,
        (900.., _) if !cued => return None,
        _ => Kind::Ssn,
    };
    kinds.has(kind).then_some(kind)
}

/// The end of a code: letters and digits in groups, such as `QQ 12 34 56 C` or `12.345.678-9`.
fn code_end(text: Text<'_>, start: usize) -> Option<usize> {
    let joined = b"-./".contains(&text.back(start, 1)) && text.back(start, 2).is_ascii_digit();
    if joined || (text.back(start, 1) == b' ' && text.back(start, 2).is_ascii_digit()) {
        return None;
    }
    let (mut at, mut end) = (start, start);
    while at - start < MAX_LENGTH {
        let group = text.bytes(at..text.run(at, MAX_LENGTH + 1, u8::is_ascii_alphanumeric));
        let capitals = !group.is_empty() && group.iter().all(u8::is_ascii_uppercase);
        let spaced = text.back(at, 1) == b' ' && at > start;
        let belongs = match group {
            _ if group.iter().any(u8::is_ascii_digit) => true,
            // A country prefix, and not the label itself or a word of the sentence.
            [_, _] | [_] if at == start => {
                capitals && (text.at(at + group.len()) == b'-' || !is_label(group))
            }
            [b'A'..=b'D'] if spaced => text.bytes(start..end).len() == 11,
            _ if at == start => capitals && text.at(at + group.len()) == b'-' && group.len() <= 5,
            _ => capitals && text.back(at, 1) == b'-',
        };
        if !belongs {
            break;
        }
        end = at + group.len();
        // Codes that are written with spaces have short groups.
        if !b" -./".contains(&text.at(end)) || (text.at(end) == b' ' && group.len() > 6) {
            break;
        }
        at = end + 1;
    }
    (6..=MAX_LENGTH).contains(&(end - start)).then_some(end)
}

fn is_label(word: &[u8]) -> bool {
    matches!(word, b"ID" | b"NO" | b"NR" | b"IS" | b"DL" | b"SS")
}

fn fits(kind: Kind, code: &[u8], text: Text<'_>, start: usize) -> bool {
    let digits = code.iter().filter(|byte| byte.is_ascii_digit()).count();
    let is_date = matches!(
        code,
        [_, _, _, _, b'-', _, _, b'-', _, _] | [_, _, b'.' | b'/', _, _, b'.' | b'/', _, _, _, _]
    );
    match kind {
        _ if is_date => false,
        Kind::Passport | Kind::DriverLicense => digits >= 5,
        // `sin` is also a function, and Spanish for `without`.
        Kind::NationalId => digits >= 6 && code.len() >= 8 && !is_decimal(code) && !code.ends_with(b"000"),
        // `ein` is also German for `a`, and `tin` a metal.
        Kind::TaxId => {
            digits >= 9 || (digits >= 4 && text.at(start).is_ascii_uppercase() && code.len() >= 10)
        }
        Kind::IdCard => {
            digits >= 5 || (code.len() >= 8 && code.contains(&b'-') && text.at(start).is_ascii_uppercase())
        }
        // Other countries' social security numbers are longer than nine digits.
        Kind::Ssn => {
            (10..=15).contains(&digits) && !matches!(code, [_, _, _, b'-', _, _, b'-', _, _, _, _, ..])
        }
        _ => false,
    }
}

fn is_decimal(code: &[u8]) -> bool {
    code.iter().filter(|byte| !byte.is_ascii_digit()).eq(b".")
}

/// Identifiers whose layout and check character need no label.
fn by_form(code: &[u8]) -> Option<Kind> {
    if is_spanish_dni(code) || is_brazilian_cpf(code) || is_chinese_resident_id(code) || is_british_nino(code)
    {
        return Some(Kind::NationalId);
    }
    has_layout(code, b"AAAAAA99A99A999A").then_some(Kind::TaxId)
}

/// In `layout`, `9` stands for a digit and `A` for a capital.
fn has_layout(code: &[u8], layout: &[u8]) -> bool {
    code.len() == layout.len()
        && code.iter().zip(layout).all(|(byte, wanted)| match wanted {
            b'9' => byte.is_ascii_digit(),
            b'A' => byte.is_ascii_uppercase(),
            _ => byte == wanted,
        })
}

fn is_spanish_dni(code: &[u8]) -> bool {
    let check = || b"TRWAGMYFPDXBNJZSQVHLCKE".get(value(code.get(..8)?) as usize % 23);
    // `L`, `D` and `F` also end number literals in source code.
    has_layout(code, b"99999999A")
        && check() == code.last()
        && !matches!(code.last(), Some(b'L' | b'D' | b'F'))
}

fn is_brazilian_cpf(code: &[u8]) -> bool {
    let digits = || code.iter().filter(|byte| byte.is_ascii_digit()).map(|digit| usize::from(digit & 15));
    let checks = |count: usize| {
        let sum: usize = digits().zip((2..count + 2).rev()).map(|(digit, weight)| digit * weight).sum();
        digits().nth(count) == Some(sum * 10 % 11 % 10)
    };
    has_layout(code, b"999.999.999-99") && checks(9) && checks(10)
}

/// ISO 7064 MOD 11-2, around a date of birth.
fn is_chinese_resident_id(code: &[u8]) -> bool {
    let Some((last, body)) = code.split_last().filter(|(_, body)| has_layout(body, &[b'9'; 17])) else {
        return false;
    };
    let part = |from, to| value(body.get(from..to).unwrap_or_default());
    let sum = body.iter().fold(0, |sum, digit| (sum + usize::from(digit & 15)) * 2 % 11);
    matches!((part(0, 2), part(6, 10), part(10, 12), part(12, 14)), (11..=82, 1900..=2099, 1..=12, 1..=31))
        && b"10X98765432".get(sum) == Some(last)
}

fn is_british_nino(code: &[u8]) -> bool {
    (has_layout(code, b"AA999999A") || has_layout(code, b"AA 99 99 99 A"))
        && matches!(code.last(), Some(b'A'..=b'D'))
        && !code.iter().take(2).any(|letter| b"DFIQUV".contains(letter))
        // Otherwise it is as likely to be hexadecimal.
        && !code.iter().all(u8::is_ascii_hexdigit)
}
