//! The built-in `arithmetic` auditor: finds equations in prose and LaTeX and checks them exactly.

mod equation;
mod evaluate;
mod judge;
mod measure;
mod number;
mod passage;
mod ratio;
mod token;

use podseal_auditor::{Auditor, ClaimType, Descriptor, Report, Request};

/// The auditor.
pub struct Arithmetic;

impl Auditor for Arithmetic {
    fn describe() -> Descriptor {
        Descriptor::new("arithmetic", env!("CARGO_PKG_VERSION"), "Checks the equations in an answer")
            .claim("arithmetic_checked", ClaimType::Integer, "how many equations were checked")
            .claim("arithmetic_errors", ClaimType::Integer, "how many of them are wrong")
            .setting("report_checked", false, "also mark each equation that is right")
    }

    fn audit(request: &Request) -> Result<Report, String> {
        Ok(podseal_statements::audit("arithmetic", request, passage::check))
    }
}

podseal_auditor::export!(Arithmetic);
