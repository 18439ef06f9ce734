use rustix::process::Signal;
use serde_json::{Value, json};

use crate::Desk;
use crate::sidecar::Sidecar;

const ASK_FIRST: &str = r#"permit (principal, action, resource);
    @id("ask-first") @decision("escalate") forbid (principal, action, resource);"#;

impl Sidecar {
    fn start(desk: &Desk) -> Self {
        Self::run(desk, "serve --listen 127.0.0.1:0 --log-level trace")
    }

    pub fn verdict(&self) -> Value {
        let answer = self.http("POST /v1/attest", r#"{"input": "swordfish, ada@acme.com"}"#);
        answer.json()["result"]["body"]["decision"]["outcome"].take()
    }
}

#[test]
fn the_sidecar_reloads_on_sighup_drains_on_sigterm_and_logs_no_content() {
    let desk = Desk::new();
    desk.write("podseal.toml", "no_auditors = true");
    let mut sidecar = Sidecar::start(&desk);
    assert_eq!(sidecar.verdict(), "allow");
    assert!(sidecar.until("request")["ar_hash"].is_string());
    for (settings, logged) in [
        ("auditor = [\"pii\"]", "reloaded"),
        ("auditor = [\"pi\"]", "reload failed"),
        ("auditor = ", "reload failed"),
    ] {
        desk.write("podseal.toml", settings);
        sidecar.signal(Signal::HUP);
        sidecar.until(logged);
        assert_eq!(sidecar.verdict(), "redact");
    }
    sidecar.http("POST /swordfish?swordfish", "{}");
    sidecar.http("POST /v1/attest", r#"{"swordfish": 1}"#);
    sidecar.signal(Signal::TERM);
    sidecar.until("draining");
    assert!(sidecar.process.wait().unwrap().success());
    let logged = sidecar.logged();
    assert!(!logged.contains("swordfish") && !logged.contains("acme"), "{logged}");
    desk.write("podseal.toml", "");
    desk.verify().ok().says("Verified 6 records");
}

#[test]
fn an_owner_approves_through_the_sidecar_with_a_token_and_it_survives_a_kill() {
    let desk = Desk::new();
    desk.write("p.cedar", ASK_FIRST);
    let token = desk.run("token olga --scope approve").ok().out;
    desk.write("podseal.toml", format!("no_auditors = true\npolicy = \"p.cedar\"\n{token}"));
    desk.run("token olga --scope approve").exits(2).says("cannot create `olga.token`");
    let sidecar = Sidecar::start(&desk);
    assert_eq!(sidecar.verdict(), "escalate");
    let owner = format!("--server http://{} --token-file olga.token", sidecar.address);
    let listed = desk.run(&format!("approvals list {owner}")).ok().says("ask-first").says("swordfish");
    let id = listed.out.split(' ').next().unwrap();
    desk.run(&format!("approvals approve {id} --owner agent")).exits(2).says("--token-file");
    desk.run(&format!("approvals approve {id} --risk low {owner}")).ok().says("Approved");
    drop(sidecar);

    let sidecar = Sidecar::start(&desk);
    assert_eq!([sidecar.verdict(), sidecar.verdict()], ["allow", "escalate"]);
    desk.run("show 2").ok().says("olga").says("low");
}

#[test]
fn without_a_sidecar_the_data_folder_is_the_credential() {
    let desk = Desk::new();
    desk.write("p.cedar", ASK_FIRST);
    let attest = || desk.pipe("attest --json --no-auditors --policy p.cedar", r#"{"input": "x"}"#).ok();
    let id = attest().json()[0]["approval"].as_str().unwrap().to_owned();
    desk.run("approvals list").ok().says(&id).says("pending until");
    desk.run(&format!("approvals reject {id} --owner olga")).ok().says("Rejected");
    assert_eq!(attest().outcomes(), ["deny"]);
    desk.run(&format!("approvals approve {id} --owner olga")).exits(2).says("is not pending");
}

#[test]
fn the_stdio_gateway_answers_bad_lines_and_reports_a_server_that_fails() {
    let desk = Desk::new();
    let ping = json!({"jsonrpc": "2.0", "id": 1, "method": "ping"});
    let run = |script: &str| {
        desk.write("server.sh", script);
        desk.pipe(
            "mcp --no-auditors --max-request-bytes 1KiB -- /bin/sh server.sh",
            format!("nonsense\n{}\n{ping}\n{ping}\n", "x".repeat(5000)),
        )
    };
    let answers =
        run(r#"while read line; do :; done; echo noise; echo '{"jsonrpc":"2.0","id":1,"result":{}}'"#)
            .ok()
            .json();
    let errors: Vec<_> =
        answers.iter().map(|answer| answer["error"]["message"].as_str().unwrap_or("answered")).collect();
    assert!(
        matches!(errors[..], [a, b, c, "answered"] if a.contains("line 1") && b.contains("larger") && c.contains("in use")),
        "{errors:?}"
    );
    run("while read line; do :; done; exit 3")
        .exits(2)
        .says("the MCP server has stopped")
        .says("ended with exit status: 3");
    desk.run("mcp --no-auditors -- ./missing").exits(2).says("cannot run `./missing`");
}
