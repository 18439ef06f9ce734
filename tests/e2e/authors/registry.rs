//! `auditor push` and `pull` against a real registry.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::{Child, Command, Stdio};

use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use podseal::record::Digest;
use serde_json::{Value, json};

use super::{COMPONENT, rogue};
use crate::Desk;

struct Registry {
    process: Child,
    address: String,
}

impl Registry {
    /// `auth` is that section of the registry's configuration.
    fn start(desk: &Desk, auth: &str) -> Self {
        let base = "version: 0.1\nstorage: {inmemory: {}}\nhttp: {addr: '127.0.0.1:0'}";
        desk.write("registry.yml", format!("{base}\n{auth}\n"));
        let mut command = Command::new("docker-registry");
        command.args(["serve", "registry.yml"]).current_dir(desk.path(""));
        let process = command.stdout(Stdio::null()).stderr(Stdio::piped()).spawn().expect("docker-registry");
        let mut registry = Self { process, address: String::new() };
        let mut log = BufReader::new(registry.process.stderr.take().unwrap()).lines().map_while(Result::ok);
        let address = |line: String| Some(line.split_once("listening on ")?.1.split('"').next()?.to_owned());
        registry.address = log.find_map(address).expect("the registry did not start");
        std::thread::spawn(move || log.count());
        registry
    }

    fn get(&self, path: &str) -> Value {
        let mut stream = TcpStream::connect(&self.address).unwrap();
        let accept = "accept: application/vnd.oci.image.manifest.v1+json";
        write!(stream, "GET /v2/{path} HTTP/1.0\r\nhost: {}\r\n{accept}\r\n\r\n", self.address).unwrap();
        let mut answer = String::new();
        stream.read_to_string(&mut answer).unwrap();
        serde_json::from_str(answer.split_once("\r\n\r\n").unwrap().1).unwrap()
    }
}

impl Drop for Registry {
    fn drop(&mut self) {
        _ = self.process.kill();
        _ = self.process.wait();
    }
}

#[test]
#[ignore = "needs docker-registry"]
fn an_operator_can_paste_what_push_prints() {
    let (author, operator) = (Desk::new(), Desk::new());
    let registry = Registry::start(&author, "");
    let key = author.signed_component();
    let pushed = author.run(&format!("auditor push {}/team/tone:1", registry.address)).ok().says(&key).out;
    let after = |start| pushed.lines().find_map(|line| line.trim().strip_prefix(start)).unwrap().trim();

    operator.run(after("podseal ")).ok();
    assert!(operator.bytes_of("tone.wasm") == author.bytes_of("auditor.wasm"));
    operator.write("podseal.toml", &pushed[pushed.find("[[auditor]]").unwrap()..]);
    operator.write("allow.cedar", "permit (principal, action, resource);");
    let outcome = operator.pipe("attest --policy allow.cedar --json", r#"{"input": "hello"}"#).ok().json();
    assert_eq!(outcome[0]["result"]["body"]["auditors"][0]["digest"], after("digest "));

    author.write("auditor.wasm", COMPONENT);
    author.run(&format!("auditor push {}/team/tone:1", registry.address)).ok();
    operator.run(after("podseal ")).exits(1).says("not the pinned");
    let by_manifest = format!("auditor pull {}/team/tone@{}", registry.address, after("manifest "));
    operator.run(&format!("{by_manifest} --publisher {key}")).ok();
    operator
        .run(&format!("auditor pull {}/team/tone:2", registry.address))
        .exits(2)
        .says("the registry has no");
}

#[test]
#[ignore = "needs docker-registry"]
fn the_artifact_has_the_standard_wasm_layout() {
    let (desk, wasm) = (Desk::new(), rogue("", ""));
    let registry = Registry::start(&desk, "");
    desk.write("auditor.wasm", &wasm);
    desk.run(&format!("auditor push {}/rogue:1", registry.address)).ok();
    let manifest = registry.get("rogue/manifests/1");
    assert_eq!(manifest["mediaType"], "application/vnd.oci.image.manifest.v1+json");
    assert_eq!(manifest["config"]["mediaType"], "application/vnd.wasm.config.v0+json");
    let layer = json!({
        "mediaType": "application/wasm",
        "digest": Digest::of(&wasm),
        "size": wasm.len(),
        "annotations": {"org.opencontainers.image.title": "rogue.wasm"},
    });
    assert_eq!(manifest["layers"], json!([layer]));

    let config = registry.get(&format!("rogue/blobs/{}", manifest["config"]["digest"].as_str().unwrap()));
    assert_eq!((&config["architecture"], &config["os"]), (&json!("wasm"), &json!("wasip2")));
    assert_eq!(config["layerDigests"], json!([Digest::of(&wasm)]));
    assert!(config["created"].as_str().unwrap().parse::<jiff::Timestamp>().is_ok());
    let imports = &desk.run("auditor inspect --json").ok().json()[0]["imports"];
    assert_eq!(config["component"], json!({"exports": ["podseal:auditor/audit@1.0.0"], "imports": imports}));
}

#[test]
#[ignore = "needs docker-registry and perl"]
fn credentials_come_from_the_environment_or_a_file() {
    let desk = Desk::new();
    // A digest has a colon, which is also the separator in Docker's file.
    let password = Digest::of(&std::process::id().to_le_bytes()).to_string();
    let bcrypt = ["-e", "print 'author:', crypt($ARGV[0], '$2b$04$' . '.' x 22)", &password];
    desk.write("htpasswd", Command::new("perl").args(bcrypt).output().unwrap().stdout);
    let registry = Registry::start(&desk, "auth: {htpasswd: {realm: test, path: htpasswd}}");
    desk.write("auditor.wasm", COMPONENT);
    let [push, pull] = ["push", "pull"].map(|verb| format!("auditor {verb} {}/tone:1", registry.address));
    let login = |password| [("PODSEAL_REGISTRY_USERNAME", "author"), ("PODSEAL_REGISTRY_PASSWORD", password)];

    desk.run(&push).exits(2).says("refuses access").says("PODSEAL_REGISTRY_PASSWORD");
    assert!(!desk.run_with(&push, &login("mistaken")).exits(2).err.contains("mistaken"));
    desk.run_with(&push, &login(&password)).ok();

    let file_for =
        |host: &str| json!({"auths": {host: {"auth": BASE64.encode(format!("author:{password}"))}}});
    desk.write("config.json", file_for("another.example.org").to_string());
    desk.run_with(&pull, &[("DOCKER_CONFIG", ".")]).exits(2).says("refuses access");
    desk.write("config.json", file_for(&registry.address).to_string());
    desk.run_with(&pull, &[("DOCKER_CONFIG", ".")]).ok();
    desk.run(&format!("{pull} --registry-auth config.json")).ok();
}
