//! What `arithmetic` and `temporal` have in common: each finds statements, and says which are wrong.

use std::ops::Range;

use podseal_auditor::{Report, Request, Segment};

/// Takes a statement's place in its text, and whether it is right.
pub type Found<'a> = dyn FnMut(Range<usize>, bool) + 'a;

/// Claims `ID_checked` and `ID_errors`, and marks each statement that `check` finds wrong. With the
/// setting `report_checked`, it marks the others too.
pub fn audit(id: &str, request: &Request, check: impl Fn(&str, &mut Found<'_>)) -> Report {
    let report_checked = request.settings().boolean("report_checked") == Some(true);
    let kind = |suffix| format!("{}_{suffix}", id.to_ascii_uppercase());
    // A question may be wrong on purpose, so it is checked only when there is no answer.
    let answered = request.segments.iter().any(is_output);
    let (mut report, mut checked, mut errors) = (Report::new(), 0, 0);
    for (index, segment) in
        request.segments.iter().enumerate().filter(|(_, segment)| !answered || is_output(segment))
    {
        check(&segment.text, &mut |range, right| {
            checked += 1;
            if !right {
                errors += 1;
                report.span(index, range, &kind("ERROR"));
            } else if report_checked {
                report.span(index, range, &kind("CHECKED"));
            }
        });
    }
    report.integer(&format!("{id}_checked"), checked);
    report.integer(&format!("{id}_errors"), errors);
    report
}

fn is_output(segment: &Segment) -> bool {
    segment.path == "/output" || segment.path.starts_with("/output/")
}
