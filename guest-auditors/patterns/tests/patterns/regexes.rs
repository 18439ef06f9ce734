use crate::{labels, marked, refusal, run, trial};

fn find<'a>(regexes: &[&str], text: &'a str) -> Vec<&'a str> {
    marked(&run(trial("regexes", regexes, text)), text)
}

#[test]
fn every_match_is_marked_at_its_longest() {
    assert_eq!(find(&[r"\bEMP-\d{4,6}\b"], "EMP-1234, xEMP-1234, é EMP-123456"), ["EMP-1234", "EMP-123456"]);
    assert_eq!(find(&["a|ab", "<.+?>"], "ab <x> <y>"), ["ab", "<x> <y>"]);
    assert_eq!(find(&["abc", "cde"], "abcde"), ["abcde"]);
}

#[test]
fn anchors_flags_and_unicode_classes_work() {
    assert_eq!(find(&["^a", "(?m)b$"], "a a b\nb b"), ["a", "b", "b"]);
    assert_eq!(find(&["(?i)über", r"\p{Greek}+"], "ÜBER αβγ"), ["ÜBER", "αβγ"]);
}

#[test]
fn shorthand_classes_are_ascii() {
    assert_eq!(find(&[r"\d+"], "٣٤ 34"), ["34"]);
    assert_eq!(find(&[r"x[^\W\d]+\S"], "xab1 xé"), ["xab1"]);
}

#[test]
fn regexes_too_many_or_too_large_for_one_automaton_keep_their_positions() {
    let mut regexes: Vec<_> = (0..40).map(|number| format!("<{number}>")).collect();
    regexes.extend(('a'..='f').map(|letter| format!("{letter}[^\n]*{letter}{letter}")));
    regexes.extend(('g'..='l').map(|letter| format!("{letter}[ -~]{{5}}{letter}")));
    let report = run(trial("regexes", &regexes, "<3> <39> f-ff l12345l"));
    assert_eq!(labels(&report), ["regexes[3]", "regexes[39]", "regexes[45]", "regexes[51]"]);
}

#[test]
fn a_regex_too_large_for_a_dfa_still_matches_exactly() {
    let regexes = ["x", r"(?i)\bsecret.{0,50}plan\b"];
    let text = format!("a Secret é plan, secret planet\nsecret{}plan", " ".repeat(51));
    let report = run(trial("regexes", &regexes, &text).segment("/output", "assistant", " plan"));
    assert_eq!(marked(&report, &text), ["Secret é plan"]);
    assert_eq!(labels(&report), ["regexes[1]"]);
}

/// Searching again after each match would read 5 × 10¹⁰ bytes here.
#[test]
fn a_search_that_would_be_quadratic_marks_the_rest_of_the_segment() {
    let text = "a ".repeat(1 << 18);
    let report = run(trial("regexes", &["a(.*z)?"], &text));
    assert!(report.spans.len() < 32);
    assert_eq!((report.spans[0].start, report.spans.last().unwrap().end as usize), (0, text.len()));
    assert!(report.spans.windows(2).all(|pair| pair[1].start == pair[0].end + 1));
}

#[test]
fn a_long_match_is_still_marked_exactly() {
    let run = "a".repeat(1 << 16);
    assert_eq!(find(&["a+"], &format!("{run} b a b")), [&run, "a"]);
}

#[test]
fn unusable_regexes_are_refused_by_position_and_reason() {
    for (regex, reason) in [
        ("a(b", "at character 2: unclosed group"),
        ("a(?=b)", "look-around"),
        (r"(a)\1", "backreferences"),
        (r"\p{Klingon}", "Unicode property not found"),
        (r"(?-u:\xFF)", "invalid UTF-8"),
        ("a*", "can match empty text"),
        (".{2000}", "too complex"),
        ("(a{1000}){1000}", "too complex"),
        (&format!("{}a{}", "(".repeat(100), ")".repeat(100)), "nested"),
    ] {
        let error = refusal("regexes", &["fine", regex]);
        assert!(error.starts_with("`regexes[1]`") && error.contains(reason), "{error}");
    }
    assert!(refusal("regexes", &["a"; 257]).contains("more than 256"));
}
