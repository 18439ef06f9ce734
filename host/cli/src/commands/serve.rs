use std::num::{NonZeroU32, NonZeroUsize};
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, ensure};
use podseal_server::{Config, Listen, Provider, Server, StreamMode};

use super::glacis;
use crate::daemon::{self, Access};
use crate::options::{Pipeline, duration, size};
use crate::witnessing::Witnessing;

const EXAMPLES: &str = r#"Examples:
  podseal serve --openai https://api.openai.com/v1 --anthropic https://api.anthropic.com
  OPENAI_BASE_URL=http://127.0.0.1:8787/openai/v1 python agent.py
  curl http://127.0.0.1:8787/v1/attest -d '{"input": "Mail ada@example.org"}'

SIGHUP reloads the policies and auditors. SIGTERM drains and stops."#;

/// Run the sidecar: the HTTP API, and proxies for models and tools
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Serve {
    /// Where to listen; repeatable. With openai=, anthropic=, mcp=, litellm=, glacis=, lucid=, varx= or
    /// health= in front, it serves only that, without its prefix
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:8787")]
    listen: Vec<Listen>,
    #[command(flatten)]
    pub pipeline: Pipeline,
    #[command(flatten)]
    dialects: Dialects,
    #[command(flatten)]
    glacis: glacis::Flags,
    #[command(flatten)]
    varx: super::varx::Flags,
    #[command(flatten)]
    lucid: super::lucid::Flags,
    #[command(flatten)]
    vrl: super::vrl::Flags,
    #[command(flatten)]
    limits: Limits,
    #[command(flatten)]
    upkeep: Upkeep,
    #[command(flatten)]
    access: Access,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Dialects")]
struct Dialects {
    /// Proxy this OpenAI-compatible API under /openai/v1: the base URL that its SDK would take
    #[arg(long, value_name = "URL")]
    openai: Option<Provider>,
    /// Proxy this Anthropic API under /anthropic: the base URL that its SDK would take
    #[arg(long, value_name = "URL")]
    anthropic: Option<Provider>,
    /// Proxy this streamable-HTTP MCP endpoint at /mcp
    #[arg(long, value_name = "URL")]
    mcp: Option<Provider>,
    /// Send the key in this file to --openai, in place of the client's
    #[arg(long, value_name = "FILE")]
    openai_key_file: Option<PathBuf>,
    /// Send the key in this file to --anthropic, in place of the client's
    #[arg(long, value_name = "FILE")]
    anthropic_key_file: Option<PathBuf>,
    /// Send the bearer token in this file to --mcp, in place of the client's
    #[arg(long, value_name = "FILE")]
    mcp_key_file: Option<PathBuf>,
    /// Serve these dialects too
    #[arg(long, value_name = "NAMES", value_delimiter = ',')]
    enable: Vec<Dialect>,
    /// Also proxy this path, such as /openai/v1/models; a last * stands for one name; repeatable
    #[arg(long, value_name = "PATH")]
    allow_path: Vec<String>,
    /// Release a streamed reply in audited `windows`, or `hold` it until all of it is audited
    #[arg(long, value_name = "MODE", default_value = "windows")]
    stream: StreamMode,
    /// With --enable vrl, let streamed replies pass with no bundle, instead of refusing them
    #[arg(long)]
    vrl_unverified_streams: bool,
    /// In windows, how much audited text must follow a byte before it is released
    #[arg(long, value_name = "SIZE", default_value = "128", value_parser = size)]
    holdback: usize,
    /// In windows, the least time between two of a reply's records
    #[arg(long, value_name = "TIME", default_value = "250ms", value_parser = duration)]
    window_interval: Duration,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Upkeep")]
struct Upkeep {
    #[command(flatten)]
    witnessing: Witnessing,
    /// How often to ask the witnesses
    #[arg(long, value_name = "TIME", default_value = "1m", value_parser = duration)]
    witness_interval: Duration,
    /// Erase the bodies of records once they are this old [default: keep them]
    #[arg(long, value_name = "TIME", value_parser = duration)]
    retain: Option<Duration>,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Dialect {
    Litellm,
    Glacis,
    Varx,
    Lucid,
    Vrl,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Limits")]
struct Limits {
    /// Answer 503 past this many requests at once
    #[arg(long, value_name = "N", default_value = "256")]
    max_in_flight: NonZeroUsize,
    /// Answer 429 past this many requests a second for one token, or without one [default: no limit]
    #[arg(long, value_name = "N")]
    rate_limit: Option<NonZeroU32>,
    /// How long a client may take to send its headers, to send its body, or to read on
    #[arg(long, value_name = "TIME", default_value = "30s", value_parser = duration)]
    client_timeout: Duration,
    /// How long a provider may be silent
    #[arg(long, value_name = "TIME", default_value = "10m", value_parser = duration)]
    provider_timeout: Duration,
    /// How long requests in progress get to finish at shutdown
    #[arg(long, value_name = "TIME", default_value = "25s", value_parser = duration)]
    drain_timeout: Duration,
}

impl Serve {
    pub fn run(self) -> Result<()> {
        self.access.run(async {
            let config = self.config()?;
            let remotes = config.lucid.iter().flat_map(|lucid| lucid.auditors.clone()).collect();
            let is_verifying = self.dialects.enable.contains(&Dialect::Vrl);
            ensure!(
                is_verifying || !self.vrl.expect_verification(),
                "`--vrl-policy`, `--vrl-facts` and `--vrl-endpoint` need `--enable vrl`"
            );
            let vrl = is_verifying.then(|| self.vrl.settings(&self.pipeline)).transpose()?;
            let mut server = Server::bind(config).await?;
            let providers =
                self.dialects.openai.iter().chain(&self.dialects.anthropic).chain(&self.vrl.vrl_endpoint);
            let attester = self
                .pipeline
                .open_before(providers.filter_map(Provider::outside_host).next(), remotes)
                .await?;
            if let Some(mut settings) = vrl {
                settings.retention = self.upkeep.retain;
                server = server.verifying(attester.verifiers(settings).await?);
            }
            server.run(attester.clone(), daemon::signals(attester)?).await;
            Ok(())
        })
    }

    fn config(&self) -> Result<Config> {
        let (mut config, dialects, limits) = (self.access.config()?, &self.dialects, &self.limits);
        for (name, slot, provider, key_file) in [
            ("openai", &mut config.openai, &dialects.openai, &dialects.openai_key_file),
            ("anthropic", &mut config.anthropic, &dialects.anthropic, &dialects.anthropic_key_file),
            ("mcp", &mut config.mcp, &dialects.mcp, &dialects.mcp_key_file),
        ] {
            ensure!(provider.is_some() || key_file.is_none(), "`--{name}-key-file` needs `--{name} URL`");
            slot.clone_from(provider);
            slot.iter_mut().for_each(|provider| provider.key_file.clone_from(key_file));
        }
        config.listen.clone_from(&self.listen);
        config.litellm = dialects.enable.contains(&Dialect::Litellm);
        self.lucid.apply(&mut config, dialects.enable.contains(&Dialect::Lucid))?;
        self.varx.apply(&mut config, dialects.enable.contains(&Dialect::Varx))?;
        self.glacis.apply(&mut config, dialects.enable.contains(&Dialect::Glacis))?;
        config.unverified_streams = dialects.vrl_unverified_streams;
        config.allow_paths.clone_from(&dialects.allow_path);
        (config.stream, config.holdback_bytes, config.window_interval) =
            (dialects.stream, dialects.holdback, dialects.window_interval);
        (config.max_in_flight, config.rate_limit) = (limits.max_in_flight.get(), limits.rate_limit);
        (config.client_timeout, config.provider_timeout, config.drain_timeout) =
            (limits.client_timeout, limits.provider_timeout, limits.drain_timeout);
        (config.witnesses, config.witness_interval, config.retain) =
            (self.upkeep.witnessing.witnesses()?, self.upkeep.witness_interval, self.upkeep.retain);
        Ok(config)
    }
}
