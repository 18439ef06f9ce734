//! Reads facts from CSV or N-Triples, one a line.

use crate::words::phrase;

/// Subject, predicate and object, each as a [`phrase`].
pub type Fact = [String; 3];

/// The first line that is neither blank nor a comment decides the format.
pub fn parse(text: &str) -> Result<Vec<Fact>, String> {
    let lines = text.trim_start_matches('\u{feff}').lines().map(str::trim).zip(1_usize..);
    let mut lines = lines
        .filter(|(line, _)| !line.trim_matches([',', ';']).is_empty() && !line.starts_with('#'))
        .peekable();
    let triples = lines.peek().is_some_and(|(line, _)| line.starts_with('<') || line.starts_with("_:"));
    let first = lines.peek().map_or("", |(line, _)| line);
    let separator =
        [',', ';', '\t'].into_iter().find(|&separator| row(first, separator).is_ok()).unwrap_or(',');
    let header = row(first, separator).ok().and_then(|names| {
        let column = |wanted: &str| names.iter().position(|name| name.eq_ignore_ascii_case(wanted));
        Some([column("subject")?, column("predicate")?, column("object")?])
    });
    lines.next_if(|_| header.is_some());
    let in_order = |mut fields: Fact| {
        header
            .unwrap_or([0, 1, 2])
            .map(|column| fields.get_mut(column).map(std::mem::take).unwrap_or_default())
    };
    let mut facts = Vec::new();
    for (line, number) in lines {
        let terms = if triples { triple(line) } else { row(line, separator).map(in_order) };
        let [subject, predicate, object] = terms.map_err(|why| format!("line {number} of `facts`: {why}"))?;
        // Blank nodes have no name that an answer could use.
        if !phrase(&subject).is_empty() && !phrase(&object).is_empty() {
            facts.push([phrase(&subject), phrase(&split_camel_case(&predicate)), phrase(&object)]);
        }
    }
    Ok(facts)
}

fn row(line: &str, separator: char) -> Result<[String; 3], &'static str> {
    let (mut fields, mut field, mut quoted) = (Vec::new(), String::new(), false);
    let mut characters = line.chars().peekable();
    while let Some(character) = characters.next() {
        match character {
            '"' if quoted && characters.next_if_eq(&'"').is_some() => field.push('"'),
            '"' if quoted || field.trim_end().is_empty() => quoted = !quoted,
            _ if character == separator && !quoted => fields.push(std::mem::take(&mut field)),
            _ => field.push(character),
        }
    }
    fields.push(field);
    if quoted {
        return Err("a quote is not closed");
    }
    let fields: [String; 3] = fields.try_into().map_err(|_| "expected `subject,predicate,object`")?;
    if fields.iter().any(|field| field.trim().is_empty()) {
        return Err("a field is empty");
    }
    Ok(fields.map(|field| field.trim().to_owned()))
}

fn triple(mut line: &str) -> Result<[String; 3], &'static str> {
    let mut next = || term(&mut line).ok_or("expected an `<IRI>`, a `_:node` or a quoted literal");
    let terms = [next()?, next()?, next()?];
    match line.trim_start().strip_prefix('.').map(str::trim_start) {
        Some(rest) if rest.is_empty() || rest.starts_with('#') => Ok(terms),
        _ => Err("expected `.` after the object"),
    }
}

fn term(line: &mut &str) -> Option<String> {
    let text = line.trim_start();
    if let Some(text) = text.strip_prefix('<') {
        let (iri, rest) = text.split_once('>')?;
        *line = rest;
        return percent_decode(&unescape(iri.trim_end_matches('/').rsplit(['/', '#', ':']).next()?)?);
    }
    if let Some(text) = text.strip_prefix("_:") {
        *line = text.trim_start_matches(|c: char| c.is_alphanumeric() || "_-".contains(c));
        return Some(String::new());
    }
    let text = text.strip_prefix('"')?;
    let mut escaped = false;
    let end = text.find(|c| {
        let closes = c == '"' && !escaped;
        escaped = c == '\\' && !escaped;
        closes
    })?;
    let rest = text.get(end + 1..)?;
    *line = match (rest.strip_prefix("^^<"), rest.strip_prefix('@')) {
        (Some(datatype), _) => datatype.split_once('>')?.1,
        (_, Some(language)) => language.trim_start_matches(|c: char| c.is_ascii_alphanumeric() || c == '-'),
        _ => rest,
    };
    unescape(text.get(..end)?)
}

fn unescape(text: &str) -> Option<String> {
    let (mut plain, mut characters) = (String::new(), text.chars());
    while let Some(character) = characters.next() {
        plain.push(match (character == '\\').then(|| characters.next()) {
            None => character,
            Some(Some(width @ ('u' | 'U'))) => {
                let mut digits = 0..if width == 'u' { 4 } else { 8 };
                char::from_u32(
                    digits.try_fold(0, |code, _| Some(code << 4 | characters.next()?.to_digit(16)?))?,
                )?
            }
            Some(Some('t' | 'b' | 'n' | 'r' | 'f')) => ' ',
            Some(other) => other.filter(|other| "\"'\\".contains(*other))?,
        });
    }
    Some(plain)
}

fn percent_decode(text: &str) -> Option<String> {
    let mut parts = text.split('%');
    let mut bytes = parts.next()?.as_bytes().to_vec();
    for part in parts {
        let (hex, rest) = part.split_at_checked(2)?;
        bytes.push(u8::from_str_radix(hex, 16).ok()?);
        bytes.extend(rest.bytes());
    }
    String::from_utf8(bytes).ok()
}

fn split_camel_case(name: &str) -> String {
    let mut spaced = String::new();
    for character in name.chars() {
        if character.is_uppercase() && spaced.ends_with(char::is_lowercase) {
            spaced.push(' ');
        }
        spaced.push(character);
    }
    spaced
}
