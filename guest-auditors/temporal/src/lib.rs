//! The built-in `temporal` auditor: checks dates, weekdays, intervals, ages and order.

mod calendar;
mod date;
mod item;
mod pattern;
mod sentence;
mod statement;

use podseal_auditor::{Auditor, ClaimType, Descriptor, Report, Request, Segment};

/// The auditor.
pub struct Temporal;

impl Auditor for Temporal {
    fn describe() -> Descriptor {
        Descriptor::new("temporal", env!("CARGO_PKG_VERSION"), "Checks the dates in an answer")
            .claim("temporal_checked", ClaimType::Integer, "how many statements were checked")
            .claim("temporal_errors", ClaimType::Integer, "how many of them are wrong")
            .setting("report_checked", false, "also mark each statement that is right")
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
            sentence::check(&segment.text, &mut |range, right| {
                checked += 1;
                if !right {
                    errors += 1;
                    report.span(index, range, "TEMPORAL_ERROR");
                } else if report_checked {
                    report.span(index, range, "TEMPORAL_CHECKED");
                }
            });
        }
        report.integer("temporal_checked", checked);
        report.integer("temporal_errors", errors);
        Ok(report)
    }
}

fn is_output(segment: &Segment) -> bool {
    segment.path == "/output" || segment.path.starts_with("/output/")
}

podseal_auditor::export!(Temporal);
