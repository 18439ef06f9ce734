//! Turns prose, Markdown and LaTeX into one vocabulary of tokens.

use crate::number::{self, Number};
use crate::ratio::Ratio;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind<'a> {
    Number(Number),
    Operator(char),
    Open,
    Close,
    /// `\frac`, whose two groups follow.
    Fraction,
    Equals,
    Approximately,
    Word(&'a str),
    /// Notation that is not understood. Nothing beside it is called wrong.
    Unknown,
    /// Punctuation that no equation crosses.
    Stop,
}

#[derive(Clone, Copy, Debug)]
pub struct Token<'a> {
    pub kind: Kind<'a>,
    pub start: usize,
    pub end: usize,
}

pub struct Tokens<'a> {
    text: &'a str,
    at: usize,
    previous: Kind<'a>,
    /// Inside `\text{}` or the like, whose braces group nothing.
    styled: bool,
}

impl<'a> Tokens<'a> {
    pub fn new(text: &'a str, at: usize) -> Self {
        Self { text, at, previous: Kind::Stop, styled: false }
    }

    /// The token that starts `rest`, or `None` for decoration, and its length.
    fn read(&mut self, rest: &'a str, first: char) -> (Option<Kind<'a>>, usize) {
        let after = rest.split_at(first.len_utf8()).1;
        let before = self.text.split_at(self.at).0;
        let digit = |c: char| c.is_ascii_digit();
        let kind = match first {
            '.' if !after.starts_with(digit) || before.ends_with(char::is_alphabetic) => Kind::Stop,
            '0'..='9' | '.' => return literal(rest, before.ends_with(['$', '€', '£'])),
            '\\' => return self.command(after),
            '*' if after.starts_with('*') => {
                let power = before.trim_end().ends_with(|c| digit(c) || c == ')')
                    && operand_follows(after.split_at(1).1)
                    && before.ends_with(' ') == after.starts_with("* ");
                return (power.then_some(Kind::Operator('^')), 2);
            }
            '-' | '*' if self.previous == Kind::Stop && after.starts_with(' ') => return (None, 1),
            '-' | '/'
                if letters(after.trim_start_matches(' ')) > 1 && (first == '/' || letters(after) > 1) =>
            {
                return (None, 1);
            }
            '/' if matches!(self.previous, Kind::Word(_)) && letters(after) == 1 => return (None, 1),
            '=' if after.starts_with('>') => return (Some(Kind::Stop), 2),
            '=' if after.starts_with('=') || before.ends_with(['=', '<', '>', '!', '/']) => Kind::Unknown,
            '=' => Kind::Equals,
            '≈' => Kind::Approximately,
            '+' | '^' => Kind::Operator(first),
            '-' | '−' | '–' => Kind::Operator('-'),
            '*' | '×' | '·' | '⋅' | '∗' => Kind::Operator('*'),
            '/' | '÷' => Kind::Operator('/'),
            '}' if std::mem::take(&mut self.styled) => return (None, 1),
            '(' | '[' | '{' => match label(after) {
                Some(length) => return (None, length + 2),
                None => Kind::Open,
            },
            ')' | ']' | '}' => Kind::Close,
            '!' if before.ends_with(digit) && !after.trim_start().is_empty() => Kind::Unknown,
            ':' if before.ends_with(' ') => Kind::Unknown,
            ',' | ';' | ':' | '?' | '!' | '—' | '→' | '•' => Kind::Stop,
            '$' | '€' | '£' | '¥' | '₹' | '&' | '`' | '°' => return (None, first.len_utf8()),
            'x' | 'X' if letters(after) == 0 && operand_follows(after) && self.ends_operand() => {
                Kind::Operator('*')
            }
            _ if first.is_whitespace() => return (None, first.len_utf8()),
            _ if first.is_alphabetic() => return self.word(rest),
            _ => number::vulgar(first).map_or(Kind::Unknown, |value| {
                Kind::Number(Number { value, scale: None, step: Ratio::whole(0), rounded: false })
            }),
        };
        (Some(kind), first.len_utf8())
    }

    fn ends_operand(&self) -> bool {
        matches!(self.previous, Kind::Number(_) | Kind::Close | Kind::Word(_))
    }

    fn word(&self, text: &'a str) -> (Option<Kind<'a>>, usize) {
        let length = text.find(|c: char| !c.is_alphabetic() && c != '\'' && c != '’').unwrap_or(text.len());
        let (word, rest) = text.split_at(length);
        let share =
            matches!(self.previous, Kind::Number(n) if n.scale.is_some() && n.scale == number::scale("%"));
        let kind = match word {
            "of" if share && operand_follows(rest) => Kind::Operator('*'),
            _ if rest.starts_with(|c: char| c.is_ascii_digit() || c == '(') => Kind::Unknown,
            _ => Kind::Word(word),
        };
        (Some(kind), length)
    }

    fn command(&mut self, text: &str) -> (Option<Kind<'a>>, usize) {
        let (name, rest) = text.split_at(letters(text).max(text.chars().next().map_or(0, char::len_utf8)));
        let kind = match name {
            "times" | "cdot" | "*" => Some(Kind::Operator('*')),
            "div" => Some(Kind::Operator('/')),
            // After a number, `\frac` may be a mixed number or a product.
            "frac" | "dfrac" | "tfrac" if !matches!(self.previous, Kind::Number(_)) => Some(Kind::Fraction),
            "approx" => Some(Kind::Approximately),
            "text" | "mathrm" | "mathbf" | "textbf" | "boxed" if rest.starts_with('{') => {
                self.styled = !rest.starts_with("{\\frac");
                return (None, name.len() + 1 + usize::from(self.styled));
            }
            "\\" if rest.trim_start().trim_start_matches(['&', ' ']).starts_with('=') => None,
            "\\" | "[" | "]" | "quad" | "qquad" | "implies" | "Rightarrow" => Some(Kind::Stop),
            "left" | "right" | "$" | "," | ";" | "!" | " " | "(" | ")" => None,
            _ => Some(Kind::Unknown),
        };
        (kind, name.len() + 1)
    }
}

impl<'a> Iterator for Tokens<'a> {
    type Item = Token<'a>;

    fn next(&mut self) -> Option<Token<'a>> {
        loop {
            let (start, rest) = (self.at, self.text.get(self.at..)?);
            let (kind, length) = self.read(rest, rest.chars().next()?);
            self.at += length;
            if let Some(kind) = kind {
                self.previous = kind;
                return Some(Token { kind, start, end: self.at });
            }
        }
    }
}

fn literal(text: &str, money: bool) -> (Option<Kind<'static>>, usize) {
    let (Some(mut number), length) = number::read(text) else {
        return (Some(Kind::Unknown), number::read(text).1);
    };
    let rest = text.split_at(length).1.trim_start_matches([' ', '\\']);
    let symbol = rest.chars().next().map_or(0, char::len_utf8);
    let (suffix, rest) = rest.split_at(letters(rest).max(symbol));
    if suffix == "%" && rest.starts_with(|c: char| c.is_ascii_digit()) {
        return (Some(Kind::Unknown), length);
    }
    // `$4K` is an amount, and `4K` may be algebra.
    number.scale = number::scale(suffix).filter(|_| money || letters(suffix) != 1);
    (Some(Kind::Number(number)), if number.scale.is_some() { text.len() - rest.len() } else { length })
}

fn letters(text: &str) -> usize {
    text.bytes().take_while(u8::is_ascii_alphabetic).count()
}

fn operand_follows(text: &str) -> bool {
    let text = text.trim_start_matches([' ', '$', '€', '£']);
    let text = text.strip_prefix('.').unwrap_or(text);
    text.starts_with(|c: char| c.is_numeric() || c == '(')
}

/// The length of a remark in brackets, as in `3 (apples) + 2 (pears)`.
fn label(text: &str) -> Option<usize> {
    let length = text.bytes().take_while(|byte| byte.is_ascii_alphabetic() || b" '".contains(byte)).count();
    (length > 2 && text.split_at(length).1.starts_with(')')).then_some(length)
}
