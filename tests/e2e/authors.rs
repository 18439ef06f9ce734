//! Auditors as their authors meet them.

use crate::Desk;

#[test]
fn inspect_lists_a_built_in_auditors_claims() {
    Desk::new().run("auditor inspect pii").ok().says("pii_found").says("sha256:");
}
