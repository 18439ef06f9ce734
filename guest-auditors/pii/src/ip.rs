//! IPv4 and IPv6 addresses. Loopback, unspecified and mask values are the same on every machine,
//! identify nobody and fill source code, so they are left.

use std::net::Ipv6Addr;

use crate::Kind;
use crate::cue::Context;
use crate::keyword::Cue;
use crate::text::{Text, value};

const MAX_V6: usize = 45;

pub fn v4(text: Text<'_>, start: usize) -> Option<usize> {
    if text.back(start, 1) == b'.' && text.back(start, 2).is_ascii_alphanumeric() {
        return None;
    }
    let mut octets = [0; 4];
    let mut end = start;
    for (place, octet) in octets.iter_mut().enumerate() {
        if place > 0 && text.at(end) != b'.' {
            return None;
        }
        let first = end + usize::from(place > 0);
        end = text.run(first, 3, u8::is_ascii_digit);
        *octet = u8::try_from(value(text.bytes(first..end))).ok().filter(|_| end > first)?;
    }
    let goes_on =
        text.at(end).is_ascii_alphanumeric() || (text.at(end) == b'.' && text.at(end + 1).is_ascii_digit());
    if goes_on || matches!(octets, [0 | 127, ..] | [255, 255 | 0, ..]) {
        return None;
    }
    (!is_version(text, start, end, octets)).then_some(end)
}

pub fn v6(text: Text<'_>, start: usize) -> Option<usize> {
    let first_group = text.run(start, 4, u8::is_ascii_hexdigit);
    if text.at(first_group) != b':' || is_inside_run(text, start) {
        return None;
    }
    let mut end = text.run(start, MAX_V6 + 2, |byte| byte.is_ascii_hexdigit() || b":.".contains(byte));
    if text.at(end).is_ascii_alphanumeric() && !b":.".contains(&text.back(end, 1)) || text.at(end) == b'_' {
        return None;
    }
    end = text.run_back(end, 3, |&byte| byte == b'.');
    if text.back(end, 1) == b':' && text.back(end, 2) != b':' {
        end -= 1;
    }
    let written = text.body.get(start..end).filter(|written| written.len() >= 7)?;
    let address: Ipv6Addr = written.parse().ok()?;
    let groups = || written.split(':').filter(|group| !group.is_empty());
    // `a[1::2]` is a slice, `Face::add` a path, and eight pairs of digits a hardware address.
    let plausible = match groups().count() {
        8 => groups().any(|group| group.len() != 2),
        _ if address.to_ipv4_mapped().is_some() => true,
        count => {
            let assigned = matches!(address.segments(), [0x2001..=0x2c0f | 0xfc00..=0xfe80 | 0xff02, ..]);
            (count >= 4 || (count >= 2 && assigned)) && written.bytes().any(|byte| byte.is_ascii_digit())
        }
    };
    (plausible && !address.is_loopback() && !address.is_unspecified()).then_some(end)
}

/// Whether `start` is in the middle of a path such as `std::fmt`, or of a longer fingerprint.
fn is_inside_run(text: Text<'_>, start: usize) -> bool {
    match text.back(start, 1) {
        b':' => {
            let word = text.run_back(start - 1, 5, u8::is_ascii_hexdigit);
            let is_group = word < start - 1 && !text.back(word, 1).is_ascii_alphanumeric();
            is_group || text.back(start, 2) == b':'
        }
        byte => text.at(start) == b':' && byte.is_ascii_alphanumeric(),
    }
}

/// Four-part versions and section numbers look like addresses, but are introduced differently.
fn is_version(text: Text<'_>, start: usize, end: usize, octets: [u8; 4]) -> bool {
    if matches!(octets, [192, 168, ..] | [172, 16..=31, ..]) {
        return false;
    }
    let small = matches!(octets, [0..32, 0..32, ..]);
    let after_name = text.back(start, 2).is_ascii_alphabetic();
    let attached = match text.back(start, 1) {
        // `Chrome/120.0.0.0`, but not the path `/hosts/8.8.8.8`.
        b'/' => {
            let product = text.run_back(start - 1, 24, u8::is_ascii_alphabetic);
            after_name && text.at(product).is_ascii_uppercase() && matches!(octets, [_, 0..32, ..])
        }
        b'-' | b'_' => after_name && small,
        b'=' => b"=<>~".contains(&text.back(start, 2)),
        _ => false,
    };
    let suffixed = b"-+".contains(&text.at(end)) && text.at(end + 1).is_ascii_alphabetic();

    let context = Context::before(text, start);

    match context.cue {
        _ if context.labels(Kind::IpAddress) => false,
        _ if attached || suffixed || text.bytes(0..start).ends_with("§ ".as_bytes()) => true,
        Some(Cue::Version) => context.direct || matches!(octets, [0..10, 0..32, ..]),
        Some(Cue::Of(Kind::IpAddress)) => false,
        _ => matches!(octets, [1..=9, 0..=9, 0..=9, 0]),
    }
}
