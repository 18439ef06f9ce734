//! Measures the `patterns` auditor natively on a text file's first 256 KiB:
//! `cargo run --release -p podseal-auditor-patterns --example speed -- FILE`.

use std::collections::BTreeSet;
use std::error::Error;
use std::time::{Duration, Instant};

use podseal_auditor::Trial;
use podseal_auditor_patterns::Patterns;

const REGEXES: &[&str] = &[
    r"\bEMP-\d{4,6}\b",
    r"(?i)project\s+(falcon|osprey)",
    r"[A-Z]{2,5}-\d+",
    r"\b[\w.]+@corp\.example\b",
    r"https?://[a-z.]+\.internal\S*",
    r"\b\d{3}-\d{6}\b",
];

fn main() -> Result<(), Box<dyn Error>> {
    let text = std::fs::read_to_string(std::env::args().nth(1).ok_or("usage: speed FILE")?)?;
    let text = text.get(..text.floor_char_boundary(256 << 10)).unwrap_or_default();
    let words: BTreeSet<_> =
        text.split(|letter: char| !letter.is_ascii_lowercase()).filter(|word| word.len() > 3).collect();
    let pairs: Vec<_> =
        words.iter().zip(words.iter().rev()).map(|(one, other)| format!("{one} {other}")).collect();
    let spread = |count: usize| {
        pairs.iter().step_by((pairs.len() / count).max(1)).take(count).map(String::as_str).collect::<Vec<_>>()
    };

    println!("{:<22} {:>10} {:>9}", "", "prepare ms", "µs a KiB");
    for (name, setting, entries) in [
        ("10 phrases", "phrases", spread(10)),
        ("1,000 phrases", "phrases", spread(1000)),
        ("6 regexes, as DFAs", "regexes", REGEXES.to_vec()),
        ("1 regex, as an NFA", "regexes", vec!["(?i)confidential.{0,50}report"]),
    ] {
        // A trial prepares and audits, so one with no text times the first alone.
        let prepare = fastest(&Trial::input("").setting(setting, entries.as_slice()))?;
        let both = fastest(&Trial::input(&text.repeat(8)).setting(setting, entries.as_slice()))?;
        let per_kib = both.saturating_sub(prepare).as_secs_f64() * 1e6 / (text.len() * 8 / 1024) as f64;
        println!("{name:<22} {:>10.1} {per_kib:>9.1}", prepare.as_secs_f64() * 1e3);
    }
    Ok(())
}

fn fastest(trial: &Trial) -> Result<Duration, String> {
    (0..15).try_fold(Duration::MAX, |best, _| {
        let (trial, start) = (trial.clone(), Instant::now());
        trial.run::<Patterns>().map(|_| best.min(start.elapsed()))
    })
}
