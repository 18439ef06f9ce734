//! Units that a writer may convert between without saying so.

use crate::equation::{Equation, word};
use crate::token::{Kind, Token};

/// One row a dimension, and one entry a unit, with its spellings.
#[rustfmt::skip]
const DIMENSIONS: &[&[&str]] = &[
    &["ms", "s second sec", "minute min", "h hour hr", "day", "week", "month", "year"],
    &["inch inches", "foot feet ft", "yard", "mile", "mm", "cm centimeter", "m meter metre", "km kilometer"],
    &["mg", "g gram", "kg kilogram", "ounce oz", "pound lb", "ton tonne"],
    &["ml mL", "L liter litre", "teaspoon", "tablespoon", "cup", "pint", "quart", "gallon"],
    &["bit", "byte", "KB kB KiB", "MB MiB", "GB GiB", "TB TiB"],
    &["penny pennies", "nickel", "dime", "quarter", "dollar"],
];

/// Whether the equation adds unlike units, or ends in another unit of a dimension that it uses.
pub fn converts(equation: &Equation) -> bool {
    let left: Vec<_> = equation.left.iter().filter_map(unit).collect();
    let differs = |unit: (usize, usize)| left.iter().any(|other| other.0 == unit.0 && other.1 != unit.1);
    let stated = equation.right.iter().take(4).find_map(unit);
    let product = equation.left.iter().any(|token| matches!(token.kind, Kind::Operator('*' | '/')));
    stated.is_some_and(|unit| differs(unit) && !left.contains(&unit))
        || (!product && left.first().copied().is_some_and(differs))
}

/// The dimension and the unit within it.
fn unit(token: &Token) -> Option<(usize, usize)> {
    let word = word(token)?;
    let names =
        |entry: &&str| entry.split(' ').any(|name| name == word || Some(name) == word.strip_suffix('s'));
    DIMENSIONS.iter().enumerate().find_map(|(row, units)| Some((row, units.iter().position(names)?)))
}
