use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use podseal_tee::{MinTcb, Source};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;

use crate::samples::{PASS, Sample, results};
use crate::{agent, configfs};

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 48,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn no_check_passes_after_a_signed_bit_flips(at: Index, bit in 0..8_u8) {
        // Nitro's payload starts after its headers.
        for (mut sample, signed) in Sample::all().into_iter().zip([0..0x2a0, 0..632, 0..432, 10..4000]) {
            sample.quote[signed.start + at.index(signed.len())] ^= 1_u8 << bit;
            prop_assert!(!results(&sample.verify()).contains(&PASS), "{}", sample.platform);
        }
    }

    #[test]
    fn no_check_passes_on_a_quote_that_ends_in_noise(at in 0..1100_usize, noise in vec(any::<u8>(), 1..2000)) {
        for mut sample in Sample::all() {
            sample.quote.splice(at.., noise.iter().copied());
            let findings = sample.verify();
            prop_assert!(!results(&findings).contains(&PASS));
            prop_assert!(findings.iter().all(|it| it.detail.bytes().all(|byte| (b' '..=b'~').contains(&byte))));
        }
    }

    #[test]
    fn no_check_passes_with_collateral_that_ends_in_noise(at in 0..1200_usize, noise in vec(any::<u8>(), 0..200)) {
        for mut sample in [Sample::snp(), Sample::tdx(), Sample::sgx()] {
            sample.collateral.as_mut().unwrap().splice(at.., noise.iter().copied());
            prop_assert!(!results(&sample.verify()).contains(&PASS));
        }
    }

    #[test]
    fn noise_from_the_agent_is_an_error(noise in vec(any::<u8>(), 0..2000)) {
        prop_assert!(agent::ask(&noise).is_err());
        let body = serde_json::json!({"quote": BASE64.encode(&noise)});
        prop_assert!(agent::ask(&agent::reply(200, body)).is_err());
    }

    #[test]
    fn a_table_row_gives_a_vcek_only_within_the_table(
        offset in prop_oneof![0..150_u32, Just(u32::MAX)],
        length in prop_oneof![0..100_u32, Just(u32::MAX)],
    ) {
        let table = [configfs::vcek_row(offset, length), vec![7; 100]].concat();
        let evidence = configfs::ask(&Sample::snp(), &[("auxblob", &table)], 1).unwrap();
        let within = u64::from(offset) + u64::from(length) <= 124;
        prop_assert_eq!(serde_json::to_value(evidence).unwrap().get("collateral").is_some(), within);
    }

    #[test]
    fn an_agents_address_is_accepted_only_on_loopback(first in prop_oneof![Just(127), any::<u8>()], rest: [u8; 3], port: u16) {
        let text = format!("coco:http://{first}.{}.{}.{}:{port}", rest[0], rest[1], rest[2]);
        let read = text.parse::<Source>().ok().map(|source| source.to_string());
        prop_assert_eq!(read, (first == 127).then_some(text));
    }

    #[test]
    fn a_minimum_is_read_only_with_a_known_name_and_a_byte(name in select(&["snp", "fmc", "SNP", "é", ""][..]), value in -9..400) {
        let valid = ["snp", "fmc"].contains(&name) && (0..256).contains(&value);
        prop_assert_eq!(format!("{name}={value}").parse::<MinTcb>().is_ok(), valid);
    }
}
