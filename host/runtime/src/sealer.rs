//! The one thread that signs and commits. Since nothing else moves the head, the chain cannot fork;
//! and whatever queues up during one commit shares the next.

use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::Duration;

use podseal_record::{Body, Hash, Record, Reference, Timestamp};
use serde_json::{Value, json};
use tokio::sync::{OwnedMutexGuard, oneshot};

use crate::ledger::{Artifact, Batch, Entry, Index, Writer};
use crate::meter::Meter;
use crate::signer::Signer;
use crate::{Error, Identity};

const QUEUE: usize = 1024;
/// Bounds how long the first record of a commit waits for the last.
const MAX_GROUP: usize = 512;
const CLOCK_JITTER: Duration = Duration::from_secs(1);

/// Gives the evidence of a report that carries this hash.
pub type Hardware =
    Arc<dyn Fn(&Hash) -> Result<Value, Box<dyn std::error::Error + Send + Sync>> + Send + Sync>;

pub struct Sealer {
    pub meters: Arc<Meters>,
    queue: Option<flume::Sender<Job>>,
    thread: Option<JoinHandle<()>>,
}

#[derive(Default)]
pub struct Meters {
    pub sign: Meter,
    pub commit: Meter,
}

/// A record that has no place in the chain yet.
pub struct Draft {
    pub body: Body,
    pub references: Vec<Reference>,
    pub index: Index,
}

/// Drafts to be recorded together, in order.
#[derive(Default)]
pub struct Order {
    pub drafts: Vec<Draft>,
    pub artifacts: Vec<Artifact>,
    /// Held until the commit ends, even if the caller has stopped waiting for it.
    pub guards: Vec<OwnedMutexGuard<()>>,
}

struct Job {
    order: Order,
    reply: oneshot::Sender<Result<Vec<Record>, Error>>,
}

struct Chain {
    meters: Arc<Meters>,
    writer: Box<dyn Writer>,
    identity: Identity,
    hardware: Option<Hardware>,
    /// Absent after a failure: that signer may have signed records that were never stored.
    signer: Option<Signer>,
    /// Where the ledger may end: its last known record, then those of a commit in doubt.
    possible_heads: Vec<Hash>,
    /// The last reading of the clock.
    clock: Timestamp,
}

impl Sealer {
    /// Returns once a new key has been bound and `artifacts` are stored.
    pub fn start(
        writer: Box<dyn Writer>,
        identity: Identity,
        hardware: Option<Hardware>,
        artifacts: Vec<Artifact>,
    ) -> Result<Self, Error> {
        let meters = Arc::<Meters>::default();
        let mut chain = Chain {
            meters: meters.clone(),
            writer,
            identity,
            hardware,
            signer: None,
            possible_heads: Vec::new(),
            clock: Timestamp::from_millis(0),
        };
        chain.signer = Some(chain.splice(artifacts)?);
        let (queue, jobs) = flume::bounded(QUEUE);
        let thread = thread::Builder::new().name("podseal-sealer".into()).spawn(move || chain.serve(&jobs));
        Ok(Self {
            meters,
            queue: Some(queue),
            thread: Some(thread.map_err(Error::runtime("start a thread"))?),
        })
    }

    /// Returns the records once they are durable.
    pub async fn seal(&self, order: Order) -> Result<Vec<Record>, Error> {
        let (reply, answer) = oneshot::channel();
        if let Some(queue) = &self.queue {
            // If the thread is gone, so is `reply`, which the wait below reports.
            _ = queue.send_async(Job { order, reply }).await;
        }
        answer.await.map_err(|_| Error::ledger("its writer has stopped"))?
    }
}

/// Waits for the last commit, so that the data folder is free as soon as the attester is dropped.
impl Drop for Sealer {
    fn drop(&mut self) {
        self.queue = None;
        _ = self.thread.take().map(JoinHandle::join);
    }
}

impl Chain {
    fn serve(mut self, jobs: &flume::Receiver<Job>) {
        while let Ok(first) = jobs.recv() {
            let (mut group, mut replies) = (Order::default(), Vec::new());
            for Job { order, reply } in std::iter::once(first).chain(jobs.try_iter()) {
                replies.push((order.drafts.len(), reply));
                group.drafts.extend(order.drafts);
                group.artifacts.extend(order.artifacts);
                group.guards.extend(order.guards);
                if group.drafts.len() >= MAX_GROUP {
                    break;
                }
            }
            let mut records = self.append(group.drafts, group.artifacts).map(Vec::into_iter);
            drop(group.guards);
            for (count, reply) in replies {
                _ = reply.send(
                    records
                        .as_mut()
                        .map(|records| records.take(count).collect())
                        .map_err(|error| error.clone()),
                );
            }
        }
    }

    fn append(&mut self, drafts: Vec<Draft>, artifacts: Vec<Artifact>) -> Result<Vec<Record>, Error> {
        let mut signer = self.signer.take().map_or_else(|| self.splice(Vec::new()), Ok)?;
        let (bodies, indexes): (_, Vec<_>) =
            drafts.into_iter().map(|draft| ((draft.body, draft.references), draft.index)).unzip();
        let now = self.read_clock();
        let records = self.meters.sign.time(|| signer.seal(bodies, now))?;
        let entries =
            records.into_iter().zip(indexes).map(|(record, index)| Entry { record, index }).collect();
        let batch = Batch { entries, artifacts };
        self.commit(&batch)?;
        self.signer = Some(signer);
        Ok(batch.entries.into_iter().map(|entry| entry.record).collect())
    }

    /// Binds a new key at the last durable record.
    fn splice(&mut self, artifacts: Vec<Artifact>) -> Result<Signer, Error> {
        let head = self.writer.recover()?;
        let found = head.as_ref().map(|head| head.ar_hash);
        if !self.possible_heads.is_empty() && !found.is_some_and(|hash| self.possible_heads.contains(&hash)) {
            return Err(Error::ledger(
                "its last record is not one that this attester wrote: something else changed it",
            ));
        }
        self.possible_heads = Vec::from_iter(found);
        self.clock = head.as_ref().map_or(self.clock, |head| head.timestamp);
        let mut signer = self.identity.unlock()?;
        let now = self.read_clock();
        let mut records = vec![signer.bind(&self.identity.name, head.as_ref(), now)?];
        if let Some((hardware, binding)) =
            self.hardware.as_ref().zip(records.first().and_then(|record| record.body.as_ref()?.key_binding()))
        {
            let evidence =
                hardware(&binding.attestation_hash).map_err(Error::runtime("get a hardware report"))?;
            let body = Body::new(
                &json!({"kind": "tee_report", "attestation_hash": binding.attestation_hash, "evidence": evidence}),
            );
            records.extend(signer.seal(
                vec![(body.map_err(Error::runtime("record the hardware report"))?, Vec::new())],
                crate::now(),
            )?);
        }
        let entries = records.into_iter().map(|record| Entry { record, index: Index::default() }).collect();
        self.commit(&Batch { entries, artifacts })?;
        Ok(signer)
    }

    /// The signer keeps one key's timestamps from going back, and order never rests on them anyway.
    fn read_clock(&mut self) -> Timestamp {
        let (before, now) = (self.clock, crate::now());
        if now.after(CLOCK_JITTER) < before {
            tracing::warn!("the clock has stepped back from {before} to {now}; records keep their order");
        }
        self.clock = now;
        now
    }

    fn commit(&mut self, batch: &Batch) -> Result<(), Error> {
        self.possible_heads.extend(batch.entries.last().map(|entry| entry.record.ar_hash));
        self.meters.commit.time(|| self.writer.commit(batch))?;
        self.possible_heads.drain(..self.possible_heads.len().saturating_sub(1));
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Mutex;

    use podseal_record::Verifier;

    use super::*;
    use crate::ledger::{ChainWriter, Database};
    use crate::{Ledger, Query};

    #[derive(Clone, Copy)]
    enum Fault {
        BeforeWrite,
        AfterWrite,
    }

    /// The real ledger, with a fault to put into its next commits.
    struct Faulty(ChainWriter, Arc<Mutex<Vec<Fault>>>);

    impl Writer for Faulty {
        fn commit(&mut self, batch: &Batch) -> Result<(), Error> {
            match self.1.lock().unwrap().pop() {
                None => self.0.commit(batch),
                Some(Fault::BeforeWrite) => Err(Error::ledger("the disk is full")),
                Some(Fault::AfterWrite) => {
                    self.0.commit(batch).and(Err(Error::ledger("the result is unknown")))
                }
            }
        }

        fn recover(&mut self) -> Result<Option<Record>, Error> {
            self.0.recover()
        }
    }

    #[tokio::test]
    async fn a_failed_commit_retires_the_key_and_the_chain_goes_on_unforked() {
        let data = tempfile::tempdir().unwrap();
        let faults = Arc::<Mutex<Vec<Fault>>>::default();
        let ledger = Database::open(data.path(), None, true).unwrap().choose(None).unwrap();
        let writer =
            Faulty(ChainWriter::new(ledger, ChainWriter::lock(data.path()).unwrap()), faults.clone());
        let identity = crate::Attester::builder(&data).open_identity().unwrap();
        let sealer = Sealer::start(Box::new(writer), identity.clone(), None, Vec::new()).unwrap();
        let seal = async || {
            let body = Body::new(&serde_json::json!({"kind": "note"})).unwrap();
            let drafts = vec![Draft { body, references: Vec::new(), index: Index::default() }];
            sealer.seal(Order { drafts, ..Order::default() }).await.map(|mut records| records.remove(0))
        };

        let mut acknowledged = vec![seal().await.unwrap()];
        for planned in
            [vec![Fault::BeforeWrite], vec![Fault::AfterWrite], vec![Fault::AfterWrite, Fault::BeforeWrite]]
        {
            *faults.lock().unwrap() = planned.clone();
            for _ in planned {
                assert!(matches!(seal().await, Err(Error::Ledger(_))));
            }
            let record = seal().await.unwrap();
            assert!(acknowledged.iter().all(|earlier| earlier.public_key != record.public_key));
            acknowledged.push(record);
        }

        let stored: Vec<_> =
            Ledger::open(&data).unwrap().records(Query::default()).unwrap().map(Result::unwrap).collect();
        assert!(acknowledged.iter().all(|record| stored.contains(record)));
        let mut verifier = Verifier::new(identity.public_key());
        stored.into_iter().for_each(|record| verifier.push(&record.check().unwrap()).unwrap());
        assert_eq!(verifier.finish().unwrap().splices, 4);
    }
}
