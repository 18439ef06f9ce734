//! Pods on one PostgreSQL, beside as many pods on SQLite files of their own.

use std::net::TcpListener;
use std::path::Path;
use std::process::Command;
use std::time::Instant;

use anyhow::{Result, ensure};
use futures_util::future::try_join_all;
use podseal::{Attester, Builder, Request};

const RECORDS: usize = 4096;

pub async fn throughput(folder: &Path) -> Result<()> {
    let (home, port) = (tempfile::tempdir()?, TcpListener::bind("127.0.0.1:0")?.local_addr()?.port());
    let control = |verb| {
        Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/../../tests/postgres"))
            .arg(verb)
            .arg(home.path())
            .arg(port.to_string())
            .status()
    };
    ensure!(control("create")?.success(), "cannot start PostgreSQL");
    let result = table(folder, &format!("postgres://podseal@127.0.0.1:{port}/postgres")).await;
    control("crash")?;
    result
}

async fn table(folder: &Path, url: &str) -> Result<()> {
    println!(
        "\n| Pods | In flight in each | PostgreSQL, records/s | SQLite, records/s | Ratio |\n|---:|---:|---:|---:|---:|"
    );
    for pods in [1, 2, 8] {
        let (shared, own) = (open(folder, pods, Some(url)).await?, open(folder, pods, None).await?);
        for together in [1, 64] {
            let (mut postgres, mut sqlite) = (0f64, 0f64);
            for _ in 0..3 {
                (postgres, sqlite) =
                    (postgres.max(rate(&shared, together).await?), sqlite.max(rate(&own, together).await?));
            }
            println!("| {pods} | {together} | {postgres:.0} | {sqlite:.0} | {:.2} |", postgres / sqlite);
        }
    }
    Ok(())
}

async fn open(folder: &Path, pods: usize, url: Option<&str>) -> Result<Vec<Attester>> {
    let builder = |pod| {
        Attester::builder(folder.join(format!("pod-{pod}-{}", url.is_some())))
            .cache(folder.join("cache"))
            .no_auditors()
    };
    Ok(try_join_all((0..pods).map(|pod| url.into_iter().fold(builder(pod), Builder::ledger).open())).await?)
}

async fn rate(pods: &[Attester], together: usize) -> Result<f64> {
    let (start, rounds) = (Instant::now(), RECORDS / pods.len() / together);
    let load = async |pod: &Attester| {
        for _ in 0..rounds {
            pod.attest_batch(vec![Request::input("x"); together]).await?;
        }
        anyhow::Ok(())
    };
    try_join_all(pods.iter().map(load)).await?;
    Ok(RECORDS as f64 / start.elapsed().as_secs_f64())
}
