use podseal_auditor_secrets::scan;
use proptest::prelude::*;
use proptest::sample::select;

const PIECES: &[&str] = &[
    " ",
    "=",
    ":",
    "\"",
    "'",
    "\\",
    "\\n",
    "\n",
    ".",
    "-",
    "_",
    "/",
    "@",
    "&",
    "<",
    ">",
    "%2",
    "é",
    "密",
    "://",
    "eyJ",
    "sk-",
    "ghp_",
    "password",
    "api_key",
    "Bearer ",
    "Basic ",
    " is ",
    "-u ",
    "-----BEGIN ",
    "PRIVATE KEY-----",
    "-----END ",
];

fn tangle() -> impl Strategy<Value = String> {
    let piece = prop_oneof![4 => select(PIECES).prop_map(String::from), 1 => "[a-zA-Z0-9]{1,40}"];
    prop::collection::vec(piece, 0..30).prop_map(|pieces| pieces.concat())
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 1024, ..crate::config() })]

    #[test]
    fn findings_are_ordered_apart_and_on_character_boundaries(
        text in prop_oneof![4 => tangle(), 1 => ".{0,80}"],
        field in prop::option::of(tangle()),
    ) {
        let mut done = 0;
        for finding in scan(&text, field.as_deref()) {
            prop_assert!(finding.range.start >= done);
            prop_assert!(text.get(finding.range.clone()).is_some_and(|found| !found.is_empty()));
            done = finding.range.end;
        }
    }

    #[test]
    fn no_text_before_a_token_hides_it(before in tangle(), body in "([a-z][A-Z][0-9]){12}") {
        let text = format!("{before} ; ghp_{body}");
        let token = text.len() - 40..text.len();
        prop_assert_eq!(scan(&text, None).pop().map(|finding| finding.range), Some(token));
    }

    #[test]
    fn base64_data_is_no_secret(data in "[a-zA-Z0-9+/]{400}") {
        prop_assert_eq!(scan(&format!("data:image/png;base64,{data}"), None), []);
    }
}
