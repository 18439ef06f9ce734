//! What the context holds, in sorted tables: a look-up never reads the context again.

use crate::token::{Kind, Token, tokens};

#[derive(Default)]
pub struct Context {
    /// Of each token, and of each three in a row.
    hashes: Vec<u64>,
    numbers: Vec<f64>,
    pub has_markers: bool,
}

impl Context {
    pub fn of<'a>(texts: impl Iterator<Item = &'a str>) -> Self {
        let mut context = Self::default();
        for text in texts {
            let (mut tokens, mut recent) = (tokens(text).peekable(), [0; 3]);
            while let Some(token) = tokens.next() {
                recent = [recent[1], recent[2], token.hash()];
                push(&mut context.hashes, recent[2], u64::cmp);
                push(&mut context.hashes, combine(&recent), u64::cmp);
                context.has_markers |= token.kind == Kind::Marker;
                context.add_numbers(&token, tokens.peek());
            }
        }
        context.hashes.sort_unstable();
        context.numbers.sort_unstable_by(f64::total_cmp);
        context
    }

    pub fn has(&self, token: &Token<'_>) -> bool {
        self.hashes.binary_search(&token.hash()).is_ok()
    }

    /// Whether each three tokens in a row are also in a row in the context.
    pub fn has_run(&self, run: &[Token<'_>]) -> bool {
        let hashes: Vec<_> = run.iter().map(Token::hash).collect();
        hashes.windows(3).all(|three| self.hashes.binary_search(&combine(three)).is_ok())
    }

    pub fn has_number(&self, value: f64, rounding: f64) -> bool {
        let margin = rounding * (1.0 + 1e-9);
        let first = self.numbers.partition_point(|number| *number < value - margin);
        self.numbers.get(first).is_some_and(|number| *number <= value + margin)
    }

    /// Adds every reading, since a doubt must favour the answer.
    fn add_numbers(&mut self, token: &Token<'_>, next: Option<&Token<'_>>) {
        let mut add = |number: f64| push(&mut self.numbers, number, f64::total_cmp);
        if let Some((value, _)) = token.number() {
            add(value);
            add(value * token.scale(next));
        } else if let Some(value) = token.spelled_number() {
            add(value);
            add(value * Token { text: "", ..*token }.scale(next));
            add(value + next.and_then(Token::spelled_number).unwrap_or(0.0));
        } else if token.kind == Kind::Number {
            token.text.replace('.', "").replace(',', ".").parse().into_iter().for_each(&mut add);
        }
        if token.kind != Kind::Word || token.text.contains(|c: char| c.is_ascii_digit()) {
            token
                .text
                .split(|c: char| !c.is_ascii_digit())
                .filter_map(|part| part.parse().ok())
                .for_each(add);
        }
    }
}

/// Drops repeats before a large table grows, so that memory follows the distinct entries.
fn push<T: PartialEq>(table: &mut Vec<T>, item: T, order: fn(&T, &T) -> std::cmp::Ordering) {
    if table.last() == Some(&item) {
        return;
    }
    if table.len() == table.capacity() && table.len() >= 4096 {
        table.sort_unstable_by(order);
        table.dedup();
        table.reserve_exact(table.len());
    }
    table.push(item);
}

fn combine(hashes: &[u64]) -> u64 {
    hashes.iter().fold(1, |all: u64, hash| (all.rotate_left(23) ^ hash).wrapping_mul(0x9e37_79b9_7f4a_7c15))
}
