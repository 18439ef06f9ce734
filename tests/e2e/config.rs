use crate::{Desk, finish};

const MAIL: &str = r#"{"input": "ada@acme.com"}"#;

#[test]
fn a_flag_beats_the_environment_which_beats_the_file() {
    let desk = Desk::new();
    desk.write(
        "podseal.toml",
        "\u{feff}data = \"top\"\r\nno_auditors = true\r\n\r\n[attest]\r\njson = true\r\n",
    );
    assert_eq!(desk.pipe("attest", MAIL).ok().outcomes(), ["allow"]);
    assert_eq!(desk.pipe("attest --auditor pii", MAIL).ok().outcomes(), ["redact"]);
    desk.run("log").ok().says("follows");
    for line in ["attest", "attest --data flag"] {
        finish(desk.command(line).env("PODSEAL_DATA", "variable").env("PODSEAL_JSON", "0"), MAIL.as_bytes())
            .ok()
            .says("follows");
    }
    assert!(
        ["top", "variable", "flag"].iter().all(|folder| desk.path(folder).join("ledger.sqlite").exists())
    );
}

#[test]
fn auditors_take_tables_and_paths_are_relative_to_the_file() {
    let desk = Desk::new();
    desk.write(
        "etc/p.cedar",
        "@decision(\"warn\") forbid (principal, action, resource) when { context.claims.banned_phrase };",
    );
    desk.write(
        "etc/pod.toml",
        r#"
        policy = ["builtin:default", "p.cedar"]
        [[auditor]]
        source = "patterns"
        timeout_ms = 777
        settings = { phrases = ["acme"] }
    "#,
    );
    let ran = desk.pipe("attest --json --config etc/pod.toml", MAIL).ok();
    assert_eq!(ran.outcomes(), ["warn"]);
    assert_eq!(ran.json()[0]["result"]["body"]["auditors"][0]["limits"]["timeout_ms"], 777);

    let listed =
        finish(desk.command("attest --json").env("PODSEAL_AUDITOR", "pii, secrets"), MAIL.as_bytes()).ok();
    assert_eq!(listed.json()[0]["result"]["body"]["auditors"][1]["id"], "secrets");
    desk.write("etc/pod.toml", format!("trust = \"{}\"", desk.run("identity").out.trim()));
    desk.pipe("verify - --config etc/pod.toml", desk.run("export").out).ok();
}

#[test]
fn a_mistake_in_the_settings_is_named_with_its_place() {
    let desk = Desk::new();
    for (text, fault) in [
        ("polcy = \"p\"", "did you mean `policy`?"),
        ("monitor = \"maybe\"", "expected `true`, `false`"),
        ("max_request_bytes = \"lots\"", "expected a size"),
        ("data = [\"a\", \"b\"]", "expected one value"),
        ("[[auditor]]\nsource = \"pii\"\noptionl = true", "unknown field `optionl`"),
        ("[auditor]\nsource = \"pii\"", "write `[[auditor]]`"),
        ("data = ", "podseal.toml:2:8"),
    ] {
        desk.write("podseal.toml", format!("# settings\n{text}\n"));
        desk.run("attest").exits(2).says(fault).says("podseal.toml:2:");
    }
    desk.write("podseal.toml", "");
    finish(desk.command("attest").env("PODSEAL_MONITOR", "maybe"), b"").exits(2).says("in `PODSEAL_MONITOR`");
}
