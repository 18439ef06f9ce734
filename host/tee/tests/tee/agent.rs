//! A stand-in for the Confidential Containers agent.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;

use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use podseal_tee::{Error, Evidence, Source};
use serde_json::json;
use sev::firmware::guest::AttestationReport;
use sev::parser::ByteParser;

use crate::samples::{Sample, hash, report_data};

/// Asks an agent that sends `reply` as it stands.
pub fn ask(reply: &[u8]) -> Result<Evidence, Error> {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let source: Source = format!("coco:http://{}", listener.local_addr().unwrap()).parse().unwrap();
    std::thread::scope(|scope| {
        scope.spawn(|| {
            let (mut stream, _) = listener.accept().unwrap();
            let lines = BufReader::new(&stream).lines().map(Result::unwrap);
            let head: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
            assert_eq!(head[0], format!("GET /aa/evidence?runtime_data={} HTTP/1.0", report_data()));
            // The client hangs up on a reply that is too large.
            let _ = stream.write_all(reply);
        });
        source.report(&hash())
    })
}

pub fn reply(status: u16, body: impl ToString) -> Vec<u8> {
    let body = body.to_string();
    format!("HTTP/1.0 {status} X\r\ncontent-length: {}\r\n\r\n{body}", body.len()).into()
}

#[test]
fn an_snp_structure_becomes_the_binary_report_with_its_vcek() {
    let mut sample = Sample::snp();
    sample.quote = sample.carrying(report_data().as_bytes());
    let body = json!({
        "attestation_report": AttestationReport::from_bytes(&sample.quote).unwrap(),
        "cert_chain": [{"cert_type": "ASK", "data": [1]}, {"cert_type": "VCEK", "data": sample.collateral}],
    });
    assert_eq!(ask(&reply(200, body)).unwrap(), sample.evidence());
}

#[test]
fn intel_quotes_are_told_apart() {
    for sample in [Sample::tdx(), Sample::sgx()] {
        let sample = Sample { quote: sample.carrying(report_data().as_bytes()), collateral: None, ..sample };
        let body = json!({"quote": BASE64.encode(&sample.quote), "cc_eventlog": null});
        assert_eq!(ask(&reply(200, body)).unwrap(), sample.evidence());
    }
}

#[test]
fn a_quote_for_other_data_is_refused() {
    let body = json!({"quote": BASE64.encode(Sample::tdx().quote)});
    assert!(matches!(ask(&reply(200, body)), Err(Error::Unbound)));
}

#[test]
fn each_failure_names_its_cause() {
    for (reply, cause) in [
        (reply(200, json!({"svn": "1", "report_data": ""})), "found no TEE"),
        (reply(200, json!({"token": []})), "not SEV-SNP, TDX or SGX"),
        (reply(200, "{"), "JSON"),
        (reply(404, ""), "--features attestation"),
        (reply(500, "no\x1bdevice"), "500: no device"),
        (reply(302, ""), "302"),
        (reply(200, "x".repeat(5 << 20)), "larger than 4 MiB"),
        (Vec::new(), "not HTTP"),
    ] {
        let error = ask(&reply).unwrap_err();
        let source = std::error::Error::source(&error).map(ToString::to_string).unwrap_or_default();
        assert!(format!("{error}: {source}").contains(cause), "{error:?}");
    }
}
