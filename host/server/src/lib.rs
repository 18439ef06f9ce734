//! The podseal sidecar: a native API, proxies for model providers, an MCP gateway, a LiteLLM
//! guardrail, GLACIS, Lucid and VARX, all thin translations over one [`podseal::Attester`].
//!
//! This crate is a part of the `podseal` command. Its routes are stable, and its Rust items are not
//! public API: any release may change them.
#![doc(hidden)]

mod access;
mod body;
mod config;
mod edge;
pub mod glacis;
mod listener;
mod litellm;
pub mod lucid;
mod mcp;
mod metrics;
mod native;
mod pages;
mod proxy;
mod python_json;
mod refusal;
mod relay;
mod server;
mod sse;
mod state;
mod trace;
mod upkeep;
mod upstream;
pub mod varx;
pub mod vrl;
mod witness;

pub use access::{Scope, Token};
pub use config::{Config, ConfigError, Listen, Provider, StreamMode, Tls};
pub use mcp::serve_stdio;
pub use server::Server;
pub use upstream::{http_client, install_cryptography};
pub use witness::{WitnessError, Witnesses};

#[cfg(test)]
fn seeded(cases: u32) -> proptest::test_runner::Config {
    let rng_seed = proptest::test_runner::RngSeed::Fixed(1);
    proptest::test_runner::Config { cases, rng_seed, failure_persistence: None, ..Default::default() }
}
