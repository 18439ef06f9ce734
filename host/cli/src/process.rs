//! The process's own settings: its allocator, and its limits.

use std::env;
use std::os::unix::process::CommandExt;
use std::process::Command;

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// Left alone, mimalloc reserves 1 GiB of address space, and glibc 64 MiB for each thread.
const FRUGAL_ALLOCATORS: [(&str, &str); 2] = [("MIMALLOC_ARENA_RESERVE", "32MiB"), ("MALLOC_ARENA_MAX", "1")];

pub fn prepare() {
    // A core dump would put the signer's memory on disk.
    _ = setrlimit(Resource::Core, Rlimit { current: Some(0), maximum: Some(0) });
    if getrlimit(Resource::As).current.is_some() {
        leave_room_for_sandboxes();
    }
}

/// The allocators read their settings before `main`, so the program starts itself again. If it cannot,
/// it goes on as it is.
fn leave_room_for_sandboxes() {
    let unset: Vec<_> =
        FRUGAL_ALLOCATORS.into_iter().filter(|(name, _)| env::var_os(name).is_none()).collect();
    let mut arguments = env::args_os();
    if let (false, Ok(program), Some(name)) = (unset.is_empty(), env::current_exe(), arguments.next()) {
        _ = Command::new(program).arg0(name).args(arguments).envs(unset).exec();
    }
}
