//! One pass over a segment. A recogniser either reads a bounded stretch or consumes what it read,
//! so the time is linear in the text.

use std::ops::Range;

use crate::text::{Text, is_token};
use crate::{assignment, key, provider, url};

/// No credential that is found without a name is shorter.
const MIN_TOKEN: usize = 16;

/// A credential in a text.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Finding {
    /// What it is, such as `GITHUB_TOKEN`.
    pub kind: &'static str,
    /// Where it is, in UTF-8 bytes.
    pub range: Range<usize>,
}

/// Finds the credentials in `text`, in order and without overlaps. `field` is the name of the JSON
/// member that holds the text, which counts as the name in an assignment.
pub fn scan(text: &str, field: Option<&str>) -> Vec<Finding> {
    let text = Text(text.as_bytes());
    let mut findings: Vec<Finding> = Vec::new();
    let mut at = 0;
    while at < text.len() {
        let end = text.run(at, usize::MAX, is_token);
        let found = if end > at { in_word(text, at..end) } else { at_sign(text, at) };
        at = match found.filter(|finding| finding.range.start >= at) {
            Some(finding) => {
                let end = finding.range.end;
                findings.push(finding);
                end
            }
            None if end > at => end,
            // The letter of `\n` and the digits of `%20` are no part of the next word.
            None => match text.from(at) {
                [b'\\', b'n' | b'r' | b't', ..] => at + 2,
                [b'%', b'2' | b'3', digit, ..] if digit.is_ascii_hexdigit() => at + 3,
                _ => at + 1,
            },
        };
    }
    if findings.is_empty() {
        findings.extend(field.and_then(|field| assignment::member(text, field)));
    }
    findings
}

/// The credential in `word` that its own format gives away.
pub(crate) fn by_format(text: Text<'_>, word: Range<usize>) -> Option<Finding> {
    let is_joined =
        matches!(text.at(word.end), b'.' | b':' | b'/') && !matches!(text.at(word.end + 1), 0 | b' ');
    if word.len() < MIN_TOKEN && !is_joined {
        return None;
    }
    key::jwt(text, word.clone()).or_else(|| provider::find(text, word))
}

fn in_word(text: Text<'_>, word: Range<usize>) -> Option<Finding> {
    key::private(text, word.clone())
        .or_else(|| by_format(text, word.clone()))
        .or_else(|| assignment::spoken(text, word))
}

fn at_sign(text: Text<'_>, at: usize) -> Option<Finding> {
    match text.from(at) {
        [b':', b'/', b'/', ..] => url::password(text, at + 3).or_else(|| url::webhook(text, at + 3)),
        [b':' | b'=' | b'>' | b',', ..] => assignment::written(text, at),
        _ => None,
    }
}
