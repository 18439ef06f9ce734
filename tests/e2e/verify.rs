use crate::Desk;

/// A desk with a chain of five records, its lines, and the command that verifies standard input.
fn exported() -> (Desk, Vec<String>, String) {
    let desk = Desk::new();
    desk.pipe("attest --auditor pii", "{\"input\": \"a\"}\n{\"input\": \"ada@acme.com\"}").ok();
    desk.pipe("attest --no-auditors", "{\"input\": \"c\"}").ok();
    let lines = desk.run("export").ok().out.lines().map(|line| format!("{line}\n")).collect();
    let command = format!("verify - --trust {}", desk.run("identity").out);
    (desk, lines, command)
}

#[test]
fn verify_needs_only_the_export_and_the_key_and_says_what_it_did_not_check() {
    let (_, lines, verify) = exported();
    let outsider = Desk::new();
    outsider
        .pipe(&verify, lines.concat())
        .ok()
        .says("Verified 5 records")
        .says("1 splice")
        .says("a cut tail would go unnoticed");
    let utf16: Vec<u8> =
        format!("\u{feff}{}", lines.join("\r\n")).encode_utf16().flat_map(u16::to_le_bytes).collect();
    assert_eq!(outsider.pipe(&format!("{verify} --json"), utf16).ok().json()[0]["chain"]["records"], 5);
    assert!(!outsider.path("data").exists());
}

#[test]
fn one_changed_byte_names_the_record() {
    let (desk, lines, verify) = exported();
    for offset in (0..lines[2].len()).step_by(29) {
        let mut bytes = lines.concat().into_bytes();
        bytes[lines[0].len() + lines[1].len() + offset] ^= 1;
        desk.pipe(&verify, bytes).exits(1).says("error: record 2: ").says("line 3");
    }
    let edited = lines.concat().replace(r#""outcome":"redact""#, r#""outcome":"redacT""#);
    let report = desk
        .pipe(&format!("{verify} --json"), edited)
        .exits(1)
        .says("record 2: the body was altered")
        .json()
        .remove(0);
    assert_eq!((&report["valid"], &report["error"]["sequence"]), (&false.into(), &2.into()));
}

#[test]
fn gaps_reordering_strangers_duplicate_keys_and_emptiness_fail() {
    let (desk, lines, verify) = exported();
    let picked = |order: &[usize]| order.iter().map(|&index| &*lines[index]).collect::<String>();
    for (text, fault) in [
        (picked(&[0, 1, 3, 4]), "record 3: gap: record 2 should come here"),
        (
            picked(&[0, 2, 1, 3, 4]),
            "record 2: gap: record 1 should come here, but is missing or out of order",
        ),
        (picked(&[0, 1, 1, 2]), "record 1: out of order"),
        (exported().1.concat(), "record 0: its key is endorsed by the identity"),
        (
            lines.concat().replace(r#""outcome":"redact""#, r#""outcome":"allow","outcome":"redact""#),
            "duplicate key `outcome`",
        ),
        ("\n".into(), "the chain is empty"),
    ] {
        desk.pipe(&verify, text).exits(1).says(fault);
    }
    desk.run("verify - --trust abc").exits(2).says("32 bytes in standard base64");
    desk.run(&verify.replace(" - ", " missing.jsonl ")).exits(2).says("cannot open `missing.jsonl`");
}

#[test]
fn a_checkpoint_exposes_a_cut_tail() {
    let (desk, lines, verify) = exported();
    desk.write("note", desk.run("checkpoint").ok().out.replace('\n', "\r\n"));
    let pinned = format!("{verify} --checkpoint note");
    desk.pipe(&pinned, lines.concat()).ok().says("the checkpoint, which covers 5 records");
    desk.pipe(&verify, lines[..4].concat()).ok();
    desk.pipe(&pinned, lines[..4].concat()).exits(1).says("the tail was cut");
}

#[test]
fn two_copies_of_one_data_folder_show_as_a_fork() {
    let (desk, _, verify) = exported();
    for name in ["identity.key", "ledger.sqlite", "ledger.sqlite-wal"]
        .into_iter()
        .filter(|name| desk.path("data").join(name).exists())
    {
        std::fs::create_dir_all(desk.path("copy")).unwrap();
        std::fs::copy(desk.path("data").join(name), desk.path("copy").join(name)).unwrap();
    }
    let [first, second] = ["data", "copy"].map(|folder| {
        desk.pipe(&format!("attest --no-auditors --data {folder}"), "{\"input\": \"x\"}").ok();
        desk.run(&format!("export --data {folder}")).out
    });
    let mixed: Vec<_> = first.lines().take(6).chain(second.lines().skip(6)).collect();
    desk.pipe(&verify, mixed.join("\n")).exits(1).says("record 6: fork");
}
