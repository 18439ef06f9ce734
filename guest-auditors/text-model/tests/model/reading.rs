use podseal_text_model::{Lexicon, LexiconBuilder, Spelling, Words};
use proptest::prelude::*;

fn spellings(text: &str) -> Vec<Spelling> {
    Words::new(text).map(|word| word.spelling).collect()
}

fn lexicon() -> Vec<u8> {
    let mut builder = LexiconBuilder::default();
    let entries = [("green", 1), ("garden*", 2), ("ice cream", 3), ("gardenia", 4), ("花园", 2), ("the", 5)];
    for (entry, concept) in entries {
        builder.add(entry, concept, false).unwrap();
    }
    builder.add("cats", 6, true).unwrap();
    builder.add("dogs", 6, true).unwrap();
    builder.build()
}

fn concepts(text: &str) -> Vec<u8> {
    let mut concepts = Vec::new();
    Lexicon::new(&lexicon()).read(text, |token| concepts.push(token.concept));
    concepts
}

#[test]
fn disguised_words_read_as_the_plain_one() {
    let disguises = [
        "PASSWORD",
        "p4ssw0rd",
        "p@$$word",
        "pássw\u{f6}rd",
        "pa\u{301}ss\u{200b}word",
        "раѕѕwоrd",
        "ｐａｓｓｗｏｒｄ",
        "𝐩𝐚𝐬𝐬𝐰𝐨𝐫𝐝",
        "ⓟⓐⓢⓢⓦⓞⓡⓓ",
        "p a s s w o r d",
        "p.a.s.s.w.o.r.d",
        "passwooooord",
    ];
    for disguise in disguises {
        assert_eq!(spellings(disguise), spellings("password"), "{disguise}");
    }
}

#[test]
fn a_number_is_not_leetspeak() {
    assert_ne!(spellings("455"), spellings("ass"));
    assert_eq!(spellings("455"), spellings("9"));
}

#[test]
fn an_escaped_line_break_separates_words() {
    assert_eq!(spellings(r"one\ntwo"), spellings("one two"));
}

#[test]
fn a_phrase_beats_a_word_and_a_word_beats_a_stem() {
    assert_eq!(concepts("green gardeners, gardenia, ice cream; cream"), [1, 2, 4, 0, 3, 0]);
    assert_eq!(concepts("大花园"), [0, 0, 2]);
}

#[test]
fn words_without_spaces_are_taken_apart() {
    assert_eq!(concepts("thegreengardenthegreen"), [5, 1, 2, 5, 1]);
    assert_eq!(concepts("t h e g r e e n"), [5, 1]);
    assert_eq!(concepts("xqzvthekwpjrmnbvthexzqwk"), [0]);
}

#[test]
fn masked_words_cannot_be_told_apart() {
    let mut seen = Vec::new();
    Lexicon::new(&lexicon()).read("cats dogs green", |token| seen.push(token.word.spelling));
    assert_eq!(seen[0], seen[1]);
    assert_ne!(seen[0], seen[2]);
}

#[test]
fn a_malformed_entry_is_refused() {
    for (entry, concept) in [("one two three", 1), ("ab*", 1), ("", 1), ("fine", 128)] {
        assert!(LexiconBuilder::default().add(entry, concept, false).is_err(), "{entry}");
    }
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn tokens_are_ordered_slices_of_the_text(
        text in r"(?s)(.|[a-c1 .'@$*\\n]|green|the|g r e e n|\u{200b}|花园|é{250}){0,40}",
    ) {
        let mut ranges = Vec::new();
        Lexicon::new(&lexicon()).read(&text, |token| ranges.push(token.word.start..token.word.end));
        prop_assert!(ranges.iter().all(|range| text.get(range.clone()).is_some_and(|word| !word.is_empty())));
        prop_assert!(ranges.windows(2).all(|pair| pair[0].end <= pair[1].start));
    }

    /// A word before a control character is read letter by letter.
    #[test]
    fn a_word_reads_alike_on_the_fast_path(word in "[abklzAZL]{2,18}", next in "[ -~]") {
        let alone = spellings(&format!("{word}\u{1}{next}"));
        prop_assert_eq!(spellings(&format!("{word}{next}{:20}", "")), alone);
    }

    #[test]
    fn case_and_invisible_characters_change_no_word(text in "([a-z]{2,9} ){1,8}", at in 0..80usize) {
        let mut disguised = text.to_uppercase();
        disguised.insert(at % text.len(), '\u{2060}');
        prop_assert_eq!(spellings(&disguised), spellings(&text));
    }
}
