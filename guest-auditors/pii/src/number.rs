//! Groups of digits joined by separators: the raw form of cards, phones and social security numbers.

use crate::text::{Text, value};

const MIN_DIGITS: usize = 7;
const MAX_DIGITS: usize = 24;
const MAX_GROUPS: usize = 8;

pub struct Number {
    digits: [u8; MAX_DIGITS],
    lengths: [u8; MAX_GROUPS],
    /// What stands before each group: a space, `-`, `.`, `/`, or 0 for nothing.
    separators: [u8; MAX_GROUPS],
    ends: [usize; MAX_GROUPS],
    groups: usize,
    /// It starts with `+`.
    pub plus: bool,
    /// The group that is in parentheses.
    pub bracketed: Option<usize>,
    /// Another number stands one space before it, as in a row of a table.
    pub follows_number: bool,
    /// Another number stands one space after it.
    pub precedes_number: bool,
}

impl Number {
    /// The longest number at `start`, unless it is too short or the tail of something else.
    pub fn parse(text: Text<'_>, start: usize, after_finding: bool) -> Option<Self> {
        if is_tail(text, start) && !after_finding {
            return None;
        }
        let mut number = Self {
            digits: [0; MAX_DIGITS],
            lengths: [0; MAX_GROUPS],
            separators: [0; MAX_GROUPS],
            ends: [0; MAX_GROUPS],
            groups: 0,
            plus: text.at(start) == b'+',
            bracketed: None,
            follows_number: !after_finding
                && text.back(start, 1) == b' '
                && text.back(start, 2).is_ascii_digit(),
            precedes_number: false,
        };
        let mut next = Some((0, start + usize::from(number.plus)));
        while let Some(end) = next.and_then(|(separator, at)| number.push(text, separator, at)) {
            next = separator(text, end);
            let in_row = number.follows_number && number.is_plain() && matches!(next, Some((b' ', _)));
            if in_row && number.groups == 1 && blends_in(text, start, end) {
                return None;
            }
        }
        number.precedes_number = text.at(number.end()) == b' ' && text.at(number.end() + 1).is_ascii_digit();
        (number.digits().len() >= MIN_DIGITS).then_some(number)
    }

    /// Whether the number at `start` hangs on the word before it, as in a code or a URL's path.
    pub fn is_attached(&self, text: Text<'_>, start: usize) -> bool {
        let joins = match text.back(start, 1) {
            b'-' | b'_' => self.is_plain(),
            b'/' => self.is_plain() && self.groups == 1,
            _ => false,
        };
        joins && text.back(start, 2).is_ascii_alphabetic()
    }

    /// Drops the groups from the last space or slash on, which may be the next value.
    pub fn shorten(&mut self) -> bool {
        let Some(last) = self.separators().iter().rposition(|separator| b" /".contains(separator)) else {
            return false;
        };
        self.groups = last + 1;
        self.bracketed = self.bracketed.filter(|&group| group <= last);
        self.precedes_number = true;
        self.digits().len() >= MIN_DIGITS
    }

    /// The ASCII digits of all groups.
    pub fn digits(&self) -> &[u8] {
        let count = self.lengths().iter().map(|&length| usize::from(length)).sum();
        self.digits.get(..count).unwrap_or_default()
    }

    /// The value of `count` digits from position `from`.
    pub fn value(&self, from: usize, count: usize) -> u32 {
        value(self.digits.get(from..from + count).unwrap_or_default())
    }

    pub fn lengths(&self) -> &[u8] {
        self.lengths.get(..self.groups).unwrap_or_default()
    }

    /// The separators between the groups.
    pub fn separators(&self) -> &[u8] {
        self.separators.get(1..self.groups).unwrap_or_default()
    }

    /// The one separator between all groups, for a number with no `+` or parentheses.
    pub fn separator(&self) -> Option<u8> {
        let (&first, rest) = self.separators().split_first()?;
        (self.is_plain() && rest.iter().all(|&other| other == first)).then_some(first)
    }

    pub fn is_plain(&self) -> bool {
        !self.plus && self.bracketed.is_none()
    }

    /// Whether spaces make it unclear where this number starts or ends among its neighbours.
    pub fn is_in_row(&self) -> bool {
        (self.follows_number && self.bracketed != Some(0) && self.separators().first() == Some(&b' '))
            || (self.precedes_number && self.bracketed.is_none() && self.separators().last() == Some(&b' '))
    }

    pub fn end(&self) -> usize {
        self.ends.get(self.groups.wrapping_sub(1)).copied().unwrap_or(0)
    }

    /// Adds the group at `at` and returns its end.
    fn push(&mut self, text: Text<'_>, separator: u8, at: usize) -> Option<usize> {
        let opens = text.at(at) == b'(' && self.bracketed.is_none() && self.groups < 3;
        let plus = opens && self.groups == 0 && text.at(at + 1) == b'+';
        let first = at + usize::from(opens) + usize::from(plus);
        let group = text.bytes(first..text.run(first, MAX_DIGITS + 1, u8::is_ascii_digit));
        if group.is_empty() || (opens && (group.len() > 5 || text.at(first + group.len()) != b')')) {
            return None;
        }
        let (count, end) = (self.digits().len(), first + group.len() + usize::from(opens));
        self.digits.get_mut(count..count + group.len())?.copy_from_slice(group);
        *self.lengths.get_mut(self.groups)? = u8::try_from(group.len()).ok()?;
        *self.separators.get_mut(self.groups)? = separator;
        *self.ends.get_mut(self.groups)? = end;
        self.bracketed = self.bracketed.or(opens.then_some(self.groups));
        self.plus |= plus;
        self.groups += 1;
        Some(end)
    }
}

/// Whether a first group cannot be told from the row of numbers before it: it is short, or a
/// block of four after another.
fn blends_in(text: Text<'_>, start: usize, end: usize) -> bool {
    let previous = start - 1 - text.run_back(start - 1, 5, u8::is_ascii_digit);
    end - start < 4 || (end - start == 4 && previous == 4)
}

/// The separator at `at` and its end. Typographic spaces and dashes count as their ASCII forms.
fn separator(text: Text<'_>, at: usize) -> Option<(u8, usize)> {
    match *text.from(at) {
        [b' ', b'/', b' ', ..] => Some((b'/', at + 3)),
        // Elsewhere a spaced dash is a subtraction or a range.
        [b' ', b'-', b' ', ..] if text.bytes(at.saturating_sub(5)..at).contains(&b')') => {
            Some((b'-', at + 3))
        }
        [byte @ (b' ' | b'-' | b'.' | b'/'), ..] => Some((byte, at + 1)),
        [0xC2, 0xA0, ..] => Some((b' ', at + 2)),
        [0xE2, 0x80, 0x87 | 0x89 | 0xAF, ..] => Some((b' ', at + 3)),
        [0xE2, 0x80, 0x90..=0x93, ..] => Some((b'-', at + 3)),
        [b'(' | b'0'..=b'9', ..] => Some((0, at)),
        _ => None,
    }
}

/// Whether the digits at `start` go on from a code, a decimal, a sum or an amount of money.
fn is_tail(text: Text<'_>, start: usize) -> bool {
    let earlier = text.back(start, 2);
    match (text.back(start, 1), text.at(start)) {
        (b'e' | b'E', b'+') => earlier.is_ascii_digit(),
        (before, b'+') => before.is_ascii_digit() || matches!(before, b')' | b'+'),
        (_, b'(') => false,
        (b'-' | b'_' | b'.' | b'/', _) => earlier.is_ascii_digit(),
        (b'$' | b'^', _) => true,
        _ => matches!(text.char_before(start), Some('€' | '£' | '¥')),
    }
}
