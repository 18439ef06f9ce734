//! Reads JSON, refusing what two parsers could read differently.

use std::fmt;

use serde::de::{self, DeserializeOwned, DeserializeSeed, Deserializer, MapAccess, SeqAccess, Visitor};
use serde_json::map::Entry;
use serde_json::{Map, Value};

/// How many arrays and objects may enclose a value, the outermost included.
pub const MAX_DEPTH: usize = 64;

/// What is wrong with a JSON text, and where.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("line {line}, column {column}: {message}")]
#[non_exhaustive]
pub struct JsonError {
    /// The cause.
    pub message: String,
    /// Counted from 1.
    pub line: usize,
    /// In characters, counted from 1.
    pub column: usize,
}

/// Parses any JSON value. Duplicate keys and nesting past [`MAX_DEPTH`] are errors.
pub fn parse(json: &[u8]) -> Result<Value, JsonError> {
    let mut parser = serde_json::Deserializer::from_slice(json);
    let value = Strict { levels: MAX_DEPTH }.deserialize(&mut parser);
    value.and_then(|value| parser.end().map(|()| value)).map_err(|error| JsonError::new(&error, json))
}

/// Parses a JSON object into a struct whose free-form fields are read with [`member`].
#[doc(hidden)]
pub fn parse_object<T: DeserializeOwned>(json: &[u8]) -> Result<T, JsonError> {
    // Serde would also fill a struct from an array, by position.
    if !json.trim_ascii_start().starts_with(b"{") {
        parse(json)?;
        return Err(JsonError { message: "expected a JSON object".into(), line: 1, column: 1 });
    }
    serde_json::from_slice(json).map_err(|error| JsonError::new(&error, json))
}

/// For `#[serde(deserialize_with)]`: reads one member of a top-level object as [`parse`] would.
/// `null` reads as absent.
#[doc(hidden)]
pub fn member<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Value>, D::Error> {
    let value = Strict { levels: MAX_DEPTH - 1 }.deserialize(deserializer)?;
    Ok(Some(value).filter(|value| !value.is_null()))
}

impl JsonError {
    /// The same error, for a text that starts at `line` and `column` of a larger one.
    #[must_use]
    #[doc(hidden)]
    pub fn within(mut self, line: usize, column: usize) -> Self {
        if self.line == 1 {
            self.column += column.saturating_sub(1);
        }
        self.line += line.saturating_sub(1);
        self
    }

    fn new(error: &serde_json::Error, json: &[u8]) -> Self {
        let line = error.line().max(1);
        let bytes = json.split(|&byte| byte == b'\n').nth(line - 1).unwrap_or_default();
        let characters = bytes.iter().take(error.column()).filter(|&&byte| byte & 0xc0 != 0x80).count();
        let text = error.to_string();
        let message = match text.rsplit_once(" at line ").map_or(&*text, |(message, _)| message) {
            "invalid unicode code point" => "the text is not valid UTF-8; save it as UTF-8 or UTF-16".into(),
            message if message.len() > 300 => {
                format!("{}...", message.split_at(message.floor_char_boundary(300)).0)
            }
            message => message.replace("EOF while parsing", "the text ends inside"),
        };
        Self { message, line, column: characters.max(1) }
    }
}

#[derive(Clone, Copy)]
struct Strict {
    levels: usize,
}

impl Strict {
    fn descend<E: de::Error>(self) -> Result<Self, E> {
        let levels = self.levels.checked_sub(1);
        levels
            .map(|levels| Self { levels })
            .ok_or_else(|| E::custom(format!("nested past {MAX_DEPTH} levels deep")))
    }
}

impl<'de> DeserializeSeed<'de> for Strict {
    type Value = Value;

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<Value, D::Error> {
        deserializer.deserialize_any(self)
    }
}

impl<'de> Visitor<'de> for Strict {
    type Value = Value;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a JSON value")
    }

    fn visit_unit<E>(self) -> Result<Value, E> {
        Ok(Value::Null)
    }

    fn visit_bool<E>(self, value: bool) -> Result<Value, E> {
        Ok(value.into())
    }

    fn visit_i64<E>(self, value: i64) -> Result<Value, E> {
        Ok(value.into())
    }

    fn visit_u64<E>(self, value: u64) -> Result<Value, E> {
        Ok(value.into())
    }

    fn visit_f64<E>(self, value: f64) -> Result<Value, E> {
        Ok(value.into())
    }

    fn visit_str<E>(self, value: &str) -> Result<Value, E> {
        Ok(value.into())
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Value, A::Error> {
        let inner = self.descend()?;
        let mut array = Vec::new();
        while let Some(item) = items.next_element_seed(inner)? {
            array.push(item);
        }
        Ok(Value::Array(array))
    }

    fn visit_map<A: MapAccess<'de>>(self, mut members: A) -> Result<Value, A::Error> {
        let inner = self.descend()?;
        let mut object = Map::new();
        while let Some(name) = members.next_key::<String>()? {
            match object.entry(name) {
                Entry::Vacant(entry) => entry.insert(members.next_value_seed(inner)?),
                Entry::Occupied(entry) => {
                    return Err(de::Error::custom(format!("duplicate key `{}`", entry.key())));
                }
            };
        }
        Ok(Value::Object(object))
    }
}
