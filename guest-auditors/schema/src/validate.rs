//! Applies a compiled schema to a value, within a budget.

use std::cmp::Ordering;
use std::collections::HashSet;

use serde_json::{Map, Number, Value};

use crate::json::{canonical, compare, has_type, is_multiple};
use crate::schema::{Budget, Schema, Unsupported};

/// Ends `$ref` cycles, well within the component's stack.
const MAX_DEPTH: usize = 192;

/// Running out of budget is no verdict, so that `not` cannot turn it into a pass.
type Verdict = Result<bool, Unsupported>;

pub struct Validator<'a> {
    pub schema: &'a Schema<'a>,
    pub budget: &'a Budget,
}

impl Validator<'_> {
    pub fn accepts(&self, node: &Value, value: &Value, depth: usize) -> Verdict {
        self.budget.spend(1)?;
        let Value::Object(keywords) = node else { return node.as_bool().ok_or(Unsupported) };
        if depth > MAX_DEPTH {
            return Err(Unsupported);
        }
        let only_ref = keywords.contains_key("$ref") && self.schema.ignores_ref_siblings();
        self.all(keywords, |(keyword, argument)| {
            if only_ref && keyword != "$ref" {
                return Ok(true);
            }
            Ok(self.any_value(node, keyword, argument, value, depth + 1)?
                && match value {
                    Value::Number(number) => number_holds(keyword, argument, number)?,
                    Value::String(text) => self.string(keyword, argument, text)?,
                    Value::Array(items) => self.array(node, keyword, argument, items, depth + 1)?,
                    Value::Object(members) => self.object(node, keyword, argument, members, depth + 1)?,
                    _ => true,
                })
        })
    }

    fn any_value(
        &self,
        node: &Value,
        keyword: &str,
        argument: &Value,
        value: &Value,
        depth: usize,
    ) -> Verdict {
        let accepts = |node: &Value| self.accepts(node, value, depth);
        let typed = |name: &Value| name.as_str().and_then(|name| has_type(value, name)) == Some(true);
        Ok(match keyword {
            "$ref" => {
                self.budget.spend(argument.as_str().map_or(0, str::len) / 4)?;
                accepts(self.schema.resolve(argument)?)?
            }
            "type" => typed(argument) || !self.all(list(argument), |name| Ok(!typed(name)))?,
            "const" => self.canonical(argument)? == self.canonical(value)?,
            "enum" => {
                let value = self.canonical(value)?;
                !self.all(list(argument), |option| Ok(self.canonical(option)? != value))?
            }
            "allOf" => self.all(list(argument), accepts)?,
            "anyOf" => !self.all(list(argument), |node| Ok(!accepts(node)?))?,
            "oneOf" => count(list(argument), accepts)? == 1,
            "not" => !accepts(argument)?,
            "if" => node.get(if accepts(argument)? { "then" } else { "else" }).map_or(Ok(true), accepts)?,
            "dependencies" | "dependentRequired" | "dependentSchemas" => {
                self.all(entries(argument), |(name, needs)| match needs {
                    _ if !self.has(value, name)? => Ok(true),
                    Value::Array(_) => self.has_all(value, needs),
                    _ => accepts(needs),
                })?
            }
            "required" => !value.is_object() || self.has_all(value, argument)?,
            _ => true,
        })
    }

    fn string(&self, keyword: &str, argument: &Value, text: &str) -> Verdict {
        match (keyword, argument) {
            ("pattern", Value::String(pattern)) => self.schema.matches(pattern, text, self.budget),
            ("minLength" | "maxLength", _) => {
                self.budget.spend(text.len() / 32)?;
                Ok(within(keyword, argument, text.chars().count()))
            }
            _ => Ok(true),
        }
    }

    fn array(&self, node: &Value, keyword: &str, argument: &Value, items: &[Value], depth: usize) -> Verdict {
        let accepts = |item: &Value| self.accepts(argument, item, depth);
        let prefix = |keyword: &str| node.get(keyword).and_then(Value::as_array).map(Vec::len);
        match (keyword, argument) {
            ("prefixItems" | "items", Value::Array(nodes)) => {
                self.all(nodes.iter().zip(items), |(node, item)| self.accepts(node, item, depth))
            }
            ("items", _) => self.all(items.iter().skip(prefix("prefixItems").unwrap_or(0)), accepts),
            ("additionalItems", _) => {
                self.all(items.iter().skip(prefix("items").unwrap_or(items.len())), accepts)
            }
            ("contains", _) => {
                let found = count(items, accepts)? as u64;
                let bound = |keyword: &str| node.get(keyword).and_then(Value::as_u64);
                Ok((bound("minContains").unwrap_or(1)..=bound("maxContains").unwrap_or(u64::MAX))
                    .contains(&found))
            }
            ("uniqueItems", Value::Bool(true)) => {
                let mut seen = HashSet::new();
                self.all(items, |item| Ok(seen.insert(self.canonical(item)?)))
            }
            ("minItems" | "maxItems", _) => Ok(within(keyword, argument, items.len())),
            _ => Ok(true),
        }
    }

    fn object(
        &self,
        node: &Value,
        keyword: &str,
        argument: &Value,
        members: &Map<String, Value>,
        depth: usize,
    ) -> Verdict {
        let matches = |pattern: &str, name: &str| self.schema.matches(pattern, name, self.budget);
        let each = |holds: &dyn Fn(&str, &Value) -> Verdict| {
            self.all(members, |(name, value)| {
                self.budget.spend(name.len() / 16).and_then(|()| holds(name, value))
            })
        };
        match keyword {
            "properties" => each(&|name, value| {
                argument.get(name).map_or(Ok(true), |node| self.accepts(node, value, depth))
            }),
            "patternProperties" => each(&|name, value| {
                self.all(entries(argument), |(pattern, node)| {
                    Ok(!matches(pattern, name)? || self.accepts(node, value, depth)?)
                })
            }),
            "additionalProperties" => each(&|name, value| {
                let patterns = node.get("patternProperties").into_iter().flat_map(entries);
                Ok(node.get("properties").is_some_and(|named| named.get(name).is_some())
                    || !self.all(patterns, |(pattern, _)| Ok(!matches(pattern, name)?))?
                    || self.accepts(argument, value, depth)?)
            }),
            "propertyNames" => each(&|name, _| self.accepts(argument, &name.into(), depth)),
            "minProperties" | "maxProperties" => Ok(within(keyword, argument, members.len())),
            _ => Ok(true),
        }
    }

    fn has(&self, value: &Value, name: &str) -> Verdict {
        self.budget.spend(name.len() / 16)?;
        Ok(value.get(name).is_some())
    }

    fn has_all(&self, value: &Value, names: &Value) -> Verdict {
        self.all(list(names).iter().filter_map(Value::as_str), |name| self.has(value, name))
    }

    fn canonical(&self, value: &Value) -> Result<String, Unsupported> {
        let text = canonical(value);
        self.budget.spend(text.len() / 2)?;
        Ok(text)
    }

    fn all<T>(&self, items: impl IntoIterator<Item = T>, mut holds: impl FnMut(T) -> Verdict) -> Verdict {
        for item in items {
            self.budget.spend(1)?;
            if !holds(item)? {
                return Ok(false);
            }
        }
        Ok(true)
    }
}

fn number_holds(keyword: &str, argument: &Value, number: &Number) -> Verdict {
    let Value::Number(bound) = argument else { return Ok(true) };
    let holds = match keyword {
        "minimum" => Ordering::is_ge,
        "maximum" => Ordering::is_le,
        "exclusiveMinimum" => Ordering::is_gt,
        "exclusiveMaximum" => Ordering::is_lt,
        "multipleOf" => return is_multiple(number, bound).ok_or(Unsupported),
        _ => return Ok(true),
    };
    compare(number, bound).map(holds).ok_or(Unsupported)
}

fn within(keyword: &str, bound: &Value, size: usize) -> bool {
    let size = size as u64;
    bound.as_u64().is_some_and(|bound| if keyword.starts_with("min") { size >= bound } else { size <= bound })
}

fn count(items: &[Value], holds: impl Fn(&Value) -> Verdict) -> Result<usize, Unsupported> {
    items.iter().map(|item| holds(item).map(usize::from)).sum()
}

fn list(value: &Value) -> &[Value] {
    value.as_array().map_or(&[], Vec::as_slice)
}

fn entries(value: &Value) -> impl Iterator<Item = (&String, &Value)> {
    value.as_object().into_iter().flatten()
}
