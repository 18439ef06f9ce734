//! Measures the `secrets` auditor on text that should hold none:
//! `cargo run --release -p podseal-auditor-secrets --example survey -- PATH...`.
//!
//! Prints where each finding is, never its text, then the totals, how many random credentials are
//! found, and the speed on the inputs that cost most.

use std::collections::BTreeMap;
use std::hint::black_box;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};
use std::{fs, io};

use podseal_auditor_secrets::scan;

const DRAWS: usize = 10_000;

#[derive(Default)]
struct Survey {
    files: usize,
    bytes: usize,
    time: Duration,
    kinds: BTreeMap<&'static str, usize>,
}

fn main() -> io::Result<()> {
    let mut survey = Survey::default();
    for path in std::env::args_os().skip(1).map(PathBuf::from) {
        survey.visit(&path)?;
    }
    let Survey { files, bytes, time, kinds } = survey;
    println!("{files} files, {} KiB, {:.1} µs a KiB: {kinds:?}", bytes >> 10, per_kib(time, bytes));

    println!("Random credentials found, of {DRAWS} each");
    let base62: Vec<u8> = (0..128).filter(u8::is_ascii_alphanumeric).collect();
    let letters: Vec<u8> = (0..128).filter(u8::is_ascii_alphabetic).collect();
    let base36: Vec<u8> = (b'0'..=b'9').chain(b'a'..=b'z').collect();
    let hex: Vec<u8> = (b'0'..=b'9').chain(b'a'..=b'f').collect();
    for (before, alphabet, length) in [
        ("ghp_", &base62, 36),
        ("glpat-", &base62, 20),
        ("hf_", &letters, 34),
        ("api_key=", &base62, 32),
        ("api_key=", &base62, 16),
        ("api_key=", &base36, 20),
        ("api_key=", &hex, 32),
        ("password=", &base62, 12),
    ] {
        let found = recall(before, alphabet, length);
        println!("  {before:<10} and {length} of {} symbols: {found}", alphabet.len());
    }

    println!("µs a KiB, native: at 64 KiB and at 8 MiB");
    let armour = format!("-----BEGIN {}-----", "PRIVATE KEY");
    for unit in [
        "7", "-", "@", "=", ":", "a.", "sk-", "eyJ.", "://a:", "is ", "key=", "pwd=", "Basic ", "ya29.",
        &armour,
    ] {
        println!(
            "  {:<30} {:>6.1} {:>6.1}",
            format!("`{unit}`"),
            cost(unit, 64 << 10, 20),
            cost(unit, 8 << 20, 2)
        );
    }
    Ok(())
}

impl Survey {
    fn visit(&mut self, path: &Path) -> io::Result<()> {
        if path.symlink_metadata()?.is_dir() {
            return path.read_dir()?.try_for_each(|entry| self.visit(&entry?.path()));
        }
        let Ok(text) = fs::read_to_string(path) else { return Ok(()) };
        self.time += fastest(&text, 3);
        self.files += 1;
        self.bytes += text.len();
        for finding in scan(&text, None) {
            let line = text.bytes().take(finding.range.start).filter(|&byte| byte == b'\n').count() + 1;
            println!("{}:{line}: {}", path.display(), finding.kind);
            *self.kinds.entry(finding.kind).or_default() += 1;
        }
        Ok(())
    }
}

fn recall(before: &str, alphabet: &[u8], length: usize) -> usize {
    // Knuth's MMIX generator, so that every run draws the same credentials.
    let mut state = 1_u64;
    let mut symbols = std::iter::from_fn(|| {
        state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        alphabet.get((state >> 33) as usize % alphabet.len()).copied().map(char::from)
    });
    let texts = (0..DRAWS).map(|_| before.chars().chain(symbols.by_ref().take(length)).collect::<String>());
    texts.filter(|text| !scan(text, None).is_empty()).count()
}

fn cost(unit: &str, size: usize, runs: usize) -> f64 {
    per_kib(fastest(&unit.repeat(size / unit.len()), runs), size)
}

fn fastest(text: &str, runs: usize) -> Duration {
    let time = |_| {
        let start = Instant::now();
        black_box(scan(black_box(text), None));
        start.elapsed()
    };
    (0..runs).map(time).min().unwrap_or_default()
}

fn per_kib(time: Duration, bytes: usize) -> f64 {
    time.as_secs_f64() * 1e6 * 1024.0 / bytes as f64
}
