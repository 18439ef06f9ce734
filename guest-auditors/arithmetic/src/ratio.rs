//! Exact fractions. An operation that overflows or divides by zero answers `None`.

/// Always in lowest terms with a positive denominator, so equal values compare equal.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Ratio(i64, i64);

impl Ratio {
    pub const fn whole(value: i64) -> Self {
        Self(value, 1)
    }

    pub fn new(top: i128, bottom: i128) -> Option<Self> {
        if bottom == 1 {
            return Some(Self(top.try_into().ok()?, 1));
        }
        let (mut a, mut b) = (top.checked_abs()?, bottom.checked_abs()?);
        while b != 0 {
            (a, b) = (b, a % b);
        }
        let divisor = a * bottom.signum();
        Some(Self(top.checked_div(divisor)?.try_into().ok()?, (bottom / divisor).try_into().ok()?))
    }

    pub fn is_whole(self) -> bool {
        self.1 == 1
    }

    pub fn apply(self, operator: char, other: Self) -> Option<Self> {
        let [a, b, c, d] = [self.0, self.1, other.0, other.1].map(i128::from);
        match operator {
            '+' => Self::new(a * d + c * b, b * d),
            '-' => Self::new(a * d - c * b, b * d),
            '*' => Self::new(a * c, b * d),
            '/' => Self::new(a * d, b * c),
            '^' if d == 1 => {
                let power = c.unsigned_abs().try_into().ok()?;
                let (top, bottom) = (a.checked_pow(power)?, b.checked_pow(power)?);
                if c < 0 { Self::new(bottom, top) } else { Self::new(top, bottom) }
            }
            _ => None,
        }
    }

    /// Whether the two are less than `margin` apart.
    pub fn near(self, other: Self, margin: Self) -> Option<bool> {
        let gap = self.apply('-', other)?;
        Some(i128::from(gap.0).abs() * i128::from(margin.1) < i128::from(margin.0).abs() * i128::from(gap.1))
    }
}
