//! Prints a tree as JSON on the YAML's own lines, so that whatever is said of a place in the JSON
//! holds for the file. The column is right for the first thing on a line.

use std::fmt::Write as _;

use super::tree::{Entry, Node};
use crate::document::OwnedValue;
use crate::storage::text::encoding::line_end;

struct Printer<'t> {
    yaml: &'t [u8],
    line_end: u8,
    /// The place in the YAML on whose line the JSON stands.
    reached: usize,
    json: String,
}

/// Each root starts on the line of the offset that comes with it, or of its own if that is 0.
pub(super) fn print<'n>(yaml: &str, roots: impl Iterator<Item = (usize, &'n Node)>) -> String {
    let json = String::with_capacity(yaml.len() + yaml.len() / 4);
    let mut printer = Printer { yaml: yaml.as_bytes(), line_end: line_end(yaml), reached: 0, json };
    for (start, root) in roots {
        printer.go_to(if start == 0 { root.content } else { start });
        printer.node(root);
    }
    printer.json
}

impl Printer<'_> {
    fn go_to(&mut self, offset: usize) {
        let Some(passed) = self.yaml.get(self.reached..offset) else { return };
        if let Some(last) = memchr::memrchr(self.line_end, passed) {
            let lines = memchr::memchr_iter(self.line_end, passed).count();
            self.json.extend(std::iter::repeat_n('\n', lines));
            self.json.extend(std::iter::repeat_n(' ', passed.len() - last - 1));
        }
        self.reached = offset;
    }

    fn node(&mut self, node: &Node) {
        let (value, entries) = (node.value.get(), node.entries());
        if entries.is_empty() {
            let _ = write!(self.json, "{value}");
        } else if value.is_array() {
            self.items(entries);
        } else {
            self.fields(node);
        }
    }

    fn items(&mut self, entries: &[Entry]) {
        for (position, entry) in entries.iter().enumerate() {
            self.json.push(if position == 0 { '[' } else { ',' });
            self.go_to(entry.node.start);
            self.node(&entry.node);
        }
        self.json.push(']');
    }

    fn fields(&mut self, mapping: &Node) {
        let mut own = mapping.entries().iter().filter(|entry| !entry.is_merge());
        self.json.push('{');
        for (position, (key, value)) in mapping.value.get().fields().enumerate() {
            let entry = own.next();
            if position > 0 {
                self.json.push(',');
            }
            if let Some(entry) = entry {
                self.go_to(entry.start);
            }
            let _ = write!(self.json, "{}:", OwnedValue::string(key).get());
            match entry {
                Some(entry) => self.node(&entry.node),
                None => _ = write!(self.json, "{value}"),
            }
        }
        self.json.push('}');
    }
}
