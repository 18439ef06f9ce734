use std::io::{BufRead, BufReader, Lines, Read, Write};
use std::net::TcpStream;
use std::process::{Child, ChildStderr};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::{Value, json};

use crate::Desk;

const ASK_FIRST: &str = r#"permit (principal, action, resource);
    @id("ask-first") @decision("escalate") forbid (principal, action, resource);"#;

pub struct Sidecar {
    pub process: Child,
    log: Lines<BufReader<ChildStderr>>,
    /// The lines read so far.
    logged: String,
    pub address: String,
}

impl Sidecar {
    fn start(desk: &Desk) -> Self {
        Self::run(desk, "serve --listen 127.0.0.1:0 --log-level trace")
    }

    pub fn run(desk: &Desk, line: &str) -> Self {
        let mut process = desk.command(line).spawn().unwrap();
        let log = BufReader::new(process.stderr.take().unwrap()).lines();
        let mut sidecar = Self { process, log, logged: String::new(), address: String::new() };
        sidecar.address = sidecar.until("listening")["url"].as_str().unwrap().replace("http://", "");
        sidecar
    }

    pub fn until(&mut self, message: &str) -> Value {
        loop {
            let line =
                self.log.next().unwrap_or_else(|| panic!("no {message:?} in {}", self.logged)).unwrap();
            self.logged += &line;
            let entry: Value = serde_json::from_str(&line).expect(&line);
            if entry["message"].as_str().unwrap().contains(message) {
                return entry;
            }
        }
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.process), signal).unwrap();
    }

    fn post(&self, path: &str, body: &Value) -> Value {
        let answer = http(&self.address, &format!("POST {path}"), &body.to_string());
        serde_json::from_str(answer.split_once("\r\n\r\n").unwrap().1).unwrap()
    }

    pub fn verdict(&self) -> Value {
        self.post("/v1/attest", &json!({"input": "swordfish, ada@acme.com"}))["result"]["body"]["decision"]["outcome"].take()
    }
}

/// The whole answer, with its status line.
pub fn http(address: &str, request: &str, body: &str) -> String {
    let (mut connection, mut answer) = (TcpStream::connect(address).unwrap(), String::new());
    let headers = "host: localhost\r\nconnection: close\r\nauthorization: Bearer swordfish";
    write!(connection, "{request} HTTP/1.1\r\n{headers}\r\ncontent-length: {}\r\n\r\n{body}", body.len())
        .unwrap();
    connection.read_to_string(&mut answer).unwrap();
    answer
}

impl Drop for Sidecar {
    fn drop(&mut self) {
        _ = self.process.kill();
        _ = self.process.wait();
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
    sidecar.post("/swordfish?swordfish", &json!({}));
    sidecar.post("/v1/attest", &json!({"swordfish": 1}));
    sidecar.signal(Signal::TERM);
    sidecar.until("draining");
    assert!(sidecar.process.wait().unwrap().success());
    assert!(!sidecar.logged.contains("swordfish") && !sidecar.logged.contains("acme"), "{}", sidecar.logged);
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
