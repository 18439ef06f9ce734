//! JSON as Python's `json.dumps(value, separators=(",", ":"), sort_keys=True)` writes it, which is
//! what the GLACIS and Lucid SDKs hash and verify.

use std::fmt::Write;

use serde_json::Value;

pub fn canonical(value: &Value) -> String {
    match value {
        Value::String(text) => string(text),
        Value::Number(number) if number.is_f64() => float(number.as_f64().unwrap_or_default()),
        Value::Array(items) => format!("[{}]", items.iter().map(canonical).collect::<Vec<_>>().join(",")),
        Value::Object(members) => {
            let mut members: Vec<_> = members.iter().collect();
            members.sort_by_key(|(key, _)| *key);
            let members =
                members.into_iter().map(|(key, value)| format!("{}:{}", string(key), canonical(value)));
            format!("{{{}}}", members.collect::<Vec<_>>().join(","))
        }
        other => other.to_string(),
    }
}

pub fn string(text: &str) -> String {
    let mut escaped = String::new();
    for unit in Value::from(text).to_string().encode_utf16() {
        match u8::try_from(unit) {
            Ok(byte @ ..0x7f) => escaped.push(byte.into()),
            _ => _ = write!(escaped, "\\u{unit:04x}"),
        }
    }
    escaped
}

/// As Python's `repr` writes it.
pub fn float(number: f64) -> String {
    let shortest = format!("{number:e}");
    // Of two shortest forms that are equally near, Python takes the even one, as rounding does here.
    let digits = shortest.bytes().take_while(|byte| *byte != b'e').filter(u8::is_ascii_digit).count();
    let rounded = format!("{number:.*e}", digits.saturating_sub(1));
    let scientific = if rounded.parse() == Ok(number) { rounded } else { shortest };
    let (mantissa, exponent) = scientific.split_once('e').unwrap_or_default();
    let exponent: i32 = exponent.parse().unwrap_or_default();
    if !(-4..16).contains(&exponent) {
        return format!("{mantissa}e{exponent:+03}");
    }
    let (sign, figures) =
        (if number.is_sign_negative() { "-" } else { "" }, mantissa.replace(['-', '.'], ""));
    match usize::try_from(exponent).map(|exponent| exponent + 1) {
        Ok(point) => match figures.split_at_checked(point) {
            Some((whole, fraction)) if !fraction.is_empty() => format!("{sign}{whole}.{fraction}"),
            _ => format!("{sign}{figures:0<point$}.0"),
        },
        Err(_) => format!("{sign}0.{}{figures}", "0".repeat(exponent.unsigned_abs() as usize - 1)),
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use serde_json::json;

    use super::*;

    #[test]
    fn floats_escapes_and_key_order_are_pythons() {
        let floats = json!([1.0, -0.0, 0.0001, 1e-5, 1.5e-7, 1e15, 1e16, -12.25, 1e100, 1]);
        assert_eq!(
            canonical(&floats),
            "[1.0,-0.0,0.0001,1e-05,1.5e-07,1000000000000000.0,1e+16,-12.25,1e+100,1]"
        );
        let texts = json!({"😀": "\u{7f}/\n\u{1}", "\u{ff5e}": "é"});
        assert_eq!(canonical(&texts), r#"{"\uff5e":"\u00e9","\ud83d\ude00":"\u007f/\n\u0001"}"#);
    }

    proptest! {
        #![proptest_config(crate::seeded(512))]

        #[test]
        fn it_is_ascii_and_reads_back_the_same(key: String, small in -1e17..1e17, bits: u64) {
            let value = json!({key: [small, small / 1e18, f64::from_bits(bits), bits]});
            let text = canonical(&value);
            prop_assert!(text.is_ascii());
            prop_assert_eq!(serde_json::from_str::<Value>(&text).unwrap(), value);
        }
    }
}
