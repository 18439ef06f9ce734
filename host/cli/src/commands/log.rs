use std::io::{self, Write};
use std::time::SystemTime;

use anyhow::Result;
use podseal::input::printable;
use podseal::record::{Record, Timestamp};
use podseal::{Query, Verdict};

use crate::options::{self, Data};
use crate::terminal::{self, DIM, LINK_HEADING};

const EXAMPLES: &str = "Examples:
  podseal log --last 20
  podseal log --outcome deny --since 2h
  podseal log --principal alice --since 2026-01-01 --until 2026-02-01 --json";

/// List records, oldest first
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Log {
    #[command(flatten)]
    data: Data,
    /// From this time: RFC 3339, a date or a time in UTC, or an age such as 90m or 7d
    #[arg(long, value_name = "TIME", value_parser = time)]
    since: Option<Timestamp>,
    /// Up to this time, and not including it
    #[arg(long, value_name = "TIME", value_parser = time)]
    until: Option<Timestamp>,
    /// Only decisions with this outcome: allow, warn, redact, escalate or deny
    #[arg(long)]
    outcome: Option<Verdict>,
    /// Only decisions on this principal: an entity, or a user's id
    #[arg(long)]
    principal: Option<String>,
    /// Only records of this kind, such as decision or key_binding
    #[arg(long)]
    kind: Option<String>,
    /// Only decisions with this label, whose name ends in _id, such as trace_id=4bf92f35...
    #[arg(long, value_name = "NAME=VALUE", value_parser = label)]
    label: Option<(String, String)>,
    /// Only the newest N that match
    #[arg(long, value_name = "N")]
    last: Option<std::num::NonZeroUsize>,
    /// Print the records as JSON Lines
    #[arg(long)]
    json: bool,
}

impl Log {
    pub fn run(self) -> Result<()> {
        let ledger = self.data.ledger()?;
        let mut query = Query::default();
        (query.since, query.until, query.outcome) = (self.since, self.until, self.outcome);
        (query.principal, query.kind, query.label) = (self.principal, self.kind, self.label);
        if let Some(last) = self.last {
            let mut backwards = query.clone();
            backwards.newest_first = true;
            query.after =
                ledger.records(backwards)?.nth(last.get()).transpose()?.map(|record| record.sequence);
        }
        let mut records = ledger.records(query)?.peekable();
        if self.json {
            let mut out = terminal::raw_stdout();
            records.try_for_each(|record| anyhow::Ok(terminal::json_line(&mut out, &record?)?))?;
            return Ok(out.flush()?);
        }
        if records.peek().is_none() {
            terminal::note("No record matches.");
            return Ok(());
        }
        let mut out = terminal::stdout();
        writeln!(out, "{DIM}{LINK_HEADING}  {:24}  outcome   {:20}  why{DIM:#}", "time", "principal")?;
        records.try_for_each(|record| anyhow::Ok(row(&mut out, &record?)?))?;
        Ok(out.flush()?)
    }
}

fn row(out: &mut impl Write, record: &Record) -> io::Result<()> {
    write!(out, "{}  {}  ", terminal::link(record), record.timestamp)?;
    let Some(body) = record.body.as_ref().and_then(|body| body.decision()) else {
        return writeln!(out, "{DIM}{}{DIM:#}", printable(record.kind().unwrap_or("(erased)")));
    };
    let (verdict, style) = (body.decision.outcome, terminal::style_of(body.decision.outcome));
    writeln!(out, "{style}{verdict:<8}{style:#}  {:20}  {}", printable(&body.principal), terminal::why(&body))
}

fn time(text: &str) -> Result<Timestamp, String> {
    let age = || SystemTime::now().checked_sub(options::duration(text).ok()?).map(Into::into);
    Timestamp::parse_lenient(text)
        .ok()
        .or_else(age)
        .ok_or("expected a time such as `2026-01-31T12:00:00Z`, `2026-01-31` or `2h`".into())
}

fn label(text: &str) -> Result<(String, String), &'static str> {
    let pair = text.split_once('=').filter(|(name, _)| name.ends_with("_id"));
    pair.map(|(name, value)| (name.into(), value.into()))
        .ok_or("expected `NAME=VALUE`, with a name that ends in `_id`")
}
