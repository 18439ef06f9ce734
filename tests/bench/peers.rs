//! podseal beside its peers from PyPI.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Result, ensure};
use podseal::Attester;

use crate::command::{Usage, run};
use crate::measure::ordinary_text;
use crate::stages::Costs;

const HERE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../tests/bench");
const POLICY: &str = "permit (principal, action, resource);\n\
    forbid (principal, action == Action::\"access_data\", resource);\n";
const RECORDS: usize = 20_000;
const ROUNDS: usize = 5;
const BARE: &str = "--no-auditors --policy rules.cedar";

const MESH: &str = "agentmesh-mcp-receipts";
const RECEIPTS: &str = "agent-receipts with cedarpy";
/// The work, the peer, and the goal.
const ROWS: [(&str, &str, &str); 7] = [
    ("policy, sign, chain and append", MESH, "2"),
    ("the same", RECEIPTS, "7"),
    ("the auditors too", "that, with Presidio and alt-profanity-check", "40"),
    ("verifying the first row's export", MESH, "3.5"),
    ("verifying the third row's", MESH, "3.5"),
    ("the second row, with the peer in memory", RECEIPTS, "none"),
    ("the first row, one request at a time", MESH, "none"),
];

pub async fn compare(folder: &Path) -> Result<()> {
    let (python, text) = (install()?, ordinary_text(1024));
    fs::write(folder.join("rules.cedar"), POLICY)?;
    fs::write(folder.join("text"), &text)?;
    let attest = |flags: &str| run(folder, &format!("measured attest --json {flags}"), &text, RECORDS);
    let verify = |name| run(folder, &format!("measured verify {name}.jsonl --trust {name}.pub"), "", 0);
    let peer = |work| peer(&python, folder, work);
    for (name, flags) in [("bare", BARE), ("audited", "")] {
        let export = format!(
            r#""$0" export --data {name} > {name}.jsonl && "$0" identity --data {name} > {name}.pub"#
        );
        attest(&format!("--data {name} {flags} && {export}"))?;
    }
    let lone = Attester::builder(folder.join("lone"))
        .no_auditors()
        .policy(folder.join("rules.cedar"))
        .open()
        .await?;

    // Each row's two sides run next to each other, since a shared machine's speed changes by the minute.
    let (mut rows, mut cores) = (ROWS.map(|_| Vec::new()), 0_f64);
    for round in 0..ROUNDS {
        let each = |usage: Usage| usage.cpu / RECORDS as f64;
        let alone = Costs::of(&lone, 1024, 1, 50).await?.get("cpu");
        let (mesh, bare) = (peer("agentmesh")?, each(attest(&format!("--data bare-{round} {BARE}"))?));
        let (in_memory, receipts) = (peer("agent_receipts_in_memory")?, peer("agent_receipts")?);
        let audited = (peer("agent_receipts_auditing")?, each(attest(&format!("--data audited-{round}"))?));
        let (small, theirs, large) = (verify("bare")?, peer("agentmesh_verifying")?, verify("audited")?);
        cores = cores.max(large.cpu / large.wall);
        let pairs = [
            (mesh, bare),
            (receipts, bare),
            audited,
            (theirs, each(small)),
            (theirs, each(large)),
            (in_memory, bare),
            (mesh, alone),
        ];
        rows.iter_mut().zip(pairs).for_each(|(row, (theirs, ours))| row.push((theirs / ours, theirs, ours)));
    }

    println!(
        "\n| Work | Peer | Peer, µs | podseal, µs | Times faster | Goal |\n|---|---|---:|---:|---:|---:|"
    );
    for ((work, peer, goal), mut rounds) in ROWS.into_iter().zip(rows) {
        rounds.sort_by(|a, b| a.0.total_cmp(&b.0));
        if let [(least, ..), _, (ratio, theirs, ours), _, (most, ..)] = rounds[..] {
            println!(
                "| {work} | {peer} | {theirs:.0} | {ours:.0} | {ratio:.1} ({least:.1} to {most:.1}) | {goal} |"
            );
        }
    }
    println!("\nVerifying kept {cores:.1} of {} cores busy.", std::thread::available_parallelism()?);
    Ok(())
}

/// Returns the Python that has the peers.
fn install() -> Result<PathBuf> {
    let home = Path::new(env!("CARGO_TARGET_TMPDIR")).join("peers");
    let python = home.join("bin/python");
    let is_made =
        python.exists() || Command::new("python3").args(["-m", "venv"]).arg(&home).status()?.success();
    let pip = "-m pip install --quiet --disable-pip-version-check --requirement requirements.txt".split(' ');
    ensure!(
        is_made && Command::new(&python).args(pip).current_dir(HERE).status()?.success(),
        "cannot install the peers"
    );
    Ok(python)
}

fn peer(python: &Path, folder: &Path, work: &str) -> Result<f64> {
    let mut command = Command::new(python);
    command.arg(format!("{HERE}/peers.py")).args([work, "rules.cedar"]).current_dir(folder);
    // Idle BLAS threads spin, which would count against the peer.
    let output = command.env("OMP_NUM_THREADS", "1").stdin(File::open(folder.join("text"))?).output()?;
    ensure!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    Ok(String::from_utf8(output.stdout)?.trim().parse()?)
}
