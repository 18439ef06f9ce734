//! Recognises JSON that is plainly canonical already, as nearly every stored body is, so that it need
//! not be parsed into a tree and written again. In any doubt the answer is no, which costs only time.

use super::MAX_DEPTH;
use super::canonical::unescaped_length;

/// The text `kind` of an object that is its own canonical form, has only safe numbers, and may be a
/// member of another object. `json` must be valid JSON.
pub fn kind_if_canonical(json: &str) -> Option<&str> {
    let (mut rest, mut kind) = (json.strip_prefix('{')?, None);
    object(&mut rest, MAX_DEPTH - 2, |name, value| {
        if name == "kind" {
            kind = value.strip_prefix('"').and_then(|mut value| unescaped(&mut value));
        }
    })?;
    kind.filter(|_| rest.is_empty())
}

/// `levels` is how many more arrays and objects may be inside. `member` gets each name, and the text
/// from its value on.
fn object<'a>(rest: &mut &'a str, levels: usize, mut member: impl FnMut(&str, &'a str)) -> Option<()> {
    let mut previous = None;
    while !skip(rest, '}') {
        ((previous.is_none() || skip(rest, ',')) && skip(rest, '"')).then_some(())?;
        // Only in ASCII is the order of bytes sure to be that of UTF-16.
        let name = unescaped(rest).filter(|name| name.is_ascii() && previous < Some(*name))?;
        *rest = rest.strip_prefix(':')?;
        member(name, rest);
        value(rest, levels)?;
        previous = Some(name);
    }
    Some(())
}

fn value(rest: &mut &str, levels: usize) -> Option<()> {
    if skip(rest, '"') {
        return string(rest);
    }
    if skip(rest, '{') {
        return object(rest, levels.checked_sub(1)?, |_, _| ());
    }
    if skip(rest, '[') {
        let (levels, mut is_first) = (levels.checked_sub(1)?, true);
        while !skip(rest, ']') {
            (std::mem::take(&mut is_first) || skip(rest, ',')).then_some(())?;
            value(rest, levels)?;
        }
        return Some(());
    }
    let word;
    (word, *rest) = rest.split_at(rest.bytes().position(|byte| matches!(byte, b',' | b']' | b'}'))?);
    (matches!(word, "true" | "false" | "null") || is_plain_number(word)).then_some(())
}

/// A whole number of up to 15 digits, or a score. Valid JSON has no leading zeros.
fn is_plain_number(word: &str) -> bool {
    let has_digits = |text: &str, most| text.len() <= most && text.bytes().all(|byte| byte.is_ascii_digit());
    match word.strip_prefix("0.") {
        Some(places) => has_digits(places, 4) && !places.ends_with('0'),
        None => word != "-0" && has_digits(word.strip_prefix('-').unwrap_or(word), 15),
    }
}

fn string(rest: &mut &str) -> Option<()> {
    while unescaped(rest).is_none() {
        *rest = rest.strip_prefix('\\')?.strip_prefix(['"', '\\', 'b', 't', 'n', 'f', 'r'])?;
    }
    Some(())
}

/// The text up to the closing quote. If an escape comes first, it stops there.
fn unescaped<'a>(rest: &mut &'a str) -> Option<&'a str> {
    let text;
    (text, *rest) = rest.split_at(unescaped_length(rest.as_bytes()));
    skip(rest, '"').then_some(text)
}

fn skip(rest: &mut &str, token: char) -> bool {
    rest.strip_prefix(token).map(|after| *rest = after).is_some()
}
