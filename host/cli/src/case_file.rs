//! What the case files of auditors and of policies have in common.

use std::path::Path;

use anyhow::Result;
use podseal::{Diagnostic, Request};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

const MAX_FILE_BYTES: u64 = 32 << 20;
/// Text pasted from a web page has these where TOML wants a space or a quote.
const LOOK_ALIKES: [char; 5] = ['\u{a0}', '‘', '’', '“', '”'];
const RETYPE: &str = "this line has a no-break space or a curly quote; outside a string, type a plain one";

#[derive(Deserialize)]
#[serde(try_from = "Value")]
pub struct CaseRequest {
    pub parsed: Request,
    /// For looking up the text of a finding.
    pub json: Value,
}

/// Returns the file's text too, for pointing at a case later.
pub fn read<T: DeserializeOwned>(path: &Path, help: &str) -> Result<(T, String)> {
    let text = podseal::internal::read_text(path, MAX_FILE_BYTES)?;
    let written = toml::from_str(&text).map_err(|error| {
        let offset = error.span().map_or(0, |span| span.start);
        let help = if line_at(&text, offset).contains(LOOK_ALIKES) { RETYPE } else { help };
        Diagnostic::new(error.message()).at(&path.to_string_lossy(), &text, offset).help(help)
    })?;
    Ok((written, text))
}

impl TryFrom<Value> for CaseRequest {
    type Error = String;

    fn try_from(json: Value) -> Result<Self, String> {
        if !json.is_object() {
            return Err("`request` must be a table, such as `{ input = \"hello\" }`".into());
        }
        // This is how the toml crate hands over a date, for which JSON has no form.
        if json.to_string().contains("{\"$__toml_private_datetime\":") {
            return Err("a date or a time in `request` must be in quotes".into());
        }
        let parsed = Request::deserialize(&json).map_err(|error| format!("in `request`: {error}"))?;
        Ok(Self { parsed, json })
    }
}

fn line_at(text: &str, offset: usize) -> &str {
    let (before, _) = text.split_at(text.floor_char_boundary(offset));
    text.lines().nth(before.matches('\n').count()).unwrap_or_default()
}
