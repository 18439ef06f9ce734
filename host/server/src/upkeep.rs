//! What a server does for its ledger between requests: it gets checkpoints cosigned, and erases old
//! bodies. Neither holds up a request.

use std::sync::Arc;
use std::time::Duration;

use podseal::record::{Checkpoint, Timestamp};
use podseal::{Attester, Error};

use crate::refusal::{Refusal, causes};
use crate::state::Shared;
use crate::{WitnessError, Witnesses};

const WITNESSED: &str = "v1/witnessed";
const RETENTION_INTERVAL: Duration = Duration::from_secs(3600);

pub fn start(shared: &Arc<Shared>) {
    if let Some(witnesses) = shared.config.witnesses.clone() {
        let state = shared.clone();
        shared.tasks.spawn(async move {
            // One more round follows the signal to stop, so that the tail is witnessed too.
            loop {
                let is_last = state.draining.is_cancelled();
                _ = witness(&state, &witnesses).await;
                if is_last {
                    return;
                }
                state.draining.run_until_cancelled(tokio::time::sleep(state.config.witness_interval)).await;
            }
        });
    }
    if let Some(age) = shared.config.retain {
        tokio::spawn(shared.draining.clone().run_until_cancelled_owned(retain(shared.attester.clone(), age)));
    }
}

/// The latest checkpoint that any witness has cosigned. This blocks.
pub fn witnessed(attester: &Attester) -> Result<Option<Checkpoint>, Error> {
    let note = attester.ledger().view(&scope(attester), |table| table.get(WITNESSED))?;
    Ok(note.and_then(|note| String::from_utf8(note).ok()?.parse().ok()))
}

async fn witness(shared: &Shared, witnesses: &Witnesses) -> Result<(), Refusal> {
    let (identity, scope) = (shared.attester.identity().clone(), scope(&shared.attester));
    let bare = shared.read(move |ledger| identity.checkpoint(ledger)).await?;
    let (cosigned, errors) = witnesses.cosign(shared.attester.ledger(), bare.clone()).await;
    for error in errors {
        match error {
            WitnessError::Failed(..) => tracing::warn!(cause = %error, "a witness did not cosign"),
            _ => tracing::error!(cause = %error, "a witness disputes this ledger"),
        }
    }
    if cosigned == bare {
        return Ok(());
    }
    shared
        .read(move |ledger| {
            ledger.transact(&scope, |table| table.put(WITNESSED, cosigned.to_string().as_bytes()))
        })
        .await
}

async fn retain(attester: Attester, age: Duration) {
    loop {
        let before = std::time::UNIX_EPOCH.elapsed().unwrap_or_default().saturating_sub(age);
        match attester.erase_before(Timestamp::from_millis(before.as_millis() as u64)).await {
            Ok(Some(record)) => tracing::info!(ar_hash = %record.ar_hash, "erased old bodies"),
            Ok(None) => {}
            Err(error) => tracing::error!(cause = causes(&error), "cannot erase old bodies"),
        }
        tokio::time::sleep(RETENTION_INTERVAL).await;
    }
}

fn scope(attester: &Attester) -> String {
    format!("checkpoints/{}", attester.name())
}
