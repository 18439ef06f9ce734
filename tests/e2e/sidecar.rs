//! A running `podseal serve`, and a plain HTTP client for it.

use std::fs;
use std::io::{self, Read, Write};
use std::net::TcpStream;
use std::process::{Child, Command};
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;
use tempfile::NamedTempFile;

use crate::Desk;

/// It is killed when dropped.
pub struct Sidecar {
    pub process: Child,
    pub address: String,
    log: NamedTempFile,
    lines_read: usize,
}

#[derive(Debug)]
pub struct Answer {
    pub status: u16,
    head: String,
    /// As it was sent, with any chunks' sizes.
    pub body: String,
}

impl Sidecar {
    pub fn run(desk: &Desk, line: &str) -> Self {
        Self::spawn(&mut desk.command(line)).listening()
    }

    pub fn spawn(command: &mut Command) -> Self {
        let log = NamedTempFile::new().unwrap();
        let process = command.stderr(log.reopen().unwrap()).spawn().unwrap();
        Self { process, address: String::new(), log, lines_read: 0 }
    }

    pub fn listening(mut self) -> Self {
        self.address = self.until("listening")["url"].as_str().unwrap().replace("http://", "");
        self
    }

    /// Waits for the next log entry whose message has `message` in it.
    pub fn until(&mut self, message: &str) -> Value {
        eventually(|| {
            let (has_ended, logged) = (self.process.try_wait().unwrap().is_some(), self.logged());
            for line in logged.split_inclusive('\n').skip(self.lines_read).filter(|line| line.ends_with('\n'))
            {
                self.lines_read += 1;
                let entry: Value = serde_json::from_str(line).expect(&logged);
                if entry["message"].as_str().unwrap().contains(message) {
                    return Some(entry);
                }
            }
            assert!(!has_ended, "no {message:?} in {logged}");
            None
        })
    }

    pub fn logged(&self) -> String {
        fs::read_to_string(&self.log).unwrap()
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.process), signal).unwrap();
    }

    /// `request` is a method and a path.
    pub fn http(&self, request: &str, body: &str) -> Answer {
        http(&self.address, request, "authorization: Bearer swordfish\r\n", body).unwrap()
    }
}

impl Drop for Sidecar {
    fn drop(&mut self) {
        _ = self.process.kill();
        _ = self.process.wait();
    }
}

impl Answer {
    pub fn header(&self, name: &str) -> Option<&str> {
        self.head.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(": "))
    }

    pub fn json(&self) -> Value {
        serde_json::from_str(&self.body).expect(&self.body)
    }
}

/// Each of `headers` ends its own line. Once the answer's head has come, a broken connection is no error.
pub fn http(address: &str, request: &str, headers: &str, body: &str) -> io::Result<Answer> {
    let (mut connection, mut answer) = (TcpStream::connect(address)?, Vec::new());
    let own = format!("host: localhost\r\nconnection: close\r\ncontent-length: {}", body.len());
    connection.write_all(format!("{request} HTTP/1.1\r\n{headers}{own}\r\n\r\n{body}").as_bytes())?;
    _ = connection.read_to_end(&mut answer);
    let answer = String::from_utf8_lossy(&answer);
    let (head, body) = answer.split_once("\r\n\r\n").ok_or(io::ErrorKind::UnexpectedEof)?;
    Ok(Answer { status: head[9..12].parse().unwrap(), head: head.into(), body: body.into() })
}

/// The deadline only ends a test that would hang.
#[track_caller]
pub fn eventually<T>(mut check: impl FnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        if let Some(found) = check() {
            return found;
        }
        assert!(start.elapsed() < Duration::from_secs(600), "it never came");
        std::thread::sleep(Duration::from_millis(5));
    }
}
