//! Turns Cedar's errors into ones that point at the line and give the fix.

use cedar_policy::{ValidationError, ValidationWarning};

use super::bundle::Source;
use super::rule::Rule;
use super::schema::Declared;
use crate::Diagnostic;
use crate::error::suggest;

/// Longest first, so that `>=` is not taken for `>`.
const COMPARISONS: &[(&str, &str)] =
    &[(">=", "greaterThanOrEqual"), ("<=", "lessThanOrEqual"), (">", "greaterThan"), ("<", "lessThan")];

impl Source {
    pub fn place(&self, fault: Diagnostic, offset: usize) -> Diagnostic {
        fault.at(if self.shown.is_empty() { &self.name } else { &self.shown }, &self.text, offset)
    }
}

/// Cedar's own message, place and help.
pub fn plain(error: &dyn miette::Diagnostic, source: &Source) -> Diagnostic {
    let label = error.labels().and_then(|mut labels| labels.next());
    let help = error.help().map(|help| help.to_string()).or_else(|| label.as_ref()?.label().map(Into::into));
    let fault = Diagnostic { help, ..Diagnostic::new(error.to_string()) };
    source.place(fault, label.map_or(0, |label| label.offset()))
}

pub fn syntax(error: &dyn miette::Diagnostic, source: &Source) -> Diagnostic {
    let (before, after) = source.text.split_at(source.text.floor_char_boundary(span(error).0));
    let line_start = before.rfind('\n').map_or(0, |newline| newline + 1);
    let line = source.text.get(line_start..).and_then(|rest| rest.lines().next()).unwrap_or_default();
    if let Some((name, method, number)) = comparison(line).filter(|(.., number)| number.contains('.')) {
        let subject = if line.contains(&format!("claims.{name}")) {
            format!("`{name}` is a score, and ")
        } else {
            String::new()
        };
        let fault = Diagnostic::new(format!("{subject}Cedar has no float literals"));
        return source
            .place(fault.help(rewrite(method, number)), line_start + line.find(number).unwrap_or(0));
    }
    let fault = plain(error, source);
    if before.ends_with("@annotation(\"decision\"") && after.starts_with(',') {
        return fault.help("an annotation takes one value: write `@decision(\"warn\")`");
    }
    fault
}

pub fn validation(error: &ValidationError, source: &Source, claims: &[Declared<'_>]) -> Diagnostic {
    let (start, length) = span(error);
    let marked = source.text.get(start..start + length).unwrap_or_default();
    let line = source.text.get(start..).and_then(|rest| rest.lines().next()).unwrap_or_default();
    let claim = marked.strip_prefix("context.claims.").map(identifier);
    let declared = claims.iter().find(|declared| Some(declared.name) == claim);
    let reworded = |message: String, help: String| source.place(Diagnostic::new(message).help(help), start);
    let declare = |what: &str| format!("declare it in a `.cedarschema` file beside the policy: `{what}`");
    match (error, claim, declared) {
        (ValidationError::UnsafeAttributeAccess(_), Some(name), None) => reworded(
            format!("no configured auditor makes the claim `{name}`"),
            format!(
                "add its auditor, or use another claim: {}",
                suggest(name, claims.iter().map(|claim| claim.name))
            ),
        ),
        (ValidationError::UnsafeOptionalAttributeAccess(_), Some(name), Some(declared)) => reworded(
            format!("`{name}` can be absent, as `{}` is optional or skips a phase", declared.auditor),
            format!("write `context.claims has {name} && ...`"),
        ),
        (ValidationError::UnexpectedType(_), Some(name), Some(declared)) if declared.is_score() => {
            let (_, method, number) = comparison(line).unwrap_or(("", "greaterThan", "0.5"));
            reworded(
                format!("`{name}` is a score from 0 to 1, which Cedar holds as a decimal"),
                rewrite(method, number),
            )
        }
        (ValidationError::UnsafeAttributeAccess(_), ..) if marked.starts_with("context.arguments.") => {
            let name = identifier(marked.trim_start_matches("context.arguments."));
            reworded(
                format!("the tool argument `{name}` has no type"),
                declare(&format!("type Arguments = {{ {name}?: String }};")),
            )
        }
        (ValidationError::UnsafeAttributeAccess(_), ..) if marked.starts_with("context.metadata") => {
            let name = Some(identifier(line.trim_start_matches("context.metadata.")))
                .filter(|name| *name != "context")
                .unwrap_or("name");
            reworded(
                format!("`metadata.{name}` has no type"),
                declare(&format!("type Metadata = {{ {name}?: String }};")),
            )
        }
        (ValidationError::UnrecognizedActionId(_), ..) => {
            let fault = plain(error, source);
            let example = declare("action name appliesTo { principal: User, resource: Agent };");
            let help =
                fault.help.as_ref().map_or(example.clone(), |near| format!("{near} If not, {example}"));
            fault.help(help)
        }
        (ValidationError::UnexpectedType(_), ..) if line.contains(" in [\"") => plain(error, source)
            .help("`in` is for entities: for text, write `[\"a\", \"b\"].contains(value)`"),
        _ => plain(error, source),
    }
}

pub fn warning(
    warning: &ValidationWarning,
    rule: &Rule,
    source: &Source,
    claims: &[Declared<'_>],
) -> Diagnostic {
    let mut read = rule.reads.iter().filter_map(|path| path.strip_prefix("claims."));
    match (warning, read.find(|name| claims.iter().all(|claim| claim.name != *name))) {
        (ValidationWarning::ImpossiblePolicy(_), Some(name)) => {
            let message = format!(
                "the rule `{}` can never fire: no configured auditor makes the claim `{name}`",
                rule.id
            );
            source.place(Diagnostic::new(message), rule.offset)
        }
        _ => plain(warning, source),
    }
}

fn span(error: &dyn miette::Diagnostic) -> (usize, usize) {
    error.labels().and_then(|mut labels| labels.next()).map_or((0, 0), |label| (label.offset(), label.len()))
}

/// The name, the method and the number in a line's `name > 0.7`, preferring a number with a point.
fn comparison(line: &str) -> Option<(&str, &str, &str)> {
    let found = line.match_indices(['<', '>']).filter_map(|(at, _)| {
        let (left, right) = line.split_at(at);
        let (right, method) =
            COMPARISONS.iter().find_map(|(sign, method)| Some((right.strip_prefix(sign)?, *method)))?;
        let number = right
            .trim_start()
            .split(|character: char| !character.is_ascii_digit() && character != '.')
            .next()?;
        let name = left
            .trim_end()
            .rsplit(|character: char| !character.is_alphanumeric() && character != '_')
            .next()?;
        number.parse::<f64>().is_ok().then_some((name, method, number))
    });
    found.min_by_key(|(.., number)| !number.contains('.'))
}

fn rewrite(method: &str, number: &str) -> String {
    let number = match number.parse::<f64>() {
        Ok(percent) if percent > 1.0 && !number.contains('.') => percent / 100.0,
        parsed => parsed.unwrap_or(0.5),
    };
    format!("write `.{method}(decimal(\"{:?}\"))`", (number * 10_000.0).round() / 10_000.0)
}

fn identifier(text: &str) -> &str {
    text.split(|character: char| !character.is_alphanumeric() && character != '_').next().unwrap_or_default()
}
