//! Finds the details of an answer that can be checked, and leaves out the ambiguous ones.

use std::ops::Range;

use crate::context::Context;
use crate::token::{Kind, Token, tokens};

/// Shorter quoted text is usually a term or a title.
const MIN_QUOTED_WORDS: usize = 5;
/// Up to this, a whole number is usually a count that the model made itself.
const MAX_COUNT: f64 = 12.0;
/// Bounds memory: a longer line is taken in pieces.
const MAX_TOKENS: usize = 1 << 16;
/// A line with one of these words works numbers out, so they need not be in the context.
const DERIVING: [&str; 8] =
    ["total", "sum", "average", "difference", "combined", "altogether", "equals", "leaves"];

/// Calls `found` with each detail's range, and whether the context holds it.
pub fn check(text: &str, context: &Context, found: &mut dyn FnMut(Range<usize>, bool)) {
    let (mut offset, mut fenced) = (0, false);
    let json = text.trim_start().starts_with(['{', '[']) && text.trim_end().ends_with(['}', ']']);
    for line in text.split_inclusive('\n') {
        let opening = line.trim_start();
        fenced ^= opening.starts_with("```");
        if !fenced && !opening.starts_with(['#', '`']) {
            let (mut rest, computes) = (tokens(line).peekable(), line.contains(" = ") || line.contains('≈'));
            let mut end = 0;
            while rest.peek().is_some() {
                let tokens: Vec<_> = rest.by_ref().take(MAX_TOKENS).collect();
                let bounds = end..rest.peek().map_or(line.len(), |next| next.start);
                end = bounds.end;
                let derives = computes
                    || tokens
                        .iter()
                        .any(|token| DERIVING.iter().any(|word| word.eq_ignore_ascii_case(token.text)));
                Line { text: line, bounds, tokens: &tokens, json, derives, context }
                    .check(&mut |range, holds| found(offset + range.start..offset + range.end, holds));
            }
        }
        offset += line.len();
    }
}

struct Line<'a> {
    text: &'a str,
    tokens: &'a [Token<'a>],
    /// The part of `text` that `tokens` come from.
    bounds: Range<usize>,
    json: bool,
    derives: bool,
    context: &'a Context,
}

/// How many tokens a detail takes, and whether the context holds it, unless that is unclear.
type Reading = (usize, Option<bool>);

impl Line<'_> {
    fn check(&self, found: &mut dyn FnMut(Range<usize>, bool)) {
        let (mut at, mut code) = (0, false);
        while let Some(token) = self.tokens.get(at) {
            code ^= self.gap(at).matches('`').count() % 2 == 1;
            let (length, verdict) = match (code, token.kind) {
                (true, _) => (1, None),
                _ if let Some(reading) = self.quotation(at) => reading,
                (_, Kind::Link) => (1, Some(self.context.has(token))),
                (_, Kind::Marker) => (1, self.context.has_markers.then(|| self.context.has(token))),
                (_, Kind::Number) => (1, self.number(at, token)),
                (_, Kind::Word) => self.name(at),
            };
            at += length;
            if let (Some(holds), Some(last)) = (verdict, self.tokens.get(at - 1)) {
                found(token.start..last.range().end, holds);
            }
        }
    }

    /// The text between a token and the one before it.
    fn gap(&self, at: usize) -> &str {
        let start = at
            .checked_sub(1)
            .and_then(|at| self.tokens.get(at))
            .map_or(self.bounds.start, |token| token.range().end);
        let end = self.tokens.get(at).map_or(self.bounds.end, |token| token.start);
        self.text.get(start..end).unwrap_or_default()
    }

    fn quotation(&self, at: usize) -> Option<Reading> {
        let lead = self.gap(at).strip_suffix(['"', '“'])?;
        // The strings of a JSON answer are not quotations.
        if lead.contains(['"', '{', '[']) || self.json {
            return None;
        }
        let end = (at + 1..=self.tokens.len()).find(|&next| self.gap(next).contains(['"', '“', '”']))?;
        let quoted = self.tokens.get(at..end).filter(|quoted| quoted.len() >= MIN_QUOTED_WORDS)?;
        let edited = (at + 1..end)
            .map(|next| self.gap(next))
            .any(|gap| gap.contains(['…', '[']) || gap.contains("..."));
        let holds = self.context.has_run(quoted);
        Some((quoted.len(), (holds || !edited).then_some(holds)))
    }

    fn number(&self, at: usize, token: &Token<'_>) -> Option<bool> {
        let (value, rounding) = token.number()?;
        let (before, after) = (self.gap(at), self.gap(at + 1));
        let scale = token.scale(self.tokens.get(at + 1));
        let percent =
            after.starts_with('%') || self.tokens.get(at + 1).is_some_and(|next| next.text == "percent");
        let measured = percent || scale > 1.0 || before.ends_with(['$', '€', '£', '¥']) || rounding < 0.5;
        let numbers_item = at == 0 && after.starts_with(['.', ')']) && self.tokens.len() > 1;
        if numbers_item || (value <= MAX_COUNT && !measured) {
            return None;
        }
        let has = |scale: f64| self.context.has_number(value * scale, rounding * scale);
        let holds = has(1.0) || has(scale) || (percent && has(0.01));
        // Times, dates and ranges have too many spellings for a missing part to mean anything.
        let joined = [before, after].iter().any(|gap| matches!(*gap, ":" | "/" | "-" | "–"));
        (holds || !(self.derives || joined)).then_some(holds)
    }

    fn name(&self, at: usize) -> Reading {
        let capitalised = |token: &Token<'_>| {
            token.kind == Kind::Word
                && token.text.starts_with(char::is_uppercase)
                && token.text.contains(char::is_lowercase)
        };
        // A capital proves nothing at the start of a sentence, a label or a cell.
        if at == 0 || !matches!(self.gap(at), " " | ", " | " (") {
            return (1, None);
        }
        let rest = self.tokens.get(at..).unwrap_or_default();
        let run = rest
            .iter()
            .zip(at..)
            .take_while(|&(token, next)| capitalised(token) && (next == at || self.gap(next) == " "));
        let (length, known) = run.fold((0, 0), |(length, known), (token, _)| {
            (length + 1, known + usize::from(self.context.has(token)))
        });
        let in_prose = self.tokens.get(at - 1).is_some_and(|token| !capitalised(token));
        let label = self.gap(at + length).starts_with([':', '*']);
        match (length, known) {
            (0, _) => (1, None),
            _ if known == length => (length, Some(true)),
            (2..=4, 0) if in_prose && !label => (length, Some(false)),
            _ => (length, None),
        }
    }
}
