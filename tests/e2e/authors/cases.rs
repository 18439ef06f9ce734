//! `auditor test`.

use super::rogue;
use crate::{Desk, Ran, finish};

const SMALL: &str = "--max-request-bytes 64KiB";

fn case(request: &str, rest: &str) -> String {
    format!("[[case]]\nname = 'a case'\nrequest = {{ {request} }}\n{rest}\n")
}

fn test_with(wasm: Vec<u8>, cases: impl AsRef<[u8]>) -> Ran {
    let desk = Desk::new();
    desk.write("auditor.wasm", wasm);
    desk.write("cases.toml", cases);
    desk.run(&format!("auditor test {SMALL}"))
}

fn test(input: &str, expectations: &str) -> Ran {
    test_with(rogue("", ""), case(&format!("input = '{input}'"), expectations))
}

#[test]
fn met_expectations_pass() {
    let claims = "claims = { risk = { min = 0.25, max = 0.25 }, probe = 0 }";
    let findings = "findings = [{ kind = 'MARK', text = 'mark', path = '/input', start = 0, end = 4 }]";
    let ran = test("mark this", &format!("{claims}\n{findings}")).ok().says("passed 9 checks");
    assert!(!ran.out.contains("note"), "{}", ran.out);
}

#[test]
fn each_missed_expectation_fails_and_is_named() {
    for (expectation, fault) in [
        ("claims.risk = 0.5", "`risk` is 0.25, expected 0.5"),
        ("claims.risk = true", "`risk` is 0.25, expected true"),
        ("claims.risk = { min = 0.3 }", "expected at least 0.3"),
        ("claims.risk = { max = 0.2 }", "expected at most 0.2"),
        ("claims.rsik = 0.25", "it made no claim `rsik`; it made `risk`, `probe`"),
        ("findings = []", "unexpected finding"),
        ("findings = [{ text = 'this' }]", r#"missing finding { text = "this" }"#),
        ("findings = [{ kind = 'MARK' }, { kind = 'MARK' }]", "missing finding"),
        ("status = 'trap'", "expected the status `trap`, but it succeeded"),
    ] {
        test("mark this", expectation).exits(1).says(fault).says("error: 1 of ");
    }
}

#[test]
fn an_auditors_failure_fails_the_case_unless_expected() {
    test("error text", "findings = []").exits(1).says("it returned an error: error text");
    test("error text", "status = 'error'").ok();
}

#[test]
fn dependence_on_the_clock_or_randomness_is_told_apart() {
    let clock = test("clock", "status = 'ok'").ok().says("depends on the clock");
    let random = test("random", "status = 'ok'").ok().says("depends on randomness");
    assert!(!clock.out.contains("randomness") && !random.out.contains("the clock"));
}

#[test]
fn an_auditor_that_breaks_on_empty_or_large_text_fails() {
    for (condition, probe) in [
        ("(i32.eqz (local.get $length))", "FAIL  empty text"),
        ("(i32.gt_u (local.get $length) (i32.const 60000))", "FAIL  64.00 KiB of prose"),
    ] {
        let wasm = rogue("(call $is 'trap')", condition);
        test_with(wasm, case("input = 'fine'", "status = 'ok'")).exits(1).says("ok    a case").says(probe);
    }
}

#[test]
fn a_breached_limit_is_shown_with_its_value() {
    let desk = Desk::new();
    desk.write(
        "auditor.wasm",
        rogue("(call $is 'hoar')", "(i32.gt_u (local.get $length) (i32.const 60000))"),
    );
    desk.write("cases.toml", case("input = 'fine'", "status = 'ok'"));
    let ran = desk.run(&format!("auditor test {{source='auditor.wasm',memory_mib=16}} {SMALL}"));
    ran.exits(1).says("went past its memory limit").says("memory_mib = 16");
}

#[test]
fn settings_come_from_the_case_and_then_the_file() {
    let desk = Desk::new();
    let request = "input = 'alpha beta gamma'";
    let cases = [
        "settings.phrases = ['a => alpha', 'b => beta']\n".into(),
        case(request, "claims.patterns_matched = ['b', 'a']"),
        case(request, "settings.phrases = ['gamma']\nfindings = [{ text = 'gamma' }]"),
    ];
    desk.write("cases.toml", cases.concat());
    desk.run(&format!("auditor test patterns {SMALL}")).ok();
}

#[test]
fn a_malformed_case_file_is_bad_input_with_its_place() {
    let hello = "input = 'hello'";
    for (cases, fault, place) in [
        (String::new(), "has no `[[case]]`", "cases.toml"),
        (case(hello, ""), "expects nothing", "cases.toml:2:"),
        (case(hello, "claim.risk = 1"), "unknown field `claim`", "cases.toml:4:"),
        (case(hello, "claims.risk = { least = 1 }"), "unknown field `least`", "cases.toml:4:"),
        (case(hello, "status\u{a0}= 'ok'"), "no-break space", "cases.toml:4:"),
        (case(hello, "claims.risk = {}"), "needs a `min` or a `max`", "cases.toml:4:"),
        (case(hello, "status = 'ok'\nsettings.nope = 1"), "no setting `nope`", "cases.toml:2:"),
        (case("inptu = 'hello'", "status = 'ok'"), "unknown field `inptu`", "cases.toml:3:"),
        (case("input = 2030-01-01", "status = 'ok'"), "must be in quotes", "cases.toml:3:"),
        (case("", "status = 'ok'"), "needs an `input` or an `output`", "cases.toml:2:"),
    ] {
        test_with(rogue("", ""), cases).exits(2).says(fault).says(place);
    }
}

#[test]
fn a_case_file_may_be_saved_as_on_windows() {
    let text = format!("\u{feff}{}", case("input = 'marké'", "findings = [{ text = 'mark' }]"));
    let utf16: Vec<_> = text.replace('\n', "\r\n").encode_utf16().flat_map(u16::to_le_bytes).collect();
    test_with(rogue("", ""), utf16).ok();
}

#[test]
fn a_failure_is_not_lost_when_nobody_reads_the_output() {
    let desk = Desk::new();
    desk.write("auditor.wasm", rogue("", ""));
    desk.write("cases.toml", case("input = 'fine'", "claims.risk = 1"));
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    finish(desk.command(&format!("auditor test {SMALL}")).stdout(writer), b"").exits(1);
}
