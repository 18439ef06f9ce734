//! Finds characters that a reader cannot see, leaving those that emoji and some scripts need.

use std::ops::Range;

use podseal_text_model::Findings;

use crate::search;

const BLACK_FLAG: char = '\u{1f3f4}';

/// The runs of needless invisible characters, in order.
pub fn find(text: &str) -> Vec<Range<usize>> {
    let mut found = Findings::default();
    let mut right_to_left = None;
    let (mut from, mut flag_end) = (0, 0);
    while let Some(at) = search::next(text.as_bytes(), from, could_start) {
        let Some((head, rest)) = text.split_at_checked(at) else { break };
        let (mut earlier, mut later) = (head.chars().rev(), rest.chars());
        let Some(character) = later.next() else { break };
        let (before, after) = (earlier.next().unwrap_or(' '), later.next().unwrap_or(' '));
        let base = if is_selector(before) { earlier.next().unwrap_or(' ') } else { before };
        from = at + character.len_utf8();
        let needed = match character {
            '\u{200d}' if is_pictograph(base) && is_pictograph(after) => true,
            '\u{200c}' | '\u{200d}' => joins(before),
            '\u{200b}' | '\u{2060}' => lacks_spaces(before) && lacks_spaces(after),
            // Hyphenation leaves at least two letters between soft hyphens.
            '\u{ad}' => before.is_alphabetic() && after.is_alphabetic() && later.next() != Some('\u{ad}'),
            '\u{feff}' => at == 0,
            '\u{fe0e}' | '\u{fe0f}' => is_pictograph(before) || after == '\u{20e3}',
            '\u{fe00}'..='\u{fe0d}' | '\u{e0100}'..='\u{e01ef}' => {
                before >= '\u{2200}' && !is_selector(before)
            }
            '\u{180b}'..='\u{180f}' => ('\u{1820}'..='\u{18aa}').contains(&before),
            '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{202a}'..='\u{202c}' | '\u{2066}'..='\u{2069}' => {
                *right_to_left.get_or_insert_with(|| text.chars().any(is_right_to_left))
            }
            '\u{e0000}'..='\u{e007f}' => {
                if before == BLACK_FLAG {
                    flag_end = at + flag_length(rest);
                }
                at < flag_end
            }
            '\u{34f}' | '\u{115f}' | '\u{1160}' | '\u{17b4}' | '\u{17b5}' | '\u{3164}' | '\u{ffa0}' => false,
            '\u{202d}' | '\u{202e}' | '\u{2061}'..='\u{206f}' | '\u{fff9}'..='\u{fffb}' => false,
            '\u{7f}'..='\u{84}' | '\u{86}'..='\u{9f}' | '\u{1d173}'..='\u{1d17a}' => false,
            _ => !u8::try_from(character).is_ok_and(is_control),
        };
        if !needed {
            found.mark(at..from);
        }
    }
    found.ranges
}

/// Whether an invisible character can start with this byte. Most scripts' letters cannot.
#[inline(always)]
fn could_start(byte: u8) -> bool {
    let two_bytes = (byte == 0xc2) | (byte == 0xcd) | (byte == 0xd8);
    is_control(byte) | (byte == 0x7f) | two_bytes | (byte.wrapping_sub(0xe1) < 3) | (byte >= 0xef)
}

fn is_selector(character: char) -> bool {
    matches!(character, '\u{fe00}'..='\u{fe0f}' | '\u{e0100}'..='\u{e01ef}')
}

/// White space is visible as layout, and ESC colours the output of ordinary terminal tools.
fn is_control(byte: u8) -> bool {
    (byte < 0x20) & (byte.wrapping_sub(b'\t') > 4) & (byte != 0x1b)
}

/// The bytes that a subdivision's flag takes at the start of `tags`: 3 to 7 tags and a cancel tag.
fn flag_length(tags: &str) -> usize {
    let is_code = |tag: &char| matches!(tag, '\u{e0030}'..='\u{e0039}' | '\u{e0061}'..='\u{e007a}');
    let length = tags.chars().take(7).take_while(is_code).count();
    if length >= 3 && tags.chars().nth(length) == Some('\u{e007f}') { 4 * (length + 1) } else { 0 }
}

fn is_pictograph(character: char) -> bool {
    matches!(character, '©' | '®' | '‼' | '⁉' | '\u{2122}'..='\u{2bff}' | '〰' | '〽' | '㊗' | '㊙')
        || ('\u{1f000}'..='\u{1faff}').contains(&character)
}

/// Arabic, Syriac, the Indic scripts, Myanmar, Khmer and Mongolian shape letters with joiners.
fn joins(character: char) -> bool {
    matches!(character, '\u{600}'..='\u{dff}' | '\u{1000}'..='\u{109f}' | '\u{1780}'..='\u{18af}')
}

/// Thai, Lao, Tibetan, Myanmar and Khmer mark word breaks invisibly.
fn lacks_spaces(character: char) -> bool {
    matches!(character, '\u{e00}'..='\u{109f}' | '\u{1780}'..='\u{17ff}')
}

fn is_right_to_left(character: char) -> bool {
    matches!(character, '\u{590}'..='\u{8ff}' | '\u{fb1d}'..='\u{fdff}' | '\u{fe70}'..='\u{fefc}')
        && character != '\u{61c}'
}
