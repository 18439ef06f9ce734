//! One blocking GET, with no proxy, no redirect and no async runtime.

use std::io::{self, ErrorKind, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::time::{Duration, Instant};

/// A TDX reply includes the whole event log.
const MAX_REPLY: usize = 4 << 20;

/// The reply's status and body. `timeout` covers the whole exchange.
pub(super) fn get(address: SocketAddr, target: &str, timeout: Duration) -> io::Result<(u16, Vec<u8>)> {
    let deadline = Instant::now() + timeout;
    let mut stream = TcpStream::connect_timeout(&address, timeout)?;
    stream.set_write_timeout(Some(timeout))?;
    // A reply to HTTP/1.0 is never chunked, and ends when the connection does.
    stream.write_all(format!("GET {target} HTTP/1.0\r\nHost: {address}\r\n\r\n").as_bytes())?;

    let mut reply = Vec::new();
    let mut buffer = [0; 16 << 10];
    loop {
        let left = deadline.saturating_duration_since(Instant::now());
        if left.is_zero() {
            return Err(ErrorKind::TimedOut.into());
        }
        stream.set_read_timeout(Some(left))?;
        match stream.read(&mut buffer) {
            Ok(0) => return parse(&reply),
            Ok(count) => reply.extend(buffer.iter().take(count)),
            Err(error) if matches!(error.kind(), ErrorKind::Interrupted | ErrorKind::WouldBlock) => {}
            Err(error) => return Err(error),
        }
        if reply.len() > MAX_REPLY {
            return Err(io::Error::other(format!("the reply is larger than {} MiB", MAX_REPLY >> 20)));
        }
    }
}

fn parse(reply: &[u8]) -> io::Result<(u16, Vec<u8>)> {
    let mut headers = [httparse::EMPTY_HEADER; 32];
    let mut head = httparse::Response::new(&mut headers);
    match (head.parse(reply), head.code) {
        (Ok(httparse::Status::Complete(length)), Some(status)) => {
            Ok((status, reply.get(length..).unwrap_or_default().into()))
        }
        _ => Err(io::Error::new(ErrorKind::InvalidData, "the reply is not HTTP")),
    }
}

#[cfg(test)]
mod tests {
    use std::net::TcpListener;

    use super::*;

    #[test]
    fn a_reply_that_drips_meets_the_deadline() {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let address = listener.local_addr().unwrap();
        std::thread::spawn(move || {
            let (mut stream, _) = listener.accept().unwrap();
            while stream.write_all(b"x").is_ok() {
                std::thread::sleep(Duration::from_millis(10));
            }
        });
        assert_eq!(get(address, "/", Duration::from_millis(100)).unwrap_err().kind(), ErrorKind::TimedOut);
    }
}
