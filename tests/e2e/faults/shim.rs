//! Builds `shim.c`, and steers it.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::PathBuf;
use std::process::Command;

use crate::Desk;

const CLOCK_OFFSET: u64 = 0;
const CALL: u64 = 8;
const COUNTDOWN: u64 = 16;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Call {
    /// Half of the bytes are written.
    Write,
    Sync,
}

pub struct Shim {
    home: Desk,
    plan: File,
}

impl Shim {
    pub fn build() -> Self {
        let home = Desk::new();
        home.write("shim.c", include_str!("shim.c"));
        home.write("plan", [0; 24]);
        let flags = "-Wall -Wextra -Werror -shared -fPIC -o shim.so shim.c -ldl".split(' ');
        assert!(Command::new("cc").current_dir(&home.0).args(flags).status().unwrap().success());
        Self { plan: File::options().read(true).write(true).open(home.path("plan")).unwrap(), home }
    }

    /// Only files in `folder` can fail.
    pub fn around(&self, mut command: Command, folder: PathBuf) -> Command {
        let [library, plan] = ["shim.so", "plan"].map(|name| self.home.path(name));
        command.envs([("LD_PRELOAD", library), ("FAULT_PLAN", plan), ("FAULT_FOLDER", folder)]);
        command
    }

    /// Fails the `nth` such call from now, counted from 1.
    pub fn arm(&self, call: Call, nth: u64) {
        self.set(CALL, call as i64);
        self.set(COUNTDOWN, nth.cast_signed());
    }

    /// Says how many more calls the fault was waiting for: with none, it has struck.
    pub fn disarm(&self) -> u64 {
        let mut countdown = [0; 8];
        self.plan.read_exact_at(&mut countdown, COUNTDOWN).unwrap();
        self.set(COUNTDOWN, 0);
        i64::from_ne_bytes(countdown).try_into().unwrap_or(0)
    }

    pub fn offset_clock(&self, seconds: i64) {
        self.set(CLOCK_OFFSET, seconds);
    }

    fn set(&self, field: u64, value: i64) {
        self.plan.write_all_at(&value.to_ne_bytes(), field).unwrap();
    }
}
