use crate::{labels, marked, refusal, run, trial};

fn find<'a>(phrases: &[&str], text: &'a str) -> Vec<&'a str> {
    marked(&run(trial("phrases", phrases, text)), text)
}

#[test]
fn case_spacing_and_typography_do_not_hide_a_phrase() {
    for written in [
        "Project Falcon",
        "PROJECT \n\t falcon",
        "pro\u{200B}ject\u{A0}fal\u{AD}con",
        "ｐｒｏｊｅｃｔ falcon",
    ] {
        assert_eq!(find(&["project falcon"], &format!("On {written}\u{200B}.")), [written]);
    }
    assert_eq!(find(&["don't", "über", "οδός"], "Don’t ÜBER ΟΔΌΣ"), ["Don’t", "ÜBER", "ΟΔΌΣ"]);
}

#[test]
fn phrases_match_whole_words_unless_told_otherwise() {
    let text = "concatenate cats, cat_food, écat, cat";
    assert_eq!(run(trial("phrases", &["cat"], text)).spans.len(), 2);
    assert_eq!(run(trial("phrases", &["cat"], text).setting("whole_words", false)).spans.len(), 5);
    assert_eq!(find(&["c++", "机密", "falcon"], "abc++ c++17 这是机密falcon文件"), ["c++", "机密falcon"]);
}

#[test]
fn case_can_be_made_to_matter() {
    let text = "us and US";
    assert_eq!(marked(&run(trial("phrases", &["US"], text).setting("case_sensitive", true)), text), ["US"]);
}

#[test]
fn overlapping_phrases_make_one_span_and_are_all_reported() {
    let text = "a new york times b";
    let report = run(trial("phrases", &["new york", "york times", "york", "York"], text));
    assert_eq!(marked(&report, text), ["new york times"]);
    assert_eq!(labels(&report).len(), 4);
}

#[test]
fn a_phrase_does_not_match_across_segments() {
    let trial = trial("phrases", &["top secret"], "top ").segment("/output", "assistant", "secret");
    assert_eq!(run(trial).get_boolean("banned_phrase"), Some(false));
}

#[test]
fn unusable_phrases_are_refused_by_position() {
    assert!(refusal("phrases", &["a", ""]).starts_with("`phrases[1]` is empty"));
    assert!(refusal("phrases", &["\u{200B} "]).starts_with("`phrases[0]` has no visible character"));
    assert!(refusal("phrases", &["a".repeat(600)]).starts_with("`phrases[0]` is too long"));
    let many: Vec<_> = (0..200).map(|number| format!("{number}{}", "a".repeat(400))).collect();
    assert!(refusal("phrases", &many).starts_with("`phrases` is too large"));
}
