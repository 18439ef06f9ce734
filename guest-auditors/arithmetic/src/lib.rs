//! The built-in `arithmetic` auditor: finds equations in prose and LaTeX and checks them exactly.

mod equation;
mod evaluate;
mod judge;
mod measure;
mod number;
mod passage;
mod ratio;
mod token;

use podseal_auditor::{Auditor, ClaimType, Descriptor, Report, Request, Segment};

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
        let report_checked = request.settings().boolean("report_checked") == Some(true);
        // A question may be wrong on purpose, so it is checked only when there is no answer.
        let answered = request.segments.iter().any(is_output);
        let (mut report, mut checked, mut errors) = (Report::new(), 0, 0);
        for (index, segment) in request.segments.iter().enumerate() {
            if answered && !is_output(segment) {
                continue;
            }
            passage::check(&segment.text, &mut |range, right| {
                checked += 1;
                if !right {
                    errors += 1;
                    report.span(index, range, "ARITHMETIC_ERROR");
                } else if report_checked {
                    report.span(index, range, "ARITHMETIC_CHECKED");
                }
            });
        }
        report.integer("arithmetic_checked", checked);
        report.integer("arithmetic_errors", errors);
        Ok(report)
    }
}

fn is_output(segment: &Segment) -> bool {
    segment.path == "/output" || segment.path.starts_with("/output/")
}

podseal_auditor::export!(Arithmetic);
