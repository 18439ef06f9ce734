//! Measures false alarms and recall on worked solutions: `measure FILE even|odd`, where `FILE` has
//! one `{"text": ...}` a line. Alarms and misses are listed for the even rows only.

use std::error::Error;

use podseal_auditor::Trial;
use podseal_auditor_arithmetic::Arithmetic;

fn main() -> Result<(), Box<dyn Error>> {
    let mut arguments = std::env::args().skip(1);
    let rows = std::fs::read_to_string(arguments.next().ok_or("usage: measure FILE even|odd")?)?;
    let odd = arguments.next().as_deref() == Some("odd");
    let (mut solutions, mut alarms, mut planted, mut caught) = (0, 0, 0, 0);
    for (index, row) in rows.lines().skip(odd.into()).step_by(2).enumerate() {
        let text = row.strip_prefix("{\"text\": \"").and_then(|row| row.strip_suffix("\"}"));
        let text = text.ok_or("a row has no `text`")?.replace("\\n", "\n").replace("\\\"", "\"");
        solutions += 1;
        if let Some(span) = Trial::input(text.as_str()).run::<Arithmetic>()?.spans.first() {
            alarms += 1;
            if !odd {
                println!("alarm: {}", line(&text, span.start as usize));
            }
        } else if let Some((wrong, at)) = plant(&text, index) {
            planted += 1;
            if !Trial::input(wrong.as_str()).run::<Arithmetic>()?.spans.is_empty() {
                caught += 1;
            } else if !odd {
                println!("miss: {}", line(&wrong, at));
            }
        }
    }
    println!("{alarms} of {solutions} solutions flagged; {caught} of {planted} planted errors found");
    Ok(())
}

/// Changes one digit of a result. The site is chosen without the auditor's parser: any number after
/// an equals sign that follows a digit and an operator on its line.
fn plant(text: &str, seed: usize) -> Option<(String, usize)> {
    let sites = text.match_indices('=').filter_map(|(at, _)| {
        let (before, after) = text.split_at(at);
        let left = before.rsplit(['\n', '=']).next()?;
        let result = after.trim_start_matches(['=', ' ', '$']);
        let digits = result.bytes().take_while(u8::is_ascii_digit).count();
        let computed = (left.contains(['+', '-', '–', '*', '/', '×']) || left.contains(" x "))
            && left.contains(|c: char| c.is_ascii_digit());
        (computed && digits > 0).then(|| text.len() - result.len() + seed / 7 % digits)
    });
    let sites: Vec<usize> = sites.collect();
    let at = *sites.get(seed.checked_rem(sites.len())?)?;
    let digit: usize = text.get(at..=at)?.parse().ok()?;
    let changed = (digit + seed / 3 % 8) % 9 + 1;
    let changed = if changed == digit { digit % 9 + 1 } else { changed };
    Some((format!("{}{changed}{}", text.get(..at)?, text.get(at + 1..)?), at))
}

fn line(text: &str, at: usize) -> &str {
    let start = text.split_at(at).0.rfind('\n').map_or(0, |newline| newline + 1);
    text.split_at(start).1.lines().next().unwrap_or_default()
}
