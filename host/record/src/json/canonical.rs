//! RFC 8785, the JSON Canonicalization Scheme.

use std::fmt::Write;

use serde_json::{Number, Value};

/// Past this, two integers can share one double.
pub const MAX_SAFE_INTEGER: u64 = (1 << 53) - 1;

/// The canonical text of `value`, by RFC 8785.
pub fn canonical(value: &Value) -> String {
    let mut writer = Writer { text: String::new(), exact_integers: false };
    writer.value(value);
    writer.text
}

/// The canonical text of an object, except that 64-bit integers keep every digit. RFC 8785 would
/// round them, and a commitment must tell two card numbers apart.
pub fn exact_object<'a>(members: impl IntoIterator<Item = (&'a str, &'a Value)>) -> String {
    let mut writer = Writer { text: String::new(), exact_integers: true };
    writer.object(members.into_iter().collect());
    writer.text
}

/// How many bytes come before the first quote, backslash or control character. It takes eight at a time.
pub fn unescaped_length(text: &[u8]) -> usize {
    const EACH: u64 = u64::MAX / 255;
    let (words, tail) = text.as_chunks();
    for (index, word) in words.iter().map(|&word| u64::from_le_bytes(word)).enumerate() {
        // A byte's top bit is set if it is below `bound`. Borrows disturb only the bytes after the first such.
        let below = |word: u64, bound: u64| word.wrapping_sub(EACH * bound) & !word & (EACH << 7);
        let equal = |byte: u8| below(word ^ (EACH * u64::from(byte)), 1);
        if let found @ 1.. = below(word, 0x20) | equal(b'"') | equal(b'\\') {
            return 8 * index + found.trailing_zeros() as usize / 8;
        }
    }
    8 * words.len() + tail.iter().take_while(|byte| !matches!(byte, ..0x20 | b'"' | b'\\')).count()
}

struct Writer {
    text: String,
    exact_integers: bool,
}

impl Writer {
    fn value(&mut self, value: &Value) {
        match value {
            Value::Null => self.text.push_str("null"),
            Value::Bool(truth) => self.text.push_str(if *truth { "true" } else { "false" }),
            Value::Number(number) => self.number(number),
            Value::String(text) => self.string(text),
            Value::Array(items) => {
                self.text.push('[');
                for (index, item) in items.iter().enumerate() {
                    self.text.push_str(if index == 0 { "" } else { "," });
                    self.value(item);
                }
                self.text.push(']');
            }
            Value::Object(members) => {
                self.object(members.iter().map(|(name, value)| (&**name, value)).collect())
            }
        }
    }

    fn object(&mut self, mut members: Vec<(&str, &Value)>) {
        members.sort_unstable_by(|a, b| a.0.encode_utf16().cmp(b.0.encode_utf16()));
        self.text.push('{');
        for (index, (name, value)) in members.into_iter().enumerate() {
            self.text.push_str(if index == 0 { "" } else { "," });
            self.string(name);
            self.text.push(':');
            self.value(value);
        }
        self.text.push('}');
    }

    fn number(&mut self, number: &Number) {
        match number.as_f64() {
            Some(double) if number.is_f64() || !self.exact_integers => {
                self.text.push_str(ryu_js::Buffer::new().format_finite(double));
            }
            _ => self.text.push_str(&number.to_string()),
        }
    }

    fn string(&mut self, text: &str) {
        self.text.reserve(text.len() + 2);
        self.text.push('"');
        let mut rest = text;
        while let (plain, special) = rest.split_at(unescaped_length(rest.as_bytes()))
            && let Some((special, after)) = special.split_at_checked(1)
        {
            self.text.push_str(plain);
            match special {
                "\"" => self.text.push_str("\\\""),
                "\\" => self.text.push_str("\\\\"),
                "\u{8}" => self.text.push_str("\\b"),
                "\t" => self.text.push_str("\\t"),
                "\n" => self.text.push_str("\\n"),
                "\u{c}" => self.text.push_str("\\f"),
                "\r" => self.text.push_str("\\r"),
                control => control.bytes().for_each(|byte| _ = write!(self.text, "\\u{byte:04x}")),
            }
            rest = after;
        }
        self.text.push_str(rest);
        self.text.push('"');
    }
}
