//! Parses the operator's regexes. As in RE2, `\d`, `\s`, `\w` and `\b` are ASCII: their Unicode
//! forms take hundreds of states each, and a DFA cannot test a Unicode word boundary.

use std::convert::Infallible;
use std::ops::Range;

use regex_syntax::ast::{self, AssertionKind, Ast, ClassPerl, ClassPerlKind, ClassSetItem};
use regex_syntax::hir::Hir;

use crate::rule::Rule;

/// Compiling recurses, and the component's stack is small.
const MAX_NESTING: u32 = 40;
const MAX_LENGTH: usize = 16 << 10;

pub fn parse(rule: &Rule<'_>) -> Result<Hir, String> {
    if rule.pattern.len() > MAX_LENGTH {
        return Err(format!("{rule} is over {MAX_LENGTH} bytes: split it, or list its words in `phrases`"));
    }
    let ast = ast::parse::ParserBuilder::new().nest_limit(MAX_NESTING).build().parse(rule.pattern);
    let ast = ast.map_err(|error| {
        format!("{rule} is not a valid regex at character {}: {}", error.span().start.column, error.kind())
    })?;
    let Ok(edits) = ast::visit(&ast, AsciiEdits { pattern: rule.pattern, edits: Vec::new() });
    let mut pattern = rule.pattern.to_owned();
    for (range, replacement) in edits.into_iter().rev() {
        pattern.replace_range(range, &replacement);
    }
    // Each edit adds at most two levels.
    let hir = regex_syntax::ParserBuilder::new().nest_limit(MAX_NESTING + 2).build().parse(&pattern);
    let hir = hir.map_err(|error| match error {
        regex_syntax::Error::Translate(error) => format!("{rule} is not a valid regex: {}", error.kind()),
        _ => format!("{rule} is not a valid regex"),
    })?;
    match hir.properties().minimum_len() {
        Some(0) => {
            Err(format!("{rule} can match empty text: make some part of it required, as with `+` for `*`"))
        }
        _ => Ok(hir),
    }
}

/// Collects, in order, the replacements that make a pattern's shorthand classes ASCII.
struct AsciiEdits<'a> {
    pattern: &'a str,
    edits: Vec<(Range<usize>, String)>,
}

impl AsciiEdits<'_> {
    fn class(&mut self, class: &ClassPerl) {
        let name = match class.kind {
            ClassPerlKind::Digit => "digit",
            ClassPerlKind::Space => "space",
            ClassPerlKind::Word => "word",
        };
        let negation = if class.negated { "^" } else { "" };
        self.edits.push((class.span.start.offset..class.span.end.offset, format!("[{negation}[:{name}:]]")));
    }
}

impl ast::Visitor for AsciiEdits<'_> {
    type Output = Vec<(Range<usize>, String)>;
    type Err = Infallible;

    fn finish(self) -> Result<Self::Output, Infallible> {
        Ok(self.edits)
    }

    fn visit_pre(&mut self, ast: &Ast) -> Result<(), Infallible> {
        use AssertionKind::{EndLine, EndText, StartLine, StartText};
        match ast {
            Ast::ClassPerl(class) => self.class(class),
            Ast::Assertion(assertion)
                if !matches!(assertion.kind, StartLine | EndLine | StartText | EndText) =>
            {
                let range = assertion.span.start.offset..assertion.span.end.offset;
                let written = self.pattern.get(range.clone()).unwrap_or_default();
                self.edits.push((range, format!("(?-u:{written})")));
            }
            _ => {}
        }
        Ok(())
    }

    fn visit_class_set_item_pre(&mut self, item: &ClassSetItem) -> Result<(), Infallible> {
        if let ClassSetItem::Perl(class) = item {
            self.class(class);
        }
        Ok(())
    }
}
