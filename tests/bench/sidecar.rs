//! The model proxy's throughput and latency, beside its floor: two pipeline runs and two commits.

use std::fs;
use std::io::{self, BufRead, BufReader};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use futures_util::future::try_join_all;
use podseal::{Attester, Request};
use serde_json::json;
use tokio::net::TcpListener;

use crate::command::PODSEAL;
use crate::measure::ordinary_text;

/// The three ways take turns this many times, so that they meet the same noise.
const TURNS: usize = 10;

#[derive(Default)]
struct Sample {
    latencies: Vec<Duration>,
    elapsed: Duration,
}

pub async fn load(folder: &Path) -> Result<()> {
    let message = json!({"role": "assistant", "content": ordinary_text(1024)});
    let reply = json!({"id": "r", "choices": [{"index": 0, "message": message}]});
    let (listener, answer) = (TcpListener::bind("127.0.0.1:0").await?, reply.to_string());
    let provider = format!("http://{}/v1", listener.local_addr()?);
    let routes = axum::Router::new().fallback(async move |_: String| answer.clone());
    tokio::spawn(axum::serve(listener, routes).into_future());

    let mut serve = Command::new(PODSEAL);
    serve.args(["serve", "--listen", "127.0.0.1:0", "--openai", &provider]).current_dir(folder);
    let mut sidecar = serve.stderr(Stdio::piped()).spawn()?;
    let result = async {
        table(folder, &provider, &format!("{}/openai/v1", address(&mut sidecar)?), reply).await?;
        let status = fs::read_to_string(format!("/proc/{}/status", sidecar.id()))?;
        let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.trim().strip_suffix(" kB"));
        println!("\nThe sidecar's peak memory was {} MiB.", peak.context("no VmHWM")?.parse::<u64>()? >> 10);
        Ok(())
    };
    let result = result.await;
    sidecar.kill().and(sidecar.wait())?;
    result
}

/// The rest of the log is read and dropped, as a container's runtime would read it.
fn address(sidecar: &mut Child) -> Result<String> {
    let mut log = BufReader::new(sidecar.stderr.take().context("no pipe")?);
    let url = |line: String| {
        Some(serde_json::from_str::<serde_json::Value>(&line).ok()?.get("url")?.as_str()?.to_owned())
    };
    let address = (&mut log).lines().map_while(Result::ok).find_map(url);
    std::thread::spawn(move || io::copy(&mut log, &mut io::sink()));
    address.context("the sidecar did not start")
}

async fn table(folder: &Path, provider: &str, sidecar: &str, reply: serde_json::Value) -> Result<()> {
    let request = json!({"model": "m", "messages": [{"role": "user", "content": ordinary_text(1024)}]});
    let client = podseal_server::http_client(provider, Duration::from_secs(10))?;
    let call = async |base: &str| {
        let sent = client.post(format!("{base}/chat/completions")).body(request.to_string()).send();
        Ok(sent.await?.error_for_status()?.bytes().await.map(drop)?)
    };
    let attester = Attester::builder(folder.join("library")).open().await?;
    let attest = async || {
        for half in [Request::input(request.clone()), Request::output(reply.clone())] {
            ensure!(attester.attest(half).await?.is_permitted());
        }
        Ok(())
    };

    println!(
        "\n| Connections | A chat completion | Calls a second | p50, µs | p99, µs |\n|---:|---|---:|---:|---:|"
    );
    for (connections, calls) in [(1, 300), (64, 30)] {
        let [mut direct, mut floor, mut proxied] = <[Sample; 3]>::default();
        for _ in 0..TURNS {
            direct.take(connections, calls, async || call(provider).await).await?;
            floor.take(connections, calls, &attest).await?;
            proxied.take(connections, calls, async || call(sidecar).await).await?;
        }
        let direct = direct.print(connections, "straight to the provider");
        let floor = floor.print(connections, "floor: the library alone");
        let proxied = proxied.print(connections, "through the sidecar");
        println!(
            "| {connections} | added by the sidecar, in floors | | {:.2} | |",
            (proxied - direct) / floor
        );
    }
    Ok(())
}

impl Sample {
    /// Each connection makes its next call as soon as it has an answer.
    async fn take(
        &mut self,
        connections: usize,
        calls: usize,
        call: impl AsyncFn() -> Result<()>,
    ) -> Result<()> {
        let connection = async |_| {
            let mut latencies = Vec::new();
            for _ in 0..calls {
                let start = Instant::now();
                call().await?;
                latencies.push(start.elapsed());
            }
            anyhow::Ok(latencies)
        };
        let start = Instant::now();
        self.latencies.extend(try_join_all((0..connections).map(connection)).await?.concat());
        self.elapsed += start.elapsed();
        Ok(())
    }

    /// Returns the median.
    fn print(mut self, connections: usize, name: &str) -> f64 {
        self.latencies.sort();
        let count = self.latencies.len();
        let [median, tail] = [50, 99].map(|rank| {
            self.latencies.get(count * rank / 100).map_or(f64::NAN, |time| time.as_secs_f64() * 1e6)
        });
        let rate = count as f64 / self.elapsed.as_secs_f64();
        println!("| {connections} | {name} | {rate:.0} | {median:.0} | {tail:.0} |");
        median
    }
}
