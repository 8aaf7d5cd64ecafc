//! From text to an [`Expression`].

use tt_core::{Error, Result, ensure};

use super::{Expression, Item, MAX_DEPTH, MAX_LENGTH, Term};

const COMPARISON: u8 = 3;
const SIGN: u8 = 6;

/// Each operator's symbol, the function that it stands for, and how tightly it binds. Longer symbols first.
const OPERATORS: [(&str, &str, u8); 14] = [
    ("**", "pow", 7),
    ("<=", "le", COMPARISON),
    (">=", "ge", COMPARISON),
    ("==", "eq", COMPARISON),
    ("!=", "ne", COMPARISON),
    ("<", "lt", COMPARISON),
    (">", "gt", COMPARISON),
    ("|", "|", 1),
    ("&", "&", 2),
    ("+", "add", 4),
    ("-", "sub", 4),
    ("*", "mul", 5),
    ("/", "div", 5),
    ("^", "pow", 7),
];

struct Parser<'a> {
    rest: &'a str,
    /// The column of the start of `rest`, counted from 1.
    column: usize,
    items: Vec<Item>,
}

impl Expression {
    /// Parses an expression. An error names the column.
    pub fn parse(text: &str) -> Result<Self> {
        ensure!(
            text.len() <= MAX_LENGTH,
            "the expression has {} bytes; the limit is {MAX_LENGTH}",
            text.len()
        );
        let text = text.replace('\u{2212}', "-");
        let mut parser = Parser { rest: &text, column: 1, items: Vec::new() };
        parser.advance(0);
        parser.expression(0, 0)?;
        if !parser.rest.is_empty() {
            return Err(parser.expected("an operator or the end"));
        }
        Ok(Self { items: parser.items })
    }
}

impl<'a> Parser<'a> {
    /// Takes this many bytes and the space after them.
    fn advance(&mut self, bytes: usize) -> &'a str {
        let (taken, rest) = (&self.rest[..bytes], self.rest[bytes..].trim_start());
        self.column += self.rest[..self.rest.len() - rest.len()].chars().count();
        self.rest = rest;
        taken
    }

    /// The place of the item that was parsed last.
    fn latest(&self) -> usize {
        self.items.len() - 1
    }

    fn take(&mut self, symbol: &str) -> bool {
        self.rest.starts_with(symbol) && !self.advance(symbol.len()).is_empty()
    }

    fn error(&self, complaint: &str) -> Error {
        Error::invalid(format!("syntax error at column {} of the expression: {complaint}", self.column))
    }

    fn expected(&self, what: &str) -> Error {
        let found = self.rest.chars().next().map_or("the end".into(), |c| format!("'{}'", c.escape_debug()));
        self.error(&format!("expected {what}, found {found}"))
    }

    /// Operands joined by operators that bind at least as tightly as `weakest`.
    fn expression(&mut self, weakest: u8, depth: usize) -> Result<()> {
        if depth > MAX_DEPTH {
            return Err(self.error(&format!("the nesting passes the limit of {MAX_DEPTH}")));
        }
        self.operand(depth)?;
        let mut compared = false;
        while let Some(&(symbol, name, binding)) =
            OPERATORS.iter().find(|operator| self.rest.starts_with(operator.0))
        {
            if binding < weakest {
                break;
            }
            if binding == COMPARISON && std::mem::replace(&mut compared, true) {
                return Err(self.error("comparisons do not chain; write (a < x) & (x < b)"));
            }
            let column = self.column;
            let left = self.latest();
            self.advance(symbol.len());
            // Only powers group from the right, and so only they nest without brackets.
            if binding > SIGN {
                self.expression(SIGN, depth + 1)
            } else {
                self.expression(binding + 1, depth)
            }?;
            let term = Term::Call { function: name.into(), args: vec![left, self.latest()] };
            self.items.push(Item { term, column: Some(column) });
        }
        Ok(())
    }

    fn operand(&mut self, depth: usize) -> Result<()> {
        let column = self.column;
        let term = if self.take("-") {
            self.expression(SIGN, depth + 1)?;
            Term::Call { function: "neg".into(), args: vec![self.latest()] }
        } else if self.take("~") {
            self.expression(SIGN, depth + 1)?;
            Term::Call { function: "~".into(), args: vec![self.latest()] }
        } else if self.take("+") {
            return self.expression(SIGN, depth + 1);
        } else if self.take("(") {
            self.expression(0, depth + 1)?;
            return if self.take(")") { Ok(()) } else { Err(self.expected("')'")) };
        } else if self.rest.starts_with(|c: char| c.is_ascii_digit() || c == '.') {
            self.number()?
        } else if self.rest.starts_with(|c: char| c.is_alphabetic() || c == '_') {
            let name = self
                .advance(
                    self.rest.find(|c: char| !c.is_alphanumeric() && c != '_').unwrap_or(self.rest.len()),
                )
                .to_owned();
            if self.take("(") {
                Term::Call { function: name, args: self.arguments(depth)? }
            } else {
                Term::Name(name)
            }
        } else {
            return Err(self.expected("a number, a name or '('"));
        };
        self.items.push(Item { term, column: Some(column) });
        Ok(())
    }

    fn arguments(&mut self, depth: usize) -> Result<Vec<usize>> {
        let mut args = Vec::new();
        while !self.take(")") {
            if !args.is_empty() && !self.take(",") {
                return Err(self.expected("',' or ')'"));
            }
            self.expression(0, depth + 1)?;
            args.push(self.latest());
        }
        Ok(args)
    }

    fn number(&mut self) -> Result<Term> {
        let digits = |text: &str| text.find(|c: char| !c.is_ascii_digit() && c != '.').unwrap_or(text.len());
        let mut end = digits(self.rest);
        if let Some(exponent) = self.rest[end..].strip_prefix(['e', 'E']) {
            let unsigned = exponent.strip_prefix(['+', '-']).unwrap_or(exponent);
            if digits(unsigned) > 0 {
                end = self.rest.len() - unsigned.len() + digits(unsigned);
            }
        }
        let value = self.rest[..end].parse().ok().filter(|value: &f64| value.is_finite());
        let value = value
            .ok_or_else(|| self.error(&format!("'{:.40}' is not a finite number", &self.rest[..end])))?;
        self.advance(end);
        Ok(Term::Number(value))
    }
}
