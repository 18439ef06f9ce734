//! The built-in `sovereignty` auditor: checks the region and provider that a request declares
//! against those that the operator allows. It cannot prove where anything runs.

mod allowed;
mod cloud;
mod country;
mod declared;
mod region;

use podseal_auditor::{Auditor, ClaimType, Descriptor, Report, Request, Settings};

use crate::allowed::Allowed;
use crate::declared::{Declared, provider_name};
use crate::region::Place;

/// Stands for a region or provider that is not known. Metadata is the caller's text, and claims
/// are kept in the ledger, so it is never quoted.
const UNKNOWN: &str = "unknown";

/// The auditor.
pub struct Sovereignty;

impl Auditor for Sovereignty {
    fn describe() -> Descriptor {
        let none: [&str; 0] = [];
        Descriptor::new("sovereignty", env!("CARGO_PKG_VERSION"), "Checks the declared region and provider")
            .claim("region_allowed", ClaimType::Boolean, "a region is declared, and every one is allowed")
            .claim("provider_allowed", ClaimType::Boolean, "a provider is declared, and every one is allowed")
            .claim(
                "detected_regions",
                ClaimType::TextList,
                "the declared regions' countries and groups, or `unknown`",
            )
            .claim("detected_providers", ClaimType::TextList, "the declared providers, or `unknown`")
            .claim(
                "location_evidence",
                ClaimType::Text,
                "`declared`, or `none` without a region: never proven",
            )
            .setting(
                "allowed_jurisdictions",
                none,
                "ISO 3166 country codes, groups such as `EU`, or cloud regions",
            )
            .setting("allowed_providers", none, "providers such as `aws`, `azure` or `mistral`")
            .setting("region", "", "the region of every request; one in the metadata is checked as well")
            .setting("provider", "", "the provider of every request; one in the metadata is checked as well")
    }

    fn prepare(settings: Settings<'_>) -> Result<Vec<u8>, String> {
        let allowed = Allowed::parse(settings)?;
        let region = Declared::in_settings(settings, "region");
        match region.names().find(|name| Place::of(name).is_none() && !allowed.lists_region(name)) {
            Some(name) => Err(format!(
                "unknown region `{name}` in `region`: give its ISO 3166 country code, such as `DE`"
            )),
            None => Ok(allowed.to_bytes()),
        }
    }

    fn audit(request: &Request) -> Result<Report, String> {
        let allowed = Allowed::from_bytes(&request.prepared).ok_or("the settings were not prepared")?;
        let (regions, providers) = (Declared::of(request, "region"), Declared::of(request, "provider"));
        let mut report = Report::new();
        report.boolean("region_allowed", regions.all(|name| allowed.has_region(name)));
        report.boolean("provider_allowed", providers.all(|name| allowed.has_provider(name)));
        report.text_list("detected_regions", regions.labels(|name| Place::of(name).map(Place::code)));
        let label = |name: &str| {
            let known = provider_name(name).map(str::to_owned);
            known.or_else(|| allowed.has_provider(name).then(|| name.to_owned()))
        };
        report.text_list("detected_providers", providers.labels(label));
        report.text("location_evidence", if regions.names().next().is_some() { "declared" } else { "none" });
        Ok(report)
    }
}

podseal_auditor::export!(Sovereignty);
