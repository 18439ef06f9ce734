//! The browser's verifier: bytes in, JSON out, and no imports.
//!
//! The caller writes the trusted keys and then the document into the buffer that [`reserve`] gives,
//! and calls [`passport`] or [`chain`] with the length of the keys. Each returns the length of its
//! answer, which is at [`buffer`]. An answer with an `error` member means that nothing was checked.

#![expect(unsafe_code, reason = "exports need `no_mangle`; there is no unsafe block")]

mod export;

use std::cell::RefCell;

use podseal_record::{PassportReport, PublicKey, Timestamp};
use serde_json::{Value, json};

use crate::export::Export;

thread_local! {
    static BUFFER: RefCell<Vec<u8>> = RefCell::default();
    static EXPORT: RefCell<Export> = RefCell::default();
}

/// Makes room for `length` bytes of input.
#[unsafe(no_mangle)]
pub extern "C" fn reserve(length: usize) -> *mut u8 {
    BUFFER.set(vec![0; length]);
    buffer()
}

/// Where the input or the latest answer is.
#[unsafe(no_mangle)]
pub extern "C" fn buffer() -> *mut u8 {
    BUFFER.with_borrow_mut(Vec::as_mut_ptr)
}

/// Verifies a passport at `now`, in Unix milliseconds.
#[unsafe(no_mangle)]
pub extern "C" fn passport(keys_length: usize, now: f64) -> usize {
    answer(keys_length, |trusted, document| {
        json!(PassportReport::of(document, trusted, Timestamp::from_millis(now as u64)))
    })
}

/// Takes the next lines of an exported chain, and reports on all so far. An instance follows one chain.
#[unsafe(no_mangle)]
pub extern "C" fn chain(keys_length: usize) -> usize {
    answer(keys_length, |trusted, lines| EXPORT.with_borrow_mut(|export| export.read(lines, trusted)))
}

fn answer(keys_length: usize, check: impl FnOnce(&[PublicKey], &[u8]) -> Value) -> usize {
    let input = BUFFER.take();
    let answer = match split(&input, keys_length) {
        Ok((trusted, document)) => check(&trusted, document),
        Err(error) => json!({ "error": error }),
    };
    BUFFER.set(answer.to_string().into_bytes());
    BUFFER.with_borrow(Vec::len)
}

fn split(input: &[u8], keys_length: usize) -> Result<(Vec<PublicKey>, &[u8]), String> {
    let (keys, document) = input.split_at_checked(keys_length).ok_or("the keys overrun the input")?;
    let keys: Result<_, _> = String::from_utf8_lossy(keys).split_whitespace().map(str::parse).collect();
    Ok((keys.map_err(|error| format!("in the pinned key, {error}"))?, document))
}
