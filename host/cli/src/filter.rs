//! The flags that choose records.

use std::time::SystemTime;

use anyhow::Result;
use podseal::record::Timestamp;
use podseal::{Ledger, Query, Verdict};

use crate::options;

#[derive(clap::Args)]
#[command(next_help_heading = "Which records")]
pub struct Filter {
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
}

impl Filter {
    pub fn query(&self, ledger: &Ledger) -> Result<Query> {
        let mut query = Query::default();
        (query.since, query.until, query.outcome) = (self.since, self.until, self.outcome);
        (query.principal, query.kind, query.label) =
            (self.principal.clone(), self.kind.clone(), self.label.clone());
        if let Some(last) = self.last {
            let mut backwards = query.clone();
            backwards.newest_first = true;
            query.after =
                ledger.records(backwards)?.nth(last.get()).transpose()?.map(|record| record.sequence);
        }
        Ok(query)
    }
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
