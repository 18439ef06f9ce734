//! Splitting a file of requests: neither the size of the reads nor the encoding changes what is read.
#![no_main]

use std::io::Read;

use podseal::Request;
use podseal::internal::Documents;

struct Trickle<'a>(&'a [u8], usize);

impl Read for Trickle<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        (&mut self.0).take(self.1 as u64).read(buffer)
    }
}

fn requests(bytes: &[u8], step: usize) -> Vec<Result<Request, String>> {
    let documents = Documents::new(Trickle(bytes, step), "requests", 1 << 20);
    documents
        .map(|document| document?.parse(Request::from_json))
        .map(|read| read.map_err(|error| error.to_string()))
        .collect()
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let whole = requests(bytes, usize::MAX);
    // In UTF-16, a broken character is reported as soon as the read that holds it.
    let Some(text) =
        str::from_utf8(bytes).ok().filter(|text| !text.contains('\0') && !text.starts_with('\u{feff}'))
    else {
        return drop(requests(bytes, 1));
    };
    assert_eq!(requests(bytes, 1 + bytes.len() % 7), whole);
    let marked = format!("\u{feff}{text}");
    assert_eq!(requests(marked.as_bytes(), 2), whole);
    assert_eq!(requests(&marked.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>(), 3), whole);
});
