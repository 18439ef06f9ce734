use std::io::Write;

use anyhow::Result;
use podseal::Query;

use crate::options::Data;
use crate::terminal;

const EXAMPLES: &str = "Examples:\n  podseal export --data ./data > chain.jsonl";

/// Print every record as JSON Lines, for `podseal verify`; it works while an attester runs
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Export {
    #[command(flatten)]
    data: Data,
}

impl Export {
    pub fn run(self) -> Result<()> {
        let ledger = self.data.ledger()?;
        let progress =
            terminal::progress_unless_printing("exporting", ledger.head()?.map(|head| head.sequence + 1));
        let mut out = terminal::raw_stdout();
        for record in progress.wrap_iter(ledger.records(Query::default())?) {
            terminal::json_line(&mut out, &record?)?;
        }
        Ok(out.flush()?)
    }
}
