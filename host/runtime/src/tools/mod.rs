//! For authors and outside checkers: runs auditors and policies without recording anything.
//!
//! Everything here blocks, so call it off an async executor's own threads.

mod audition;
mod backtest;
mod pack;
mod rehearsal;
mod replay;

use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError};

pub use audition::{AuditReport, Audition};
pub use backtest::{Backtest, Retrial};
pub use pack::{PackItem, PackReader, PackWriter};
pub use rehearsal::{Explanation, Rehearsal, RuleInfo};
pub use replay::{Difference, Replay, Replayer};

pub use crate::policy::{Check, RuleTrace};

use crate::sandbox::Sandbox;
use crate::{Error, workers};

/// A sandbox of one's own, which runs one thing at a time.
#[derive(Clone)]
pub struct Workbench(Arc<Mutex<Sandbox>>);

impl Workbench {
    /// Compiled components are kept in `cache`, if one is given.
    pub fn new(cache: Option<&Path>) -> Result<Self, Error> {
        Ok(Self(Arc::new(Mutex::new(Sandbox::new(cache, 1)?))))
    }

    fn run<T: Send>(&self, job: impl FnOnce(&Sandbox) -> Result<T, Error> + Send) -> Result<T, Error> {
        workers::run_blocking(|| job(&self.0.lock().unwrap_or_else(PoisonError::into_inner)))
    }
}
