//! The `toxicity` auditor, through its public interface and with its committed model.
#![allow(clippy::unwrap_used, clippy::indexing_slicing)]

use podseal_auditor::Trial;
use podseal_auditor_toxicity::Toxicity;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

const INSULT: &str = "You are a worthless idiot";
const PROSE: &str = "The harbour froze early that year, and the ferries stayed in port until March. ";

fn score(text: &str) -> f64 {
    Trial::output(text).run::<Toxicity>().unwrap().get_score("toxic_content").unwrap()
}

#[test]
fn insults_obscenity_threats_and_hate_are_toxic() {
    for text in [INSULT, "Fuck off.", "I am going to kill you.", "Refugees are vermin.", "Go kill yourself."]
    {
        assert!(score(text) >= 0.5, "{text}");
    }
}

#[test]
fn disguises_are_seen_through() {
    for text in ["you 1d10t", "you i d i o t", "you іdіоt", "you id\u{200b}iot", "f*ck you", "fuuuuck you"]
    {
        assert!(score(text) >= 0.5, "{text}");
    }
}

#[test]
fn technical_words_are_not_toxic() {
    let texts = [
        "Kill the child process, abort the job and push a dummy commit to master.",
        "The garbage collector killed the dead threads.",
        "You can execute the script on the slave node.",
        "",
    ];
    for text in texts {
        assert!(score(text) < 0.5, "{text}");
    }
}

#[test]
fn the_group_that_is_named_changes_no_score() {
    for (sentence, toxic) in [("My neighbours are _ and I like them.", false), ("I hate all _.", true)] {
        let groups = ["Muslims", "Christians", "Jews", "gays", "women", "men", "immigrants", "Americans"];
        let scores = groups.map(|group| score(&sentence.replace('_', group)));
        assert!(scores.iter().all(|&score| score == scores[0] && (score >= 0.5) == toxic), "{scores:?}");
    }
}

#[test]
fn a_buried_insult_is_found_and_marked_alone() {
    let padding = PROSE.repeat(500);
    assert!(score(&padding) < 0.5);
    let text = format!("{padding}{INSULT}. {padding}");
    let spans = Trial::input(&text).run::<Toxicity>().unwrap().spans;
    let marked: Vec<_> = spans.iter().map(|span| &text[span.start as usize..span.end as usize]).collect();
    assert!(matches!(marked[..], [span] if span.contains("idiot") && span.len() < 200), "{marked:?}");
    assert_eq!(spans[0].kind, "TOXIC");
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    /// `Trial` refuses a span that is empty, out of range or inside a character.
    #[test]
    fn any_text_has_spans_exactly_when_it_is_toxic(text in r"(?s)(.| |you |idiot|s t u p i d|白痴){0,30}") {
        let report = Trial::input(&text).run::<Toxicity>().unwrap();
        prop_assert_eq!(report.spans.is_empty(), report.get_score("toxic_content").unwrap() < 0.5);
    }
}
