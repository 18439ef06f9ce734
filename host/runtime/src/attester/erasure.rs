//! Retention: old bodies are erased, and the chain says so first.

use podseal_record::{Record, Timestamp};

use super::Attester;
use crate::sealer::Order;
use crate::{Error, Event};

const CURSOR: &str = "v1/next";

impl Attester {
    /// Erases the bodies of records sealed before `time`, but for key bindings, reviews and erasures.
    /// Returns the `erasure` record, which is durable before any body goes, or `None` if there was
    /// nothing to erase. The chain and its proofs still verify. VRL bundles of that age go too.
    pub async fn erase_before(&self, time: Timestamp) -> Result<Option<Record>, Error> {
        let (ledger, scope) = (self.0.ledger.clone(), format!("retention/{}", self.0.name));
        let (reader, key) = (ledger.clone(), scope.clone());
        let plan = move || {
            let start = reader.view(&key, |table| table.get(CURSOR))?.and_then(|bytes| bytes.try_into().ok());
            reader.erasable(start.map_or(0, u64::from_be_bytes), time)
        };
        let (range, count) = self.0.loader.run(plan).await?;
        if count == 0 {
            return Ok(None);
        }
        let event = Event::new("erasure")
            .field("before", time.to_string())
            .field("from", range.start)
            .field("through", range.end - 1)
            .field("records", count);
        let record = self.seal_one(event.draft()?, Order::default()).await?;
        // If this is cut short, the next call starts from the same place and finishes it.
        let name = self.0.name.clone();
        let erase = move || {
            crate::vrl::store::erase_before(&ledger, &name, time)?;
            ledger.erase(range.clone())?;
            ledger.transact(&scope, |table| table.put(CURSOR, &range.end.to_be_bytes()))
        };
        self.0.loader.run(erase).await.map(|()| Some(record))
    }
}
