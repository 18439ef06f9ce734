//! The part of a provider's reply that is the model's answer.

use serde_json::Value;

/// Where Chat Completions, Responses and Messages each keep it.
pub const HOLDERS: [&str; 3] = ["choices", "output", "content"];

/// Leaves out ids, times and echoed settings, which would be taken for the model's statements, and
/// log probabilities, which spell out again what the policy masked. Paths into the rest still hold.
pub fn of(reply: &Value) -> Value {
    let mut answer = reply.clone();
    let holds_answer = HOLDERS.iter().any(|key| reply.get(key).is_some_and(Value::is_array));
    let is_envelope = holds_answer && ["id", "model"].iter().any(|key| reply.get(key).is_some());
    if let Some(members) = answer.as_object_mut().filter(|_| is_envelope) {
        members.retain(|key, _| HOLDERS.contains(&key.as_str()));
        let items = members.values_mut().filter_map(Value::as_array_mut).flatten();
        for item in items.filter_map(Value::as_object_mut) {
            item.retain(|key, _| {
                !matches!(key.as_str(), "id" | "call_id" | "signature" | "encrypted_content")
            });
        }
    }
    if holds_answer {
        drop_logprobs(&mut answer);
    }
    answer
}

fn drop_logprobs(value: &mut Value) {
    match value {
        Value::Array(items) => items.iter_mut().for_each(drop_logprobs),
        Value::Object(members) => {
            members.retain(|key, _| key != "logprobs");
            members.values_mut().for_each(drop_logprobs);
        }
        _ => {}
    }
}
