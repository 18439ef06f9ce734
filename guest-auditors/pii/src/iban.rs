//! International bank account numbers (ISO 13616).

use crate::Kind;
use crate::cue::Context;
use crate::text::Text;

/// The end of the IBAN at `start`, whether it is written solid or in groups.
pub fn find(text: Text<'_>, start: usize) -> Option<usize> {
    let &[first, second, b'0'..=b'9', b'0'..=b'9', ..] = text.from(start) else {
        return None;
    };
    let length = length([first.to_ascii_uppercase(), second.to_ascii_uppercase()])?;
    let mut characters = [0; 34];
    let characters = characters.get_mut(..length)?;
    let mut at = start;
    for character in characters.iter_mut() {
        at += match text.from(at) {
            [b' ' | b'-', ..] => 1,
            [0xC2, 0xA0, ..] => 2,
            _ => 0,
        };
        *character = Some(text.at(at)).filter(u8::is_ascii_alphanumeric)?;
        at += 1;
    }
    if text.at(at).is_ascii_alphanumeric() {
        return None;
    }
    // A mistyped number under a clear label still gives away the account.
    let mistyped =
        || !characters.iter().any(u8::is_ascii_lowercase) && Context::before(text, start).labels(Kind::Iban);
    let digits = characters.iter().filter(|character| character.is_ascii_digit()).count();
    (digits >= 5 && (remainder(characters) == 1 || mistyped())).then_some(at)
}

/// ISO 7064 MOD 97-10, with the first four characters moved to the end.
fn remainder(characters: &[u8]) -> u32 {
    characters.iter().skip(4).chain(characters.iter().take(4)).fold(0, |sum, &character| {
        let value = char::from(character).to_digit(36).unwrap_or(0);
        (sum * if value < 10 { 10 } else { 100 } + value) % 97
    })
}

/// The lengths in the IBAN registry, and those of countries that use the format outside it.
fn length(country: [u8; 2]) -> Option<usize> {
    Some(match str::from_utf8(&country).ok()? {
        "NO" => 15,
        "BE" => 16,
        "DK" | "FI" | "FK" | "FO" | "GL" | "NL" | "SD" => 18,
        "MK" | "SI" => 19,
        "AT" | "BA" | "EE" | "KZ" | "LT" | "LU" | "MN" | "XK" => 20,
        "CH" | "HR" | "LI" | "LV" => 21,
        "BG" | "BH" | "CR" | "DE" | "GB" | "GE" | "IE" | "ME" | "RS" | "VA" => 22,
        "AE" | "GI" | "IL" | "IQ" | "OM" | "SO" | "TL" => 23,
        "AD" | "CZ" | "ES" | "MD" | "PK" | "RO" | "SA" | "SE" | "SK" | "TN" | "VG" => 24,
        "AO" | "CV" | "LY" | "MZ" | "PT" | "ST" => 25,
        "DZ" | "IR" | "IS" | "TR" => 26,
        "BI" | "CM" | "DJ" | "FR" | "GR" | "IT" | "MC" | "MG" | "MR" | "SM" => 27,
        "AL" | "AZ" | "BY" | "CI" | "CY" | "DO" | "GT" | "HN" | "HU" | "LB" | "MA" | "NI" | "PL" | "SN"
        | "SV" => 28,
        "BR" | "EG" | "PS" | "QA" | "UA" => 29,
        "JO" | "KW" | "MU" | "YE" => 30,
        "MT" | "SC" => 31,
        "LC" => 32,
        "RU" => 33,
        _ => return None,
    })
}
