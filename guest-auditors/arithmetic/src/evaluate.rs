//! Evaluates one side of an equation.

use crate::ratio::Ratio;
use crate::token::{Kind, Token};

const MAX_DEPTH: u8 = 48;

/// One way to read notation that people use in more than one way.
#[derive(Clone, Copy)]
pub struct Reading {
    /// `40%` is 0.4, not 40.
    pub scaled: bool,
    /// `6 / 1/2` is 12, not 3.
    pub tight: bool,
}

pub fn value(tokens: &[Token], reading: Reading) -> Option<Ratio> {
    let mut parser = Parser { rest: tokens, reading };
    let value = parser.expression(0, 0)?;
    parser.rest.is_empty().then_some(value)
}

struct Parser<'a> {
    rest: &'a [Token<'a>],
    reading: Reading,
}

impl Parser<'_> {
    fn expression(&mut self, weakest: u8, depth: u8) -> Option<Ratio> {
        let mut value = self.operand(depth)?;
        while let Some((token, rest)) = self.rest.split_first() {
            let (operator, strength, rest) = match token.kind {
                Kind::Word(_) => {
                    self.rest = rest;
                    continue;
                }
                Kind::Operator(operator @ ('+' | '-')) => (operator, 1, rest),
                Kind::Operator('^') => ('^', 4, rest),
                Kind::Operator('/') if self.reading.tight && rest.first()?.start == token.end => {
                    ('/', 3, rest)
                }
                Kind::Operator(operator) => (operator, 2, rest),
                Kind::Open | Kind::Number(_) => ('*', 2 + u8::from(self.reading.tight), self.rest),
                _ => break,
            };
            if strength < weakest {
                break;
            }
            self.rest = rest;
            let other = self.expression(strength + u8::from(operator != '^'), depth + 1)?;
            value = value.apply(operator, other)?;
        }
        Some(value)
    }

    fn operand(&mut self, depth: u8) -> Option<Ratio> {
        let (token, rest) = self.rest.split_first().filter(|_| depth < MAX_DEPTH)?;
        self.rest = rest;
        match token.kind {
            Kind::Number(number) => match number.scale {
                Some(scale) if self.reading.scaled => number.value.apply('*', scale),
                _ => Some(number.value),
            },
            Kind::Operator('-') => Ratio::whole(0).apply('-', self.expression(4, depth + 1)?),
            Kind::Fraction => self.operand(depth + 1)?.apply('/', self.operand(depth + 1)?),
            Kind::Open => {
                let value = self.expression(0, depth + 1)?;
                let (close, rest) = self.rest.split_first()?;
                self.rest = rest;
                (close.kind == Kind::Close).then_some(value)
            }
            _ => None,
        }
    }
}
