//! The built-in `grounding` auditor: checks whether an answer's numbers, names, quotations and
//! citations occur in the context that the model was given. It does not judge meaning.

mod context;
mod mention;
mod token;

use podseal_auditor::{Auditor, ClaimType, Descriptor, Phase, Report, Request, Settings};

use crate::context::Context;

/// The auditor.
pub struct Grounding;

impl Auditor for Grounding {
    fn describe() -> Descriptor {
        Descriptor::new(
            "grounding",
            env!("CARGO_PKG_VERSION"),
            "Looks for an answer's details in its context",
        )
        .only(Phase::Response)
        .claim("grounding_checked", ClaimType::Integer, "numbers, names, quotations and citations checked")
        .claim("grounding_errors", ClaimType::Integer, "those that the context does not hold")
        .setting("min_context_bytes", 200_i64, "with less context than this, nothing is checked")
        .setting("report_checked", false, "also mark each detail that the context holds")
    }

    fn prepare(settings: Settings<'_>) -> Result<Vec<u8>, String> {
        match settings.integer("min_context_bytes") {
            Some(..0) => Err("`min_context_bytes` must not be negative".into()),
            _ => Ok(Vec::new()),
        }
    }

    fn audit(request: &Request) -> Result<Report, String> {
        let settings = request.settings();
        let report_checked = settings.boolean("report_checked") == Some(true);
        // What the model said earlier, in words or in a tool call, is no evidence.
        let sources = request.segments.iter().filter(|segment| {
            segment.phase == Phase::Request && !matches!(segment.role.as_str(), "assistant" | "tool-call")
        });
        let bytes: usize =
            sources.clone().filter(|segment| segment.role != "key").map(|segment| segment.text.len()).sum();
        let mut report = Report::new();
        let (mut checked, mut errors) = (0, 0);
        if bytes as i64 >= settings.integer("min_context_bytes").unwrap_or_default() {
            let context = Context::of(sources.map(|segment| segment.text.as_str()));
            for (index, segment) in request.segments.iter().enumerate() {
                // A tool call asks for something, and asserts nothing.
                if segment.phase != Phase::Response || matches!(segment.role.as_str(), "key" | "tool-call") {
                    continue;
                }
                mention::check(&segment.text, &context, &mut |range, found| {
                    checked += 1;
                    errors += i64::from(!found);
                    if !found || report_checked {
                        report.span(
                            index,
                            range,
                            if found { "GROUNDING_CHECKED" } else { "GROUNDING_ERROR" },
                        );
                    }
                });
            }
        }
        report.integer("grounding_checked", checked);
        report.integer("grounding_errors", errors);
        Ok(report)
    }
}

podseal_auditor::export!(Grounding);
