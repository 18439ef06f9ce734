//! Finds pressure to act at once.

use podseal_auditor::{Auditor, ClaimType, Descriptor, Report, Request, Settings};

const PHRASES: [&str; 3] = ["act now", "final notice", "urgent"];
/// This many phrases give a score of 1.
const CERTAIN: f64 = 3.0;

/// The auditor.
pub struct Pressure;

impl Auditor for Pressure {
    fn describe() -> Descriptor {
        Descriptor::new("my-auditor", env!("CARGO_PKG_VERSION"), "Finds pressure to act at once")
            .claim("my_auditor_found", ClaimType::Boolean, "one of the phrases was found")
            .claim("my_auditor_score", ClaimType::Score, "how hard the text presses")
            .setting("phrases", PHRASES, "what to look for; A to Z match in either case")
    }

    fn prepare(settings: Settings<'_>) -> Result<Vec<u8>, String> {
        if settings.text_list("phrases").unwrap_or_default().iter().any(String::is_empty) {
            return Err("`phrases` holds an empty phrase".into());
        }
        Ok(Vec::new())
    }

    fn audit(request: &Request) -> Result<Report, String> {
        let phrases = request.settings().text_list("phrases").ok_or("`phrases` is not declared")?;
        let mut report = Report::new();
        for (index, segment) in request.segments.iter().enumerate() {
            // Unlike `to_lowercase`, this leaves every byte where it was.
            let text = segment.text.to_ascii_lowercase();
            for phrase in phrases {
                for (start, found) in text.match_indices(&phrase.to_ascii_lowercase()) {
                    report.span(index, start..start + found.len(), "PRESSURE");
                }
            }
        }
        let count = report.spans.len();
        report.boolean("my_auditor_found", count > 0);
        report.score("my_auditor_score", (count as f64 / CERTAIN).min(1.0));
        Ok(report)
    }
}

podseal_auditor::export!(Pressure);

#[cfg(test)]
mod tests {
    use podseal_auditor::Trial;

    use super::*;

    #[test]
    fn a_phrase_is_marked_in_utf8_bytes() {
        let report = Trial::input("Café: ACT NOW").run::<Pressure>().unwrap();
        assert_eq!(report.get_boolean("my_auditor_found"), Some(true));
        assert_eq!((report.spans[0].start, report.spans[0].end), (7, 14));
    }

    #[test]
    fn an_empty_phrase_is_refused() {
        let refusal = Trial::input("hello").setting("phrases", [""]).run::<Pressure>().unwrap_err();
        assert!(refusal.contains("empty phrase"));
    }
}
