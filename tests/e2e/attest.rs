use std::io::{BufRead, BufReader, Write};

use serde_json::{Value, json};

use crate::{Desk, SAMPLE};

const PLAIN: &str = "attest --no-auditors --json";

#[test]
fn the_sample_shows_each_decision_its_reason_and_its_link() {
    let desk = Desk::new();
    desk.write("requests.jsonl", SAMPLE);
    let table = desk.run("attest requests.jsonl").ok().says("Recorded 7 decisions in `data`");
    let table =
        table.says("block-injection: the text looks like a prompt injection").says("(CREDIT_CARD, EMAIL)");
    let rows: Vec<Vec<_>> = table.out.lines().skip(1).map(|row| row.split_whitespace().collect()).collect();
    assert_eq!(
        Vec::from_iter(rows.iter().map(|row| row[3])),
        ["allow", "redact", "deny", "allow", "deny", "warn", "redact"]
    );
    assert!(rows.windows(2).all(|pair| pair[0][1] == pair[1][2]));
    desk.verify().ok().says("Verified 8 records");
}

#[test]
fn outcomes_and_records_keep_the_order_of_the_requests() {
    let desk = Desk::new();
    let requests: String = (1..=700)
        .map(|number| format!("{}\n", json!({"input": "x", "principal": number.to_string()})))
        .collect();
    let outcomes = desk.pipe(PLAIN, requests).ok().json();
    assert_eq!(outcomes.len(), 700);
    for (outcome, number) in outcomes.iter().zip(1..) {
        let record = &outcome["result"];
        assert_eq!(
            (&record["sequence"], &record["body"]["principal"]),
            (&json!(number), &json!(format!("User::\"{number}\"")))
        );
    }
}

#[test]
fn a_bad_line_is_named_and_what_came_before_stays_recorded() {
    let nested = format!(r#"{{"input": {}1{}}}"#, "[".repeat(64), "]".repeat(64));
    let large = format!(r#"{{"input": "{}"}}"#, "x".repeat(8 << 20));
    for (bad, fault) in [
        (r#"{"input": "é" "x"}"#, "line 4, column 15: expected `,` or `}`"),
        (r#"{"input": "cut"#, "line 4, column 14: the text ends inside a string"),
        (r#"{"inptu": "x"}"#, "line 4, column 8: unknown field `inptu`"),
        (r#"{"input": {"a": 1, "a": 2}}"#, "duplicate key `a`"),
        (r#"{"principal": "alice"}"#, "line 4, column 1: a request needs an `input` or an `output`"),
        (r#"{"input": "x", "principal": "User::alice"}"#, "line 4, column 1: `principal` must be an id"),
        (r#"{"input": "x", "references": ["abc"]}"#, "expected `blake3:`"),
        (&nested, "nested past 64 levels deep"),
        (&large, "line 4, column 1: the object is larger than the limit of 8 MiB"),
    ] {
        let desk = Desk::new();
        let good = r#"{"input": "x"}"#;
        let ran = desk
            .pipe(PLAIN, format!("{good}\n\n{good}\n{bad}\n{good}\n"))
            .exits(2)
            .says(fault)
            .says("<stdin>:4:");
        assert_eq!(ran.outcomes().len(), 2, "{fault}");
        desk.verify().ok().says("Verified 3 records");
    }
}

#[test]
fn the_size_limit_can_be_changed_and_the_last_byte_is_audited() {
    let desk = Desk::new();
    let request = json!({"input": "word ".repeat(1_800_000) + "ada@acme.com"}).to_string();
    let outcome =
        desk.pipe("attest --auditor pii --json --max-request-bytes 9MiB", &request).ok().json().remove(0);
    assert_eq!(outcome["findings"][0]["start"], 9_000_000);
    desk.pipe("attest --no-auditors --max-request-bytes 1KiB", &request).exits(2).says("limit of 1 KiB");
}

#[test]
fn files_as_people_save_them_read_like_clean_ones() {
    let requests = [json!({"input": "zoë@ or ada@acme.com 🦭"}), json!({"output": ["fine"]})];
    let lines = format!("{}\n{}", requests[0], requests[1]);
    let windows = format!("\u{feff}\r\n{}\r\n\r\n", lines.replace('\n', "\r\n\r\n"));
    let desk = Desk::new();
    let seen = |bytes: Vec<u8>| -> Vec<Value> {
        let outcomes = desk.pipe("attest --auditor pii --json", bytes).ok().json();
        outcomes.iter().map(|line| json!([line["findings"], line["redacted"]])).collect()
    };
    let clean = seen(lines.into());
    assert_eq!(clean[0][1]["input"], "zoë@ or [EMAIL] 🦭");
    assert_eq!(seen(windows.encode_utf16().flat_map(u16::to_le_bytes).collect()), clean);
    assert_eq!(seen(windows.into()), clean);
    assert_eq!(seen(format!("{:#}", json!(requests)).into()), clean);
}

#[test]
fn a_pipe_is_answered_line_by_line_while_readers_work_and_a_second_writer_is_refused() {
    let desk = Desk::new();
    let mut writer = desk.command(PLAIN).spawn().unwrap();
    let (mut requests, mut outcomes) =
        (writer.stdin.take().unwrap(), BufReader::new(writer.stdout.take().unwrap()).lines());
    for records in 2..4 {
        writeln!(requests, r#"{{"input": "x"}}"#).unwrap();
        outcomes.next().unwrap().unwrap();
        desk.verify().ok().says(&format!("Verified {records} records"));
    }
    desk.run("checkpoint").ok().says("\n3\n");
    desk.run(PLAIN).exits(2).says("another podseal is writing to `data`");
    drop(requests);
    assert!(writer.wait().unwrap().success());
}

#[test]
fn every_printed_outcome_survives_a_kill() {
    let desk = Desk::new();
    desk.write("many.jsonl", "{\"input\": \"x\"}\n".repeat(100_000));
    let mut printed = Vec::new();
    for count in [1, 40, 300] {
        let mut writer = desk.command(&format!("{PLAIN} many.jsonl")).spawn().unwrap();
        let mut lines = BufReader::new(writer.stdout.take().unwrap()).lines();
        printed.extend(
            lines
                .by_ref()
                .take(count)
                .map(|line| serde_json::from_str::<Value>(&line.unwrap()).unwrap()["result"].take()),
        );
        writer.kill().unwrap();
        writer.wait().unwrap();
    }
    desk.verify().ok().says("with 2 splices");
    let stored = desk.run("export").json();
    assert!(
        printed.len() == 341
            && printed.iter().all(|record| stored[record["sequence"].as_u64().unwrap() as usize] == *record)
    );
}

#[test]
fn mistakes_in_the_set_up_exit_with_2_and_record_nothing() {
    let desk = Desk::new();
    desk.write(
        "p.cedar",
        "permit (principal, action, resource)\nwhen { context.claims.injection_risk < 0.7 };",
    );
    desk.pipe("attest --policy p.cedar", SAMPLE)
        .exits(2)
        .says("p.cedar:2:40")
        .says(r#"help: write `.lessThan(decimal("0.7"))`"#);
    desk.run("attest missing.jsonl").exits(2).says("cannot open `missing.jsonl`");
    desk.run("attest --policy missing/").exits(2).says("cannot open `missing/`");
    desk.run("attest --auditor pii --no-auditors").exits(2).says("cannot be used with");
    assert_eq!(desk.run("export").out, "");
    desk.run("export --data elsewhere").exits(2).says("there is no ledger in `elsewhere`");
}
