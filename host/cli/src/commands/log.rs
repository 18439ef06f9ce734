use std::io::{self, Write};

use anyhow::Result;
use podseal::internal::printable;
use podseal::record::Record;

use crate::filter::Filter;
use crate::options::Data;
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
    /// Print the records as JSON Lines
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    filter: Filter,
}

impl Log {
    pub fn run(self) -> Result<()> {
        let ledger = self.data.ledger()?;
        let mut records = ledger.records(self.filter.query(&ledger)?)?.peekable();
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
