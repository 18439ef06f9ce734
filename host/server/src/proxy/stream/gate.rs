//! Holds a stream's events, and lets them through in order once a durable record covers them.
//!
//! Running text is taken out of each event and joined, so auditors see it as the client will,
//! however it was split. What remains of the events is audited beside it.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::ops::Range;

use podseal::record::Reference;
use podseal::{Outcome, Request};
use serde_json::{Value, json};

use super::channel::{Channel, Window};
use crate::proxy::calls::Calls;
use crate::proxy::format::{Format, Piece, malformed};
use crate::proxy::{Replies, drop_logprobs, released};
use crate::refusal::Refusal;
use crate::state::Caller;
use crate::{body, sse};

const MAX_CHANNELS: usize = 256;
/// Events take far more room than their text, so they get this multiple of the request limit.
const HELD_FACTOR: usize = 4;

/// An answer's number, and a field of it.
type Name = (u64, String);

pub struct Gate {
    format: Format,
    held: VecDeque<Held>,
    held_bytes: usize,
    text_bytes: usize,
    limit: usize,
    /// How many events have left `held`.
    passed: usize,
    channels: BTreeMap<Name, Channel>,
    calls: Calls,
    /// The records that the next one follows from.
    parents: Vec<Reference>,
    has_finished_lane: bool,
}

struct Held {
    name: Option<String>,
    json: Value,
    /// The text taken out: its channel, its place there, and its pointer in `json`.
    texts: Vec<(Name, Range<usize>, String)>,
    bytes: usize,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Progress {
    Running,
    Ended,
    Failed,
}

impl Gate {
    pub fn new(format: Format, limit: usize) -> Self {
        let (held, channels, calls, parents) = Default::default();
        Self {
            format,
            held,
            held_bytes: 0,
            text_bytes: 0,
            limit,
            passed: 0,
            channels,
            calls,
            parents,
            has_finished_lane: false,
        }
    }

    pub fn push(&mut self, event: sse::Event) -> Result<Progress, Refusal> {
        let mut json = body::parse(event.data.as_bytes())?;
        // Clients go by the event's name or by its `type`, so the two must agree.
        if let (Some(name), Value::Object(fields), false) =
            (&event.name, &mut json, self.format == Format::Chat)
            && *fields.entry("type").or_insert(name.as_str().into()) != **name
        {
            return Err(malformed());
        }
        let (mut texts, mut progress) = (Vec::new(), Progress::Running);
        for piece in self.format.pieces(&json)? {
            match piece {
                Piece::Text { lane, field, pointer } => {
                    let text = json
                        .pointer_mut(&pointer)
                        .map(|text| std::mem::replace(text, "".into()))
                        .unwrap_or_default();
                    let (name, text) = ((lane, field), text.as_str().unwrap_or_default());
                    self.text_bytes += text.len();
                    let range = self.channels.entry(name.clone()).or_default().append(text);
                    texts.push((name, range, pointer));
                }
                Piece::LaneEnd(lane) => {
                    self.has_finished_lane = true;
                    self.pause(|name| name.0 == lane);
                }
                Piece::End => progress = Progress::Ended,
                Piece::Error => progress = Progress::Failed,
                call => self.calls.take(call, self.passed + self.held.len(), &json)?,
            }
        }
        // Once an answer moves on, say from its reasoning to its text, the earlier field is done.
        self.pause(|name| {
            texts.iter().any(|(other, ..)| other.0 == name.0) && texts.iter().all(|(other, ..)| other != name)
        });
        if progress == Progress::Failed {
            // What is held may stop in the middle of a value or a call, so it is never released.
            *self = Self { parents: std::mem::take(&mut self.parents), ..Self::new(self.format, self.limit) };
            texts.clear();
            self.format.pieces(&json)?.into_iter().try_for_each(|piece| self.calls.take(piece, 0, &json))?;
        }
        self.held_bytes += event.data.len();
        self.held.push_back(Held { name: event.name, json, texts, bytes: event.data.len() });
        if self.text_bytes > self.limit
            || self.held_bytes > self.limit.saturating_mul(HELD_FACTOR)
            || self.channels.len() > MAX_CHANNELS
        {
            return Err(body::too_large(self.limit));
        }
        Ok(progress)
    }

    /// Whether the provider said that an answer was finished, even if it sent no end of stream.
    pub fn has_finished_lane(&self) -> bool {
        self.has_finished_lane
    }

    /// Whether a window could release any text.
    pub fn has_text_to_release(&self, holdback: usize) -> bool {
        let first = self.held.iter().enumerate().find(|(_, held)| !held.texts.is_empty());
        first.is_some_and(|(index, held)| {
            held.texts.iter().all(|(name, range, _)| {
                self.channels.get(name).is_some_and(|channel| range.end <= channel.horizon(holdback))
            }) && self.calls.boundary(self.passed + index + 1) > self.passed + index
        })
    }

    /// Audits and records one window, and returns the events that it frees. Without a `holdback` it
    /// is the last, which covers the whole text and frees everything.
    pub async fn release(
        &mut self,
        caller: &Caller,
        replies: &Replies,
        holdback: Option<usize>,
    ) -> Result<(String, Outcome), Refusal> {
        if holdback.is_none() {
            self.pause(|_| true);
            self.calls.end_all();
        }
        let mut horizons: HashMap<_, _> = self
            .channels
            .iter()
            .map(|(name, channel)| (name.clone(), channel.horizon(holdback.unwrap_or(0))))
            .collect();
        let count = self.free(&horizons);
        let events = self.held.iter_mut().take(count).map(|held| &mut held.json).collect();
        self.parents.extend(self.calls.judge(caller, replies, self.passed, events).await?);

        let windows: Vec<(Name, Window)> = self
            .channels
            .iter()
            .filter_map(|(name, channel)| Some((name.clone(), channel.window(holdback.is_none())?)))
            .collect();
        // Without their text, most events are the same as the one before.
        let (mut distinct, mut positions) = (Vec::<&Value>::new(), Vec::new());
        for Held { json, .. } in self.held.iter().take(count) {
            if distinct.last() != Some(&json) {
                distinct.push(json);
            }
            positions.push(distinct.len() - 1);
        }
        let texts: Vec<_> = windows.iter().map(|(_, window)| &window.text).collect();
        let request = replies
            .output(json!({"text": texts, "events": distinct}))
            .label("part", if holdback.is_some() { "window" } else { "whole" });
        let outcome = caller.permit(self.parents.drain(..).fold(request, Request::reference)).await?;
        self.parents.push(outcome.record().into());

        let limits = horizons.clone();
        for finding in outcome.findings().iter().filter(|finding| finding.masked) {
            let index =
                finding.path.strip_prefix("/output/text/").and_then(|index| index.parse::<usize>().ok());
            let Some((name, window)) = index.and_then(|index| windows.get(index)) else { continue };
            if let (Some(channel), Some(horizon), Some(&limit)) =
                (self.channels.get_mut(name), horizons.get_mut(name), limits.get(name))
            {
                *horizon =
                    channel.mask(window, finding.start..finding.end, &finding.kind, limit).min(*horizon);
            }
        }
        let audited = released(&outcome);
        let mut text = String::new();
        for position in positions.into_iter().take(self.free(&horizons)) {
            let json = audited.get("events").and_then(|events| events.get(position)).ok_or_else(malformed)?;
            self.emit(json.clone(), &mut text);
        }
        Ok((text, outcome))
    }

    /// How many events at the front have all their text within the horizons, and no part of an open call.
    fn free(&self, horizons: &HashMap<Name, usize>) -> usize {
        let within = |held: &&Held| {
            held.texts
                .iter()
                .all(|(name, range, _)| horizons.get(name).is_some_and(|&horizon| range.end <= horizon))
        };
        self.calls.boundary(self.passed + self.held.iter().take_while(within).count()) - self.passed
    }

    /// Writes the first held event, from its audited `json` and its masked text.
    fn emit(&mut self, mut json: Value, out: &mut String) {
        let Some(held) = self.held.pop_front() else { return };
        self.passed += 1;
        self.held_bytes -= held.bytes;
        for (name, range, pointer) in held.texts {
            let (text, was_masked) =
                self.channels.get_mut(&name).map(|channel| channel.release(range)).unwrap_or_default();
            json.pointer_mut(&pointer).into_iter().zip([text]).for_each(|(place, text)| *place = text.into());
            if was_masked {
                drop_logprobs(&mut json);
            }
        }
        sse::write(out, held.name.as_deref(), json);
    }

    fn pause(&mut self, is_done: impl Fn(&Name) -> bool) {
        self.channels
            .iter_mut()
            .filter(|(name, _)| is_done(name))
            .for_each(|(_, channel)| channel.is_paused = true);
    }
}
