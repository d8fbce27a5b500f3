//! Rewriting a pattern so that it depends on no flag and no table, and captures nothing.

use super::char_set::CharSet;
use super::reader::{Escape, Flags, Reader};
use super::{Error, Result, refuse};

pub(super) fn spelled_out(pattern: &str, flags: Flags, size_limit: usize) -> Result<String> {
    let reader = Reader { rest: pattern, flags };
    let mut rewriter = Rewriter { reader, outer_flags: Vec::new(), out: String::new() };
    while let Some(c) = rewriter.reader.skip_blank().take() {
        rewriter.step(c)?;
        if rewriter.out.len() > size_limit {
            return Err(Error::CompiledTooBig(size_limit));
        }
    }
    if rewriter.outer_flags.is_empty() { Ok(rewriter.out) } else { refuse("unclosed group") }
}

struct Rewriter<'p> {
    reader: Reader<'p>,
    /// For each open group, the flags that hold again after it.
    outer_flags: Vec<Flags>,
    out: String,
}

impl Rewriter<'_> {
    fn step(&mut self, c: char) -> Result<()> {
        let flags = self.reader.flags;
        match c {
            '(' => self.open_group()?,
            ')' => {
                let Some(outer) = self.outer_flags.pop() else { return refuse("unopened group") };
                self.reader.flags = outer;
                self.out.push(c);
            }
            '|' => self.out.push(c),
            // Laziness is left out, as greed is. With blanks gone, a `?` could pass for it.
            '?' | '*' | '+' => {
                match c {
                    '?' => self.out.push_str("{0,1}"),
                    _ => self.out.push(c),
                }
                self.reader.eat("?");
            }
            '{' => {
                self.out.extend(["{", &self.reader.until_brace()?, "}"]);
                self.reader.skip_blank().eat("?");
            }
            '^' | '$' if flags.multi_line => {
                self.out.push_str(if flags.crlf { "(?mR:" } else { "(?m:" });
                self.out.extend([c, ')']);
            }
            '^' | '$' => self.out.push(c),
            '.' => self.one_of(dot(flags))?,
            '[' => {
                let class = self.reader.class(0)?;
                self.one_of(class)?;
            }
            '\\' => match self.reader.escape()? {
                Escape::Char(c) => self.literal(c)?,
                Escape::Class(class) => self.one_of(class)?,
                Escape::Position(letter) => self.out.extend(['\\', letter]),
            },
            _ => self.literal(c)?,
        }
        Ok(())
    }

    fn literal(&mut self, c: char) -> Result<()> {
        self.one_of(self.reader.in_any_case(CharSet::of(c, c)))
    }

    fn one_of(&mut self, set: CharSet) -> Result<()> {
        if self.reader.flags.bytes && !set.is_ascii() {
            return refuse("in a browser, `(?-u)` may only match ASCII");
        }
        set.write(&mut self.out);
        Ok(())
    }

    fn open_group(&mut self) -> Result<()> {
        let outer = self.reader.flags;
        let reader = self.reader.skip_blank();
        if ["?=", "?!", "?<=", "?<!"].into_iter().any(|opening| reader.eat(opening)) {
            return refuse("look-around, ahead or behind, is not supported");
        }
        if reader.eat("?P<") || reader.eat("?<") {
            skip_group_name(reader)?;
        } else if reader.eat("?") {
            read_flags(reader)?;
            if reader.take() == Some(')') {
                let is_repeated = reader.skip_blank().rest.starts_with(['?', '*', '+', '{']);
                return if is_repeated { refuse("flags cannot be repeated") } else { Ok(()) };
            }
        }
        self.outer_flags.push(outer);
        self.out.push_str("(?:");
        Ok(())
    }
}

fn dot(flags: Flags) -> CharSet {
    let mut excluded = CharSet::default();
    if !flags.dot_matches_new_line {
        excluded.add('\n', '\n');
        if flags.crlf {
            excluded.add('\r', '\r');
        }
    }
    excluded.negated()
}

fn skip_group_name(reader: &mut Reader<'_>) -> Result<()> {
    let is_name = |name: &str| {
        name.starts_with(|c: char| c.is_alphabetic() || c == '_')
            && name.chars().all(|c| c.is_alphanumeric() || "_.[]".contains(c))
    };
    match reader.rest.split_once('>') {
        Some((name, rest)) if is_name(name) => reader.rest = rest,
        _ => return refuse("the group's name is not valid"),
    }
    Ok(())
}

/// Sets those up to a `:` or a `)`.
fn read_flags(reader: &mut Reader<'_>) -> Result<()> {
    let Some(end) = reader.rest.find([':', ')']) else { return refuse("unclosed group") };
    let (letters, rest) = reader.rest.split_at(end);
    if letters.ends_with('-') || reader.rest.starts_with(')') {
        return refuse("expected a flag");
    }
    let mut is_on = true;
    for (at, letter) in letters.char_indices() {
        let flags = &mut reader.flags;
        match letter {
            _ if letters[..at].contains(letter) => return refuse("duplicate flag"),
            '-' => is_on = false,
            'i' => flags.case_insensitive = is_on,
            'm' => flags.multi_line = is_on,
            's' => flags.dot_matches_new_line = is_on,
            'x' => flags.ignore_whitespace = is_on,
            'R' => flags.crlf = is_on,
            'u' => flags.bytes = !is_on,
            // Greed decides where a match ends, not whether there is one.
            'U' => {}
            _ => return refuse("unrecognized flag"),
        }
    }
    reader.rest = rest;
    Ok(())
}
