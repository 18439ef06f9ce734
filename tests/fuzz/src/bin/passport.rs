//! Passports: no edit verifies.
#![no_main]

use podseal::record::{PassportReport, json};
use podseal_fuzz::IDENTITY;

libfuzzer_sys::fuzz_target!(|text: &[u8]| {
    let golden = json::parse(include_bytes!("../../../golden/v1/services/passport.json")).unwrap();
    let report =
        PassportReport::of(text, &[*IDENTITY], golden["issuedAt"].as_str().unwrap().parse().unwrap());
    if report.valid {
        assert_eq!(json::canonical(&report.passport.unwrap()), json::canonical(&golden));
    }
});
