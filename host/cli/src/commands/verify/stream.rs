//! Checks an export's records on all cores, and hands them over in order.

use podseal::input::{Document, Documents};
use podseal::record::{CheckedRecord, Record, VerifyError};
use rayon::prelude::*;
use serde::Serialize;

use crate::options::Input;
use crate::terminal;

/// How much of the export is checked at a time.
const CHUNK_BYTES: usize = 2 << 20;

/// The first fault, and where it is.
#[derive(Default, Serialize)]
pub struct Failure {
    pub sequence: Option<u64>,
    pub line: Option<usize>,
    pub fault: String,
    pub file: String,
}

pub fn feed(
    input: Input,
    max_record_bytes: usize,
    mut push: impl FnMut(&CheckedRecord) -> Result<(), VerifyError>,
) -> Result<(), Failure> {
    let progress = terminal::progress("verifying", input.length);
    let mut documents = Documents::new(progress.wrap_read(input.reader), &input.name, max_record_bytes);
    let mut position = 0;
    loop {
        let (mut chunk, mut bytes) = (Vec::new(), 0);
        while bytes < CHUNK_BYTES
            && let Some(document) = documents.next()
        {
            bytes += 512 + document.as_ref().map_or(0, |document| document.as_bytes().len());
            chunk.push(document);
        }
        if chunk.is_empty() {
            return Ok(());
        }
        for checked in chunk.into_par_iter().map(check).collect::<Vec<_>>() {
            // A damaged record's own `sequence` cannot be believed, so it is named by its place.
            let (line, record) = checked.map_err(|failure| Failure {
                sequence: Some(position),
                file: input.name.clone(),
                ..failure
            })?;
            push(&record).map_err(|error| Failure {
                line: Some(line),
                file: input.name.clone(),
                ..error.into()
            })?;
            position = record.sequence + 1;
        }
    }
}

fn check(document: Result<Document, podseal::Error>) -> Result<(usize, CheckedRecord), Failure> {
    let parsed = document.and_then(|document| Ok((document.line(), document.parse(Record::from_json)?)));
    let (line, record) = parsed.map_err(|error| match error {
        podseal::Error::Input(fault) => Failure {
            line: fault.place.map(|place| place.line),
            ..format!("malformed at {}", fault.message).into()
        },
        other => other.to_string().into(),
    })?;
    Ok((line, record.check().map_err(|error| Failure { line: Some(line), ..error.into() })?))
}

impl From<VerifyError> for Failure {
    fn from(error: VerifyError) -> Self {
        Self { sequence: error.sequence, ..error.fault.to_string().into() }
    }
}

impl From<String> for Failure {
    fn from(fault: String) -> Self {
        Self { fault, ..Self::default() }
    }
}
