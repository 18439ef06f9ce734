//! Decides whether a schema can be applied in full, before any value is looked at.

use std::cell::Cell;
use std::collections::{HashMap, HashSet};

use regex_lite::{Regex, RegexBuilder};
use serde_json::Value;

use crate::json::has_type;

const MAX_REGEX_BYTES: usize = 64 << 10;
const MAX_PATTERNS: usize = 128;

/// The schema is malformed, uses what is not implemented, or needs too much work.
pub struct Unsupported;

/// The steps left for one request, shared by its checks.
pub struct Budget(Cell<usize>);

impl Budget {
    pub fn for_bytes(bytes: usize) -> Self {
        Self(Cell::new(bytes.saturating_add(2_000_000)))
    }

    pub fn spend(&self, steps: usize) -> Result<(), Unsupported> {
        let left = self.0.get().checked_sub(steps);
        self.0.set(left.unwrap_or(0));
        left.map(drop).ok_or(Unsupported)
    }
}

/// A schema whose every reachable keyword is well formed and implemented.
pub struct Schema<'a> {
    root: &'a Value,
    /// Each with an estimate of its size, which bounds its cost a byte.
    patterns: HashMap<&'a str, (Regex, usize)>,
}

impl<'a> Schema<'a> {
    pub fn compile(root: &'a Value, budget: &Budget) -> Result<Self, Unsupported> {
        let mut schema = Self { root, patterns: HashMap::new() };
        let (mut pending, mut seen) = (vec![root], HashSet::new());
        while let Some(node) = pending.pop() {
            if node.is_boolean() || !seen.insert(std::ptr::from_ref(node)) {
                continue;
            }
            for (keyword, argument) in node.as_object().ok_or(Unsupported)? {
                budget.spend(1)?;
                // An inner id would change what the references under it mean.
                let rebases = keyword == "$id" && !std::ptr::eq(node, root);
                if rebases || !schema.admit(keyword, argument, &mut pending, budget)? {
                    return Err(Unsupported);
                }
            }
        }
        Ok(schema)
    }

    /// Follows a JSON Pointer into this schema. Nothing is ever fetched.
    pub fn resolve(&self, reference: &Value) -> Result<&'a Value, Unsupported> {
        let pointer = reference.as_str().and_then(|text| text.strip_prefix('#'));
        pointer.and_then(|pointer| self.root.pointer(pointer)).ok_or(Unsupported)
    }

    /// Before draft 2019-09, the keywords beside a `$ref` are ignored.
    pub fn ignores_ref_siblings(&self) -> bool {
        let dialect = self.root.get("$schema").and_then(Value::as_str);
        dialect.is_some_and(|uri| uri.len() < 64 && uri.contains("/draft-0"))
    }

    pub fn matches(&self, pattern: &str, text: &str, budget: &Budget) -> Result<bool, Unsupported> {
        let (regex, size) = self.patterns.get(pattern).ok_or(Unsupported)?;
        budget.spend((text.len() + 1).saturating_mul(*size) / 256 + 1 + pattern.len() / 16)?;
        Ok(regex.is_match(text))
    }

    fn admit(
        &mut self,
        keyword: &str,
        argument: &'a Value,
        pending: &mut Vec<&'a Value>,
        budget: &Budget,
    ) -> Result<bool, Unsupported> {
        let names = |list: &Value| list.as_array().is_some_and(|list| list.iter().all(Value::is_string));
        let known = |name: &Value| name.as_str().and_then(|name| has_type(&Value::Null, name)).is_some();
        match (keyword, argument) {
            ("$ref", _) => pending.push(self.resolve(argument)?),
            ("allOf" | "anyOf" | "oneOf" | "prefixItems" | "items", Value::Array(list)) => {
                pending.extend(list)
            }
            (
                "items"
                | "additionalItems"
                | "contains"
                | "additionalProperties"
                | "propertyNames"
                | "not"
                | "if"
                | "then"
                | "else",
                _,
            ) => pending.push(argument),
            ("properties" | "dependentSchemas", Value::Object(map)) => pending.extend(map.values()),
            ("dependencies", Value::Object(map)) => {
                pending.extend(map.values().filter(|value| !names(value)))
            }
            ("patternProperties", Value::Object(map)) => {
                map.keys().try_for_each(|pattern| self.add_pattern(pattern, budget))?;
                pending.extend(map.values());
            }
            ("pattern", Value::String(pattern)) => self.add_pattern(pattern, budget)?,
            ("dependentRequired", Value::Object(map)) => return Ok(map.values().all(names)),
            ("required", _) => return Ok(names(argument)),
            ("type", Value::Array(list)) => return Ok(list.iter().all(known)),
            ("type", _) => return Ok(known(argument)),
            ("enum", _) => return Ok(argument.is_array()),
            ("uniqueItems", _) => return Ok(argument.is_boolean()),
            ("multipleOf", _) => return Ok(argument.as_f64().is_some_and(|step| step > 0.0)),
            ("minimum" | "maximum" | "exclusiveMinimum" | "exclusiveMaximum", _) => {
                return Ok(argument.is_number());
            }
            (
                "minLength" | "maxLength" | "minItems" | "maxItems" | "minContains" | "maxContains"
                | "minProperties" | "maxProperties",
                _,
            ) => return Ok(argument.is_u64()),
            // Either the argument has the wrong shape, or the keyword is not implemented.
            (
                "allOf"
                | "anyOf"
                | "oneOf"
                | "prefixItems"
                | "properties"
                | "dependentSchemas"
                | "dependencies"
                | "patternProperties"
                | "pattern"
                | "dependentRequired"
                | "unevaluatedItems"
                | "unevaluatedProperties"
                | "$dynamicRef"
                | "$recursiveRef"
                | "divisibleBy"
                | "disallow"
                | "extends",
                _,
            ) => return Ok(false),
            _ => {}
        }
        Ok(true)
    }

    fn add_pattern(&mut self, pattern: &'a str, budget: &Budget) -> Result<(), Unsupported> {
        if self.patterns.contains_key(pattern) {
            return Ok(());
        }
        if self.patterns.len() == MAX_PATTERNS || pattern.len() > 4096 {
            return Err(Unsupported);
        }
        // The engine does not tell a regex's size, so the smallest limit that it fits stands for it.
        for limit in [MAX_REGEX_BYTES / 64, MAX_REGEX_BYTES / 8, MAX_REGEX_BYTES] {
            budget.spend(pattern.len() + limit / 32)?;
            if let Ok(regex) = RegexBuilder::new(pattern).size_limit(limit).build() {
                self.patterns.insert(pattern, (regex, limit / 4));
                return Ok(());
            }
        }
        Err(Unsupported)
    }
}
