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
        while let Some(at) = rest.bytes().position(|byte| byte < 0x20 || byte == b'"' || byte == b'\\') {
            let (plain, special) = rest.split_at(at);
            let (special, after) = special.split_at(1);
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
