//! Judges one statement. Every word must belong to the subject, the predicate or the object, so a
//! statement that is negated, hedged or attributed matches nothing.

use crate::index::{Entry, Index};
use crate::words::{Word, words};

const MAX_WORDS: usize = 24;

/// Whether the facts confirm or contradict a statement, or `None` if they do neither.
pub fn judge(text: &str, index: &Index<'_>) -> Option<bool> {
    let words: Vec<_> = words(text).take(MAX_WORDS + 1).collect();
    if words.len() > MAX_WORDS {
        return None;
    }
    let folded = words.iter().map(|word| word.folded.as_str()).collect::<Vec<_>>().join(" ");
    let past = words.iter().any(|word| matches!(word.link, Some("was" | "were")));
    let mut contradicted = false;
    for (split, (space, _)) in folded.match_indices(' ').enumerate() {
        let (before, after) = words.split_at_checked(split + 1)?;
        let (left, right) = (folded.get(..space)?, folded.get(space + 1..)?);
        let (last, linked) = (before.last()?, after.first()?.link.is_some());
        if let Some(entry) = index.get(left) {
            // "was born in" stays true, but "the capital was" may speak of another time.
            let asserted = if linked { !past } else { last.written.starts_with(char::is_lowercase) };
            match compare(&entry, right, is_name(after) || index.knows(right)) {
                Some(true) => return Some(true),
                verdict => contradicted |= asserted && verdict.is_some(),
            }
        }
        if linked && let Some(entry) = index.get(right) {
            // A capital at the start of a sentence does not make a name.
            match compare(&entry, left, index.knows(left)) {
                Some(true) => return Some(true),
                verdict => contradicted |= !past && verdict.is_some(),
            }
        }
    }
    contradicted.then_some(false)
}

fn compare(entry: &Entry<'_>, stated: &str, named: bool) -> Option<bool> {
    let known = entry.objects;
    if known.split('\t').any(|object| object == stated) {
        return Some(true);
    }
    if !entry.single {
        return None;
    }
    match (number(stated), number(known)) {
        (Some(said), Some(fact)) => Some((said - fact).abs() <= rounding(stated)),
        (None, None) => {
            // A shared word may be a short form: "Curie" for "Marie Curie".
            let overlaps =
                stated.split([' ', '-']).any(|word| known.split([' ', '-']).any(|other| other == word));
            let dated = known.starts_with(|c: char| c.is_ascii_digit());
            (named && !overlaps && !dated).then_some(false)
        }
        _ => None,
    }
}

/// Acronyms are left out: they may stand for the right name.
fn is_name(words: &[Word<'_>]) -> bool {
    words
        .iter()
        .all(|word| word.written.starts_with(char::is_uppercase) && word.written.contains(char::is_lowercase))
}

fn number(text: &str) -> Option<f64> {
    text.parse().ok().filter(|number: &f64| number.is_finite())
}

/// Half of the last place given. Zeros count as rounding only past four digits, which spares years.
fn rounding(number: &str) -> f64 {
    let place = match number.split_once('.') {
        Some((_, fraction)) => -(fraction.len() as i32),
        None if number.len() > 4 => (number.len() - number.trim_end_matches('0').len()) as i32,
        None => 0,
    };
    10_f64.powi(place) / 2.0
}
