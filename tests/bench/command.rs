//! Runs the `podseal` command, and says what that cost.

use std::fs;
use std::io::{BufWriter, Write};
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Instant;

use anyhow::{Context, Result, bail, ensure};

pub const PODSEAL: &str = env!("CARGO_BIN_EXE_podseal");

/// Of the whole process, start-up included. Times are in microseconds.
#[derive(Clone, Copy)]
pub struct Usage {
    pub cpu: f64,
    pub wall: f64,
    pub peak_mib: f64,
}

/// Runs a line of shell in `folder`, with `count` requests for `text` as its input. In the line,
/// `measured` stands for podseal.
pub fn run(folder: &Path, line: &str, text: &str, count: usize) -> Result<Usage> {
    let measured = r#"measured() { /usr/bin/time --output usage --format '%U %S %M' "$0" "$@"; }"#;
    let (mut shell, start) = (Command::new("sh"), Instant::now());
    shell.args(["-c", &format!("{measured}; {line}"), PODSEAL]).current_dir(folder);
    shell.env("PODSEAL_CACHE", "cache").stdin(Stdio::piped()).stdout(Stdio::null());
    let mut child = shell.spawn()?;
    let request = format!("{}\n", serde_json::json!({"input": text}));
    let mut input = BufWriter::with_capacity(1 << 16, child.stdin.take().context("no pipe")?);
    let written = (0..count).try_for_each(|_| input.write_all(request.as_bytes())).and(input.flush());
    drop(input);
    ensure!(child.wait()?.success() && written.is_ok(), "`{line}` failed; it needs GNU time");
    let wall = start.elapsed().as_secs_f64() * 1e6;
    let usage = fs::read_to_string(folder.join("usage"))?;
    match usage.split_whitespace().map(str::parse).collect::<Result<Vec<f64>, _>>()?[..] {
        [user, system, kib] => Ok(Usage { cpu: (user + system) * 1e6, wall, peak_mib: kib / 1024.0 }),
        _ => bail!("`time` printed {usage:?}"),
    }
}
