//! The latency that the model proxy adds, beside its floor: two pipeline runs and two commits.

use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use podseal::{Attester, Request};
use podseal_server::{Config, Server};
use serde_json::json;
use tokio::net::TcpListener;

use crate::measure::ordinary_text;

const ROUNDS: usize = 3000;

pub async fn added_latency(folder: &Path) -> Result<()> {
    let request = json!({"model": "m", "messages": [{"role": "user", "content": ordinary_text(1024)}]});
    let reply = json!({"id": "r", "choices": [{"index": 0, "message": {"role": "assistant", "content": ordinary_text(1024)}}]});
    let (listener, answer) = (TcpListener::bind("127.0.0.1:0").await?, reply.to_string());
    let provider = format!("http://{}/v1", listener.local_addr()?);
    let routes = axum::Router::new().fallback(async move |_: String| answer.clone());
    tokio::spawn(axum::serve(listener, routes).into_future());

    let mut config = Config::default();
    (config.listen, config.openai) = (vec!["127.0.0.1:0".parse()?], Some(provider.parse()?));
    let (server, attester) =
        (Server::bind(config).await?, Attester::builder(folder.join("sidecar")).open().await?);
    let sidecar =
        server.addresses().iter().map(|address| format!("http://{address}/openai/v1")).collect::<String>();
    // On threads of its own, as it is in its own process.
    let (runtime, served) = (tokio::runtime::Runtime::new()?, attester.clone());
    std::thread::spawn(move || runtime.block_on(server.run(served, std::future::pending())));

    let client = podseal_server::http_client(&provider, Duration::from_secs(10))?;
    let call = async |base: &str| {
        let start = Instant::now();
        client
            .post(format!("{base}/chat/completions"))
            .body(request.to_string())
            .send()
            .await?
            .error_for_status()?
            .bytes()
            .await?;
        anyhow::Ok(start.elapsed())
    };
    // Interleaved, so that all three meet the same noise.
    let (mut direct, mut proxied, mut floor) = (Vec::new(), Vec::new(), Vec::new());
    for _ in 0..ROUNDS {
        direct.push(call(&provider).await?);
        proxied.push(call(&sidecar).await?);
        let (asked, answered, start) =
            (Request::input(request.clone()), Request::output(reply.clone()), Instant::now());
        ensure!(
            attester.attest(asked).await?.is_permitted() && attester.attest(answered).await?.is_permitted()
        );
        floor.push(start.elapsed());
    }
    println!("\n| A chat completion, 1 KiB each way, µs | p50 | p99 |\n|---|---:|---:|");
    let row = |name: &str, mut times: Vec<Duration>| {
        times.sort();
        let [median, tail] = [50, 99]
            .map(|rank| times.get(ROUNDS * rank / 100).map_or(f64::NAN, |time| time.as_secs_f64() * 1e6));
        println!("| {name} | {median:.0} | {tail:.0} |");
        median
    };
    let (direct, proxied) =
        (row("straight to a stand-in provider", direct), row("through the sidecar", proxied));
    let floor = row("floor: two pipeline runs and two commits, through the library", floor);
    println!("| added by the sidecar, in floors | {:.2} | |", (proxied - direct) / floor);
    Ok(())
}
