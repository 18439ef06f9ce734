//! Files that an earlier podseal wrote. Every later one must open them whole.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use crate::Desk;

fn copied(version: &str) -> Desk {
    let (desk, golden) =
        (Desk::new(), Path::new(env!("CARGO_MANIFEST_DIR")).join("../../tests/golden").join(version));
    for folder in ["", "data", "bundle"] {
        for file in fs::read_dir(golden.join(folder))
            .unwrap()
            .map(Result::unwrap)
            .filter(|entry| entry.path().is_file())
        {
            let name = Path::new(folder).join(file.file_name()).to_string_lossy().into_owned();
            desk.write(&name, fs::read(file.path()).unwrap());
            fs::set_permissions(desk.path(&name), Permissions::from_mode(0o600)).unwrap();
        }
    }
    desk
}

#[test]
fn the_first_formats_still_open_verify_replay_and_grow() {
    let desk = copied("v1");
    let text = |name| fs::read_to_string(desk.path(name)).unwrap();
    assert_eq!(
        [desk.run("identity").ok().out, desk.run("export").ok().out, desk.run("checkpoint").ok().out],
        ["identity.pub", "chain.jsonl", "checkpoint"].map(text)
    );
    desk.run("replay outcomes.jsonl --requests requests.jsonl").ok().says("4 identical");
    desk.run("pack verify evidence.pack --trust identity.pub").ok().says("4 identical");

    desk.write("mailed.proof", text("inclusion.proof").replace('\n', " \r\n"));
    for proof in ["inclusion.proof", "mailed.proof"] {
        desk.run(&format!("proof verify {proof} --trust identity.pub")).ok();
    }
    let passport: serde_json::Value = desk.run("passport show --json").ok().json().remove(0);
    let (issued, pin) = (
        passport["issuedAt"].as_str().unwrap().parse().unwrap(),
        text("identity.pub").trim().parse().unwrap(),
    );
    assert!(podseal::record::PassportReport::of(passport.to_string().as_bytes(), &[pin], issued).valid);
    desk.run("fsck --trust identity.pub --checkpoint checkpoint").ok();

    let granted = desk
        .run("attest requests.jsonl --json --auditor pii --policy bundle --policy-publisher publisher.pub")
        .ok();
    assert_eq!(granted.outcomes(), ["redact", "redact", "allow", "redact"]);
    desk.pipe("verify - --trust identity.pub --checkpoint checkpoint", desk.run("export").out)
        .ok()
        .says("Verified 13 records");
}
