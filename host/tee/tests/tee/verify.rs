use podseal_record::Hash;
use podseal_tee::{Expectations, Finding, Source};

use crate::samples::{FAIL, PASS, Sample, hash, report_data, results, shipped, time};

#[track_caller]
fn assert_refused(findings: &[Finding], reason: &str) {
    assert_eq!(findings[0].passed, FAIL, "{findings:#?}");
    assert!(findings[0].detail.contains(reason), "{findings:#?}");
    assert!(!results(findings).contains(&PASS), "{findings:#?}");
}

#[test]
fn genuine_quotes_pass_all_but_the_binding_to_our_hash() {
    for sample in [Sample::snp(), Sample::tdx(), Sample::sgx()] {
        let findings = sample.verify();
        assert_eq!(results(&findings), [PASS, PASS, PASS, PASS, FAIL], "{findings:#?}");
    }
}

#[test]
fn a_genuine_nitro_document_has_no_tcb_to_check() {
    let findings = Sample::nitro().verify();
    assert_eq!(results(&findings), [PASS, PASS, PASS, None, FAIL], "{findings:#?}");
}

#[test]
fn the_measurement_needs_a_pin_and_a_true_statement() {
    for mut sample in Sample::all() {
        let other = format!("sha384:{}", "11".repeat(48));
        let true_pin = std::mem::take(&mut sample.expectations.measurements);
        assert_eq!(results(&sample.verify())[..2], [PASS, None]);
        sample.expectations.measurements.push(other.clone());
        assert_eq!(results(&sample.verify())[..2], [PASS, FAIL]);
        sample.expectations.measurements.extend(true_pin);
        sample.stated = other;
        assert_eq!(results(&sample.verify())[..2], [PASS, FAIL]);
    }
}

#[test]
fn writing_our_hash_into_a_genuine_quote_breaks_its_signature() {
    for mut sample in [Sample::snp(), Sample::tdx(), Sample::sgx()] {
        sample.quote = sample.carrying(report_data().as_bytes());
        assert_eq!(results(&sample.verify()), [FAIL, None, None, None, None]);
    }
}

#[test]
fn without_collateral_nothing_passes() {
    for mut sample in [Sample::snp(), Sample::tdx(), Sample::sgx()] {
        sample.quote = sample.carrying(report_data().as_bytes());
        sample.collateral = None;
        assert_eq!(results(&sample.verify()), [None; 5]);
    }
}

#[test]
fn the_verifiers_collateral_replaces_the_evidences() {
    for mut sample in [Sample::snp(), Sample::tdx()] {
        sample.expectations.collateral = sample.collateral.replace(b"junk".into());
        assert_eq!(sample.verify()[0].passed, PASS);
        std::mem::swap(&mut sample.expectations.collateral, &mut sample.collateral);
        assert_refused(&sample.verify(), "the collateral is not");
    }
}

#[test]
fn collateral_is_refused_outside_its_time() {
    for (mut sample, reason) in Sample::all().into_iter().zip(["valid only", "xpired", "xpired", "expired"]) {
        sample.now = time("2031-01-01");
        assert_refused(&sample.verify(), reason);
        sample.now = time("2022-01-01");
        assert_eq!(sample.verify()[0].passed, FAIL);
    }
}

#[test]
fn debugging_and_migration_fail_the_debug_check() {
    let cases = [
        (Sample::snp(), 10, 0x08),
        (Sample::snp(), 10, 0x04),
        (Sample::tdx(), 168, 1),
        (Sample::sgx(), 96, 2),
    ];
    for (mut sample, at, bit) in cases {
        sample.quote[at] |= bit;
        assert_eq!(sample.verify()[2].passed, FAIL, "{}", sample.platform);
    }
}

#[test]
fn each_part_of_amds_tcb_is_held_to_its_own_minimum() {
    for minimum in ["bootloader=4", "tee=1", "bootloader=0,snp=9", "microcode=116"] {
        assert_eq!(Sample::snp().min_tcb(minimum).verify()[3].passed, FAIL, "{minimum}");
    }
    assert_eq!(Sample::snp().min_tcb("fmc=1,evaluation=17").verify()[3].passed, None);
}

#[test]
fn intels_tcb_needs_an_accepted_status_and_recent_collateral() {
    let tcb = Sample::sgx().min_tcb("status=SWHardeningNeeded").verify().remove(3);
    assert_eq!(tcb.passed, FAIL);
    assert!(tcb.detail.contains("INTEL-SA-"), "{tcb:?}");
    assert_eq!(Sample::tdx().min_tcb("evaluation=17").verify()[3].passed, PASS);
    assert_eq!(Sample::tdx().min_tcb("evaluation=18").verify()[3].passed, FAIL);
}

#[test]
fn a_vcek_vouches_only_for_its_own_chip_and_firmware() {
    for (at, reason) in [(0x186, "another TCB"), (0x1a0, "another chip"), (0x182, "reserved")] {
        let mut sample = Sample::snp();
        sample.quote[at] ^= 1;
        assert_refused(&sample.verify(), reason);
    }
    let collateral = Some(shipped("sev", "tests/certs_data/vcek_turin.der"));
    assert_refused(&Sample { collateral, ..Sample::snp() }.verify(), "the VCEK is for another");
}

#[test]
fn a_vcek_that_amd_did_not_sign_is_refused() {
    let mut sample = Sample::snp();
    *sample.collateral.as_mut().unwrap().last_mut().unwrap() ^= 1;
    assert_refused(&sample.verify(), "does not RSA sign");
}

#[test]
fn a_vcek_may_be_pem() {
    let mut sample = Sample::snp();
    let vcek = sev::certs::snp::Certificate::from_der(sample.collateral.as_ref().unwrap()).unwrap();
    sample.collateral = Some(vcek.to_pem().unwrap());
    assert_eq!(sample.verify()[0].passed, PASS);
}

#[test]
fn a_quote_cannot_pass_as_another_platforms() {
    for sample in Sample::all() {
        for platform in ["MOCK", "AMD_SEV_SNP", "INTEL_TDX", "INTEL_SGX", "AWS_NITRO"] {
            if platform != sample.platform {
                assert_eq!(
                    results(&Sample { platform, ..sample.clone() }.verify()),
                    [FAIL, None, None, None, None]
                );
            }
        }
    }
}

#[test]
fn oversized_input_is_refused() {
    assert_refused(&Sample { quote: vec![0; 65 << 10], ..Sample::tdx() }.verify(), "larger than 64 KiB");
    let mut sample = Sample { collateral: Some(vec![0; 513 << 10]), ..Sample::tdx() };
    assert_refused(&sample.verify(), "larger than 512 KiB");
    sample.expectations.collateral = sample.collateral.take();
    assert_refused(&sample.verify(), "larger than 512 KiB");
}

#[test]
fn mock_evidence_can_fail_but_never_pass() {
    let evidence = "mock".parse::<Source>().unwrap().report(&hash()).unwrap();
    let mut expectations = Expectations::default();
    expectations.measurements.push(evidence.measurement().into());
    let verify = |hash| results(&evidence.verify(&hash, &expectations, time("2025-07-01")));
    assert_eq!(verify(hash()), [None; 5]);
    assert_eq!(verify(Hash::from([1; 32])), [None, None, None, None, FAIL]);
}
