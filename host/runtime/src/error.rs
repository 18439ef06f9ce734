//! What can go wrong, in the user's words.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::{fmt, io};

use podseal_record::json::JsonError;

use crate::ApprovalId;
use crate::input::printable;

type Cause = Arc<dyn std::error::Error + Send + Sync>;

/// Why an operation failed. When [`attest`](crate::Attester::attest) fails, the content must not be
/// passed on. An auditor or a policy that fails on a request is no error: it gives a recorded deny.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A file or a stream is malformed.
    #[error("{0}")]
    Input(Box<Diagnostic>),
    /// The request breaks a rule of its format.
    #[error("{}", printable(.0))]
    InvalidRequest(String),
    /// The request is past a stated limit.
    #[error("{0}")]
    TooLarge(String),
    /// The policies do not parse or validate.
    #[error("{}", .0.iter().map(ToString::to_string).collect::<Vec<_>>().join("\n\n"))]
    Policy(Vec<Diagnostic>),
    /// An auditor cannot be loaded as configured.
    #[error("{0}")]
    Auditor(Box<Diagnostic>),
    /// The identity file is missing or unsafe, or does not belong with the ledger.
    #[error("{0}")]
    Identity(Box<Diagnostic>),
    /// Another attester has this data folder open.
    #[error(
        "another podseal is writing to `{}`\n  help: stop it, or use another data folder; reading works meanwhile",
        .0.display()
    )]
    Locked(PathBuf),
    /// Another attester has this chain in PostgreSQL, or has had it since this one started.
    #[error(
        "another podseal is writing the chain `{0}`, or has taken it over\n  help: give each pod its own `--attester`"
    )]
    Fenced(String),
    /// This folder holds no ledger.
    #[error("there is no ledger in `{}`\n  help: check the data folder, or attest a request first", .0.display())]
    NoLedger(PathBuf),
    /// The ledger cannot be read or written.
    #[error("the ledger failed")]
    Ledger(#[source] Cause),
    /// The idempotency key was used before, for a different request.
    #[error("the idempotency key was already used for a different request")]
    Conflict,
    /// No action is waiting under this id.
    #[error("approval `{0}` is not pending: it is unknown, expired or already reviewed")]
    NotPending(ApprovalId),
    /// The operating system or the WebAssembly engine refused something.
    #[error("cannot {action}")]
    #[non_exhaustive]
    Runtime {
        /// What was attempted.
        action: String,
        /// Why it failed.
        source: Cause,
    },
}

/// A fault in something that a person wrote, with its place and a way to fix it.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub struct Diagnostic {
    /// What is wrong.
    pub message: String,
    /// Where.
    pub place: Option<Place>,
    /// What to do about it.
    pub help: Option<String>,
}

/// A position in a file.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Place {
    /// The file's name, as the user gave it.
    pub file: String,
    /// Counted from 1.
    pub line: usize,
    /// In characters, counted from 1.
    pub column: usize,
    /// The line's text. Empty for requests, whose content stays out of messages.
    pub excerpt: String,
}

impl Error {
    pub(crate) fn runtime<E: Into<Box<dyn std::error::Error + Send + Sync>>>(
        action: impl fmt::Display,
    ) -> impl FnOnce(E) -> Self {
        move |source| Self::Runtime { action: action.to_string(), source: source.into().into() }
    }

    pub(crate) fn io(verb: &'static str, path: &Path) -> impl FnOnce(io::Error) -> Self {
        move |source| Self::runtime(format!("{verb} `{}`", printable(&path.to_string_lossy())))(source)
    }

    pub(crate) fn ledger(cause: impl Into<Box<dyn std::error::Error + Send + Sync>>) -> Self {
        Self::Ledger(cause.into().into())
    }
}

impl Diagnostic {
    /// A fault with no place or help yet.
    #[doc(hidden)]
    pub fn new(message: impl Into<String>) -> Self {
        Self { message: message.into(), place: None, help: None }
    }

    /// A fault in the JSON of `file`.
    #[doc(hidden)]
    pub fn json(file: &str, error: JsonError) -> Self {
        let place =
            Place { file: file.into(), line: error.line, column: error.column, excerpt: String::new() };
        Self { place: Some(place), ..Self::new(error.to_string()) }
    }

    /// Says what to do.
    #[must_use]
    #[doc(hidden)]
    pub fn help(self, help: impl Into<String>) -> Self {
        Self { help: Some(help.into()), ..self }
    }

    /// Points at the byte `offset` of `text`, which is the content of `file`.
    #[must_use]
    #[doc(hidden)]
    pub fn at(self, file: &str, text: &str, offset: usize) -> Self {
        let (before, _) = text.split_at(text.floor_char_boundary(offset));
        let line = before.matches('\n').count() + 1;
        let column = before.chars().rev().take_while(|&character| character != '\n').count() + 1;
        let excerpt = text.lines().nth(line - 1).unwrap_or_default().chars().skip(column.saturating_sub(100));
        let excerpt = excerpt.take(160).collect::<String>().replace('\t', " ").trim().to_owned();
        Self { place: Some(Place { file: file.into(), line, column, excerpt }), ..self }
    }
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&printable(&self.message))?;
        if let Some(Place { file, line, column, excerpt }) = &self.place {
            write!(f, "\n  {}", printable(format!("{file}:{line}:{column}   {excerpt}").trim_end()))?;
        }
        self.help.iter().try_for_each(|help| write!(f, "\n  help: {}", printable(help)))
    }
}

/// "did you mean" for a near miss, or else the whole list.
pub fn suggest<'a>(given: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    let known: Vec<_> = known.into_iter().collect();
    let near =
        known.iter().filter(|_| given.len() <= 128).map(|name| (strsim::osa_distance(given, name), name));
    match near.min() {
        Some((distance, name)) if distance <= 2 => format!("did you mean `{name}`?"),
        _ if known.is_empty() => "there are none".into(),
        _ => format!("there are `{}`", known.join("`, `")),
    }
}
