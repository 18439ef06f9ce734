use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::Result;
use podseal::input::{Document, Documents, printable, read_text};
use podseal::record::{CheckedRecord, Checkpoint, PublicKey, Record, VerifiedChain, Verifier, VerifyError};
use rayon::prelude::*;
use serde::Serialize;
use serde_json::json;

use crate::CheckFailed;
use crate::options::{self, Input};
use crate::terminal::{self, CAUTION, GOOD, count};

/// How much of the export is checked at a time, on all cores.
const CHUNK_BYTES: usize = 2 << 20;

const EXAMPLES: &str = r#"Examples:
  podseal verify chain.jsonl --trust "$(cat identity.pub)"
  podseal export | podseal verify - --trust KEY --checkpoint monday.checkpoint

Take the key from the attester's owner, never from the export itself."#;

/// Verify an exported chain offline, and say what was and was not checked
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Verify {
    /// The output of `podseal export`, or - for standard input
    file: PathBuf,
    /// The identity key to trust, as `podseal identity` prints it, or a file that holds it
    #[arg(long, value_name = "KEY", value_parser = options::public_key)]
    trust: PublicKey,
    /// Also require the records that this checkpoint covers
    #[arg(long, value_name = "FILE")]
    checkpoint: Option<PathBuf>,
    /// Refuse larger records
    #[arg(long, value_name = "SIZE", default_value = "16MiB", value_parser = options::size)]
    max_record_bytes: usize,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

/// The first fault, and where it is.
#[derive(Serialize)]
struct Failure {
    sequence: Option<u64>,
    line: Option<usize>,
    fault: String,
}

impl Verify {
    pub fn run(self) -> Result<()> {
        let input = Input::open(Some(&self.file))?;
        let checkpoint = self.checkpoint.as_deref().map(|path| read_text(path, 1 << 20)).transpose()?;
        let progress = terminal::progress("verifying", input.length);
        let documents = Documents::new(progress.wrap_read(input.reader), &input.name, self.max_record_bytes);
        let result = match checkpoint.map(|note| note.parse::<Checkpoint>()) {
            None => verify(Verifier::new(self.trust), documents),
            Some(Ok(checkpoint)) => verify(Verifier::with_checkpoint(self.trust, checkpoint), documents),
            Some(Err(error)) => Err(Failure {
                sequence: None,
                line: None,
                fault: format!("the checkpoint is malformed: {error}"),
            }),
        };
        progress.finish_and_clear();

        let mut out = terminal::stdout();
        match &result {
            Ok(chain) if self.json => terminal::json_line(
                &mut out,
                &json!({"valid": true, "chain": chain, "not_checked": not_checked(chain)}),
            )?,
            Ok(chain) => summarise(&mut out, chain)?,
            Err(failure) if self.json => {
                terminal::json_line(&mut out, &json!({"valid": false, "error": failure}))?
            }
            Err(_) => {}
        }
        // A failed check keeps its exit status even if nobody reads the output.
        let flushed = out.flush();
        result.map_err(|Failure { sequence, line, fault }| {
            let record = sequence.map(|sequence| format!("record {sequence}: ")).unwrap_or_default();
            let line = line.map(|line| format!(", line {line}")).unwrap_or_default();
            CheckFailed(format!("{record}{}\n  in {}{line}", printable(&fault), input.name))
        })?;
        Ok(flushed?)
    }
}

fn verify(
    mut verifier: Verifier,
    mut documents: impl Iterator<Item = Result<Document, podseal::Error>>,
) -> Result<VerifiedChain, Failure> {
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
            return verifier.finish().map_err(|error| Failure::of(error, None));
        }
        for checked in chunk.into_par_iter().map(check).collect::<Vec<_>>() {
            // A damaged record's own `sequence` cannot be believed, so it is named by its place.
            let (line, record) =
                checked.map_err(|failure| Failure { sequence: Some(position), ..failure })?;
            verifier.push(&record).map_err(|error| Failure::of(error, Some(line)))?;
            position += 1;
        }
    }
}

fn check(document: Result<Document, podseal::Error>) -> Result<(usize, CheckedRecord), Failure> {
    let parsed = document.and_then(|document| Ok((document.line(), document.parse(Record::from_json)?)));
    let (line, record) = parsed.map_err(|error| match error {
        podseal::Error::Input(fault) => Failure {
            sequence: None,
            line: fault.place.map(|place| place.line),
            fault: format!("malformed at {}", fault.message),
        },
        other => Failure { sequence: None, line: None, fault: other.to_string() },
    })?;
    Ok((line, record.check().map_err(|error| Failure::of(error, Some(line)))?))
}

impl Failure {
    fn of(error: VerifyError, line: Option<usize>) -> Self {
        Self { sequence: error.sequence, line, fault: error.fault.to_string() }
    }
}

fn summarise(out: &mut impl Write, chain: &VerifiedChain) -> io::Result<()> {
    let (records, splices) = (count(chain.records, "record"), count(chain.splices, "splice"));
    writeln!(out, "{GOOD}Verified{GOOD:#} {records} of {}, with {splices}", printable(&chain.attester))?;
    writeln!(out, "  head: {}", chain.head)?;
    writeln!(
        out,
        "  checked: every hash, signature and link; each key is endorsed by {}",
        chain.binding.statement.identity_key
    )?;
    if let Some(size) = chain.checkpointed {
        writeln!(out, "  checked: the checkpoint, which covers {}", count(size, "record"))?;
    }
    not_checked(chain).iter().try_for_each(|gap| writeln!(out, "  {CAUTION}not checked{CAUTION:#}: {gap}"))
}

fn not_checked(chain: &VerifiedChain) -> Vec<String> {
    let tail = match chain.checkpointed {
        None => "the end of the chain: without --checkpoint, a cut tail would go unnoticed".into(),
        Some(_) => "whether records made after the checkpoint were cut from the tail".into(),
    };
    let erased = (chain.erased > 0)
        .then(|| format!("what {} said: the body is erased", count(chain.erased, "record")));
    let references = count(chain.unfollowed_references, "causal reference");
    let references =
        (chain.unfollowed_references > 0).then(|| format!("whether the targets of {references} exist"));
    let hardware = "hardware: the keys are attested by software only".into();
    [Some(tail), erased, references, Some(hardware)].into_iter().flatten().collect()
}
