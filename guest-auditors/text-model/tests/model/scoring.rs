use std::collections::BTreeMap;

use podseal_text_model::{Evidence, Findings, THRESHOLD, Table, mix, score};
use proptest::collection::{btree_map, vec};
use proptest::prelude::*;

/// The peak level over words of one feature each.
fn peak(words: impl IntoIterator<Item = (u32, f32)>) -> f32 {
    let mut evidence = Evidence::new(3.0);
    let level = |(feature, weight): (u32, f32)| {
        evidence.add(feature << 24 | 1, weight);
        evidence.step()
    };
    words.into_iter().map(level).fold(0.0, f32::max)
}

#[test]
fn the_threshold_scores_one_half() {
    assert_eq!(score(THRESHOLD), 0.5);
    assert!(score(0.0) < 0.01 && score(f32::MAX) <= 1.0);
}

#[test]
fn a_repeated_word_does_not_add_up_as_different_words_do() {
    assert!(peak([(1, 2.5); 10_000]) < THRESHOLD);
    assert!(peak([(1, 2.5), (2, 2.5), (3, 2.5)]) > THRESHOLD);
}

#[test]
fn signs_in_two_sentences_count_for_less_than_in_one() {
    let mut evidence = Evidence::new(3.0);
    evidence.add(1 << 24, 3.0);
    evidence.step();
    evidence.end_sentence();
    evidence.add(2 << 24, 3.0);
    assert!((3.0..THRESHOLD).contains(&evidence.step()));
    assert!(peak([(1, 3.0), (2, 3.0)]) > THRESHOLD);
}

#[test]
fn no_word_passes_the_limit() {
    assert!(peak([(1, 100.0)]) <= 3.0);
}

#[test]
fn an_empty_table_holds_nothing() {
    assert_eq!(Table::new(&[]).get(7), 0);
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn a_table_returns_what_was_stored_and_nothing_else(entries in btree_map(0..500u64, 1..=255u8, 0..300)) {
        let entries: BTreeMap<_, _> = entries.into_iter().map(|(key, value)| (mix(1, key), value)).collect();
        let bytes = Table::build(&Vec::from_iter(entries.clone()));
        for key in (0..500).map(|key| mix(1, key)) {
            prop_assert_eq!(Table::new(&bytes).get(key), entries.get(&key).copied().unwrap_or(0));
        }
    }

    #[test]
    fn other_words_around_a_stretch_never_lower_it(
        stretch in vec((0..100u32, -3.0..3.0f32), 1..20),
        padding in vec((100..200u32, -9.0..1.0f32), 0..100),
    ) {
        let padded = [&padding[..], &stretch, &padding].concat();
        // A feature may count as a repeat in the longer stretch, so each appears once.
        let distinct = |words: &[(u32, f32)]| Vec::from_iter((0..).zip(words.iter().map(|word| word.1)));
        prop_assert!(peak(distinct(&padded)) >= peak(distinct(&stretch)));
    }

    #[test]
    fn marked_ranges_stay_few_and_apart_and_cover_all(steps in vec((1..9usize, 1..6usize), 0..300)) {
        let (mut findings, mut marked, mut end) = (Findings::default(), Vec::new(), 10);
        for (advance, length) in steps {
            end += advance;
            findings.mark(end - length..end);
            marked.push(end - length..end);
        }
        let ranges = findings.ranges;
        prop_assert!(ranges.len() <= 64 && ranges.windows(2).all(|pair| pair[0].end < pair[1].start));
        for range in marked {
            prop_assert!(ranges.iter().any(|kept| kept.start <= range.start && range.end <= kept.end));
        }
    }
}
