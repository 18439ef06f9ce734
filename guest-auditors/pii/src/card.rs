//! Payment card numbers (ISO/IEC 7812).

use crate::Kind;
use crate::cue::Context;
use crate::number::Number;

pub fn is_card(number: &Number, context: Context) -> bool {
    let digits = number.digits();
    if !(12..=19).contains(&digits.len()) || !is_card_layout(number) || is_filler(digits) {
        return false;
    }
    let checked = passes_luhn(digits);
    if context.suggests(Kind::CreditCard) {
        // A mistyped number under a clear label still gives away nearly all of a card.
        let mistyped =
            context.labels(Kind::CreditCard) && !number.is_in_row() && matches!(digits.len(), 15 | 16);
        return mistyped || (checked && (context.direct || is_issued(number)));
    }
    let impersonal = (context.is_impersonal() || context.is_id()) && number.lengths().len() == 1;
    checked && is_issued(number) && !impersonal && !is_progression(number)
}

fn is_card_layout(number: &Number) -> bool {
    match number.lengths() {
        [_] => number.is_plain(),
        [4, 4, 4]
        | [4, 4, 4, 1..=7]
        | [4, 4, 4, 4, 1..=3]
        | [4, 6, 4 | 5]
        | [4, 4, 5]
        | [4, 5, 6]
        | [6, 13]
        | [4, 3, 3, 3] => {
            matches!(number.separator(), Some(b' ' | b'-' | b'.'))
        }
        _ => false,
    }
}

/// Whether a network issues numbers of this prefix and length.
fn is_issued(number: &Number) -> bool {
    let length = number.digits().len();
    match number.value(0, 4) {
        // Visa
        4000..=4999 => matches!(length, 13 | 16 | 19),
        // Mastercard, BORICA, Humo, Uzcard, Troy, Napas and RuPay
        5100..=5599 | 2221..=2720 | 2205 | 9860 | 8600 | 9792 | 9704 | 8100..=8299 => length == 16,
        // American Express, and JCB's former ranges
        3400..=3499 | 3700..=3799 | 1800 | 2131 => length == 15,
        // Diners Club
        3000..=3059 | 3095 | 3600..=3699 | 3800..=3999 => matches!(length, 14 | 16 | 19),
        // JCB and Mir
        3500..=3599 | 2200..=2204 => (16..=19).contains(&length),
        // Maestro
        5018 | 5020 | 5038 | 5893 | 6304 | 6390 | 6759 | 6761..=6763 | 604 => true,
        5600..=5899 => matches!(length, 12 | 16 | 18 | 19),
        // UnionPay, Discover and Verve
        6200..=6299 | 6011 | 6440..=6599 | 5060 | 5061 => (16..=19).contains(&length),
        // Dankort, Elo, Hipercard, InterPayment and other national debit schemes
        5000..=5099 | 5900..=6999 => length == 16,
        _ => false,
    }
}

fn passes_luhn(digits: &[u8]) -> bool {
    let weigh = |(place, digit): (usize, &u8)| match (place % 2, u32::from(digit & 15)) {
        (0, digit) => digit,
        (_, digit) => digit * 2 % 10 + digit / 5,
    };
    digits.iter().rev().enumerate().map(weigh).sum::<u32>().is_multiple_of(10)
}

fn is_filler(digits: &[u8]) -> bool {
    digits.iter().all(|digit| Some(digit) == digits.first())
}

/// Four groups in equal steps are a list of ports or sizes.
fn is_progression(number: &Number) -> bool {
    let step = |from| number.value(from + 4, 4).wrapping_sub(number.value(from, 4));
    number.separator() == Some(b' ') && step(0) != 0 && step(0) == step(4) && step(4) == step(8)
}
