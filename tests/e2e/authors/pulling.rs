//! `auditor pull` against a stand-in registry, which can misbehave as a real one will not.

use std::collections::HashMap;
use std::io::{BufRead, BufReader, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex};

use podseal::record::Digest;
use serde_json::{Value, json};

use super::COMPONENT;
use crate::{Desk, Ran};

const MANIFEST: &str = "/v2/tone/manifests/1";
/// Not a loopback address, yet a connection to it reaches the stand-in on loopback.
const NOT_LOOPBACK: &str = "0.0.0.0";

#[derive(Default)]
struct Script {
    answers: HashMap<String, Vec<u8>>,
    /// The head of each request, in lowercase.
    heard: Vec<String>,
}

struct StandIn {
    port: u16,
    script: Arc<Mutex<Script>>,
    desk: Desk,
}

impl StandIn {
    /// Serves `wasm` as `tone:1`.
    fn serving(wasm: &[u8]) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let port = listener.local_addr().unwrap().port();
        let registry = Self { port, script: Arc::default(), desk: Desk::new() };
        let script = registry.script.clone();
        std::thread::spawn(move || listener.incoming().flatten().for_each(|stream| answer(&stream, &script)));
        registry.body("/v2/", "{}");
        registry.body(MANIFEST, manifest(wasm).to_string());
        registry.body(&blob(wasm), wasm);
        registry
    }

    fn body(&self, path: &str, body: impl AsRef<[u8]>) {
        self.reply(path, "200 OK", body.as_ref());
    }

    /// `head` is the status, and any headers after it.
    fn reply(&self, path: &str, head: &str, body: &[u8]) {
        let head = format!("HTTP/1.1 {head}\r\nconnection: close\r\n\r\n");
        self.script.lock().unwrap().answers.insert(path.into(), [head.as_bytes(), body].concat());
    }

    fn challenge(&self, host: &str) {
        let realm = format!("http://{host}:{}/token", self.port);
        self.reply("/v2/", &format!("401 Unauthorized\r\nwww-authenticate: Bearer realm=\"{realm}\""), b"");
        self.body("/token", r#"{"token": "pass"}"#);
    }

    fn heard(&self, path: &str) -> Option<String> {
        self.script.lock().unwrap().heard.iter().find(|head| head.contains(path)).cloned()
    }

    fn pull(&self, flags: &str) -> Ran {
        self.desk.run(&format!("auditor pull 127.0.0.1:{}/tone:1 {flags}", self.port))
    }

    #[track_caller]
    fn refuses(&self, flags: &str, status: i32, fault: &str) {
        self.desk.write("tone.wasm", "the last version");
        self.pull(flags).exits(status).says(fault);
        assert_eq!(self.desk.bytes_of("tone.wasm"), b"the last version");
    }
}

fn answer(mut stream: &TcpStream, script: &Mutex<Script>) {
    let mut reader = BufReader::new(stream);
    if !reader.fill_buf().is_ok_and(|start| start.starts_with(b"G")) {
        return;
    }
    let lines: Vec<_> = reader.lines().map_while(Result::ok).take_while(|line| !line.is_empty()).collect();
    let mut script = script.lock().unwrap();
    script.heard.push(lines.join("\n").to_lowercase());
    let found = script.answers.get(lines[0].split([' ', '?']).nth(1).unwrap());
    _ = stream.write_all(found.map_or(b"HTTP/1.1 404 Not Found\r\n\r\n".as_slice(), Vec::as_slice));
}

fn manifest(wasm: &[u8]) -> Value {
    json!({
        "schemaVersion": 2,
        "config": {"mediaType": "application/vnd.wasm.config.v0+json", "digest": Digest::of(b"{}"), "size": 2},
        "layers": [{"mediaType": "application/wasm", "digest": Digest::of(wasm), "size": wasm.len()}],
    })
}

fn blob(wasm: &[u8]) -> String {
    format!("/v2/tone/blobs/{}", Digest::of(wasm))
}

#[test]
fn a_pull_without_a_pin_warns() {
    let registry = StandIn::serving(COMPONENT);
    registry.pull("").ok().says("warning").says("source = \"tone.wasm\"");
    assert!(registry.desk.bytes_of("tone.wasm") == COMPONENT);
    assert_eq!(registry.pull(&format!("--digest {}", Digest::of(COMPONENT))).ok().err, "");
}

#[test]
fn a_broken_pin_writes_nothing() {
    let author = Desk::new();
    let key = author.signed_component();
    let other = author.run("auditor keygen other.key").ok().out;
    let signed = StandIn::serving(&author.bytes_of("auditor.wasm"));
    signed.refuses(&format!("--digest {}", Digest::of(COMPONENT)), 1, "not the pinned");
    signed.refuses(&format!("--publisher {other}"), 1, "not by the pinned publisher");
    StandIn::serving(COMPONENT).refuses(&format!("--publisher {key}"), 1, "no valid signature");
    signed.pull(&format!("--publisher {key}")).ok();
}

#[test]
fn swapped_bytes_are_refused() {
    let registry = StandIn::serving(COMPONENT);
    registry.body(&blob(COMPONENT), &COMPONENT[1..]);
    registry.refuses("", 1, "the registry sent a component with the digest");
    let asked = Digest::of(b"another manifest");
    registry.body(&format!("/v2/tone/manifests/{asked}"), manifest(COMPONENT).to_string());
    let pulled = registry.desk.run(&format!("auditor pull localhost:{}/tone@{asked}", registry.port));
    pulled.exits(1).says("the registry sent a manifest with the digest");
}

#[test]
fn every_download_is_bounded() {
    let registry = StandIn::serving(COMPONENT);
    registry.body(&blob(COMPONENT), COMPONENT.repeat(2));
    registry.refuses("", 2, &format!("more than {} bytes", COMPONENT.len()));
    registry.body(MANIFEST, " ".repeat(5 << 20));
    registry.refuses("", 2, "more than 4194304 bytes");
    registry.reply(MANIFEST, &format!("307 Temporary Redirect\r\nlocation: {MANIFEST}"), b"");
    registry.refuses("", 2, "redirects too often");
}

#[test]
fn anything_but_an_auditor_in_the_wasm_layout_is_refused() {
    let registry = StandIn::serving(COMPONENT);
    for (pointer, value, fault) in [
        ("/config/mediaType", json!("image\u{1b}[2J"), r"its config is `image\u{1b}[2J`"),
        ("/layers/0/mediaType", json!("application/gzip"), "exactly one layer"),
        ("/layers/0/digest", json!("../../other"), "no SHA-256 digest"),
        ("/layers/0/size", json!(1_u64 << 40), "up to 256 MiB"),
        ("/layers", json!(null), "no image manifest"),
    ] {
        let mut edited = manifest(COMPONENT);
        *edited.pointer_mut(pointer).unwrap() = value;
        registry.body(MANIFEST, edited.to_string());
        registry.refuses("", 2, fault);
    }
    StandIn::serving(&wat::parse_str("(component)").unwrap()).refuses("", 2, "is not an auditor");
}

#[test]
fn off_loopback_plain_http_needs_the_flag() {
    let registry = StandIn::serving(COMPONENT);
    let line = format!("auditor pull {NOT_LOOPBACK}:{}/tone:1", registry.port);
    registry.desk.run(&line).exits(2).says("--plain-http");
    assert_eq!(registry.heard("/"), None);
    registry.desk.run(&format!("{line} --plain-http")).ok();
}

#[test]
fn a_registry_cannot_lead_the_client_to_plain_http() {
    let registry = StandIn::serving(COMPONENT);
    let redirect = format!("307 Temporary Redirect\r\nlocation: http://{NOT_LOOPBACK}:{}/cdn", registry.port);
    registry.reply(&blob(COMPONENT), &redirect, b"");
    registry.refuses("", 2, "a server without TLS");
    registry.challenge(NOT_LOOPBACK);
    registry.refuses("", 2, "asks to sign in without TLS");
    assert_eq!((registry.heard("/cdn"), registry.heard("/token")), (None, None));
}

#[test]
fn a_password_buys_a_token_that_stays_with_its_registry() {
    let (registry, storage) = (StandIn::serving(COMPONENT), StandIn::serving(COMPONENT));
    registry.challenge("127.0.0.1");
    let moved = format!("http://127.0.0.1:{}{}", storage.port, blob(COMPONENT));
    registry.reply(&blob(COMPONENT), &format!("307 Temporary Redirect\r\nlocation: {moved}"), b"");
    let entry = json!({format!("127.0.0.1:{}", registry.port): {"username": "author", "password": "x"}});
    registry.desk.write("auth.json", json!({"auths": entry}).to_string());
    registry.pull("--registry-auth auth.json").ok();
    assert!(registry.heard("/token").unwrap().contains("authorization: basic"));
    assert!(registry.heard(MANIFEST).unwrap().contains("authorization: bearer pass"));
    assert!(!storage.heard("/blobs/").unwrap().contains("authorization"));
}

#[test]
fn loopback_traffic_avoids_the_proxy() {
    let (registry, proxy) = (StandIn::serving(COMPONENT), StandIn::serving(b""));
    let address = format!("http://127.0.0.1:{}", proxy.port);
    for host in ["127.0.0.1", "localhost"] {
        let line = format!("auditor pull {host}:{}/tone:1", registry.port);
        registry.desk.run_with(&line, &[("HTTP_PROXY", &address), ("ALL_PROXY", &address)]).ok();
    }
    assert_eq!(proxy.heard("/"), None);
}

#[test]
fn there_is_no_default_registry() {
    // With no component to read, a push that got past the check would still contact nobody.
    for reference in ["tone", "team/tone:1", "localhost/Tone"] {
        Desk::new().run(&format!("auditor push {reference}")).exits(2).says("expected a registry");
    }
}
