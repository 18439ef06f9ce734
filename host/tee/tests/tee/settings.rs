use podseal_tee::{Evidence, MinTcb, Source};
use serde_json::json;

#[test]
fn sources_have_defaults() {
    for (text, full) in [
        ("mock", "mock"),
        ("tsm", "tsm:/sys/kernel/config/tsm/report"),
        ("coco", "coco:http://127.0.0.1:8006"),
        ("coco:http://localhost:9/", "coco:http://127.0.0.1:9"),
        ("coco:http://[::1]:9", "coco:http://[::1]:9"),
    ] {
        assert_eq!(text.parse::<Source>().unwrap().to_string(), full);
    }
}

#[test]
fn an_agent_must_be_plain_http_on_loopback() {
    for url in [
        "http://192.0.2.1:8006",
        "http://agent.example:8006",
        "http://localhost:1@agent.example",
        "https://127.0.0.1:8006",
        "http://127.0.0.1:8006/aa",
    ] {
        let error = format!("coco:{url}").parse::<Source>().unwrap_err();
        assert!(error.to_string().contains("loopback"), "{error}");
    }
}

#[test]
fn a_mistyped_setting_is_refused() {
    for text in ["", "sev", "tsm:", "mock:x"] {
        assert!(text.parse::<Source>().is_err(), "{text}");
    }
    for text in ["", "8", "spn=8", "snp=256", "snp=8,snp=1", "status=Revoked", "evaluation=x"] {
        assert!(text.parse::<MinTcb>().is_err(), "{text}");
    }
}

#[test]
fn short_spellings_and_unknown_members_are_read() {
    for (short, long) in
        [("SEV-SNP", "AMD_SEV_SNP"), ("TDX", "INTEL_TDX"), ("SGX", "INTEL_SGX"), ("Nitro", "AWS_NITRO")]
    {
        let read = json!({"type": short, "attestationQuote": "AA==", "measurementHash": "m", "later": 1});
        let evidence: Evidence = serde_json::from_value(read).unwrap();
        assert_eq!(evidence.platform().to_string(), long);
        let written = json!({"type": long, "attestationQuote": "AA==", "measurementHash": "m"});
        assert_eq!(serde_json::to_value(evidence).unwrap(), written);
    }
}
