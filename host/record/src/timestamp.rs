//! Times, to the millisecond.

use std::fmt;
use std::str::FromStr;
use std::time::{Duration, SystemTime};

use crate::FormatError;
use crate::encoded::serde_as_text;

/// The last millisecond of the year 9998.
const LATEST: u64 = 253_370_764_799_999;

/// A time since 1970, written as RFC 3339 in UTC with exactly three decimals.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Timestamp(u64);

impl Timestamp {
    /// From Unix milliseconds, held to the year 9998 at the latest.
    pub fn from_millis(millis: u64) -> Self {
        Self(millis.min(LATEST))
    }

    /// Reads a time as people write one: RFC 3339, or a date or a time with no zone, taken as UTC.
    #[doc(hidden)]
    pub fn parse_lenient(text: &str) -> Result<Self, FormatError> {
        let in_utc = || jiff::tz::Offset::UTC.to_timestamp(text.parse()?);
        let time = text.parse::<jiff::Timestamp>().or_else(|_| in_utc());
        let time = time.map_err(|_| FormatError("a time such as `2026-01-31T12:00:00Z` or `2026-01-31`"))?;
        Ok(Self::from_millis(time.as_millisecond().try_into().unwrap_or(0)))
    }

    /// Unix milliseconds.
    pub fn millis(self) -> u64 {
        self.0
    }

    /// The time `duration` later.
    #[must_use]
    pub fn after(self, duration: Duration) -> Self {
        Self::from_millis(self.0.saturating_add(duration.as_millis().try_into().unwrap_or(u64::MAX)))
    }
}

impl From<SystemTime> for Timestamp {
    fn from(time: SystemTime) -> Self {
        Self(0).after(time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default())
    }
}

impl fmt::Display for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let time = jiff::Timestamp::from_millisecond(self.0.cast_signed()).map_err(|_| fmt::Error)?;
        write!(f, "{time:.3}")
    }
}

impl FromStr for Timestamp {
    type Err = FormatError;

    fn from_str(text: &str) -> Result<Self, FormatError> {
        let millis =
            text.parse::<jiff::Timestamp>().ok().and_then(|time| time.as_millisecond().try_into().ok());
        let time = millis.map(Self::from_millis).filter(|time| time.to_string() == text);
        time.ok_or(FormatError("a time such as `2026-01-31T12:00:00.000Z`"))
    }
}

serde_as_text!(Timestamp);
