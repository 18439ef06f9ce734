//! From a declared name to the countries that it may mean.

use crate::cloud;
use crate::country::{self, GROUPS, Group};

#[derive(Clone, Copy)]
pub enum Place {
    Country(&'static str),
    Group(&'static Group),
}

impl Place {
    /// The place of a country, group, cloud region or zone, given in its plain spelling.
    pub fn of(name: &str) -> Option<Self> {
        let zone = || cloud::country(without_zone(name)?);
        Self::jurisdiction(name).or_else(|| cloud::country(name).or_else(zone).map(Self::Country))
    }

    /// A country or a group, and not a cloud region.
    pub fn jurisdiction(name: &str) -> Option<Self> {
        let name = if name == "european-union" { "eu" } else { name };
        let group = GROUPS.iter().find(|group| group.name.eq_ignore_ascii_case(name));
        group.map(Self::Group).or_else(|| country::code(name).map(Self::Country))
    }

    /// The ISO 3166 code, or the group's name.
    pub fn code(self) -> String {
        match self {
            Self::Country(code) => code.into(),
            Self::Group(group) => group.name.into(),
        }
    }

    pub fn countries(self) -> impl Iterator<Item = &'static str> {
        let (country, lists) = match self {
            Self::Country(code) => (Some(code), [].as_slice()),
            Self::Group(group) => (None, group.members),
        };
        country.into_iter().chain(lists.iter().flat_map(|list| list.split(' ')))
    }
}

/// `eu-west-1` for the zone `eu-west-1a`, and `europe-west4` for `europe-west4-b`. Longer suffixes
/// are not dropped: a local zone such as `eu-central-1-waw-1a` may lie in another country.
pub fn without_zone(name: &str) -> Option<&str> {
    let region = name.strip_suffix(|zone: char| matches!(zone, 'a'..='f'))?;
    let region = region.strip_suffix('-').unwrap_or(region);
    region.ends_with(|last: char| last.is_ascii_digit()).then_some(region)
}
