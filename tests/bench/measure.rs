//! Timing, and the floors that every figure is compared with.

use std::hint::black_box;
use std::io::Write;
use std::path::Path;
use std::time::Instant;

use ed25519_dalek::{Signer, SigningKey};

/// Each figure is the best of this many batches, which sheds the noise of a shared machine.
pub const BATCHES: usize = 40;

const PROSE: &str = "Could you look over the plan for next quarter? We want to move the billing service to the new \
    cluster, finish the audit of our backups, and write a short guide for people who join the team. The last \
    release took 3 weeks longer than we hoped, mostly because the tests were slow, so please suggest what to \
    drop if time runs out. ";

/// What the machine can do at best, in microseconds.
pub struct Floors {
    pub sign: f64,
    pub verify: f64,
    pub sync: f64,
}

impl Floors {
    pub fn measure(folder: &Path) -> anyhow::Result<Self> {
        let key = SigningKey::from_bytes(&[1; 32]);
        let (public, signature) = (key.verifying_key(), key.sign(&[2; 32]));
        let mut file = tempfile::tempfile_in(folder)?;
        let mut synced = Ok(());
        let sync = best(20, || {
            if let Err(error) = file.write_all(&[0; 1024]).and_then(|()| file.sync_data()) {
                synced = Err(error);
            }
        });
        synced?;
        Ok(Self {
            sign: best(200, || _ = black_box(key.sign(black_box(&[2; 32])))),
            verify: best(200, || _ = black_box(public.verify_strict(black_box(&[2; 32]), &signature))),
            sync,
        })
    }
}

/// Microseconds for one run of `work`.
fn best(runs: u32, mut work: impl FnMut()) -> f64 {
    let batch = |_| {
        let start = Instant::now();
        (0..runs).for_each(|_| work());
        start.elapsed().as_secs_f64() * 1e6 / f64::from(runs)
    };
    (0..BATCHES).map(batch).fold(f64::INFINITY, f64::min)
}

pub fn ordinary_text(bytes: usize) -> String {
    PROSE.chars().cycle().take(bytes).collect()
}
