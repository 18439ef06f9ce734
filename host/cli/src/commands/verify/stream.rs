//! Checks an export's records on all cores, and hands them over in order.

use std::io::Read;

use podseal::internal::{Document, Documents};
use podseal::record::{CheckedRecord, Record, VerifyError};
use rayon::prelude::*;
use serde::Serialize;

use crate::options::Input;
use crate::terminal;

/// How much of the export is checked at a time.
const CHUNK_BYTES: usize = 2 << 20;
/// How many records one core takes at a time.
const GROUP: usize = 32;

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
    let (mut position, mut chunk) = (0, read_chunk(&mut documents));
    while !chunk.is_empty() {
        let results: Vec<_>;
        (chunk, results) = rayon::join(
            || read_chunk(&mut documents),
            || chunk.into_par_iter().chunks(GROUP).flat_map_iter(check).collect(),
        );
        for checked in results {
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
    Ok(())
}

fn read_chunk(documents: &mut Documents<impl Read>) -> Vec<Result<Document, podseal::Error>> {
    let (mut chunk, mut bytes) = (Vec::new(), 0);
    while bytes < CHUNK_BYTES
        && let Some(document) = documents.next()
    {
        bytes += 512 + document.as_ref().map_or(0, |document| document.as_bytes().len());
        chunk.push(document);
    }
    chunk
}

/// Stops after the first that cannot be parsed.
fn check(
    documents: Vec<Result<Document, podseal::Error>>,
) -> impl Iterator<Item = Result<(usize, CheckedRecord), Failure>> {
    let mut malformed = None;
    let parsed = documents
        .into_iter()
        .map_while(|document| parse(document).map_err(|failure| malformed = Some(failure)).ok());
    let (lines, records): (Vec<_>, Vec<_>) = parsed.unzip();
    let placed = |(line, checked): (_, Result<_, VerifyError>)| {
        Ok((line, checked.map_err(|error| Failure { line: Some(line), ..error.into() })?))
    };
    lines.into_iter().zip(Record::check_all(records)).map(placed).chain(malformed.map(Err))
}

fn parse(document: Result<Document, podseal::Error>) -> Result<(usize, Record), Failure> {
    let parsed = document.and_then(|document| Ok((document.line(), document.parse(Record::from_json)?)));
    parsed.map_err(|error| match error {
        podseal::Error::Input(fault) => Failure {
            line: fault.place.map(|place| place.line),
            ..format!("malformed at {}", fault.message).into()
        },
        other => other.to_string().into(),
    })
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
