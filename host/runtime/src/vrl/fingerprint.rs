//! Compares the model that was asked for with what the reply says of itself. It catches a
//! misrouted request, and never a provider that lies.

use serde_json::Value;

use super::answer::HOLDERS;
use super::assessment::Observation;

/// The name in the reply, if that is conclusive, and what follows from it.
pub fn examine(
    declared: Option<&str>,
    reply: &Value,
    aliases: &[(String, String)],
) -> (Option<String>, Observation) {
    let inconclusive = |reason| (None, Observation::skipped(reason));
    let Some(declared) = declared else { return inconclusive("the request names no model") };
    let Some(reported) = reply.get("model").and_then(Value::as_str).filter(|name| is_name(name)) else {
        return inconclusive("the reply names no model");
    };
    let is_alias =
        aliases.iter().any(|(asked, answered)| asked == declared && is_version(answered, reported));
    let matches = is_alias || is_version(declared, reported);
    // A strange shape weakens a match. It never excuses a mismatch.
    if matches && !is_well_formed(reply) {
        return inconclusive("the reply's shape or token usage is not that of a known API");
    }
    let seen =
        Observation { score: Some(matches.into()), errors: (!matches).into(), ..Observation::default() };
    (Some(reported.into()), seen)
}

/// The name is stored and sent in a header, so it must not be able to carry prose.
fn is_name(name: &str) -> bool {
    (1..=128).contains(&name.len())
        && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"._-:/@".contains(&byte))
}

/// `gpt-4o-2024-08-06` is a version of `openai/gpt-4o`, and `gpt-4o-mini` is not.
fn is_version(declared: &str, reported: &str) -> bool {
    let bare = |name: &str| name.rsplit('/').next().unwrap_or_default().to_ascii_lowercase();
    let (declared, reported) = (bare(declared), bare(reported));
    let family = declared.strip_suffix("-latest").or(declared.strip_suffix(":latest")).unwrap_or(&declared);
    match reported.strip_prefix(family) {
        Some("" | "-latest" | ":latest") => true,
        Some(rest) => rest.strip_prefix(['-', '@']).is_some_and(|date| {
            let shape = date.replace(|character: char| character.is_ascii_digit(), "0");
            matches!(&*shape, "0000" | "00000000" | "0000-00-00")
        }),
        None => false,
    }
}

fn is_well_formed(reply: &Value) -> bool {
    let has_answer = HOLDERS.iter().any(|key| reply.get(key).is_some_and(Value::is_array));
    let tokens = |names: &[&str]| names.iter().find_map(|name| reply.get("usage")?.get(name)?.as_u64());
    let counted = tokens(&["prompt_tokens", "input_tokens"])
        .zip(tokens(&["completion_tokens", "output_tokens"]))
        .map(|(input, output)| input.saturating_add(output));
    has_answer && counted.zip(tokens(&["total_tokens"])).is_none_or(|(counted, total)| counted <= total)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use serde_json::json;

    use super::*;

    #[test]
    fn a_dated_name_matches_and_a_sibling_does_not() {
        let aliases = [("prod".into(), "gpt-4o".into())];
        for (declared, reported, score) in [
            ("openai/gpt-4o", "gpt-4o-2024-08-06", Some(1.0)),
            ("claude-3-5-haiku-latest", "claude-3-5-haiku-20241022", Some(1.0)),
            ("prod", "gpt-4o-2024-08-06", Some(1.0)),
            ("gpt-4o", "gpt-4o-mini", Some(0.0)),
            ("claude-opus-4", "claude-opus-4-1", Some(0.0)),
            ("gpt-4o-2024-08-06", "gpt-4o-2024-05-13", Some(0.0)),
            ("gpt-4o", "two\nlines", None),
        ] {
            let reply = json!({"model": reported, "choices": []});
            assert_eq!(examine(Some(declared), &reply, &aliases).1.score, score, "{declared} {reported}");
        }
        let usage = json!({"prompt_tokens": 5, "completion_tokens": 5, "total_tokens": 3});
        assert_eq!(examine(Some("m"), &json!({"model": "m", "choices": [], "usage": usage}), &[]).0, None);
    }

    proptest! {
        #![proptest_config(crate::seeded(256))]

        #[test]
        fn a_name_is_given_only_with_a_score_and_fits_a_header(declared: String, reported in "[ -~é\n]{0,6}") {
            let (name, seen) = examine(Some(&declared), &json!({"model": reported, "content": []}), &[]);
            prop_assert_eq!(name.is_some(), seen.score.is_some());
            prop_assert!(name.unwrap_or_default().bytes().all(|byte| byte.is_ascii_graphic()));
        }
    }
}
