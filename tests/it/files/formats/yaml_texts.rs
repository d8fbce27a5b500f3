//! Random YAML in every style, for the property test.

use fastrand::Rng;

use super::property::{Text, pick, survives_random_writes};
use super::*;

struct Author<'a> {
    rng: &'a mut Rng,
    text: &'a mut Text,
    anchors: Vec<(String, Value)>,
    uses_anchors: bool,
}

impl Author<'_> {
    fn one_in(&mut self, chances: u8) -> bool {
        self.rng.u8(..chances) == 0
    }

    fn comment(&mut self) {
        if self.one_in(4) {
            self.text.push(&format!("  # it's: [{}", self.rng.u32(..)));
        }
    }

    /// One that may stand in a flow collection too. Each differs from all others.
    fn scalar(&mut self) -> Value {
        let n = self.rng.u32(..);
        let (spelling, value) = pick(
            self.rng,
            &[
                (format!("é{n} x"), json!(format!("é{n} x"))),
                (format!("'it''s {n}'"), json!(format!("it's {n}"))),
                (format!("\"\\x41 # {n}\""), json!(format!("A # {n}"))),
                (format!("0{n}"), json!(format!("0{n}"))),
                (format!("0x{n:X}"), json!(n)),
                (format!("{n}.50"), json!(f64::from(n) + 0.5)),
                (format!("!!str {n}"), json!(n.to_string())),
                (format!("!Ref r{n}"), json!(format!("r{n}"))),
            ],
        );
        self.text.push(&spelling);
        value
    }

    fn alias(&mut self, suits: fn(&Value) -> bool) -> Option<(String, Value)> {
        let known = Vec::from_iter(self.anchors.iter().filter(|(_, value)| suits(value)).cloned());
        let found = (!known.is_empty() && self.one_in(4)).then(|| pick(self.rng, &known));
        self.text.has_aliases |= found.is_some();
        found
    }

    fn flow(&mut self, at: &str, column: usize, depth: usize) -> Value {
        if let Some((name, value)) = self.alias(|_| true) {
            self.text.push(&format!("*{name}"));
            return value;
        }
        if depth == 0 {
            return self.scalar();
        }
        let (is_mapping, is_spread, len) = (self.rng.bool(), self.one_in(3), self.rng.usize(..4));
        let mut children = Vec::new();
        self.text.push(if is_mapping { "{" } else { "[" });
        for position in 0..len {
            self.text.push(if position > 0 { ", " } else { "" });
            if is_spread {
                self.comment();
                self.text.start_line(at, &" ".repeat(column + 2));
            }
            let key = format!("f{position}");
            self.text.push(&if is_mapping { format!("{key}: ") } else { String::new() });
            let inner = self.rng.usize(..depth);
            children.push((key, self.flow(at, column, inner)));
        }
        self.text.push(if is_mapping { "}" } else { "]" });
        collected(is_mapping, children)
    }

    fn block_scalar(&mut self, at: &str, column: usize) -> Value {
        let n = self.rng.u32(..);
        let (header, lines, value) = pick(
            self.rng,
            &[
                ("|", &["N", "# b"][..], "N\n# b\n"),
                ("|-", &["N", "", " b"], "N\n\n b"),
                ("|+", &["N", ""], "N\n\n"),
                (">", &["N", "b", "", "c"], "N b\nc\n"),
                (">-", &["N", "b"], "N b"),
                ("|2", &[" N"], " N\n"),
            ],
        );
        self.text.push(header);
        self.comment();
        for line in lines {
            let margin = if line.is_empty() { 0 } else { column + 2 };
            self.text.start_line(at, &(" ".repeat(margin) + &line.replace('N', &n.to_string())));
        }
        value.replace('N', &n.to_string()).into()
    }

    /// What follows a dash or a colon of the collection at `column`.
    fn value(&mut self, at: &str, column: usize, depth: usize, follows_dash: bool) -> Value {
        if let Some((name, value)) = self.alias(|_| true) {
            self.text.push(&format!(" *{name}"));
            return value;
        }
        let anchor =
            (self.uses_anchors && self.one_in(3)).then(|| format!("a{}", self.rng.u32(..)));
        if let Some(name) = &anchor {
            self.text.push(&format!(" &{name}"));
        }
        let value = match self.rng.u8(..if depth == 0 { 6 } else { 12 }) {
            0 if !follows_dash => {
                self.comment();
                Value::Null
            }
            1 => {
                self.text.push(" ");
                self.block_scalar(at, column)
            }
            2 => {
                let n = self.rng.u32(..);
                self.text.start_line(at, &format!("{:1$}on {n}", "", column + 1));
                self.text.start_line(at, &format!("{:1$}more", "", column + 3));
                format!("on {n} more").into()
            }
            kind @ ..6 => {
                self.text.push(" ");
                let anchors =
                    if anchor.is_some() { std::mem::take(&mut self.anchors) } else { Vec::new() };
                let value = self.flow(at, column, if kind == 3 { 2 } else { 0 });
                self.anchors.extend(anchors);
                self.comment();
                value
            }
            kind => {
                let (is_mapping, step) = (kind > 8, self.rng.usize(2..5));
                if follows_dash && anchor.is_none() && !self.one_in(4) {
                    self.text.push(&" ".repeat(step - 1));
                    self.block(at, column + step, depth, is_mapping, true)
                } else {
                    self.comment();
                    let is_flush = !follows_dash && !is_mapping && self.rng.bool();
                    self.block(
                        at,
                        column + if is_flush { 0 } else { step },
                        depth,
                        is_mapping,
                        false,
                    )
                }
            }
        };
        self.anchors.extend(anchor.map(|name| (name, value.clone())));
        value
    }

    fn block(
        &mut self,
        at: &str,
        column: usize,
        depth: usize,
        is_mapping: bool,
        is_compact: bool,
    ) -> Value {
        let (mut children, margin) = (Vec::new(), " ".repeat(column));
        for position in 0..self.rng.usize(1..5) {
            let key = if is_mapping { format!("k{position}") } else { position.to_string() };
            let pointer = format!("{at}/{key}");
            if position == 0 && is_compact {
                self.text.lines.last_mut().unwrap().0.clone_from(&pointer);
            } else {
                if self.one_in(5) {
                    self.text.start_line(&pointer, &format!("{margin}# {}", self.rng.u32(..)));
                    self.text.start_line(&pointer, "");
                }
                self.text.start_line(&pointer, &margin);
            }
            self.text.push(&match self.rng.u8(..8) {
                _ if !is_mapping => "-".to_owned(),
                0 => format!("'{key}' :"),
                _ => format!("{key}:"),
            });
            children.push((key, self.value(&pointer, column, depth - 1, !is_mapping)));
        }
        if is_mapping && let Some((name, merged)) = self.alias(Value::is_object) {
            self.text.start_line(at, &format!("{margin}<<: *{name}"));
            children.splice(0..0, merged.as_object().unwrap().clone());
        }
        collected(is_mapping, children)
    }
}

fn collected(is_mapping: bool, children: Vec<(String, Value)>) -> Value {
    match is_mapping {
        true => children.into_iter().collect(),
        false => children.into_iter().map(|(_, item)| item).collect(),
    }
}

#[test]
fn yaml_survives_random_writes() {
    let make = |rng: &mut Rng, text: &mut Text| {
        text.start_line("/top", "# Mine.");
        text.start_line("/data", "data:");
        let uses_anchors = rng.bool();
        let mut author = Author { rng, text, anchors: Vec::new(), uses_anchors };
        json!({"data": author.block("/data", 2, 3, true, false)})
    };
    let read = |text: &str| {
        let mut options = serde_saphyr::Options::default();
        (options.strict_booleans, options.leading_zero_numbers_as_strings) = (true, true);
        serde_saphyr::from_str_with_options(text, options).unwrap()
    };
    survives_random_writes("db.yaml", make, Some(read));
}
