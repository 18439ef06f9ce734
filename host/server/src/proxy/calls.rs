//! Gathers a reply's tool calls, and has each decided as a `call_tool` before any of it is released.

use std::collections::HashMap;

use podseal::Request;
use podseal::record::{Reference, json};
use serde_json::Value;

use super::Replies;
use super::format::{Piece, malformed};
use crate::refusal::Refusal;
use crate::state::Caller;

const MAX_CALLS: usize = 1024;
/// How many of its calls' records a reply's record refers to, within a record's limit of 64.
const MAX_LINKS: usize = 60;

#[derive(Default)]
pub struct Calls {
    /// Not yet judged, in the order they began.
    waiting: Vec<Call>,
    /// The name of the latest call in each slot.
    names: HashMap<String, String>,
    /// What to release for each call already permitted, if not its own arguments. A stream repeats a
    /// call in later events, which must not spend a second approval.
    permitted: HashMap<(String, String, String), Option<Value>>,
}

#[derive(Default)]
struct Call {
    slot: String,
    id: String,
    name: String,
    /// Text so far, or the object that the provider gave.
    arguments: Value,
    /// Where the arguments stand: an event's number and a pointer into it.
    places: Vec<(usize, String)>,
    first_event: usize,
    /// `None` while more may come.
    last_event: Option<usize>,
    is_streamed: bool,
    generation: usize,
}

impl Calls {
    /// Takes in a piece of the event numbered `number`.
    pub fn take(&mut self, piece: Piece, number: usize, event: &Value) -> Result<(), Refusal> {
        match piece {
            Piece::Call { slot, id, name } => {
                // A second call in one slot is no repeat of the first, however alike they are.
                let is_reused = self.names.contains_key(&slot);
                match self.open(&slot).filter(|call| id.is_empty() || call.id == id) {
                    // Some providers repeat the name in each event, and others send it in parts.
                    Some(call) if call.name == name => {}
                    Some(call) => call.name.push_str(&name),
                    None => self.waiting.push(Call {
                        slot: slot.clone(),
                        id,
                        name,
                        arguments: "".into(),
                        first_event: number,
                        is_streamed: true,
                        generation: if is_reused { number + 1 } else { 0 },
                        ..Call::default()
                    }),
                }
                let name = self.open(&slot).map(|call| call.name.clone());
                self.names.extend(name.map(|name| (slot, name)));
            }
            Piece::Arguments { slot, pointer } => {
                let call = self.open(&slot).ok_or_else(malformed)?;
                match (&mut call.arguments, event.pointer(&pointer)) {
                    (Value::String(text), Some(Value::String(more))) => text.push_str(more),
                    (Value::String(text), Some(whole @ Value::Object(_))) if text.is_empty() => {
                        call.arguments = whole.clone()
                    }
                    _ => return Err(malformed()),
                }
                call.places.push((number, pointer));
            }
            Piece::CallEnd { slot } => self
                .waiting
                .iter_mut()
                .filter(|call| call.slot == slot)
                .for_each(|call| _ = call.last_event.get_or_insert(number)),
            Piece::WholeCall { slot, name, pointer } => {
                let name = name.or_else(|| self.names.get(&slot).cloned()).ok_or_else(malformed)?;
                let arguments =
                    pointer.as_ref().and_then(|pointer| event.pointer(pointer)).cloned().unwrap_or("".into());
                let places = pointer.map(|pointer| (number, pointer)).into_iter().collect();
                self.waiting.push(Call {
                    slot,
                    name,
                    arguments,
                    places,
                    first_event: number,
                    last_event: Some(number),
                    ..Call::default()
                });
            }
            _ => {}
        }
        if self.waiting.len() + self.permitted.len() + self.names.len() > 4 * MAX_CALLS {
            return Err(Refusal::provider(format!(
                "the provider's reply has more than {MAX_CALLS} tool calls"
            )));
        }
        Ok(())
    }

    pub fn end_all(&mut self) {
        self.waiting.iter_mut().for_each(|call| {
            _ = call.last_event.get_or_insert(call.places.last().map_or(call.first_event, |place| place.0))
        });
    }

    /// The greatest event number, up to `end`, that does not cut through a call.
    pub fn boundary(&self, end: usize) -> usize {
        let cut = |end: usize, call: &Call| {
            if call.last_event.is_none_or(|last| last >= end) { end.min(call.first_event) } else { end }
        };
        self.waiting.iter().rev().fold(end, cut)
    }

    /// Decides on the calls in `events`, which are numbered from `first` and end at a
    /// [`boundary`](Self::boundary). Each call's permitted arguments replace its last fragment, and
    /// its other fragments are emptied. Returns the new records.
    pub async fn judge(
        &mut self,
        caller: &Caller,
        replies: &Replies,
        first: usize,
        mut events: Vec<&mut Value>,
    ) -> Result<Vec<Reference>, Refusal> {
        let ready = self.waiting.partition_point(|call| call.first_event < first + events.len());
        let mut calls: Vec<_> = self.waiting.drain(..ready).collect();
        // A call that was announced, and then given whole, is judged in its whole form alone.
        let given: Vec<_> = calls
            .iter()
            .filter(|call| !call.is_streamed)
            .map(|call| (call.slot.clone(), call.name.clone()))
            .collect();
        calls.retain(|call| {
            !call.is_streamed
                || call.arguments != ""
                || !given.contains(&(call.slot.clone(), call.name.clone()))
        });

        let (mut keys, mut requests) = (Vec::new(), Vec::new());
        for call in &calls {
            if !self.permitted.contains_key(&call.key()) && !keys.contains(&call.key()) {
                keys.push(call.key());
                requests
                    .push(replies.about(Request::input(decode_arguments(&call.arguments)).tool(&call.name)));
            }
        }
        let mut records = Vec::new();
        let outcomes = if requests.is_empty() { Vec::new() } else { caller.attest_all(requests).await? };
        for (key, outcome) in keys.into_iter().zip(outcomes) {
            let outcome = Refusal::unless_permitted(outcome)?;
            self.permitted.insert(key, outcome.redacted().map(|_| outcome.input().clone()));
            records.push(outcome.record().into());
        }
        for call in calls {
            let masked = self.permitted.get(&call.key()).and_then(Option::as_ref);
            let mut whole =
                Some(masked.map_or(call.arguments.clone(), |masked| encode_like(&call.arguments, masked)));
            for (number, pointer) in call.places.iter().rev() {
                let place = events.get_mut(number - first).and_then(|event| event.pointer_mut(pointer));
                *place.ok_or_else(malformed)? = whole.take().unwrap_or("".into());
            }
        }
        records.truncate(MAX_LINKS);
        Ok(records)
    }

    fn open(&mut self, slot: &str) -> Option<&mut Call> {
        self.waiting.iter_mut().rev().find(|call| call.slot == slot && call.last_event.is_none())
    }
}

impl Call {
    fn key(&self) -> (String, String, String) {
        (format!("{} {}", self.slot, self.generation), self.name.clone(), self.arguments.to_string())
    }
}

/// Arguments as a policy should see them. Text that is not strict JSON stays text.
pub fn decode_arguments(arguments: &Value) -> Value {
    match arguments.as_str() {
        Some(text) if text.trim().is_empty() => serde_json::json!({}),
        Some(text) => {
            json::parse(text.as_bytes()).ok().filter(Value::is_object).unwrap_or_else(|| text.into())
        }
        None => arguments.clone(),
    }
}

/// `masked`, in the form that the `original` arguments came in.
pub fn encode_like(original: &Value, masked: &Value) -> Value {
    if original.is_string() && !masked.is_string() { masked.to_string().into() } else { masked.clone() }
}
