//! Street addresses: a house number with a street's name, in English and continental orders.

use crate::cue::WordsBefore;
use crate::person::capitalised;
use crate::text::{Text, is_spaced_letter};

const MAX_WORDS: usize = 4;

/// The end of the street address at `start`. The town and postcode are no part of it.
pub fn street(text: Text<'_>, start: usize) -> Option<usize> {
    if text.char_before(start).is_some_and(|before| is_spaced_letter(before) || "$.-/:".contains(before)) {
        return None;
    }
    let end = match house_number(text, start) {
        Some(end) => number_first(text, start, end),
        None => post_box(text, start).or_else(|| number_last(text, start)),
    }?;
    Some(unit(text, end).unwrap_or(end))
}

/// `221B Baker Street`, `12 rue de la Paix`, or any number and name after `lives at`.
fn number_first(text: Text<'_>, start: usize, number_end: usize) -> Option<usize> {
    let mut at = after_space(text, number_end + usize::from(text.at(number_end) == b','))?;
    let first_end = text.run(at, 12, |byte| byte.is_ascii_alphabetic() || !byte.is_ascii());
    if leads_name(text.lower(at..first_end).as_str()) {
        return linked_name(text, first_end);
    }
    let (mut typed, mut last, mut last_word) = (None, None, 0..0);
    for place in 0..MAX_WORDS {
        let Some(end) = capitalised(text, at).or_else(|| ordinal(text, at)) else { break };
        let word = text.lower(at..end);
        let is_quarter = typed.is_some() && matches!(word.as_str(), "nw" | "ne" | "sw" | "se");
        if place > 0 && (is_street_type(word.as_str()) || is_quarter) {
            typed = Some(end);
        }
        last = (place > 0).then_some(end);
        last_word = at..end;
        let abbreviated = end == at + 1 && text.at(end) == b'.';
        let Some(next) = after_space(text, end + usize::from(abbreviated)) else { break };
        at = next;
    }
    let rarely_typed =
        || follows_preposition(text, start) && is_rare_street_type(text.lower(last_word.clone()).as_str());
    typed.or_else(|| last.filter(|_| is_introduced(text, start) || rarely_typed()))
}

/// `Hauptstraße 5`, `Berliner Straße 12` or `Calle de Alcalá 48`.
fn number_last(text: Text<'_>, start: usize) -> Option<usize> {
    // Most capitalised words have no number near them, and this is the cheapest test.
    text.from(start).iter().take(48).find(|byte| byte.is_ascii_digit())?;
    let first_end = capitalised(text, start)?;
    let first = text.lower(start..first_end);
    let name_end = if leads_name(first.as_str()) {
        linked_name(text, first_end)?
    } else if ends_name(first.as_str()) {
        first_end
    } else {
        let second = after_space(text, first_end).filter(|_| first.as_str().ends_with("er"))?;
        capitalised(text, second).filter(|&end| ends_name(text.lower(second..end).as_str()))?
    };
    house_number(text, after_space(text, text.run(name_end, 1, |byte| b".,".contains(byte)))?)
}

/// The end of a name such as ` de la Paix`, which follows its street type.
fn linked_name(text: Text<'_>, start: usize) -> Option<usize> {
    let (mut at, mut found) = (start, None);
    for _ in 0..=MAX_WORDS {
        let Some(word) = after_space(text, at) else { break };
        at = match capitalised(text, word) {
            Some(end) => *found.insert(end),
            None => text.run(word, 5, u8::is_ascii_lowercase),
        };
        let link = matches!(
            text.bytes(word..at),
            b"de" | b"du" | b"des" | b"la" | b"del" | b"della" | b"da" | b"do"
        );
        if found != Some(at) && !link {
            break;
        }
    }
    found
}

fn post_box(text: Text<'_>, start: usize) -> Option<usize> {
    let labels = ["PO Box ", "P.O. Box ", "Postfach "];
    let label = labels.iter().find(|label| text.from(start).starts_with(label.as_bytes()))?;
    house_number(text, start + label.len())
}

/// The end of `, Apt. 4B` or ` Suite 200`.
fn unit(text: Text<'_>, end: usize) -> Option<usize> {
    let start = text.run(end, 3, |byte| b"., ".contains(byte));
    let word_end = text.run(start, 10, u8::is_ascii_alphabetic);
    let known = matches!(
        text.lower(start..word_end).as_str(),
        "apt" | "apartment" | "suite" | "ste" | "unit" | "flat"
    );
    house_number(text, text.run(word_end, 3, |byte| b". #".contains(byte))).filter(|_| known)
}

fn house_number(text: Text<'_>, start: usize) -> Option<usize> {
    let digits_end = text.run(start, 6, u8::is_ascii_digit);
    let end = text.run(digits_end, 1, u8::is_ascii_alphabetic);
    (digits_end > start && !text.continues(end)).then_some(end)
}

fn ordinal(text: Text<'_>, start: usize) -> Option<usize> {
    let end = text.run(start, 3, u8::is_ascii_digit);
    (end > start && matches!(text.bytes(end..end + 2), b"st" | b"nd" | b"rd" | b"th")).then_some(end + 2)
}

fn after_space(text: Text<'_>, at: usize) -> Option<usize> {
    (text.at(at) == b' ').then_some(at + 1)
}

fn is_introduced(text: Text<'_>, start: usize) -> bool {
    let field = text.field.filter(|_| start == 0).into_iter().flat_map(WordsBefore::of);
    WordsBefore::new(text, start).take(5).chain(field).any(|word| {
        matches!(
            word.as_str(),
            "address"
                | "street"
                | "live"
                | "lives"
                | "living"
                | "resides"
                | "residing"
                | "ship"
                | "deliver"
                | "located"
        )
    })
}

/// The more common street suffixes of the United States and the Commonwealth.
fn is_street_type(word: &str) -> bool {
    matches!(
        word.strip_suffix('s').filter(|stem| stem.len() > 3 && !stem.ends_with('s')).unwrap_or(word),
        "street"
            | "st"
            | "avenue"
            | "ave"
            | "road"
            | "rd"
            | "boulevard"
            | "blvd"
            | "lane"
            | "ln"
            | "drive"
            | "dr"
            | "court"
            | "ct"
            | "place"
            | "pl"
            | "square"
            | "sq"
            | "terrace"
            | "way"
            | "parkway"
            | "pkwy"
            | "highway"
            | "hwy"
            | "circle"
            | "crescent"
            | "close"
            | "trail"
            | "alley"
            | "plaza"
            | "row"
            | "loop"
            | "garden"
            | "grove"
            | "height"
            | "hill"
            | "ridge"
            | "cove"
            | "crossing"
            | "pike"
            | "turnpike"
            | "expressway"
            | "freeway"
            | "bypass"
            | "causeway"
            | "mews"
            | "walk"
            | "parade"
            | "quay"
            | "creek"
            | "meadow"
            | "manor"
            | "junction"
            | "landing"
            | "estate"
            | "park"
            | "brook"
            | "haven"
            | "vista"
            | "valley"
            | "village"
            | "harbor"
            | "hollow"
            | "glen"
            | "knoll"
            | "path"
            | "route"
            | "spring"
    )
}

/// The rest of the United States' suffixes, which are also everyday words: "3 Key Points".
fn is_rare_street_type(word: &str) -> bool {
    const TYPES: &str = "\
        annex arcade bayou beach bend bluff bottom branch bridge burg camp canyon cape center cliff club \
        common corner course crest crossroad curve dale dam divide extension fall ferry field flat ford \
        forest forge fork fort gateway green inlet island isle key lake land light loaf lock lodge mall \
        mill mission motorway mount mountain neck orchard oval overpass pass passage pine plain point \
        port prairie radial ramp ranch rapid rest river run shoal shore skyway spur station stravenue \
        stream summit throughway trace track trafficway tunnel underpass union viaduct view ville wall \
        well";
    TYPES.split_ascii_whitespace().any(|known| matches!(word.strip_prefix(known), Some("" | "s")))
}

fn follows_preposition(text: Text<'_>, start: usize) -> bool {
    WordsBefore::new(text, start)
        .next()
        .is_some_and(|word| matches!(word.as_str(), "at" | "from" | "to" | "on"))
}

fn leads_name(word: &str) -> bool {
    matches!(
        word,
        "rue"
            | "avenue"
            | "boulevard"
            | "chemin"
            | "impasse"
            | "allée"
            | "calle"
            | "avenida"
            | "paseo"
            | "via"
            | "viale"
            | "piazza"
            | "corso"
            | "rua"
            | "ulica"
    )
}

fn ends_name(word: &str) -> bool {
    let endings = [
        "straße", "strasse", "gasse", "weg", "platz", "allee", "straat", "laan", "gracht", "gatan", "vägen",
        "gade", "vej", "veien", "katu",
    ];
    endings.iter().any(|ending| word.ends_with(ending)) || (word.len() > 6 && word.ends_with("str"))
}
