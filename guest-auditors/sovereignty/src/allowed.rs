//! The jurisdictions, regions and providers that the operator allows.

use std::borrow::Cow;

use podseal_auditor::Settings;

use crate::country::GROUPS;
use crate::declared::{plain, provider_name};
use crate::region::{Place, without_zone};

/// Marks a region that is allowed by its name alone, such as a private data centre's.
const BY_NAME: &str = "region:";
const MAX_NAME: usize = 64;

/// Three lists, each with spaces between its entries.
pub struct Allowed<'a> {
    countries: Cow<'a, str>,
    regions: Cow<'a, str>,
    providers: Cow<'a, str>,
}

impl<'a> Allowed<'a> {
    pub fn parse(settings: Settings<'_>) -> Result<Self, String> {
        let (mut countries, mut regions, mut providers) = (Vec::new(), Vec::new(), Vec::new());
        for entry in settings.text_list("allowed_jurisdictions").unwrap_or_default() {
            let name = plain(entry);
            match (name.strip_prefix(BY_NAME), Place::jurisdiction(&name)) {
                (Some(region), _) => regions.push(checked(region, entry, "allowed_jurisdictions")?),
                (None, Some(place)) => countries.extend(place.countries().map(str::to_owned)),
                (None, None) if Place::of(&name).is_some() => regions.push(name),
                (None, None) => return Err(unknown_jurisdiction(entry)),
            }
        }
        for entry in settings.text_list("allowed_providers").unwrap_or_default() {
            let name = plain(entry);
            providers.push(checked(provider_name(&name).unwrap_or(&name), entry, "allowed_providers")?);
        }
        let [countries, regions, providers] =
            [countries, regions, providers].map(|list| list.join(" ").into());
        Ok(Self { countries, regions, providers })
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        format!("{}\n{}\n{}", self.countries, self.regions, self.providers).into()
    }

    pub fn from_bytes(bytes: &'a [u8]) -> Option<Self> {
        let mut lists = str::from_utf8(bytes).ok()?.split('\n').map(Cow::Borrowed);
        Some(Self { countries: lists.next()?, regions: lists.next()?, providers: lists.next()? })
    }

    /// A region that spans countries is allowed only if all of them are.
    pub fn has_region(&self, name: &str) -> bool {
        self.lists_region(name)
            || Place::of(name).is_some_and(|place| place.countries().all(|code| lists(&self.countries, code)))
    }

    pub fn lists_region(&self, name: &str) -> bool {
        lists(&self.regions, name) || without_zone(name).is_some_and(|region| lists(&self.regions, region))
    }

    pub fn has_provider(&self, name: &str) -> bool {
        lists(&self.providers, provider_name(name).unwrap_or(name))
    }
}

fn lists(list: &str, name: &str) -> bool {
    list.split_ascii_whitespace().any(|entry| entry == name)
}

fn checked(name: &str, entry: &str, setting: &str) -> Result<String, String> {
    let is_part = |byte: u8| byte.is_ascii_alphanumeric() || b"-.".contains(&byte);
    if (1..=MAX_NAME).contains(&name.len()) && name.bytes().all(is_part) {
        return Ok(name.to_owned());
    }
    Err(format!(
        "`{entry}` in `{setting}` is not a name: use 1 to {MAX_NAME} ASCII letters, digits, `-` and `.`"
    ))
}

fn unknown_jurisdiction(entry: &str) -> String {
    let groups: Vec<_> = GROUPS.iter().map(|group| group.name).collect();
    format!(
        "unknown jurisdiction `{entry}` in `allowed_jurisdictions`: use an ISO 3166 country code such as \
         `DE`, a group ({}), a cloud region, or `{BY_NAME}NAME` for a region of your own",
        groups.join(", ")
    )
}
