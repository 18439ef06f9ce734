//! Relays a streamed reply through the gate.

mod channel;
mod gate;

use gate::{Gate, Progress};
use podseal::Event;
use tokio::time::{Instant, sleep_until};

use super::{Format, Replies};
use crate::refusal::Refusal;
use crate::relay::Client;
use crate::upstream::Answer;
use crate::{StreamMode, sse};

/// How OpenAI's streams end.
const DONE: &str = "[DONE]";

pub async fn relay(
    format: Format,
    mut answer: Answer,
    replies: &Replies,
    client: &mut Client,
) -> Result<(), Refusal> {
    if format == Format::Other {
        return Err(Refusal::provider(
            "the provider streamed its reply, which podseal cannot audit on this path",
        ));
    }
    let (caller, mut gate) = (client.caller.clone(), Gate::new(format, client.caller.limit()));
    let config = &caller.shared.config;
    let (mut next_window, mut is_stale) = (Instant::now(), false);
    let (progress, said_done) = loop {
        let is_due = is_stale
            && config.stream == StreamMode::Windows
            && gate.has_text_to_release(config.holdback_bytes);
        // The timer comes first, so that a fast provider cannot put a window off.
        let event = tokio::select! {
            biased;
            () = sleep_until(next_window), if is_due => {
                let (events, outcome) = gate.release(&caller, replies, Some(config.holdback_bytes)).await?;
                client.covered_by(&outcome);
                client.stream(events).await;
                (next_window, is_stale) = (Instant::now() + config.window_interval, false);
                continue;
            }
            event = answer.event() => event?,
        };
        is_stale = true;
        match event {
            Some(event) if event.data.trim() == DONE && format == Format::Chat => {
                break (Progress::Ended, true);
            }
            Some(event) => match gate.push(event)? {
                Progress::Running => {}
                ended => break (ended, false),
            },
            None if gate.has_finished_lane() => break (Progress::Ended, false),
            None => return Err(Refusal::provider("the provider's stream ended before its reply did")),
        }
    };
    if progress == Progress::Failed {
        caller
            .record(
                Event::new("provider_error").field("cause", "the provider's stream ended with an error"),
                client.parent,
            )
            .await;
    }
    let (mut events, outcome) = gate.release(&caller, replies, None).await?;
    if said_done {
        sse::write(&mut events, None, DONE);
    }
    client.covered_by(&outcome);
    client.stream(events).await;
    Ok(())
}
