//! Pairs the JSON Schemas in a request with the parts of the reply that they govern.

use serde_json::{Value, json};

use super::answer::HOLDERS;
use crate::Error;

const ANSWER_FORMATS: [&str; 5] = [
    "/response_format/json_schema",
    "/response_format",
    "/text/format",
    "/output_config/format",
    "/output_format",
];

/// The `schema` auditor's `schema_checks`. Each call repeats its tool's schema, hence the `limit`.
pub fn checks(input: &Value, output: &Value, limit: usize) -> Result<String, Error> {
    let (any_object, parts) = (json!({"type": "object"}), parts(output));
    let answer_schema =
        ANSWER_FORMATS.iter().filter_map(|pointer| input.pointer(pointer)).find_map(|format| {
            format.get("schema").or((text(format, "type") == Some("json_object")).then_some(&any_object))
        });
    let tools = items(input, "tools").chain(items(input, "functions"));
    let tools = tools
        .map(|(_, tool)| tool.get("function").unwrap_or(tool))
        .filter_map(|tool| Some((text(tool, "name")?, tool.get("parameters").or(tool.get("input_schema"))?)));
    let tools: std::collections::HashMap<_, _> = tools.filter(|(_, schema)| !schema.is_null()).collect();
    let (mut checks, mut bytes) = (Vec::new(), 0);
    for Part { tool, path, value } in parts {
        let Some(schema) = tool.map_or(answer_schema, |name| tools.get(name).copied()) else { continue };
        let text = value.as_str().map_or_else(|| value.to_string(), Into::into);
        let check = json!({"schema": schema, "text": text, "path": path}).to_string();
        bytes += check.len();
        if bytes > limit {
            return Err(Error::TooLarge("the reply and its schemas are too large to validate".into()));
        }
        checks.push(check);
    }
    Ok(format!("[{}]", checks.join(",")))
}

/// An answer's text, or a tool's arguments.
struct Part<'a> {
    tool: Option<&'a str>,
    path: String,
    value: &'a Value,
}

fn parts(output: &Value) -> Vec<Part<'_>> {
    if HOLDERS.iter().all(|key| !output.get(key).is_some_and(Value::is_array)) {
        return vec![Part { tool: None, path: "/output".into(), value: output }];
    }
    let mut holders = Vec::new();
    for (index, choice) in items(output, "choices") {
        let (at, message) = (format!("/choices/{index}/message"), choice.get("message").unwrap_or(choice));
        holders.extend(
            items(message, "tool_calls")
                .map(|(call, _)| (format!("{at}/tool_calls/{call}/function"), "arguments")),
        );
        holders.extend([(format!("{at}/function_call"), "arguments"), (at, "content")]);
    }
    for (index, item) in items(output, "output") {
        let texts = items(item, "content").filter(|(_, part)| text(part, "type") == Some("output_text"));
        holders.extend(texts.map(|(part, _)| (format!("/output/{index}/content/{part}"), "text")));
        holders.push((format!("/output/{index}"), "arguments"));
    }
    for (index, _) in items(output, "content") {
        holders.extend(["text", "input"].map(|field| (format!("/content/{index}"), field)));
    }
    let calls_tools = holders.iter().any(|(at, field)| {
        matches!(*field, "arguments" | "input")
            && output.pointer(&format!("{at}/{field}")).is_some_and(|value| !value.is_null())
    });
    let part = |(at, field): (String, &str)| {
        let holder = output.pointer(&at)?;
        let value = holder.get(field).filter(|value| !value.is_null())?;
        let tool = match field {
            "arguments" | "input" => Some(text(holder, "name")?),
            // Some providers put an empty text beside a call, where OpenAI puts null.
            _ if calls_tools && value == "" => return None,
            _ => None,
        };
        Some(Part { tool, path: format!("/output{at}/{field}"), value })
    };
    holders.into_iter().filter_map(part).collect()
}

fn items<'a>(value: &'a Value, key: &str) -> impl Iterator<Item = (usize, &'a Value)> + use<'a> {
    value.get(key).and_then(Value::as_array).into_iter().flatten().enumerate()
}

fn text<'a>(value: &'a Value, key: &str) -> Option<&'a str> {
    value.get(key)?.as_str()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded(64))]

        #[test]
        fn each_format_pairs_its_answer_and_its_call_with_their_schemas(name: String, said in "\\PC+") {
            let call = json!({"name": name, "arguments": "{}"});
            for (input, output) in [
                (
                    json!({"response_format": {"json_schema": {"schema": true}}, "tools": [{"function": {"name": name, "parameters": false}}]}),
                    json!({"choices": [{"message": {"content": said, "tool_calls": [{"function": call}]}}]}),
                ),
                (
                    json!({"text": {"format": {"schema": true}}, "tools": [{"name": name, "parameters": false}]}),
                    json!({"output": [call, {"content": [{"type": "output_text", "text": said}]}]}),
                ),
                (
                    json!({"output_config": {"format": {"schema": true}}, "tools": [{"name": name, "input_schema": false}]}),
                    json!({"content": [{"name": name, "input": {}}, {"text": said}]}),
                ),
            ] {
                let found: Vec<Value> = serde_json::from_str(&checks(&input, &output, 1 << 20).unwrap()).unwrap();
                let pairs: Vec<_> = found.iter().map(|check| json!([check.get("schema"), check.get("text")])).collect();
                prop_assert_eq!(json!(pairs), json!([[false, "{}"], [true, said]]));
                prop_assert!(checks(&input, &output, 10).is_err());
                let request = json!({"output": output});
                prop_assert!(found.iter().all(|check| request.pointer(text(check, "path").unwrap()).is_some()));
            }
        }
    }
}
