//! The text model's parts, with lexicons and weights made on the spot.
#![allow(clippy::unwrap_used, clippy::indexing_slicing)]

mod reading;
mod scoring;

use proptest::test_runner::{Config, RngSeed};

fn seeded() -> Config {
    Config { cases: 256, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}
