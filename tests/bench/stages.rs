//! What each stage of the pipeline costs, beside floors that are measured in the same run.

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::{Result, ensure};

use podseal::{Attester, AuditorConfig, Outcome, Request};
use rustix::time::{ClockId, clock_gettime};

use crate::measure::{BATCHES, Floors, ordinary_text};

/// Microseconds a request, by stage. `wall` and `cpu` are for the whole pipeline.
pub struct Costs(BTreeMap<String, f64>);

pub async fn pipeline(folder: &Path) -> Result<()> {
    let floors = Floors::measure(folder)?;
    println!("\n| Step | µs | Against its floor |\n|---|---:|---|");
    for (floor, cost) in [
        ("native Ed25519 signature", floors.sign),
        ("native strict verification", floors.verify),
        ("append and fdatasync", floors.sync),
    ] {
        println!("| floor: {floor} | {cost:.1} | |");
    }
    let row = |step: &str, cost: f64, floor: f64, unit: &str| {
        println!("| {step} | {cost:.1} | {:.2} {unit} |", cost / floor)
    };

    let defaults = Attester::builder(folder.join("defaults")).open().await?;
    let alone = Costs::of(&defaults, 1024, 1, 50).await?;
    let grouped = Costs::of(&defaults, 1024, 256, 1).await?;
    let tiny = Costs::of(&defaults, 1, 1, 50).await?;
    row(
        "fresh instance and one call (`secrets`, one byte)",
        tiny.get("audit:secrets"),
        floors.verify,
        "verifications",
    );
    row("Cedar, the default policy", alone.get("policy"), floors.verify, "verifications");
    row("hash and sign in the guest, grouped", grouped.get("sign"), floors.sign, "signatures");
    row("commit, alone", alone.get("commit"), floors.sync, "syncs");
    row("commit, 256 together", grouped.get("commit"), floors.sync, "syncs");
    row("whole request, four auditors, alone (latency)", alone.get("wall"), floors.verify, "verifications");
    row("whole request, four auditors, grouped (CPU)", grouped.get("cpu"), floors.verify, "verifications");
    let bare = Attester::builder(folder.join("bare")).no_auditors().open().await?;
    row(
        "whole request, no auditors, grouped (CPU)",
        Costs::of(&bare, 1024, 256, 1).await?.get("cpu"),
        floors.verify,
        "verifications",
    );
    Ok(())
}

pub async fn sizes(folder: &Path) -> Result<()> {
    let floors = Floors::measure(folder)?;
    let patterns = AuditorConfig::from("patterns")
        .setting("phrases", ["project nightingale", "internal only", "do not forward"].as_slice())
        .setting("regexes", [r"INV-[0-9]{6}", r"[a-z]+\.corp\.internal"].as_slice());
    let builder = ["injection", "pii", "secrets", "sovereignty", "toxicity"]
        .into_iter()
        .fold(Attester::builder(folder.join("all")), podseal::Builder::auditor);
    let attester = builder.auditor(patterns).open().await?;
    let mut sizes = Vec::new();
    for (bytes, rounds) in [(1 << 10, 50), (64 << 10, 2), (1 << 20, 1), (8 << 20, 1)] {
        sizes.push((bytes as f64 / 1024.0, Costs::of(&attester, bytes, 1, rounds).await?));
    }
    println!("\n| µs a KiB (verifications) | 1 KiB | 64 KiB | 1 MiB | 8 MiB |\n|---|---:|---:|---:|---:|");
    let auditors =
        attester.auditors().into_iter().map(|info| (format!("`{}`", info.id), format!("audit:{}", info.id)));
    for (name, stage) in auditors.chain([("the whole request, all six (CPU)".into(), "cpu".into())]) {
        let costs = sizes.iter().map(|(kib, costs)| costs.get(&stage) / kib);
        let cells: Vec<_> = costs.map(|cost| format!("{cost:.1} ({:.2})", cost / floors.verify)).collect();
        println!("| {name} | {} |", cells.join(" | "));
    }
    Ok(())
}

impl Costs {
    /// Each batch sends `together` requests of `bytes` at once, `rounds` times.
    pub async fn of(attester: &Attester, bytes: usize, together: usize, rounds: usize) -> Result<Self> {
        let (mut costs, requests) = (BTreeMap::new(), vec![Request::input(ordinary_text(bytes)); together]);
        for _ in 0..if bytes > 1 << 20 { 5 } else { BATCHES } {
            let before = clocks(attester);
            for _ in 0..rounds {
                ensure!(
                    attester.attest_batch(requests.clone()).await?.iter().all(Outcome::is_permitted),
                    "ordinary text was denied"
                );
            }
            for ((stage, after), (_, before)) in clocks(attester).into_iter().zip(before) {
                let least = costs.entry(stage).or_insert(f64::INFINITY);
                *least = f64::min(*least, (after - before) * 1e6 / (together * rounds) as f64);
            }
        }
        Ok(Self(costs))
    }

    pub fn get(&self, stage: &str) -> f64 {
        self.0.get(stage).copied().unwrap_or(f64::NAN)
    }
}

fn clocks(attester: &Attester) -> Vec<(String, f64)> {
    let whole = [("wall", ClockId::Monotonic), ("cpu", ClockId::ProcessCPUTime)].map(|(name, clock)| {
        let time = clock_gettime(clock);
        (name.to_owned(), time.tv_sec as f64 + time.tv_nsec as f64 / 1e9)
    });
    attester
        .stage_times()
        .into_iter()
        .map(|time| (time.stage, time.total.as_secs_f64()))
        .chain(whole)
        .collect()
}
