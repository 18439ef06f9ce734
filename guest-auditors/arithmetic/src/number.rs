//! Number literals: separators, decimals, mixed numbers and scales.

use crate::ratio::Ratio;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Number {
    pub value: Ratio,
    /// What `%` or `million` multiplies by.
    pub scale: Option<Ratio>,
    /// The value of the last digit written.
    pub step: Ratio,
    /// Looks like the start of a longer decimal, as `0.33` and `3.1416` do.
    pub rounded: bool,
}

/// The literal that `text` starts with, and its length. Versions, clock times, decimal commas and
/// numbers that overflow have a length and no value.
pub fn read(text: &str) -> (Option<Number>, usize) {
    let mut length = 0;
    while let Some(rest) = text.get(length..) {
        length += match rest.as_bytes() {
            [b'0'..=b'9', ..] => 1,
            [b'.' | b',' | b':', b'0'..=b'9', ..] => 2,
            [b'{', b',', b'}', b'0'..=b'9', ..] => 4,
            [b'\\', b',', b'0'..=b'9', ..] => 3,
            _ => break,
        };
    }
    let (literal, rest) = text.split_at(length);
    let Some(mut number) = decimal(literal) else { return (None, length) };
    if let Some((part, extra)) = fraction(rest).filter(|_| number.step == Ratio::whole(1)) {
        let Some(value) = number.value.apply('+', part) else { return (None, length) };
        (number.value, number.step, length) = (value, Ratio::whole(0), length + extra);
    }
    (Some(number), length)
}

pub fn vulgar(symbol: char) -> Option<Ratio> {
    let parts = [('½', 1, 2), ('⅓', 1, 3), ('⅔', 2, 3), ('¼', 1, 4), ('¾', 3, 4), ('⅛', 1, 8)];
    parts.into_iter().find(|part| part.0 == symbol).and_then(|(_, top, bottom)| Ratio::new(top, bottom))
}

pub fn scale(word: &str) -> Option<Ratio> {
    match word {
        "%" | "percent" | "cent" | "cents" | "¢" => Ratio::new(1, 100),
        "dozen" | "dozens" => Ratio::new(12, 1),
        "hundred" => Ratio::new(100, 1),
        "thousand" | "k" | "K" => Ratio::new(1_000, 1),
        "million" | "M" | "megapixels" | "MP" => Ratio::new(1_000_000, 1),
        "billion" | "bn" | "B" => Ratio::new(1_000_000_000, 1),
        "trillion" => Ratio::new(1_000_000_000_000, 1),
        _ => None,
    }
}

fn decimal(literal: &str) -> Option<Number> {
    let (whole, places) = literal.split_once('.').unwrap_or((literal, ""));
    let digits = |text: &str| text.bytes().filter(u8::is_ascii_digit).count();
    let grouped = whole.split(',').skip(1).all(|group| digits(group) == 3);
    let padded = whole.len() > 1 && whole.starts_with('0');
    // `1.000` may be a thousand, and a binary float printed in full is wrong in its last places.
    let unclear = places == "000" || places.len() > 14;
    if unclear || !grouped || padded || whole.contains(':') || digits(places) != places.len() {
        return None;
    }
    let mut figures = literal.bytes().filter(u8::is_ascii_digit);
    let top = figures.try_fold(0i64, |sum, digit| sum.checked_mul(10)?.checked_add((digit - b'0').into()))?;
    let bottom = 10i128.checked_pow(places.len().try_into().ok()?)?;
    let rounded = places.len() > 2 || ["33", "66", "67"].contains(&places);
    Some(Number {
        value: Ratio::new(top.into(), bottom)?,
        scale: None,
        step: Ratio::new(1, bottom)?,
        rounded,
    })
}

/// The proper fraction of a mixed number such as `1 1/2` or `1½`.
fn fraction(text: &str) -> Option<(Ratio, usize)> {
    let rest = text.strip_prefix(" and ").or(text.strip_prefix(' ')).unwrap_or(text);
    let first = rest.chars().next()?;
    if let Some(part) = vulgar(first) {
        return Some((part, text.len() - rest.len() + first.len_utf8()));
    }
    let (top, rest) = integer(rest)?;
    let (bottom, rest) = integer(rest.strip_prefix('/')?)?;
    Some((Ratio::new(top, bottom).filter(|_| top < bottom)?, text.len() - rest.len()))
}

fn integer(text: &str) -> Option<(i128, &str)> {
    let (digits, rest) = text.split_at(text.bytes().take_while(u8::is_ascii_digit).count());
    Some((digits.parse().ok()?, rest))
}
