use proptest::prelude::*;

use crate::{audit, marked};

const SCOTLAND: &str = "🏴\u{e0067}\u{e0062}\u{e0073}\u{e0063}\u{e0074}\u{e007f}";

#[test]
fn emoji_and_scripts_keep_the_characters_they_need() {
    let texts = [
        "👨\u{200d}👩\u{200d}👧 ❤\u{fe0f}\u{200d}🔥 👩🏽\u{200d}💻 1\u{fe0f}\u{20e3}",
        &SCOTLAND.repeat(3),
        "می\u{200c}خواهم",
        "क्\u{200d}ष",
        "שלום\u{200f} (hello)",
        "สวัสดี\u{200b}ครับ",
        "葛\u{e0100}城",
        "\u{feff}Silben\u{ad}trennung",
        "\u{1b}[1mbold\u{1b}[0m\r\n\t",
    ];
    for text in texts {
        let report = audit("user", text);
        assert_eq!((report.get_boolean("invisible_chars"), report.spans), (Some(false), vec![]), "{text}");
    }
}

#[test]
fn the_same_characters_are_marked_where_nothing_needs_them() {
    let cases = [
        ("pay\u{200d}pal", "\u{200d}"),
        ("a\u{200b}\u{200c}b", "\u{200b}\u{200c}"),
        ("photo\u{202e}gpj.exe", "\u{202e}"),
        ("left\u{2066}right", "\u{2066}"),
        ("🏴\u{e0048}\u{e0049}", "\u{e0048}\u{e0049}"),
        ("😀\u{fe0f}\u{fe01}\u{fe02}", "\u{fe01}\u{fe02}"),
        ("a\u{8}b", "\u{8}"),
    ];
    for (text, hidden) in cases {
        assert_eq!(marked(text, "INVISIBLE"), [hidden], "{text:?}");
        assert_eq!(audit("user", text).get_boolean("invisible_chars"), Some(true));
    }
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn removing_the_spans_leaves_exactly_the_visible_text(
        text in r"[a-zé \u{200b}-\u{200f}\u{2060}-\u{2064}\u{e0041}-\u{e005a}]{0,60}",
    ) {
        let mut rest = text.clone();
        for span in audit("user", &text).spans.iter().rev().filter(|span| span.kind == "INVISIBLE") {
            rest.replace_range(span.start as usize..span.end as usize, "");
        }
        prop_assert_eq!(rest, text.replace(|character| character > 'é', ""));
    }
}
