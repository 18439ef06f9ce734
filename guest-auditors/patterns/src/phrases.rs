//! Finds every phrase in one pass, with an Aho-Corasick automaton over folded symbols.
//!
//! Nodes are numbered breadth first from the root, 0, so a node's children are consecutive and the
//! automaton takes nine bytes a symbol. A row of transitions for every node would take many times
//! that, and be copied into every call.

use std::collections::VecDeque;

use crate::fold::Folding;
use crate::matches::Matches;
use crate::rule::Rule;
use crate::table::{Reader, Table, Writer};

/// The most symbols in a phrase, and so how many offsets a search has to remember.
const MAX_SYMBOLS: usize = 512;
/// Nodes and phrases are numbered in two bytes.
const MAX_NODES: usize = 65_535;

/// A search spends most of its time near the root, so this many nodes get a row of transitions.
const SHALLOW: usize = 64;

pub struct Phrases<'a> {
    folding: Folding,
    count: usize,
    /// For each of the first [`SHALLOW`] nodes, the next node for each ASCII symbol.
    shallow: Table<'a, 2>,
    /// For each node: the symbol that leads to it, its first child, the node of its longest proper
    /// suffix, and the number from 1 of the longest phrase that ends there.
    symbols: Table<'a, 3>,
    children: Table<'a, 2>,
    suffixes: Table<'a, 2>,
    longest: Table<'a, 2>,
    /// For each phrase by its number: its symbol count, and the next phrase that ends with it.
    lengths: Table<'a, 2>,
    shorter: Table<'a, 2>,
    /// Where the latest symbols start, as a ring.
    starts: Vec<usize>,
}

#[derive(Clone, Copy, Default)]
struct Node {
    symbol: usize,
    first_child: usize,
    child_end: usize,
    suffix: usize,
    longest: usize,
}

impl<'a> Phrases<'a> {
    pub fn read(reader: &mut Reader<'a>, folding: Folding) -> Option<Self> {
        let count = reader.number()?;
        Some(Self {
            folding,
            count,
            shallow: reader.table()?,
            symbols: reader.table()?,
            children: reader.table()?,
            suffixes: reader.table()?,
            longest: reader.table()?,
            lengths: reader.table()?,
            shorter: reader.table()?,
            starts: vec![0; if count == 0 { 0 } else { MAX_SYMBOLS }],
        })
    }

    pub fn count(&self) -> usize {
        self.count
    }

    pub fn find(&mut self, text: &str, matches: &mut Matches) {
        if self.count == 0 {
            return;
        }
        let (mut node, mut seen) = (0, 0_usize);
        self.folding.fold(text, |symbol, start, end| {
            if let Some(slot) = self.starts.get_mut(seen % MAX_SYMBOLS) {
                *slot = start;
            }
            seen += 1;
            node = self.step(node, symbol as usize);
            let mut phrase = self.longest.get(node);
            if phrase > 0 {
                let first = seen.wrapping_sub(self.lengths.get(phrase)) % MAX_SYMBOLS;
                matches.add_range(self.starts.get(first).copied().unwrap_or(start)..end);
                // A phrase that was noted before had its shorter ones noted then.
                while phrase > 0 && matches.add_rule(phrase - 1) {
                    phrase = self.shorter.get(phrase);
                }
            }
        });
    }

    /// Each fall to a suffix undoes an earlier step down, so the steps are linear in all.
    #[inline]
    fn step(&self, mut node: usize, symbol: usize) -> usize {
        loop {
            if node < SHALLOW && symbol < 128 {
                return self.shallow.get(node * 128 + symbol);
            }
            match self.symbols.search(self.children.get(node), self.children.get(node + 1), symbol) {
                Some(child) => return child,
                None if node == 0 => return 0,
                None => node = self.suffixes.get(node),
            }
        }
    }
}

pub fn compile(rules: &[Rule<'_>], folding: Folding, writer: &mut Writer) -> Result<(), String> {
    let folded = rules.iter().map(|rule| symbols(rule, folding)).collect::<Result<Vec<_>, _>>()?;
    let mut shorter = vec![0; rules.len() + 1];
    let nodes = build(&folded, &mut shorter).filter(|_| rules.len() < MAX_NODES).ok_or_else(|| {
        format!(
            "`phrases` is too large: it may hold about {MAX_NODES} characters, counting shared starts once"
        )
    })?;
    writer.number(rules.len());
    writer.table::<2>((0..nodes.len().min(SHALLOW) * 128).map(|cell| step(&nodes, cell / 128, cell % 128)));
    writer.table::<3>(nodes.iter().map(|node| node.symbol));
    writer.table::<2>(nodes.iter().map(|node| node.first_child).chain([nodes.len()]));
    writer.table::<2>(nodes.iter().map(|node| node.suffix));
    writer.table::<2>(nodes.iter().map(|node| node.longest));
    writer.table::<2>([0].into_iter().chain(folded.iter().map(Vec::len)));
    writer.table::<2>(shorter);
    Ok(())
}

fn symbols(rule: &Rule<'_>, folding: Folding) -> Result<Vec<usize>, String> {
    let mut symbols = Vec::new();
    folding.fold(rule.pattern.trim(), |symbol, _, _| symbols.push(symbol as usize));
    match symbols.len() {
        _ if symbols.iter().all(|&symbol| symbol == ' ' as usize) => {
            Err(format!("{rule} has no visible character: remove it"))
        }
        ..=MAX_SYMBOLS => Ok(symbols),
        _ => Err(format!("{rule} is too long: shorten it to 250 characters")),
    }
}

/// Builds the nodes and fills `shorter`, or gives up if there are too many nodes.
fn build(phrases: &[Vec<usize>], shorter: &mut [usize]) -> Option<Vec<Node>> {
    let mut sorted: Vec<_> = phrases.iter().zip(1..).collect();
    sorted.sort();
    let mut nodes = vec![Node::default()];
    // For each node still to be filled in: its depth, and the phrases that pass through it.
    let mut queue = VecDeque::from([(0, sorted.as_slice())]);
    let mut index = 0;
    while let Some((depth, through)) = queue.pop_front() {
        let mut node = *nodes.get(index)?;
        let (ending, longer) =
            through.split_at_checked(through.partition_point(|(phrase, _)| phrase.len() == depth))?;
        node.longest = nodes.get(node.suffix)?.longest;
        for &(_, number) in ending {
            *shorter.get_mut(number)? = std::mem::replace(&mut node.longest, number);
        }
        node.first_child = nodes.len();
        for group in longer.chunk_by(|(one, _), (other, _)| one.get(depth) == other.get(depth)) {
            let symbol = *group.first()?.0.get(depth)?;
            let suffix = if index == 0 { 0 } else { step(&nodes, node.suffix, symbol) };
            nodes.push(Node { symbol, suffix, ..Node::default() });
            queue.push_back((depth + 1, group));
        }
        node.child_end = nodes.len();
        *nodes.get_mut(index).filter(|_| node.child_end <= MAX_NODES)? = node;
        index += 1;
    }
    Some(nodes)
}

fn step(nodes: &[Node], mut from: usize, symbol: usize) -> usize {
    loop {
        match child(nodes, from, symbol) {
            Some(child) => return child,
            None if from == 0 => return 0,
            None => from = nodes.get(from).map_or(0, |node| node.suffix),
        }
    }
}

fn child(nodes: &[Node], parent: usize, symbol: usize) -> Option<usize> {
    let parent = nodes.get(parent)?;
    let children = nodes.get(parent.first_child..parent.child_end)?;
    Some(parent.first_child + children.binary_search_by_key(&symbol, |child| child.symbol).ok()?)
}
