//! Finds where a JSON object ends. It checks nothing else: the parser does, with better messages.

use podseal_record::json::MAX_DEPTH;

/// As many bytes as one vector instruction takes.
const BLOCK: usize = 16;

/// A change of depth, or one that no depth can take, for each byte outside a string and inside one.
const STEPS: [[i8; 2]; 256] = {
    let (mut steps, mut byte) = ([[0; 2]; 256], 0);
    #[expect(clippy::indexing_slicing, reason = "this runs in the compiler")]
    while byte < 256 {
        steps[byte] = match byte as u8 {
            ..0x20 | b'\\' => [i8::MAX; 2],
            b'{' | b'[' => [1, 0],
            b'}' | b']' => [-1, 0],
            _ => [0; 2],
        };
        byte += 1;
    }
    steps
};

#[derive(Default)]
#[cfg_attr(test, derive(Clone, Debug, PartialEq))]
pub struct Extent {
    depth: usize,
    in_string: bool,
    escaped: bool,
    last_token: u8,
}

impl Extent {
    /// Takes the start of `rest`, up to an escape, a control character, or a bracket that would end the
    /// object. It does what [`closes`](Self::closes) would for each byte, with no branch on quotes.
    pub fn skim<'a>(&mut self, rest: &'a [u8]) -> &'a [u8] {
        if self.escaped || self.depth == 0 {
            return &[];
        }
        let (mut depth, mut in_string, mut length) = (self.depth, self.in_string, 0);
        for block in rest.chunks(BLOCK) {
            if let Some(toggles) = block.try_into().ok().and_then(toggles_string) {
                (in_string, length) = (in_string ^ toggles, length + BLOCK);
                continue;
            }
            let stop = block.iter().position(|&byte| {
                let step = STEPS.get(usize::from(byte)).and_then(|steps| steps.get(usize::from(in_string)));
                let next = depth.wrapping_add_signed(step.copied().unwrap_or(i8::MAX).into());
                let stops = !(1..=MAX_DEPTH).contains(&next);
                if !stops {
                    (depth, in_string) = (next, in_string ^ (byte == b'"'));
                }
                stops
            });
            length += stop.unwrap_or(block.len());
            if stop.is_some() {
                break;
            }
        }
        let text = rest.split_at(length).0;
        (self.depth, self.in_string) = (depth, in_string);
        self.last_token =
            if in_string { b'"' } else { text.trim_ascii_end().last().copied().unwrap_or(self.last_token) };
        text
    }

    /// Whether `byte` cannot belong to this object, which was therefore never closed.
    pub fn is_cut_short(&self, byte: u8, one_line: bool, starts_line: bool) -> bool {
        match byte {
            b'\n' | b'\r' => one_line || self.in_string,
            b'{' => starts_line && self.depth > 0 && !b"[,:".contains(&self.last_token),
            _ => false,
        }
    }

    /// Also stops past the greatest depth, so that such a document is refused before it is all read.
    pub fn closes(&mut self, byte: u8) -> bool {
        if self.in_string {
            self.in_string = self.escaped || byte != b'"';
            self.escaped = !self.escaped && byte == b'\\';
            return false;
        }
        match byte {
            b'"' => self.in_string = true,
            b'{' | b'[' => self.depth += 1,
            b'}' | b']' => self.depth = self.depth.saturating_sub(1),
            b' ' | b'\t' | b'\r' | b'\n' => return false,
            _ => {}
        }
        self.last_token = byte;
        self.depth == 0 || self.depth > MAX_DEPTH
    }
}

/// Whether `block` has an odd number of quotes, or `None` if it has any other byte that matters.
fn toggles_string(block: &[u8; BLOCK]) -> Option<bool> {
    let matters = |byte: u8| (byte < 0x20) | (byte == b'\\') | (byte | 0x20 == b'{') | (byte | 0x20 == b'}');
    // One sum holds both counts, so that the compiler makes vector code of it. Sixteen quotes stay under 32.
    let weights = block.map(|byte| u8::from(byte == b'"') | u8::from(matters(byte)) << 5);
    let sum: u16 = weights.into_iter().map(u16::from).sum();
    (sum < 32).then_some(sum & 1 == 1)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded(500))]

        #[test]
        fn skimming_is_the_same_as_taking_each_byte(
            text in r#"([ -~é]{0,8}[a", ]{0,40}"{0,17}[{}\[\]\n]?){0,6}"#,
            depth in 1..=MAX_DEPTH, in_string: bool,
        ) {
            let mut skimming = Extent { depth, in_string, escaped: false, last_token: b'"' };
            let mut stepping = skimming.clone();
            let (taken, rest) = text.as_bytes().split_at(skimming.skim(text.as_bytes()).len());
            prop_assert!(!taken.iter().any(|&byte| byte < 0x20 || stepping.closes(byte)));
            prop_assert_eq!(&skimming, &stepping);
            prop_assert!(rest.first().is_none_or(|&byte| byte < 0x20 || byte == b'\\' || stepping.closes(byte)));
        }
    }
}
