//! A provider's stream: it reads the same wherever its chunks split, and is masked the same wherever
//! its windows fall.
#![no_main]

#[path = "../../../../host/server/src/proxy/stream/channel.rs"]
mod channel;
#[path = "../../../../host/server/src/sse.rs"]
mod sse;

use std::collections::VecDeque;
use std::ops::Range;

fn decode(stream: &[u8], step: usize) -> Option<Vec<sse::Event>> {
    let (mut decoder, mut events) = (sse::Decoder::new(256), Vec::new());
    for chunk in stream.chunks(step) {
        decoder.push(chunk).ok()?;
        events.extend(std::iter::from_fn(|| decoder.next()));
    }
    events.extend(decoder.finish().ok()?);
    Some(events)
}

/// Stands in for an auditor that finds `<...>`, and an open `<` up to the end of the text.
fn findings(text: &str) -> impl Iterator<Item = Range<usize>> {
    text.match_indices('<')
        .map(|(start, _)| start..text[start..].find('>').map_or(text.len(), |end| start + end + 1))
}

/// An event with a name is followed by an audit.
fn relay(events: &[sse::Event], holdback: usize) -> String {
    let (mut channel, mut held, mut released) = (channel::Channel::default(), VecDeque::new(), String::new());
    for (index, event) in events.iter().enumerate() {
        held.push_back(channel.append(&event.data));
        channel.is_paused = index + 1 == events.len();
        let Some(window) =
            channel.window(channel.is_paused).filter(|_| channel.is_paused || event.name.is_some())
        else {
            continue;
        };
        let limit = channel.horizon(holdback);
        let horizon = findings(&window.text)
            .map(|range| channel.mask(&window, range, "X", limit))
            .fold(limit, usize::min);
        while let Some(range) = held.pop_front_if(|range| range.end <= horizon) {
            released += &channel.release(range).0;
        }
    }
    released
}

libfuzzer_sys::fuzz_target!(|stream: &[u8]| {
    let whole = decode(stream, usize::MAX);
    assert_eq!(decode(stream, 1 + stream.len() % 5), whole);
    let Some(events) = whole else { return };

    let (one_line, mut written) = (events.iter().filter(|event| !event.data.contains('\n')), String::new());
    one_line.clone().for_each(|event| sse::write(&mut written, event.name.as_deref(), &event.data));
    assert!(decode(written.as_bytes(), usize::MAX).is_none_or(|again| again.iter().eq(one_line)));

    let joined = sse::Event { name: None, data: events.iter().map(|event| &*event.data).collect() };
    assert_eq!(relay(&events, 1 + stream.len() % 16), relay(&[joined], 1));
});
