//! The C2SP `tlog-witness` protocol: a witness cosigns a log's checkpoint only if it extends the last
//! one that it saw.

mod client;
mod service;

pub use client::{WitnessError, Witnesses};
pub use service::routes;

/// The type of a 409's body: the size that the witness has.
const SIZE_TYPE: &str = "text/x.tlog.size";
/// For a request, or its answer.
const MAX_BYTES: usize = 64 << 10;
