//! Splits text into statements and words, the same way for facts and answers.

use std::ops::Range;

const ARTICLES: [&str; 3] = ["the", "a", "an"];
const LINKS: [&str; 5] = ["is", "are", "has", "was", "were"];

/// A word that carries meaning. Articles and linking verbs are left out.
pub struct Word<'a> {
    pub written: &'a str,
    pub folded: String,
    /// The linking verb just before it.
    pub link: Option<&'static str>,
}

pub fn words(text: &str) -> impl Iterator<Item = Word<'_>> {
    let mut link = None;
    text.split(|c: char| c.is_whitespace() || c == '_').filter_map(move |token| {
        let token = token.trim_matches(['*', '.', ',', '!', '"', '`']);
        let written = token.strip_suffix("'s").or_else(|| token.strip_suffix("’s")).unwrap_or(token);
        let mut folded = written.to_lowercase();
        if let Some(verb) = LINKS.iter().find(|verb| **verb == folded) {
            link = Some(*verb);
            return None;
        }
        // Only groups of three are thousands: `3,5` is not 35.
        if folded.starts_with(|c: char| c.is_ascii_digit())
            && folded
                .split(',')
                .skip(1)
                .all(|group| group.split('.').next().is_some_and(|digits| digits.len() == 3))
        {
            folded.retain(|c| c != ',');
        }
        let empty = folded.is_empty() || ARTICLES.contains(&folded.as_str());
        (!empty).then(|| Word { written, folded, link: link.take() })
    })
}

/// The folded words, with one space between them.
pub fn phrase(text: &str) -> String {
    words(text).map(|word| word.folded).collect::<Vec<_>>().join(" ")
}

/// The sentences that assert something: not questions, quotations or code. A trailing clause that
/// only adds to a sentence is cut off.
pub fn statements(text: &str) -> Vec<Range<usize>> {
    let (mut found, mut start, mut fenced) = (Vec::new(), 0, false);
    for (at, mark) in text.match_indices(['.', '!', '?', '\n']).chain([(text.len(), "\n")]) {
        let Some(sentence) = text.get(start..at) else { continue };
        let spaced =
            text.get(at + 1..).is_none_or(|rest| rest.chars().next().is_none_or(char::is_whitespace));
        if mark != "\n" && (!spaced || mark == "." && ends_in_abbreviation(sentence)) {
            continue;
        }
        let body = sentence.trim_start_matches([' ', '\t', '-', '*', '•']);
        fenced ^= body.starts_with("```");
        if !fenced && mark != "?" && body.starts_with(char::is_alphanumeric) {
            let cut = [", which ", ", where ", ", and "].iter().filter_map(|joint| body.find(joint)).min();
            let from = at - body.len();
            found.push(from..from + cut.unwrap_or(body.trim_end().len()));
        }
        start = at + 1;
    }
    found
}

fn ends_in_abbreviation(sentence: &str) -> bool {
    let last = sentence.rsplit([' ', '.']).next().unwrap_or_default();
    (last.len() == 1 && last.starts_with(char::is_uppercase))
        || ["St", "Mt", "Dr", "Mr", "Mrs", "Ms", "Prof"].contains(&last)
}
