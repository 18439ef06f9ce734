//! podseal beside its peers from PyPI. The two sides take turns, so that they meet the same noise.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Result, ensure};
use podseal::Attester;

use crate::command::run;
use crate::measure::ordinary_text;
use crate::stages::Costs;

const HERE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../tests/bench");
const POLICY: &str = "permit (principal, action, resource);\n\
    forbid (principal, action == Action::\"access_data\", resource);\n";
const RECORDS: usize = 20_000;
const ROUNDS: usize = 5;
const BARE: &str = "--no-auditors --policy rules.cedar";

const WORKS: [&str; 5] = [
    "agentmesh",
    "agent_receipts",
    "agent_receipts_in_memory",
    "agent_receipts_auditing",
    "agentmesh_verifying",
];

pub async fn compare(folder: &Path) -> Result<()> {
    let (python, text) = (install()?, ordinary_text(1024));
    fs::write(folder.join("rules.cedar"), POLICY)?;
    fs::write(folder.join("text"), &text)?;
    for (name, flags) in [("bare", BARE), ("audited", "")] {
        let export = format!(
            r#""$0" export --data {name} > {name}.jsonl && "$0" identity --data {name} > {name}.pub"#
        );
        run(folder, &format!("measured attest --json --data {name} {flags} && {export}"), &text, RECORDS)?;
    }

    let (mut ours, mut theirs, mut cores) = ([f64::INFINITY; 4], [f64::INFINITY; 5], 0_f64);
    for round in 0..ROUNDS {
        let usages = [
            run(folder, &format!("measured attest --json --data bare-{round} {BARE}"), &text, RECORDS)?,
            run(folder, &format!("measured attest --json --data audited-{round}"), &text, RECORDS)?,
            run(folder, "measured verify bare.jsonl --trust bare.pub", "", 0)?,
            run(folder, "measured verify audited.jsonl --trust audited.pub", "", 0)?,
        ];
        ours.iter_mut().zip(usages).for_each(|(least, usage)| *least = least.min(usage.cpu / RECORDS as f64));
        cores = cores.max(usages[3].cpu / usages[3].wall);
        for (least, work) in theirs.iter_mut().zip(WORKS) {
            *least = least.min(peer(&python, folder, work)?);
        }
    }
    let lone = Attester::builder(folder.join("lone")).no_auditors().policy(folder.join("rules.cedar"));
    let lone = Costs::of(&lone.open().await?, 1024, 1, 50).await?.get("cpu");

    println!(
        "\n| Work | Peer | Peer, µs | podseal, µs | Times faster | Goal |\n|---|---|---:|---:|---:|---:|"
    );
    let (
        [bare, audited, verifying, verifying_audited],
        [mesh, receipts, in_memory, auditing, mesh_verifying],
    ) = (ours, theirs);
    for (work, peer, theirs, ours, goal) in [
        ("policy, sign, chain and append", "agentmesh-mcp-receipts", mesh, bare, "2"),
        ("the same", "agent-receipts with cedarpy", receipts, bare, "7"),
        ("the auditors too", "that, with Presidio and alt-profanity-check", auditing, audited, "40"),
        ("verifying the first row's export", "agentmesh-mcp-receipts", mesh_verifying, verifying, "3.5"),
        ("verifying the third row's", "agentmesh-mcp-receipts", mesh_verifying, verifying_audited, "3.5"),
        (
            "the second row, with nothing on disk for the peer",
            "agent-receipts with cedarpy",
            in_memory,
            bare,
            "none",
        ),
        ("the first row, one request at a time", "agentmesh-mcp-receipts", mesh, lone, "none"),
    ] {
        println!("| {work} | {peer} | {theirs:.0} | {ours:.1} | {:.1} | {goal} |", theirs / ours);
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
