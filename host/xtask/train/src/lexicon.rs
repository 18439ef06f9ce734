//! Compiles an auditor's `training/lexicon.txt`, whose opening comment gives its format.

use std::path::Path;

use anyhow::{Context, Error, Result};
use podseal_text_model::LexiconBuilder;

/// Concepts are numbered as in `fixed`, or if that is empty, as they first appear.
pub fn compile(path: &Path, fixed: &[&str]) -> Result<Vec<u8>> {
    let file = crate::corpus::read(path)?;
    let mut names = fixed.to_vec();
    let (mut entries, mut disguises) = (Vec::new(), Vec::new());
    for line in file.lines().filter(|line| !line.is_empty() && !line.starts_with('#')) {
        let (heading, words) = line.split_once(": ").with_context(|| format!("`{line}` names no concept"))?;
        let name = heading.trim_end_matches('!');
        if fixed.is_empty() && !names.contains(&name) {
            names.push(name);
        }
        let index = names.iter().position(|known| *known == name);
        let concept = u8::try_from(1 + index.with_context(|| format!("there is no concept `{name}`"))?)?;
        let entry = |text: String| (text, concept, name != heading);
        for word in words.split_whitespace() {
            if let Some(word) = word.strip_prefix('~') {
                disguises.extend(disguised(word).into_iter().map(entry));
            }
            entries.push(entry(word.trim_start_matches('~').replace('_', " ")));
        }
    }
    let mut lexicon = LexiconBuilder::default();
    let add = |(text, concept, masked): &(String, u8, bool)| lexicon.add(text, *concept, *masked).err();
    let faults: Vec<_> = entries.iter().chain(&disguises).filter_map(add).collect();
    if faults.is_empty() { Ok(lexicon.build()) } else { Err(Error::msg(faults.join("\n"))) }
}

/// The word in ROT13, backwards, split in two, with a letter dropped, and with two letters swapped.
fn disguised(word: &str) -> Vec<String> {
    let rot13 = |letter: char| match letter {
        'a'..='z' => char::from(b'a' + (letter as u8 - b'a' + 13) % 26),
        _ => letter,
    };
    let mut forms = vec![word.chars().map(rot13).collect(), word.chars().rev().collect()];
    for (at, letter) in word.char_indices().skip(1) {
        let (head, tail) = word.split_at(at);
        forms.push(format!("{head} {tail}"));
        let mut rest = tail.chars().skip(1);
        if let Some(next) = rest.next() {
            let rest: String = rest.collect();
            forms.extend([format!("{head}{next}{rest}"), format!("{head}{next}{letter}{rest}")]);
        }
    }
    forms
}
