//! Where the time goes.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

/// The time spent in one stage of the pipeline, since start-up or the last reload.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct StageTime {
    /// `audit:` and an auditor's id; or `policy`, `sign` or `commit`.
    pub stage: String,
    /// How often it ran. Records that are committed together share one `sign` and one `commit`.
    pub runs: u64,
    /// How long that took.
    pub total: Duration,
}

#[derive(Default)]
pub struct Meter {
    runs: AtomicU64,
    nanoseconds: AtomicU64,
}

impl Meter {
    pub fn time<T>(&self, work: impl FnOnce() -> T) -> T {
        let start = Instant::now();
        let result = work();
        self.nanoseconds.fetch_add(start.elapsed().as_nanos() as u64, Relaxed);
        self.runs.fetch_add(1, Relaxed);
        result
    }

    pub fn read(&self, stage: impl Into<String>) -> StageTime {
        let total = Duration::from_nanos(self.nanoseconds.load(Relaxed));
        StageTime { stage: stage.into(), runs: self.runs.load(Relaxed), total }
    }
}
