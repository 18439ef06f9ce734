use std::fs::{self, File};
use std::path::PathBuf;
use std::process::Command;

use super::shim::{Call, Shim};
use super::{Dice, Pod, short_or_long};
use crate::sidecar::Sidecar;

/// A file system of 8 MiB.
struct SmallDisk(PathBuf);

impl SmallDisk {
    fn mount(path: PathBuf) -> Self {
        fs::create_dir(&path).unwrap();
        let mounted = Command::new("mount")
            .args(["-t", "tmpfs", "-o", "size=8m,mode=700", "tmpfs"])
            .arg(&path)
            .status();
        assert!(mounted.unwrap().success(), "this needs the namespace that .ci/faults makes");
        Self(path)
    }

    fn fill(&self, but_for: u64) {
        let mut ballast = File::create(self.0.join("ballast")).unwrap();
        let full = std::io::copy(&mut std::io::repeat(1), &mut ballast).unwrap_err();
        assert_eq!(full.kind(), std::io::ErrorKind::StorageFull);
        ballast.set_len(ballast.metadata().unwrap().len() - but_for).unwrap();
    }

    fn free(&self) {
        fs::remove_file(self.0.join("ballast")).unwrap();
    }
}

impl Drop for SmallDisk {
    fn drop(&mut self) {
        _ = Command::new("umount").arg(&self.0).status();
    }
}

fn names_the_failure(message: &str, call: Call) -> bool {
    let ours = if call == Call::Write { "a write failed" } else { "a sync failed" };
    message.contains(ours) || message.contains("Input/output error")
}

#[test]
#[ignore = "run by .ci/faults"]
fn a_full_disk_stops_traffic_until_there_is_room() {
    let (pod, mut dice) = (Pod::new(), Dice::new());
    let disk = SmallDisk::mount(pod.desk.path("data"));
    for _ in 0..short_or_long(2, 10) {
        let mut sidecar = pod.sidecar("");
        disk.fill(dice.roll(0..200_000));
        let mut answers = std::iter::repeat_with(|| pod.call(&sidecar.address, "answers").unwrap());
        let refused = answers.find(|answer| answer.status != 200).unwrap();
        assert!(refused.status == 503 && refused.body.contains("cannot use its ledger"), "{refused:?}");
        assert_eq!(sidecar.http("GET /ready", "").status, 503);
        let cause = sidecar.until("the pipeline failed")["cause"].to_string();
        assert!(cause.contains("disk is full") && cause.contains("ledger.sqlite"), "{cause}");

        disk.free();
        assert_eq!(pod.call(&sidecar.address, "answers").unwrap().status, 200);
        disk.fill(0);
        drop(sidecar);
        pod.desk.run("export").ok();
        disk.free();

        pod.attest().ok();
        disk.fill(0);
        assert_eq!(pod.attest().exits(2).says("disk is full").out, "");
        disk.free();
    }
    pod.assert_sound();
}

#[test]
#[ignore = "run by .ci/faults"]
fn each_write_and_sync_of_a_model_call_may_fail() {
    let (pod, shim) = (Pod::new(), Shim::build());
    let mut sidecar = Sidecar::spawn(&mut shim.around(pod.serve(""), pod.desk.path("data"))).listening();
    for call in [Call::Write, Call::Sync] {
        let mut refusals = 0;
        for nth in 1.. {
            shim.arm(call, nth);
            let answer = pod.call(&sidecar.address, "answers").unwrap();
            let has_struck = shim.disarm() == 0;
            if answer.status != 200 {
                refusals += 1;
                assert!(has_struck && answer.status == 503, "{answer:?}");
                let cause = sidecar.until("the pipeline failed")["cause"].to_string();
                assert!(names_the_failure(&cause, call), "{cause}");
            }
            assert_eq!(pod.call(&sidecar.address, "answers").unwrap().status, 200);
            if !has_struck {
                break;
            }
        }
        // The request's record and the answer's must each be written and synced before anything passes.
        assert!(refusals >= 2, "{refusals} of {call:?}");
        println!("{refusals} failures of {call:?} refused a model call");
    }
    drop(sidecar);
    pod.assert_sound();
}

#[test]
#[ignore = "run by .ci/faults"]
fn each_write_and_sync_of_a_first_run_and_of_a_later_one_may_fail() {
    let (shim, mut dice) = (Shim::build(), Dice::new());
    for (call, earlier_runs) in [(Call::Write, 0), (Call::Sync, 0), (Call::Write, 1), (Call::Sync, 1)] {
        // One auditor, since storing each is hundreds of writes that are all alike.
        let attest = |pod: &Pod| pod.desk.command("attest --json --auditor pii");
        let run = |nth| {
            let pod = Pod::new();
            (0..earlier_runs).for_each(|_| _ = pod.attest_with(attest(&pod)).ok());
            shim.arm(call, nth);
            let ran = pod.attest_with(shim.around(attest(&pod), pod.desk.path("")));
            let calls = nth - shim.disarm();
            assert!(
                ran.status == 0 || ran.status == 2 && names_the_failure(&ran.err, call),
                "{call:?} {nth}: {ran:?}"
            );
            assert_eq!(ran.json().len(), usize::from(ran.status == 0));
            pod.attest_with(attest(&pod)).ok();
            pod.assert_sound();
            calls
        };
        let calls = run(1 << 30);
        let sample = (0..4).map(|_| dice.roll(1..calls + 1)).chain([1]).collect();
        short_or_long(sample, Vec::from_iter(1..=calls)).into_iter().for_each(|nth| _ = run(nth));
        println!("{calls} calls of {call:?} after {earlier_runs} earlier runs");
    }
}
