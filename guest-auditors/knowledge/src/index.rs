//! The facts as a sorted table that each call searches in place, with nothing to decode.
//!
//! A count and the entries' end offsets come first, as little-endian `u32`s. An entry is a key, a
//! tab, a kind and its objects, separated by tabs. A phrase never holds a tab.

use std::collections::{BTreeMap, BTreeSet};

use crate::facts::Fact;

/// A wrong object contradicts only a predicate that gives no subject two objects.
const SINGLE: &str = "1";
const MANY: &str = "n";
/// Keeps the work for one statement bounded.
const MAX_OBJECTS_SEARCHED: usize = 256;

/// The keys are `subject predicate`, with and without `of` after it, `predicate of subject`, and a
/// space before each known name.
pub fn build(facts: &[Fact]) -> Vec<u8> {
    let mut objects: BTreeMap<_, BTreeSet<&str>> = BTreeMap::new();
    let mut entries: BTreeMap<String, (bool, BTreeSet<&str>)> = BTreeMap::new();
    for [subject, predicate, object] in facts {
        objects.entry((subject, predicate)).or_default().insert(object);
        entries.entry(format!(" {subject}")).or_default();
        entries.entry(format!(" {object}")).or_default();
    }
    let many: BTreeSet<_> = objects.iter().filter(|(_, all)| all.len() > 1).map(|(key, _)| key.1).collect();
    for ((subject, predicate), all) in &objects {
        for key in [
            format!("{subject} {predicate}"),
            format!("{subject} {predicate} of"),
            format!("{predicate} of {subject}"),
        ] {
            let entry = entries.entry(key.trim().to_owned()).or_default();
            // A bare `is` names one of many things that a subject is.
            entry.0 |= many.contains(predicate) || predicate.is_empty() || !entry.1.is_empty();
            entry.1.extend(all);
        }
    }
    let (mut table, mut text) = ((entries.len() as u32).to_le_bytes().to_vec(), String::new());
    for (key, (many, objects)) in &entries {
        text.extend([key.as_str(), "\t", if *many { MANY } else { SINGLE }]);
        text.extend(objects.iter().take(MAX_OBJECTS_SEARCHED).flat_map(|object| ["\t", object]));
        table.extend((text.len() as u32).to_le_bytes());
    }
    table.extend(text.bytes());
    table
}

pub struct Index<'a> {
    ends: &'a [[u8; 4]],
    text: &'a [u8],
}

/// What the facts say of one subject and predicate.
pub struct Entry<'a> {
    pub single: bool,
    pub objects: &'a str,
}

impl<'a> Index<'a> {
    pub fn open(bytes: &'a [u8]) -> Option<Self> {
        let (count, rest) = bytes.split_first_chunk()?;
        let (ends, text) = rest.split_at_checked((u32::from_le_bytes(*count) as usize).checked_mul(4)?)?;
        Some(Self { ends: ends.as_chunks().0, text })
    }

    pub fn is_empty(&self) -> bool {
        self.ends.is_empty()
    }

    pub fn knows(&self, name: &str) -> bool {
        self.get(&format!(" {name}")).is_some()
    }

    pub fn get(&self, key: &str) -> Option<Entry<'a>> {
        let end = |at: usize| self.ends.get(at).map(|end| u32::from_le_bytes(*end) as usize);
        let (mut low, mut high) = (0, self.ends.len());
        while low < high {
            let middle = low.midpoint(high);
            let entry = self.text.get(middle.checked_sub(1).map_or(Some(0), end)?..end(middle)?)?;
            match entry.iter().take_while(|byte| **byte != b'\t').cmp(key.as_bytes()) {
                std::cmp::Ordering::Less => low = middle + 1,
                std::cmp::Ordering::Greater => high = middle,
                std::cmp::Ordering::Equal => {
                    let (kind, objects) =
                        str::from_utf8(entry.get(key.len() + 1..)?).ok()?.split_at_checked(1)?;
                    return Some(Entry { single: kind == SINGLE, objects: objects.trim_start() });
                }
            }
        }
        None
    }
}
