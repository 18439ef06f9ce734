//! What auditors say about a request.

use std::fmt;

use serde::{Deserialize, Serialize, Serializer};
use serde_json::Value;

use crate::FormatError;

/// One auditor's statement about a request.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(try_from = "Untyped")]
#[non_exhaustive]
pub struct Claim {
    /// The id of the auditor that made it.
    pub auditor: String,
    /// Policies read it as `context.claims.<name>`.
    pub name: String,
    /// What is claimed.
    pub value: ClaimValue,
}

/// The type of a claim.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum ClaimType {
    /// Cedar `Bool`.
    Boolean,
    /// Cedar `decimal`.
    Score,
    /// Cedar `Long`.
    Integer,
    /// Cedar `String`.
    Text,
    /// Cedar `Set<String>`.
    TextList,
}

/// The value of a claim.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[serde(untagged)]
#[non_exhaustive]
pub enum ClaimValue {
    /// True or false.
    Boolean(bool),
    /// From 0 to 1.
    Score(Score),
    /// Within ±(2^53 - 1).
    Integer(i64),
    /// A label.
    Text(String),
    /// Labels.
    TextList(Vec<String>),
}

/// A number from 0 to 1 with four decimal places: the record and Cedar see exactly the same one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Score(u16);

impl Claim {
    /// A claim by `auditor`.
    pub fn new(auditor: impl Into<String>, name: impl Into<String>, value: ClaimValue) -> Self {
        Self { auditor: auditor.into(), name: name.into(), value }
    }
}

impl ClaimValue {
    /// Reads a JSON value as a claim of type `kind`.
    #[doc(hidden)]
    pub fn from_json(kind: ClaimType, value: &Value) -> Option<Self> {
        let text = |value: &Value| value.as_str().map(str::to_owned);
        Some(match kind {
            ClaimType::Boolean => Self::Boolean(value.as_bool()?),
            ClaimType::Score => Self::Score(Score::new(value.as_f64()?)?),
            ClaimType::Integer => Self::Integer(value.as_i64()?),
            ClaimType::Text => Self::Text(text(value)?),
            ClaimType::TextList => Self::TextList(value.as_array()?.iter().map(text).collect::<Option<_>>()?),
        })
    }

    /// The value's type.
    pub fn kind(&self) -> ClaimType {
        match self {
            Self::Boolean(_) => ClaimType::Boolean,
            Self::Score(_) => ClaimType::Score,
            Self::Integer(_) => ClaimType::Integer,
            Self::Text(_) => ClaimType::Text,
            Self::TextList(_) => ClaimType::TextList,
        }
    }
}

impl Score {
    /// Rounds to four places. `None` if `value` is not a number from 0 to 1.
    pub fn new(value: f64) -> Option<Self> {
        (0.0..=1.0).contains(&value).then(|| Self((value * 10_000.0).round() as u16))
    }

    /// The score as a double.
    pub fn get(self) -> f64 {
        f64::from(self.0) / 10_000.0
    }
}

impl fmt::Display for Score {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}.{:04}", self.0 / 10_000, self.0 % 10_000)
    }
}

impl fmt::Display for ClaimType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

impl fmt::Display for ClaimValue {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&serde_json::to_string(self).map_err(|_| fmt::Error)?)
    }
}

impl Serialize for Score {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        // The canonical forms of 0 and 1 have no decimal point.
        match self.0 {
            0 | 10_000 => serializer.serialize_u16(self.0 / 10_000),
            _ => serializer.serialize_f64(self.get()),
        }
    }
}

impl Serialize for Claim {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let (auditor, name) = (&*self.auditor, &*self.name);
        Written { auditor, name, kind: self.value.kind(), value: &self.value }.serialize(serializer)
    }
}

#[derive(Serialize, Deserialize)]
struct Written<Text, Typed> {
    auditor: Text,
    name: Text,
    #[serde(rename = "type")]
    kind: ClaimType,
    value: Typed,
}

type Untyped = Written<String, Value>;

impl TryFrom<Untyped> for Claim {
    type Error = FormatError;

    fn try_from(claim: Untyped) -> Result<Self, FormatError> {
        let value = ClaimValue::from_json(claim.kind, &claim.value);
        Ok(Self::new(claim.auditor, claim.name, value.ok_or(FormatError("a value of the claim's type"))?))
    }
}
