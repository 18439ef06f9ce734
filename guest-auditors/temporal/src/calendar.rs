//! The Gregorian calendar.

#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub struct Date {
    pub year: i64,
    pub month: i64,
    pub day: i64,
}

impl Date {
    pub fn exists(self) -> bool {
        // Britain kept Julian leap days until 1752.
        let leap = self.year % 4 == 0 && (self.year % 100 != 0 || self.year % 400 == 0 || self.year < 1753);
        let length = match self.month {
            2 => 28 + i64::from(leap),
            4 | 6 | 9 | 11 => 30,
            1..=12 => 31,
            _ => 0,
        };
        (1..=length).contains(&self.day)
    }

    /// Days since 1 March of year 0, unless the date is impossible or may well be Julian.
    pub fn number(self) -> Option<i64> {
        let (year, month) = (self.year - i64::from(self.month < 3), (self.month + 9) % 12);
        let days = year * 365 + year / 4 - year / 100 + year / 400 + (153 * month + 2) / 5 + self.day - 1;
        (self.year >= 1753 && self.exists()).then_some(days)
    }

    /// Monday is 0.
    pub fn weekday(self) -> Option<i64> {
        Some((self.number()? + 2) % 7)
    }

    /// Whole months from this date to `later`.
    pub fn months_until(self, later: Self) -> i64 {
        (later.year - self.year) * 12 + later.month - self.month - i64::from(later.day < self.day)
    }
}
