//! Cost and memory as a ledger grows, and starting in a tight place.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::Result;

use crate::command::{Usage, run};
use crate::measure::ordinary_text;

const START: &str = "measured attest --json";

pub fn growth(folder: &Path) -> Result<()> {
    let (text, mut columns) = (ordinary_text(1024), Vec::new());
    let cold = run(folder, &format!("{START} --data first"), &text, 1)?.wall;
    for records in [100_000, 1_000_000] {
        let mut column = Vec::new();
        for (line, requests) in [
            ("measured attest --json --no-auditors", records),
            ("measured export > chain.jsonl", 0),
            (r#"measured verify chain.jsonl --trust "$("$0" identity)" && rm chain.jsonl"#, 0),
            ("measured fsck", 0),
        ] {
            let Usage { cpu, peak_mib, .. } = run(folder, line, &text, requests)?;
            column.push(format!("{:.1} µs, {peak_mib:.0} MiB", cpu / records as f64));
        }
        let starts = (0..5).map(|_| Ok(run(folder, START, &text, 1)?.wall)).collect::<Result<Vec<_>>>()?;
        let warm = starts.into_iter().fold(f64::INFINITY, f64::min);
        column.push(format!("{:.0} ms, {:.3} of cold", warm / 1000.0, warm / cold));
        columns.push(column.into_iter());
        fs::remove_dir_all(folder.join("data"))?;
    }
    println!("\n| CPU a record, and peak memory | 100,000 records | 1,000,000 records |\n|---|---:|---:|");
    for row in ["`attest`", "`export`", "`verify`", "`fsck`", "a warm start and one request"] {
        println!(
            "| {row} | {} |",
            columns.iter_mut().filter_map(Iterator::next).collect::<Vec<_>>().join(" | ")
        );
    }
    Ok(())
}

pub fn footprint(folder: &Path) -> Result<()> {
    println!("\n| `attest` with the defaults | Peak memory, MiB | Time, ms |\n|---|---:|---:|");
    let row = |name: &str, setup: &str, bytes, count| {
        let all_allowed = format!(r#"grep -c '"outcome":"allow"' | grep -qx {count}"#);
        match run(folder, &format!("{setup} && {START} | {all_allowed}"), &ordinary_text(bytes), count) {
            Ok(usage) => println!("| {name} | {:.0} | {:.0} |", usage.peak_mib, usage.wall / 1000.0),
            Err(_) => println!("| {name} | failed | |"),
        }
    };
    let largest = (8 << 20) - 16;
    row("a cold start, which compiles", "true", 1024, 1);
    row("a warm start", "true", 1024, 1);
    row("20,000 requests of 1 KiB", "true", 1024, 20_000);
    row("8 requests of 8 MiB", "true", largest, 8);
    row("a cold start and those 8", "rm -r cache", largest, 8);
    row("the same, in 512 MiB of address space", "rm -r cache && ulimit -v 524288", largest, 8);
    for (name, mib, bytes, count) in [
        ("the same, under a memory limit of 192 MiB", 192, largest, 8),
        ("a cold start and the 20,000, under a limit of 96 MiB", 96, 1024, 20_000),
    ] {
        let Some(group) = memory_cgroup(mib << 20) else {
            println!("| {name} | not run: it needs root and cgroup v1 | |");
            continue;
        };
        row(name, &format!("rm -r cache && echo $$ > {}/cgroup.procs", group.display()), bytes, count);
        fs::remove_dir(group)?;
    }
    Ok(())
}

/// A limit such as a pod has, inside whatever limit this process is under.
fn memory_cgroup(bytes: u64) -> Option<PathBuf> {
    let groups = fs::read_to_string("/proc/self/cgroup").ok()?;
    let (_, own) = groups.lines().find_map(|line| line.split_once(":memory:"))?;
    let group = PathBuf::from(format!("/sys/fs/cgroup/memory{own}/podseal-bench"));
    fs::create_dir_all(&group).ok()?;
    fs::write(group.join("memory.limit_in_bytes"), bytes.to_string()).ok()?;
    fs::write(group.join("memory.swappiness"), "0").ok().map(|()| group)
}
