//! Records and chains: both parsers agree, writing loses nothing, and no edit verifies.
#![no_main]

use podseal::record::{Record, Verifier};
use podseal_fuzz::{IDENTITY, assert_was_signed};

libfuzzer_sys::fuzz_target!(|export: &[u8]| {
    let mut verifier = Verifier::new(*IDENTITY);
    for line in export.split(|&byte| byte == b'\n').filter(|line| line.starts_with(b"{")) {
        let parsed = Record::from_json(line).ok();
        assert_eq!(parsed, serde_json::from_slice(line).ok());
        let Some(record) = parsed else { continue };
        assert_eq!(Record::from_json(record.to_string().as_bytes()).as_ref(), Ok(&record));
        _ = (
            record.declared_references(),
            record.body.as_ref().map(|body| (body.decision(), body.key_binding())),
        );
        if let Ok(checked) = record.check() {
            assert_was_signed(&checked);
            _ = verifier.push(&checked);
        }
    }
    _ = verifier.finish();
});
