//! Genuine quotes, read from the crates that ship them.

use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use podseal_record::{Hash, Timestamp};
use podseal_tee::{Evidence, Expectations, Finding};
use serde_json::json;

pub const PASS: Option<bool> = Some(true);
pub const FAIL: Option<bool> = Some(false);

pub fn hash() -> Hash {
    Hash::from([0xab; 32])
}

pub fn report_data() -> String {
    "ab".repeat(32)
}

pub fn time(text: &str) -> Timestamp {
    Timestamp::parse_lenient(text).unwrap()
}

pub fn results(findings: &[Finding]) -> Vec<Option<bool>> {
    let names: Vec<_> = findings.iter().map(|finding| finding.name).collect();
    assert_eq!(names, ["vendor_root", "measurement", "debug", "tcb", "binding"]);
    findings.iter().map(|finding| finding.passed).collect()
}

/// A quote, with everything set so that it verifies.
#[derive(Clone)]
pub struct Sample {
    pub platform: &'static str,
    pub quote: Vec<u8>,
    pub stated: String,
    pub collateral: Option<Vec<u8>>,
    pub expectations: Expectations,
    pub now: Timestamp,
    /// Where the report data is in the quote.
    pub data_at: usize,
}

impl Sample {
    pub fn all() -> [Self; 4] {
        [Self::snp(), Self::tdx(), Self::sgx(), Self::nitro()]
    }

    pub fn snp() -> Self {
        let quote = hex::decode(shipped("sev", "tests/certs_data/report_milan.hex").trim_ascii()).unwrap();
        let stated = format!("sha384:{}", hex::encode(&quote[0x90..0xc0]));
        let vcek = shipped("sev", "tests/certs_data/vcek_milan.der");
        Self::new("AMD_SEV_SNP", quote, stated, Some(vcek), 0x50).min_tcb("bootloader=3,snp=8,microcode=115")
    }

    pub fn tdx() -> Self {
        use sha2::Digest;
        let quote = shipped("dcap-qvl", "sample/tdx_quote");
        let registers = [&quote[184..232], &quote[376..520]].concat();
        let stated = format!("sha384:{}", hex::encode(sha2::Sha384::digest(registers)));
        let collateral = shipped("dcap-qvl", "sample/tdx_quote_collateral.json");
        Self::new("INTEL_TDX", quote, stated, Some(collateral), 568)
    }

    pub fn sgx() -> Self {
        let quote = shipped("dcap-qvl", "sample/sgx_quote");
        let stated = format!("sha256:{}", hex::encode(&quote[112..144]));
        let collateral = shipped("dcap-qvl", "sample/sgx_quote_collateral.json");
        Self::new("INTEL_SGX", quote, stated, Some(collateral), 368)
            .min_tcb("status=ConfigurationAndSWHardeningNeeded")
    }

    pub fn nitro() -> Self {
        let quote = shipped("nitro_attest", "tests/fixtures/attestation.cose");
        // In CBOR: the key `pcrs`, a map of 16, the key 0, and a string of 48 bytes.
        let at = quote.windows(8).position(|bytes| bytes == b"pcrs\xb0\x00\x58\x30").unwrap() + 8;
        let stated = format!("sha384:{}", hex::encode(&quote[at..at + 48]));
        Self {
            now: Timestamp::from_millis(1_736_179_625_000),
            ..Self::new("AWS_NITRO", quote, stated, None, 0)
        }
    }

    fn new(
        platform: &'static str,
        quote: Vec<u8>,
        stated: String,
        collateral: Option<Vec<u8>>,
        data_at: usize,
    ) -> Self {
        let mut expectations = Expectations::default();
        expectations.measurements.push(stated.clone());
        Self { platform, quote, stated, collateral, expectations, now: time("2025-07-01"), data_at }
    }

    pub fn min_tcb(mut self, text: &str) -> Self {
        self.expectations.min_tcb = text.parse().unwrap();
        self
    }

    /// The quote with other report data, which breaks its signature.
    pub fn carrying(&self, data: &[u8]) -> Vec<u8> {
        let mut quote = self.quote.clone();
        quote[self.data_at..self.data_at + 64].copy_from_slice(data);
        quote
    }

    pub fn evidence(&self) -> Evidence {
        let evidence = json!({
            "type": self.platform,
            "attestationQuote": BASE64.encode(&self.quote),
            "measurementHash": self.stated,
            "collateral": self.collateral.as_ref().map(|bytes| BASE64.encode(bytes)),
        });
        serde_json::from_value(evidence).unwrap()
    }

    pub fn verify(&self) -> Vec<Finding> {
        self.evidence().verify(&hash(), &self.expectations, self.now)
    }
}

/// Read from where cargo unpacked the dependency. `cargo metadata` would need packages that no build downloads.
pub fn shipped(package: &str, path: &str) -> Vec<u8> {
    let lock = include_str!("../../../../Cargo.lock");
    let version =
        lock.split(&format!("name = \"{package}\"\nversion = \"")).nth(1).unwrap().split('"').next().unwrap();
    let home = std::env::var_os("CARGO_HOME")
        .map_or_else(|| std::env::home_dir().unwrap().join(".cargo"), Into::into);
    let mut registries = std::fs::read_dir(home.join("registry/src")).unwrap().flatten();
    registries
        .find_map(|registry| std::fs::read(registry.path().join(format!("{package}-{version}/{path}"))).ok())
        .unwrap()
}
